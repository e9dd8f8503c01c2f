"""The nodes of θ, and the tables of a bank on them. All of it is small, and on the host."""

import math
from typing import NamedTuple

import numpy as np

from csem._backend import HOST, Array
from csem._maths.polynomials import is_possible
from csem._maths.quadrature import normal_grid
from csem._models.bank import ItemBank
from csem._models.curves import ItemModel, PartialCredit, ThreeParameter, slopes

LIMIT = 6
"""The population's SDs that a grid spans on either side."""
FEWEST_NODES, MOST_NODES = 41, 4001
_STEP_TIMES_SLOPE = 1.4
_NEGLIGIBLE = 16
"""A posterior that has fallen by this logarithm has ended."""
_SATURATED = 25
"""An item whose logit is beyond this tells nothing more."""
_NODES_TO_A_POLE = 8


class PriorGrid(NamedTuple):
    theta: Array
    log_prior: Array


def standard_grid(n_nodes: int) -> PriorGrid:
    theta, weights = normal_grid(HOST, n_nodes, LIMIT)
    return PriorGrid(theta, np.log(weights))


def log_probabilities(bank: ItemBank, theta: Array) -> Array:
    return bank.by_outcome(lambda model: model.log_probabilities(theta))


def score_table(bank: ItemBank, theta: Array) -> Array:
    """The derivative of log P in θ."""
    return bank.by_outcome(lambda model: model.a[:, None] * model.log_derivatives(theta).first)


def item_information(bank: ItemBank, theta: Array) -> Array:
    """(item, node)"""
    information = np.empty((bank.n_items, len(theta)))
    for model, items in zip(bank.models, bank.positions, strict=True):
        information[items] = model.curves(theta).information.T
    return information


def warm_terms(bank: ItemBank, theta: Array) -> Array:
    """(item, node): J = ΣP′P″/P (Warm, 1989)."""

    def of_categories(model: ItemModel) -> Array:
        first, second = model.log_derivatives(theta)
        p = model.curves(theta).probabilities
        return model.a[:, None] ** 3 * p * first * (second + first**2)

    return bank.item_sums(bank.by_outcome(of_categories))


def expected_responses(bank: ItemBank, theta: Array) -> Array:
    """(item, node): the mean category."""
    p = bank.by_outcome(lambda model: model.curves(theta).probabilities)
    return bank.item_sums(bank.category_of_outcome[:, None] * p)


def _sum_of_largest(by_item: Array, n: int) -> Array:
    return np.partition(by_item, -n, axis=0)[-n:].sum(axis=0)


def longest_step(bank: ItemBank, theta: Array, most_answered: int, sd: float) -> float:
    """The smallest posterior SD that anybody can have, or less beside one very steep item."""
    information = _sum_of_largest(item_information(bank, theta), most_answered).max()
    steepest = np.abs(slopes(bank.models)).max()
    return min((information + sd**-2) ** -0.5, _STEP_TIMES_SLOPE / steepest)


def nodes_for(span: float, step: float) -> int:
    """In tens, so that JAX meets few shapes."""
    return int(np.clip(1 + 10 * math.ceil(span / step / 10), FEWEST_NODES, MOST_NODES))


def _turning_points(model: ItemModel) -> tuple[Array, Array, Array]:
    """The θ of each threshold, its item's |a|, and the steepest that the item can be there."""
    a = np.abs(model.a)
    if isinstance(model, ThreeParameter):
        return model.b, a, a
    if isinstance(model, PartialCredit):
        exists = is_possible(model.intercepts)
        used, b = exists[:, 1:] & exists[:, :-1], -np.diff(model.intercepts) / model.a[:, None]
        n_steps = exists.shape[1] - 1 - exists[:, ::-1].argmax(axis=1)
    else:
        used, b, n_steps = model.used > 0, model.b, 1
    item = np.nonzero(used)[0]
    return b[used], a[item], (a * n_steps)[item]


def search_grid(bank: ItemBank, mean: float, sd: float) -> Array:
    """Nodes that are close where items are steep, and reach to where all items are saturated.

    They are θ = centre + width·sinh(u) for evenly spaced u. A logistic curve of slope a has its
    poles π/a from the real line, and polynomials follow it well on nodes far closer than that.
    """
    b, a, steepness = map(np.concatenate, zip(*map(_turning_points, bank.models), strict=True))
    centre = np.average(b, weights=steepness**2)
    width = math.sqrt(np.average((b - centre) ** 2, weights=steepness**2)) + 3 / steepness.max()
    step = np.min(np.pi / steepness / np.hypot(width, b - centre)) / _NODES_TO_A_POLE
    reach = np.r_[_SATURATED / a, _SATURATED * max(sd, abs(mean - centre))]
    ends = np.array([np.min(np.r_[b, mean] - reach), np.max(np.r_[b, mean] + reach)])
    low, high = np.arcsinh((ends - centre) / width)
    n_nodes = nodes_for(high - low, min(step, 0.08))
    return centre + width * np.sinh(np.linspace(low, high, n_nodes))


def posterior_grid(bank: ItemBank, most_answered: int, mean: float, sd: float) -> PriorGrid:
    """Equal steps that resolve everybody's posterior, on ±6 SDs or as far as any one reaches."""
    theta = np.union1d(search_grid(bank, mean, sd), mean + sd * np.arange(-LIMIT, LIMIT + 1))
    score, ends = score_table(bank, theta), []
    for side in (-1, 1):
        outwards = np.flatnonzero(side * (theta - mean) >= 0)[::side]
        distance = np.abs(theta[outwards] - mean)
        # No pattern of answers draws its posterior to this side more strongly.
        strongest = np.maximum.reduceat(side * score[:, outwards], bank.first_outcomes, axis=0)
        pull = _sum_of_largest(strongest, most_answered) - distance / sd**2
        height = np.cumsum(np.r_[0, (pull[1:] + pull[:-1]) / 2 * np.diff(distance)])
        last = np.flatnonzero(height > height.max() - _NEGLIGIBLE)[-1]
        reach = np.interp(
            _NEGLIGIBLE, height.max() - height[last : last + 2], distance[last : last + 2]
        )
        ends.append(mean + side * max(reach, LIMIT * sd))
    step = longest_step(bank, theta[(theta >= ends[0]) & (theta <= ends[1])], most_answered, sd)
    nodes = np.linspace(ends[0], ends[1], nodes_for(ends[1] - ends[0], step))
    return PriorGrid(nodes, -(((nodes - mean) / sd) ** 2) / 2)
