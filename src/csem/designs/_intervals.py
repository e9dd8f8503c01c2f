"""Intervals for sums of mean squares and their ratios (Graybill and Wang, 1980), on the host.

Their form is for sums with positive weights. Its use with mixed signs is our own, and so is taking
degrees of freedom away for non-normal or unbalanced data.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array
from csem._maths.intervals import exact_factors
from csem._maths.variances import ratio
from csem.designs._formula import Formula, within

_HALVINGS = 44


def expected_squares(effects: Sequence[int], per_cell: Array) -> Array:
    """The matrix that turns components into mean squares, from the observations per cell."""
    return np.array([[within(a, b) for b in effects] for a in effects]) * per_cell[..., None, :]


def term_df(
    formula: Formula, effects: Sequence[int], count: Callable[[int], Array], outside: int = 0
) -> Array:
    """Each effect's df as if balanced, from the `count` of cells of a set of facets."""

    def df(effect: int) -> Array:
        inner = [1 << j for j in formula.innermost(effect) if not outside >> j & 1]
        return count(effect) * np.prod([1 - count(effect & ~j) / count(effect) for j in inner], 0)

    return np.maximum(1, np.stack([df(effect) for effect in effects], axis=-1))


def _limits(t: Array, factors: Array) -> Array:
    """Σt ∓ √Σ(t·(ν/χ² − 1))², where each term takes the factor that moves the sum that way."""
    ends, total = t * (factors - 1), t.sum(-1)
    down, up = (np.sqrt((end**2).sum(-1)) for end in (ends.min(0), ends.max(0)))
    return np.stack([total - down, total + up])


class Terms(NamedTuple):
    """Quantities as sums of terms along the last axis."""

    t: Array
    df: Array

    def variance(self, among: Array = 1.0) -> Array:
        """The normal-theory variance of the sum of the terms that `among` marks."""
        return (2 * self.t**2 / self.df * among).sum(-1)

    def df_for(self, seen: Array, among: Array = 1.0) -> Array:
        """The df at which those terms together vary as much as was `seen`, if that is more."""
        excess = np.maximum(seen - self.variance(among), 0)
        extra = ratio(excess, (2 * self.t**2 * among).sum(-1))
        return np.maximum(1, 1 / (1 / self.df + extra[..., None] * among))

    def interval(self, level: float) -> Array:
        return np.maximum(_limits(self.t, exact_factors(self.df + 0 * self.t, level)), 0)


def _contrast(rho: Array, parts: Array) -> Array:
    """(1 − ρ)τ − ρe for e = δ and Δ, which is 0 at the true coefficients."""
    return (1 - rho[..., None]) * parts[:1] - rho[..., None] * parts[1:]


def overall_limits(
    parts: Array,
    terms: Terms,
    contrast_df: Callable[[Array], Array],
    level: float,
    signed: bool = False,
) -> Array:
    """(low, up; τ, δ, Δ, Eρ², Φ; D study), from the `terms` of the first three.

    A coefficient's limits are where those of its contrast are 0. The terms are linear in `parts`,
    and `contrast_df` gives the df of a contrast of those. Only `signed` limits can be negative.
    """
    t = terms.t
    totals = t.sum(-1)
    rho = np.clip(ratio(totals[:1], totals[:1] + totals[1:]), 0, 1)
    factors = exact_factors(contrast_df(_contrast(rho, parts)), level)[:, None]

    def coefficient(position: Array) -> Array:
        """From a position between 0 and 1; if signed, it runs from −∞ to 1."""
        return 2 - 1 / np.maximum(position, 1e-300) if signed else position

    low = np.zeros((2, *rho.shape))
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        contrast = _contrast(coefficient(low + step), t)
        low += step * (_limits(contrast, factors)[[0, 1], [0, 1]] > 0)
    ends = np.where((low == 0) & signed, -np.inf, coefficient(low))
    return np.hstack([terms.interval(level), np.where((t[:1] + t[1:]).any(-1), ends, np.nan)])
