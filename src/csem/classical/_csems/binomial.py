"""CSEMs from binomial error models."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from csem._backend import (
    Array,
    Device,
    Library,
    Place,
    block_length,
    map_blocks,
    precise,
    row_sums,
    to_host,
)
from csem._backend.segments import distinct_rows
from csem._calls import DataError
from csem._calls import options as check
from csem._data import AllChoices, on_responses
from csem._data.column_groups import Grouping
from csem._data.score_scale import load_conversion
from csem._data.tables import TableLike, VectorLike, as_vector, require_values
from csem._maths.polynomials import LOG_ZERO
from csem.classical import _kernels as k
from csem.classical._input import ONE_LENGTH, Scores
from csem.classical._result import CompoundBinomial, ScoreCSEM

MOST_ITEMS = 20_000


def _log_choose(n: Array, successes: Array) -> Array:
    from scipy.special import gammaln

    return gammaln(n + 1) - gammaln(successes + 1) - gammaln(n - successes + 1)


def _lord(place: Place, n_items: int) -> tuple[Array, Array]:
    score = place.arange(check.whole("n_items", n_items, 2, MOST_ITEMS) + 1)
    return score, place.xp.sqrt(k.binomial_variance(score, int(n_items)))


@check.public
def csem_lord(n_items: int, *, xp: Library | None = None, device: Device = None) -> ScoreCSEM:
    """Lord's CSEM at each total of a test of 0/1 items. It needs no data.

    Parameters
    ----------
    n_items : int
        Items in the test.
    xp : {"numpy", "jax", "cupy"} or array namespace, optional
        The array library to compute in.
    device : optional
        A device of that library.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points.

    Notes
    -----
    With x of n items right, it is √(x(n − x)/(n − 1)).

    References
    ----------
    Lord, F. M. (1955). Estimating test reliability. Educational and Psychological Measurement,
    15(4), 325–336. https://doi.org/10.1177/001316445501500401

    Examples
    --------
    >>> import csem
    >>> csem.csem_lord(40).table.loc[[20, 36], "csem"].round(2).tolist()
    [3.2, 1.92]
    """
    return ScoreCSEM("Lord", *_lord(Place.chosen(xp, device), n_items))


@on_responses
def csem_lord_keats(data: TableLike, **choices: Unpack[AllChoices]) -> ScoreCSEM:
    """Lord's CSEM, corrected for items that differ in difficulty.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item scored 0 or 1.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points.

    Notes
    -----
    It is Lord's CSEM times √((1 − KR-20)/(1 − KR-21)).

    References
    ----------
    Keats, J. A. (1957). Estimation of error variances of test scores. Psychometrika, 22(1), 29–41.
    https://doi.org/10.1007/BF02289207

    Examples
    --------
    >>> import csem
    >>> result = csem.csem_lord_keats(csem.datasets.iowa_like())
    >>> result.table.loc[[20, 36], "csem"].round(2).tolist()
    [3.08, 1.85]
    """
    scores = Scores(data, why_listwise=ONE_LENGTH, **choices).require_binary("csem_lord_keats")
    v, n = scores.variances(), scores.n_items
    kr20, kr21 = (float(coefficient(v, n)) for coefficient in (k.alpha, k.kr21))
    # KR-21 is 1 only when everyone is at an end of the scale, where Lord's CSEM is 0 anyway.
    factor = (max(1 - kr20, 0) / (1 - kr21)) ** 0.5 if kr21 < 1 - 1e-12 else 1.0
    with precise(scores.checked.like):
        score, csem = _lord(scores.place, n)
        return ScoreCSEM("Lord–Keats", score, factor * csem)


@check.public
def csem_binomial(
    n_items: int,
    conversion: TableLike | None = None,
    *,
    xp: Library | None = None,
    device: Device = None,
) -> ScoreCSEM:
    """Lord's CSEM and, with a conversion table, the CSEM of the scale score.

    Parameters
    ----------
    n_items : int
        Items in the test.
    conversion : table or vector, optional
        The scale score of each total: columns x and ss in any row order, or a list from a total of
        0 up.
    xp, device : optional
        The backend; by default that of `conversion`.

    Returns
    -------
    ScoreCSEM
        Its `table` has the `csem` at each total `score`, in points; with a conversion table also
        the `scale_score` and its CSEM, `cssem`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Lord, F. M. (1955). Estimating test reliability. Educational and Psychological Measurement,
    15(4), 325–336. https://doi.org/10.1177/001316445501500401

    Examples
    --------
    >>> import csem
    >>> conversion = csem.datasets.simulate_conversion(40, rng=1)
    >>> csem.csem_binomial(40, conversion).table.loc[[20, 36]].round(2)
           csem  scale_score  cssem
    score
    20.0   3.20        150.0   5.82
    36.0   1.92        183.0   5.88
    """
    place = Place.chosen(xp, device, conversion)
    score, csem = _lord(place, n_items)
    if conversion is None:
        return ScoreCSEM("binomial", score, csem)
    n = int(n_items)
    scale = place.floats(load_conversion(conversion).exactly(n))
    log_choose = place.floats(_log_choose(n, np.arange(n + 1)))
    cssem = map_blocks(
        lambda x: k.binomial_cssem(x, scale, log_choose), score, length=block_length(place, n + 1)
    )
    return ScoreCSEM("binomial", score, csem, scale, cssem)


def _weights(weights: Any, n_strata: int, whole: bool) -> Array:
    if weights is None:
        return np.ones(n_strata)
    weights = to_host(as_vector(weights, "weights")).astype(float)
    if len(weights) != n_strata:
        raise DataError(f"weights has {len(weights)} values for {n_strata} strata; give one each.")
    require_values(weights, np.isfinite(weights) & (weights > 0), "weights", "Make it positive.")
    if whole:
        need = "A conversion table needs whole weights, so that composite scores are whole."
        require_values(weights, weights % 1 == 0, "weights", need)
    return weights


def _scale_variances(scores: Array, sizes: Array, weights: Array, scale: Array) -> Array:
    """Each person's error variance on the scale, computed once per distinct row of `scores`."""
    place = Place.of(scores)
    successes = np.arange(int((sizes * weights).max()) + 1) / weights[:, None]
    possible = (successes % 1 == 0) & (successes <= sizes[:, None])
    successes = successes * possible
    log_choose = np.where(possible, _log_choose(sizes[:, None], successes), LOG_ZERO)
    fixed = [place.floats(a) for a in (sizes, weights, scale, successes, log_choose)]
    patterns, pattern_of_person = distinct_rows(scores, [int(size) + 1 for size in sizes])
    variances = map_blocks(
        lambda block: k.compound_scale_variance(block, *fixed),
        patterns,
        length=block_length(place, max(len(scale), successes.size)),
    )
    return place.xp.take(variances, pattern_of_person)


