"""CSEMs estimated from the persons at each total score."""

from __future__ import annotations

from collections.abc import Callable
from typing import Unpack

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    map_blocks,
    precise,
    row_sums,
    segment_sum,
    to_host,
)
from csem._calls import DataError
from csem._calls import options as check
from csem._data import AllChoices, on_responses
from csem._data.tables import TableLike
from csem._maths.polynomials import fit_polynomials
from csem._maths.score_groups import distinct, form_groups
from csem._maths.variances import deviations, root, snap
from csem.classical._input import Scores
from csem.classical._result import ScoreCSEM

_EQUAL_PARTS = ["This method needs complete rows, because its parts must be equally long."]
_SAME_ITEMS = ["This method needs complete rows, because totals of different items form no group."]


def pool(sizes: Array, min_count: int) -> Array:
    """The pool of each score: neighbours join, from the bottom up, until there are enough."""
    cumulative = np.cumsum(sizes)
    starts = np.zeros(len(sizes), dtype=int)
    end = np.searchsorted(cumulative, min_count)
    while end < len(sizes) and cumulative[-1] - cumulative[end] >= min_count:
        starts[end + 1] = 1
        end = np.searchsorted(cumulative, cumulative[end] + min_count)
    return np.cumsum(starts)


class ByScore:
    """A table's persons by total score. Each method returns the error variance at every score."""

    def __init__(self, scores: Scores, min_count: int = 2) -> None:
        self.scores, self.place, self.n = scores, scores.place, scores.n_items
        scores.variances()
        x, responses = scores.x, scores.checked
        with precise(x):
            total = row_sums(scores.stratum_scores)
            size = self.n * max(-responses.low.min(), responses.high.max())
            self.groups = form_groups([distinct(total)], size, responses.epsilon)
            self.codes = self.groups.codes(total)
        self.pools = pool(self.groups.sizes, check.whole("min_count", min_count, 2))
        self.pool_sizes = np.bincount(self.pools, self.groups.sizes)

    def _per_person(self, function: Callable[[Array], Array]) -> Array:
        """`function` of u, the responses about each person's mean.

        At one score u is x less a constant; across pooled scores it keeps the differences in
        score out of the variances.
        """
        length = block_length(self.place, self.n)
        return map_blocks(lambda x: function(deviations(x)[1]), self.scores.x, length=length)

    def _sums(self, values: Array) -> Array:
        return to_host(segment_sum(values, self.codes, len(self.pools))).astype(float)

    def _pooled_variance(self, values: Array) -> Array:
        """The sum, over the columns of `values`, of their variance within each pool."""
        xp = self.place.xp
        n_pools = len(self.pool_sizes)
        squares = 0.0
        pools = xp.take(self.place.indices(self.pools), self.codes)
        sizes = self.place.floats(self.pool_sizes)
        for columns in block_slices(values.shape[1], block_length(self.place, values.shape[0])):
            block = values[:, columns].mT
            about = block - xp.take(segment_sum(block, pools, n_pools) / sizes, pools, axis=1)
            squares = squares + segment_sum(xp.sum(about * about, axis=0), pools, n_pools)
        return (to_host(squares) / (self.pool_sizes - 1))[self.pools]

    def thorndike(self) -> Array:
        with precise(self.scores.x):
            signs = self.place.floats((-1.0) ** np.arange(self.n)[:, None])
            # With an odd number of items, 1/n² of the error variance is lost to the total.
            correction = 1 / (1 - self.n % 2 / self.n**2)
            return correction * self._pooled_variance(self._per_person(lambda u: u @ signs))

    def anova(self) -> Array:
        with precise(self.scores.x):
            return self.n / (self.n - 1) * self._pooled_variance(self._per_person(lambda u: u))

    def _part_sums(self, n_parts: int | None) -> Array:
        """ΣY by score. Part k holds items k, k + K, …, which spreads the difficulty evenly."""
        parts = self.n if n_parts is None else check.whole("n_parts", n_parts, 2, self.n)
        if self.n % parts:
            fitting = [k for k in range(2, self.n + 1) if self.n % k == 0]
            raise DataError(
                f"{self.n} items make no {parts} equal parts. Use n_parts in {fitting}."
            )
        xp, mean = self.place.xp, self.scores.moments.mean

        def y(u: Array) -> Array:
            residuals = xp.sum(xp.reshape(u - effects, (-1, self.n // parts, parts)), axis=1)
            return parts / (parts - 1) * row_sums(residuals * residuals)

        with precise(self.scores.x):
            effects = self.place.floats(mean - mean.mean())
            return self._sums(self._per_person(y))

    def feldt_qualls(self, n_parts: int | None) -> Array:
        return (np.bincount(self.pools, self._part_sums(n_parts)) / self.pool_sizes)[self.pools]

    def mollenkopf_feldt(self, n_parts: int | None, degree: int) -> Array:
        scores = self.groups.scores
        sizes = self.groups.sizes.astype(float)
        if check.whole("degree", degree, 0, 50) >= len(scores):
            raise DataError(
                f"A degree of {degree} needs more than {len(scores)} distinct total scores."
            )
        means = self._part_sums(n_parts) / sizes
        fitted = fit_polynomials(scores, means, sizes, degree=int(degree)).fitted[-1]
        return snap(fitted, 0.0, 64 * self.place.epsilon * means.max())

    def result(self, method: str, variance: Array) -> ScoreCSEM:
        place: Place = self.place
        with precise(self.scores.x):
            score = place.floats(self.groups.scores)
            csem = root(variance, truncate=False)
            return ScoreCSEM(
                method, score, place.floats(csem), count=place.indices(self.groups.sizes)
            )


@on_responses
def csem_thorndike(
    data: TableLike, *, min_count: int = 20, **choices: Unpack[AllChoices]
) -> ScoreCSEM:
    """Thorndike's CSEM: the SD, at each total score, of the odd half minus the even half.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    min_count : int
        Scores with fewer persons are pooled with their neighbours.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points, for the totals that occur, with
        their `count`.

    References
    ----------
    Thorndike, R. L. (1951). Reliability. In E. F. Lindquist (Ed.), Educational measurement (pp.
    560–620). American Council on Education.

    Examples
    --------
    >>> import csem
    >>> result = csem.csem_thorndike(csem.datasets.iowa_like())
    >>> result.table.loc[[20, 36], "csem"].round(2).tolist()
    [2.92, 1.84]
    """
    by_score = ByScore(Scores(data, why_listwise=_EQUAL_PARTS, **choices), min_count)
    return by_score.result("Thorndike", by_score.thorndike())


@on_responses
def csem_feldt_qualls(
    data: TableLike,
    *,
    n_parts: int | None = None,
    min_count: int = 20,
    **choices: Unpack[AllChoices],
) -> ScoreCSEM:
    """The Feldt–Qualls CSEM, from how a person's part scores differ, averaged at each score.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    n_parts : int, optional
        The test is dealt into so many equal parts, like cards. By default each item is a part.
    min_count : int
        Scores with fewer persons are pooled with their neighbours.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points, for the totals that occur, with
        their `count`.

    References
    ----------
    Feldt, L. S., & Qualls, A. L. (1996). Estimation of measurement error variance at specific score
    levels. Journal of Educational Measurement, 33(2), 141–156.
    https://doi.org/10.1111/j.1745-3984.1996.tb00486.x

    Examples
    --------
    >>> import csem
    >>> result = csem.csem_feldt_qualls(csem.datasets.iowa_like())
    >>> result.table.loc[[20, 36], "csem"].round(2).tolist()
    [3.04, 1.94]
    """
    by_score = ByScore(Scores(data, why_listwise=_EQUAL_PARTS, **choices), min_count)
    return by_score.result("Feldt–Qualls", by_score.feldt_qualls(n_parts))


@on_responses
def csem_mollenkopf_feldt(
    data: TableLike, *, n_parts: int | None = None, degree: int = 2, **choices: Unpack[AllChoices]
) -> ScoreCSEM:
    """The Feldt–Qualls error variance, smoothed by a polynomial in the total score.

    The CSEM is NaN where the polynomial is negative.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    n_parts : int, optional
        The test is dealt into so many equal parts, like cards. By default each item is a part.
    degree : int
        Of the polynomial.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points, for the totals that occur, with
        their `count`.

    References
    ----------
    Feldt, L. S., & Qualls, A. L. (1996). Estimation of measurement error variance at specific score
    levels. Journal of Educational Measurement, 33(2), 141–156.
    https://doi.org/10.1111/j.1745-3984.1996.tb00486.x

    Mollenkopf, W. G. (1949). Variation of the standard error of measurement. Psychometrika, 14(3),
    189–229.

    Examples
    --------
    >>> import csem
    >>> result = csem.csem_mollenkopf_feldt(csem.datasets.iowa_like())
    >>> result.table.loc[[20, 36], "csem"].round(2).tolist()
    [3.05, 1.95]
    """
    by_score = ByScore(Scores(data, why_listwise=_EQUAL_PARTS, **choices))
    return by_score.result("Mollenkopf–Feldt", by_score.mollenkopf_feldt(n_parts, degree))


@on_responses
def csem_anova(data: TableLike, *, min_count: int = 20, **choices: Unpack[AllChoices]) -> ScoreCSEM:
    """The ANOVA CSEM, from the item variances among the persons at each total score.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    min_count : int
        Scores with fewer persons are pooled with their neighbours.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points, for the totals that occur, with
        their `count`.

    Notes
    -----
    With n items, it is √(n/(n − 1)·Σ item variances).

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> result = csem.csem_anova(csem.datasets.iowa_like())
    >>> result.table.loc[[20, 36], "csem"].round(2).tolist()
    [3.03, 1.89]
    """
    by_score = ByScore(Scores(data, why_listwise=_SAME_ITEMS, **choices), min_count)
    return by_score.result("ANOVA", by_score.anova())
