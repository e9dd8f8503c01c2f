"""`fit_rasch`: the conditional maximum likelihood fit of one set of items."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem import _options as check
from csem._backend import (
    Array,
    Place,
    block_length,
    kernel,
    map_blocks,
    namespace,
    precise,
    segment_sum,
    to_host,
)
from csem._backend.polynomials import LOG_ZERO
from csem._data import Responses, load_responses
from csem._display import Result, Section, Summary
from csem._errors import DataError, listing, quoted, warn
from csem.rasch import _kernels as k
from csem.rasch import _solver

if TYPE_CHECKING:
    import pandas as pd

HIGHEST_CATEGORY = 100
MOST_CATEGORIES = 5000
"""Items × the categories of the item that has most."""
_RUNAWAY_VARIANCE = 200


@kernel
def _is_category(x: Array) -> Array:
    x = Place.of(x).floats(x)
    return (x >= 0) & (x <= HIGHEST_CATEGORY) & (x == namespace(x).round(x))


@kernel
def _category_counts(x: Array, *, n: int) -> Array:
    place = Place.of(x)
    return segment_sum(place.full(x.shape[::-1], 1.0), place.indices(x).mT, n)[None, ...]


class Categories(NamedTuple):
    """A table of whole responses from 0."""

    responses: Responses
    x: Array
    counts: Array
    """(I, K)"""
    highest: Array
    """Each item's highest category, on the host."""

    def tally(self, values: Array, size: int) -> Array:
        """How many persons have each Σ_i values_i·x_i from 0 to `size` − 1."""
        place = Place.of(self.x)
        weights = place.floats(values)
        codes = map_blocks(
            lambda x: place.indices(place.floats(x) @ weights),
            self.x,
            length=block_length(place, len(values)),
        )
        return segment_sum(place.full(codes.shape, 1.0), codes, size)


def load_categories(data: Any) -> Categories:
    responses = load_responses(data)
    x = responses.whole("The Rasch fit").values
    responses.require(
        _is_category,
        f"Rasch responses are whole numbers from 0 to {HIGHEST_CATEGORY}. Rescore it, or set it to "
        "NaN if it is a missing code.",
    )
    if (lowest := responses.low.min()) > 0:
        raise DataError(
            f"The responses start at {lowest:g}, but Rasch categories start at 0. Subtract "
            f"{lowest:g}: data - {lowest:g}, or --lowest {lowest:g} on the command line."
        )
    highest = responses.high.astype(int)
    if not highest.any():
        raise DataError("Every response is 0, so there is nothing to fit.")
    n = int(highest.max()) + 1
    if n * len(highest) > MOST_CATEGORIES:
        raise DataError(
            f"{len(highest):,} items with up to {n} categories exceed the limit of "
            f"{MOST_CATEGORIES:,} for their product. Fit fewer items, or merge categories."
        )
    with precise(x):
        length = block_length(Place.of(x), len(highest))
        blocks = map_blocks(lambda block: _category_counts(block, n=n), x, length=length)
        counts = namespace(x).sum(blocks, axis=0)
    unused = np.argwhere((to_host(counts) == 0) & (np.arange(n) < highest[:, None])).tolist()
    if unused:
        warn(f"Nobody chose {_named(unused, responses.items)}. Such a category gets weight 0.")
    return Categories(responses, x, counts, highest)


def _named(categories: Sequence[Sequence[int]], items: Sequence[Any]) -> str:
    shown = [f"category {x} of item {quoted(items[i])}" for i, x in categories[:6]]
    return ", ".join(shown) + (", …" if len(categories) > 6 else "")


class Solution(NamedTuple):
    beta: Array
    loglik: float
    converged: bool
    covariance: Array
    trouble: str
    """Why there is no finite solution, or nothing."""


def solve(counts: k.Counts, items: Sequence[Any]) -> Solution:
    """Where no finite solution exists, β is far out and `loglik` is the supremum."""
    place, used = Place.of(counts.totals), counts.categories > 0
    xp, n_persons = place.xp, int(place.xp.sum(counts.totals))
    start = xp.where(used, xp.log(counts.categories + 0.5), LOG_ZERO)
    start = xp.where(used, start - xp.max(start, axis=1, keepdims=True), LOG_ZERO)
    inverse = _solver.covariance(start, counts.totals, ridge=0.1)
    batch = k.Counts(*(array[None, ...] for array in counts))
    found = _solver.maximise(start, inverse, batch, n_persons, gain=1e-17)
    beta = found.beta[0, ...]
    covariance = _solver.covariance(beta, counts.totals, ridge=1e-9)
    variances, trouble = np.abs(np.diag(covariance)).reshape(beta.shape), ""
    if variances.max() > _RUNAWAY_VARIANCE:
        runaway = np.argwhere(variances > 0.4 * variances.max()).tolist()
        trouble = (
            f"The data have no finite solution for {_named(runaway, items)}: the total score all "
            "but decides who chooses it, as when only persons with a zero or perfect score do, or "
            "when one set of items is always solved before another."
        )
    elif not found.converged[0]:
        warn(f"The Rasch fit of {listing(items, 3)} did not converge; do not rely on it.")
    return Solution(beta, float(found.loglik[0]), bool(found.converged[0]), covariance, trouble)