def _reliability(error_variances: Array, scores: Array) -> Array:
    xp = Place.of(scores).xp
    variance = xp.var(scores - scores[0], correction=1)
    return Place.of(scores).scalar(
        xp.where(variance > 0, 1 - xp.mean(error_variances) / variance, xp.nan)
    )


@on_responses
def csem_compound_binomial(
    data: TableLike,
    strata: Grouping,
    conversion: TableLike | None = None,
    weights: VectorLike | None = None,
    **choices: Unpack[AllChoices],
) -> CompoundBinomial:
    """Each person's CSEM for a stratified test of 0/1 items, and the reliabilities that follow.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item scored 0 or 1.
    strata : list or dict
        Which items belong together: the sizes of consecutive blocks, such as `[10, 30]`; a label
        for each column; or columns by name, as in `{"algebra": "q1-q10", "geometry": "q11-q40"}`.
    conversion : table or vector, optional
        Scale scores of the composite Z = Σ w_h X_h, from 0 to its maximum. The scale error
        variance is multiplied by U/B, a bias correction of our own choosing that gives `csem`
        for an identity table and `csem_binomial` for one stratum.
    weights : vector, optional
        One per stratum; 1 by default.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    CompoundBinomial
        `estimates` has each person's total `score`, weighted `composite` and its `csem`; with a
        conversion table also `scale_score` and `cssem`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_stratified(1000, (13, 12, 6), rng=1)
    >>> result = csem.csem_compound_binomial(data, [13, 12, 6])
    >>> round(float(result.reliability_raw), 2)
    0.85
    """
    scores = Scores(data, strata, why_listwise=ONE_LENGTH, **choices).require_binary(
        "csem_compound_binomial"
    )
    scores.variances()
    place = scores.place
    xp = scores.place.xp
    sizes = scores.membership.sum(axis=0)
    weights = _weights(weights, len(sizes), whole=conversion is not None)
    scale = (
        None if conversion is None else load_conversion(conversion).exactly(int(sizes @ weights))
    )
    by_stratum = scores.stratum_scores
    with precise(by_stratum):
        composite = by_stratum @ place.floats(weights)
        variance = k.compound_variance(by_stratum, place.floats(sizes), place.floats(weights))
        scale_score = cssem = reliability_scale = None
        if scale is not None:
            scale_score = xp.take(place.floats(scale), place.indices(composite))
            scale_variance = _scale_variances(by_stratum, sizes, weights, scale)
            cssem = xp.sqrt(scale_variance)
            reliability_scale = _reliability(scale_variance, scale_score)
        return CompoundBinomial(
            score=row_sums(by_stratum),
            composite=composite,
            csem=xp.sqrt(variance),
            reliability_raw=_reliability(variance, composite),
            scale_score=scale_score,
            cssem=cssem,
            reliability_scale=reliability_scale,
            _labels=scores.checked.whole("csem_compound_binomial").labels,
        )
