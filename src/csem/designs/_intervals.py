"""Intervals for sums of mean squares and their ratios (Graybill and Wang, 1980), on the host.

The design effect, which widens them for non-normal or unbalanced data, is our own.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array
from csem._maths.variances import ratio
from csem.designs._formula import Formula, within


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


class Terms(NamedTuple):
    """Quantities as sums of terms along the last axis."""

    t: Array
    df: Array

    def factors(self, deff: Array, level: float) -> Array:
        """ν/χ² of each term, at both ends."""
        from scipy.special import chdtri

        squares, tail = self.t**2, (1 - level) / 2
        extra = (deff - 1) * ratio((squares / self.df).sum(-1), squares.sum(-1))
        nu = np.maximum(1, 1 / (1 / self.df + extra[..., None]))
        return np.stack([nu / chdtri(nu, tail), nu / chdtri(nu, 1 - tail)])

    def limits(self, factors: Array) -> Array:
        ends, total = self.t * (factors - 1), self.t.sum(-1)
        down, up = (np.sqrt((end**2).sum(-1)) for end in (ends.min(0), ends.max(0)))
        return np.stack([total - down, total + up])

    def interval(self, deff: Array, level: float) -> Array:
        return np.maximum(self.limits(self.factors(deff, level)), 0)


def coefficient_of(true: Terms, error: Terms) -> Array:
    return np.clip(ratio(true.t.sum(-1), (true.t + error.t).sum(-1)), 0, 1)


def contrast(rho: Array, true: Array, error: Array) -> Array:
    """(1 − ρ)τ − ρe, which is 0 at the true coefficient."""
    return (1 - rho[..., None]) * true - rho[..., None] * error


def coefficient_limits(true: Terms, error: Terms, deff: Array, level: float) -> Array:
    """The coefficients at which each limit of the contrast is 0."""

    def at(rho: Array) -> Terms:
        return Terms(contrast(rho, true.t, error.t), true.df)

    factors = at(coefficient_of(true, error)).factors(deff, level)[:, None]
    low = np.zeros((2, *deff.shape))
    for step in 0.5 ** np.arange(1, 45):
        low += step * (at(low + step).limits(factors)[[0, 1], [0, 1]] > 0)
    return np.where((true.t + error.t).any(-1), low, np.nan)


@functools.cache
def log_chi_square_factors(level: float) -> Array:
    """The table for `person_limits`; linear interpolation in it is good to 1e-5."""
    nu = np.linspace(0, 1, 1025)[1:] ** -2
    table = np.log(Terms(np.ones(1), nu).factors(np.ones(()), level))
    return np.pad(table, ((0, 0), (1, 0)))
