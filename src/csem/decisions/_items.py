"""Classification under an IRT model, by Lee's (2010) and Rudner's (2001) methods."""

from typing import NamedTuple

import numpy as np

from csem._backend import Array, block_length, map_blocks, to_host
from csem._calls import DataError
from csem._maths.variances import mean_and_variance
from csem._models.bank import ItemBank
from csem.decisions import _cuts, _kernels
from csem.irt import conditional_distribution, information


class AtTheta(NamedTuple):
    """By θ, on the host."""

    true_score: Array
    csem: Array
    chances: Array
    """The chance of each observed category."""


def lee(bank: ItemBank, cuts: Array, theta: Array, scale: Array = None) -> AtTheta:
    """With each total's `scale` score, the true score and the CSEM are on that scale."""
    place, scores = bank.place, np.arange(bank.highest_total + 1)
    member = place.floats(np.eye(len(cuts) + 1)[_cuts.level_of(scores, cuts)])
    reported = place.floats(scores if scale is None else scale)

    def block(values: Array) -> tuple[Array, ...]:
        p = conditional_distribution(values, bank.models, highest=bank.highest_total)
        return *mean_and_variance(p, reported), p @ member

    found = map_blocks(block, place.floats(theta), length=block_length(place, len(scores)))
    mean, variance, chances = (a.astype(float) for a in to_host(found))
    return AtTheta(mean, np.sqrt(variance), chances)


def rudner(bank: ItemBank, cuts: Array, theta: Array) -> AtTheta:
    from scipy.special import ndtr

    place, length = bank.place, block_length(bank.place, bank.highest_total)
    found = map_blocks(
        lambda values: information(values, bank.models), place.floats(theta), length=length
    )
    precision = np.sqrt(to_host(found).astype(float))
    at_or_above = ndtr((theta[:, None] - cuts) * precision[:, None])
    return AtTheta(theta, 1 / precision, _kernels.chances(at_or_above))


def theta_of(bank: ItemBank, true_cuts: Array, mean: float, sd: float) -> Array:
    """Where the expected score reaches each cut; infinite if not within 10 SDs of the mean."""
    curve = lee(bank, true_cuts, mean + sd * np.linspace(-10, 10, 81)).true_score[:, None]
    has_passed = np.maximum.accumulate(curve) > true_cuts + 0.01
    if (has_passed & (curve < true_cuts)).any():
        raise DataError(
            "The expected total falls below a cut as ability rises, because of items with negative "
            "slopes. Reverse those items, or leave them out."
        )
    low, width, steps = np.full(len(true_cuts), mean - 10 * sd), 20 * sd, np.arange(1, 32) / 32
    for _ in range(10):
        tried = lee(bank, true_cuts, (low[:, None] + width * steps).ravel()).true_score
        low = low + width * (tried.reshape(len(low), -1) < true_cuts[:, None]).sum(axis=1) / 32
        width /= 32
    least, most = curve[0], curve[-1]
    beyond = (true_cuts > most) | (true_cuts >= bank.highest_total)
    return np.where(true_cuts <= least, -np.inf, np.where(beyond, np.inf, low + width / 2))


def joint(bank: ItemBank, theta: Array, weights: Array) -> Array:
    """P(total, true category), from `weights` (true category, θ)."""
    place = bank.place

    def block(values: Array, w: Array) -> Array:
        totals = conditional_distribution(values, bank.models, highest=bank.highest_total)
        return (totals.mT @ w)[None, ...]

    length = block_length(place, bank.highest_total + 1)
    parts = map_blocks(block, place.floats(theta), place.floats(weights.T), length=length)
    return to_host(parts).astype(float).sum(axis=0)