def centred(beta: Array) -> tuple[Array, Array]:
    """β on the host, on the scale where the thresholds average 0, and the shift's gradient."""
    used, x = to_host(k.is_possible(beta)), np.arange(beta.shape[1])
    beta = np.where(used, to_host(beta).astype(float), 0)
    low, high = used.argmax(axis=1), x[-1] - used[:, ::-1].argmax(axis=1)
    ends = (x == high[:, None]).astype(float) - (x == low[:, None])
    shift = ends / max((high - low).sum(), 1)
    beta = beta - (shift * beta).sum() * x
    return np.where(used, beta - beta[np.arange(len(low)), low, None], LOG_ZERO), shift


def warm_by_score(beta: Array, size: int) -> tuple[Array, Array]:
    """Warm's estimate and its SE at each total; NaN for a total that cannot occur."""
    place, on_scale = Place.of(beta), centred(beta)[0]
    reach = 12 + 2 * np.abs(np.diff(np.where(k.is_possible(on_scale), on_scale, 0))).max()
    with precise(beta):
        beta = place.floats(on_scale)
        results = map_blocks(
            lambda scores: k.warm_estimates(scores, beta, float(reach)),
            place.arange(size),
            length=block_length(place, on_scale.size),
        )
        defined = k.is_possible(k.gamma(beta, size)[0]) & place.xp.isfinite(results[1])
        return tuple(place.xp.where(defined, values, place.xp.nan) for values in results)


@dataclass(frozen=True, repr=False, eq=False)
class RaschFit(Result):
    """What `fit_rasch` returns.

    Attributes
    ----------
    loglik : float
        The conditional log likelihood.
    converged : bool
    n_persons, n_items, n_dropped : int
    """

    loglik: float
    converged: bool
    n_persons: int
    n_items: int
    n_dropped: int
    _solution: Solution
    _totals: Array
    _items: Sequence[Any]
    _highest: Array

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict."""
        return self._scalars()

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """item, threshold (from 1), estimate and se, centred on 0; NaN at an unused category."""
        import pandas as pd

        (beta, shift), cov = centred(self._solution.beta), self._solution.covariance
        item, below = np.nonzero(np.arange(beta.shape[1]) < self._highest[:, None])
        a, beta, shift = item * beta.shape[1] + below, beta.ravel(), shift.ravel()
        # τ = β_a − β_(a+1) + shift·β, so its variance follows from the covariance of β.
        with_shift = cov @ shift
        variance = cov[a, a] + cov[a + 1, a + 1] - 2 * cov[a, a + 1] + shift @ with_shift
        variance += 2 * (with_shift[a] - with_shift[a + 1])
        defined = np.where(k.is_possible(beta[a]) & k.is_possible(beta[a + 1]), 1, np.nan)
        return pd.DataFrame(
            {
                "item": [self._items[i] for i in item.tolist()],
                "threshold": below + 1,
                "estimate": defined * (beta[a] - beta[a + 1]),
                "se": defined * np.sqrt(np.maximum(variance, 0)),
            }
        )

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """`count`, Warm's estimate `theta` and its `se` by total score, on the input's device."""
        theta, se = warm_by_score(self._solution.beta, self._totals.shape[0])
        return {"count": self._totals, "theta": theta, "se": se}

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """`arrays` as a table indexed by `score`."""
        import pandas as pd

        return pd.DataFrame(to_host(self.arrays)).astype({"count": int}).rename_axis("score")

    def _describe(self) -> Summary:
        facts = {
            "Persons": self.n_persons,
            "Items": self.n_items,
            "Conditional log likelihood": self.loglik,
            "Converged": self.converged,
        }
        thresholds = "A threshold is the θ at which two neighbouring categories are equally likely."
        return Summary(
            "Rasch model, conditional maximum likelihood",
            [
                Section("Fit", facts),
                Section("Thresholds", self.thresholds, thresholds, max_rows=100),
                Section("Warm's estimate by score", self.by_score, "se is the CSEM of θ."),
            ],
        )


@check.public
def fit_rasch(data: Any) -> RaschFit:
    """Fit the Rasch or partial credit model by conditional maximum likelihood.

    `data` is a persons × items table of whole numbers from 0. Each item has the categories up to
    its highest response. Data with no finite solution raise a `DataError` that says why.
    """
    table = load_categories(data)
    responses, highest = table.responses, table.highest
    with precise(table.x):
        totals = table.tally(np.ones(len(highest)), int(highest.sum()) + 1)
        solution = solve(k.Counts(table.counts, totals), responses.items)
    if solution.trouble:
        raise DataError(
            f"{solution.trouble} Merge that category with a neighbour, or drop the item."
        )
    return RaschFit(
        solution.loglik,
        solution.converged,
        responses.n_persons,
        responses.n_items,
        responses.n_dropped,
        solution,
        totals,
        responses.items,
        highest,
    )
