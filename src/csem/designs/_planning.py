"""The sizes with the fewest scores per person at which an error variance is small enough.

That variance is a sum of terms, each a constant over the product of some of the sizes. It falls as
any size grows, and is linear in the reciprocal of each. So one size can be solved for, and only
the others need to be tried.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from csem._backend import Array

MOST_SCORES = 1e15
"""The most scores of one person. Beyond it, floats no longer count exactly."""
_MOST_TRIED = 200_000
_ROUNDING = 1e-12


class ErrorTerms(NamedTuple):
    """An error variance as a function of the sizes."""

    variances: Array
    """Each term's variance when every size is 1."""
    facets: Array
    """(term, facet): whether the term is divided by that facet's size."""

    def each(self, sizes: Array) -> Array:
        """(plan, term), from `sizes` (plan, facet)."""
        return self.variances * np.exp(-np.log(sizes) @ self.facets.T)

    def needed(self, sizes: Array, facet: int, allowed: float) -> Array:
        """The least size of one facet, whose own column holds 1. It is infinite if none will do."""
        terms, own = self.each(sizes), self.facets[:, facet]
        spare = allowed - terms[:, ~own].sum(axis=1)
        size = np.full(len(sizes), np.inf)
        np.divide(terms[:, own].sum(axis=1), spare, out=size, where=spare > 0)
        return np.ceil(size * (1 - _ROUNDING))


def _steps(low: float, high: float, growth: float) -> Array:
    """Whole numbers from `low` to `high`, each at most 1 or a share `growth` above the last."""
    dense = np.arange(low, min(high, max(low, 1 / growth)) + 1)
    n_further = max(math.ceil(math.log(high / dense[-1]) / math.log1p(growth)), 0)
    return np.r_[dense, np.ceil(dense[-1] * (1 + growth) ** np.arange(1, n_further + 1))]


def _plans(lowest: Array, largest: int, most: float, growth: float) -> Array | None:
    """Sizes that could give at most `most` scores if the facet `largest` is that. Its column is 1.

    None if they are too many to try.
    """
    plans = np.ones((1, len(lowest)))
    others = [f for f in range(len(lowest)) if f != largest]
    for i, f in enumerate(others):
        spare = most / (plans.prod(axis=1) * lowest[others[i + 1 :]].prod())
        highest = np.minimum(spare**0.5, spare / np.maximum(plans.max(axis=1), lowest[largest]))
        values = _steps(lowest[f], max(highest.max(initial=0), lowest[f]), growth)
        counts = np.searchsorted(values, highest * (1 + _ROUNDING), side="right")
        if counts.sum() > _MOST_TRIED:
            return None
        plans = np.repeat(plans, counts, axis=0)
        plans[:, f] = values[np.arange(len(plans)) - np.repeat(counts.cumsum() - counts, counts)]
    return plans


def fewest_scores(error: ErrorTerms, allowed: float, least: int) -> Array | None:
    """The sizes, each `least` or more; of equally costly ones, those with the least error.

    The search is refined until it has tried every whole number, or would try too many; only tests
    with many thousands of scores come to that. None if no sizes are enough.
    """
    if not allowed > 0:
        return None
    alone = error.facets & (error.facets.sum(axis=1, keepdims=True) == 1)
    best = lowest = np.maximum(np.floor(error.variances @ alone / allowed), least)
    while error.each(best[None]).sum() > allowed * (1 + _ROUNDING):
        best = 2 * best
    growth = 1.0
    while lowest.prod() <= MOST_SCORES:
        plans = [_plans(lowest, facet, best.prod(), growth) for facet in range(len(best))]
        if len(tried := [own for own in plans if own is not None]) < len(plans):
            break
        for facet, own in enumerate(tried):
            own[:, facet] = np.maximum(error.needed(own, facet, allowed), least)
        sizes = np.concatenate([best[None], *tried])
        cheapest = sizes[sizes.prod(axis=1) == sizes.prod(axis=1).min()]
        best = cheapest[error.each(cheapest).sum(axis=1).argmin()]
        if growth * best.prod() ** 0.5 <= 1:  # No size was skipped.
            break
        growth /= 4
    return best if best.prod() <= MOST_SCORES else None
