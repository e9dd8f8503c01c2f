"""Every coefficient that applies, with person-bootstrap intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from csem._backend import (
    Array,
    block_length,
    draws_from,
    join,
    kernel,
    namespace,
    precise,
    require_memory,
    row_sums,
    sum_blocks,
    to_host,
)
from csem._calls import Remedy, doubt
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data import Choices, NaAction, on_responses
from csem._data.checks.keying import item_rest
from csem._data.column_groups import Grouping
from csem._data.missing import centred_responses
from csem._data.tables import TableLike
from csem._maths.intervals import CI_METHODS, CIMethod, normal_quantile, replicate_interval
from csem._maths.resampling import (
    MOST_RESAMPLES,
    BootstrapCounts,
    FeatureRows,
    Statistic,
    jackknife_acceleration,
    resample,
)
from csem._maths.variances import holding
from csem.classical import _kernels as k
from csem.classical._consistency.bootstrap import (
    coefficients_of_complete_table,
    coefficients_with_missing_answers,
    studentized_limits,
)
from csem.classical._consistency.omega import MOST_ITEMS_RESAMPLED, estimate_omega, resampled_omega
from csem.classical._input import Scores
from csem.classical._result import Reliability

RELIABILITY_INTERVALS = (*CI_METHODS, "studentized")

if TYPE_CHECKING:
    import pandas as pd


@on_responses
def reliability(
    data: TableLike,
    strata: Grouping | None = None,
    *,
    n_resamples: int = 1000,
    ci_method: CIMethod | Literal["studentized"] = "percentile",
    ci_level: float = 0.95,
    rng: Rng = None,
    na_action: NaAction = "listwise",
    batch: int | None = None,
    progress: bool = False,
    omega: bool = False,
    **choices: Unpack[Choices],
) -> Reliability:
    """Every reliability coefficient that applies, with its SEM and a bootstrap interval.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    strata : list or dict, optional
        As in `stratified_alpha`. They add the stratified coefficients.
    n_resamples : int
        Resamples of the persons.
    ci_method : {"percentile", "normal", "basic", "bca", "studentized"}
        The last is a symmetric bootstrap-t interval of ln(1 − coefficient). It covers best where
        scores are skewed.
    ci_level : float
        Level of the intervals.
    rng : int or numpy.random.Generator, optional
        One seed draws the same persons as in the person bootstrap of `csem_gt`.
    na_action : {"listwise", "fail", "available", "zero"}
        As in `csem_gt`. Under "available" the coefficients come from pairwise covariances and are
        for the whole test; kr21 and stratified_feldt need totals and are left out.
    batch : int, optional
        Resamples in memory at once. It changes speed and memory only.
    progress : bool
        Show a progress bar on standard error.
    omega : bool
        Add McDonald's omega, refitted to the same resamples. It has no studentized interval, and
        keeps percentile limits then.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    Reliability
        Its `table` has the rows alpha and feldt; kr20 and kr21 for 0/1 items; and with strata
        stratified_alpha and, for 0/1 items, stratified_feldt. The columns are:

        - `estimate`, with its standard error `se` and the limits `ci_low` and `ci_up`.
        - `sem`: the standard error of measurement of the total that follows from it.

    References
    ----------
    Cronbach, L. J. (1951). Coefficient alpha and the internal structure of tests. Psychometrika,
    16(3), 297–334. https://doi.org/10.1007/BF02310555

    Efron, B., & Tibshirani, R. J. (1993). An introduction to the bootstrap. Chapman & Hall.
    https://doi.org/10.1007/978-1-4899-4541-9

    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> result = csem.reliability(csem.datasets.ipip_like(), rng=1)
    >>> result.table[["estimate", "ci_low", "ci_up"]].round(2)
                 estimate  ci_low  ci_up
    coefficient
    alpha            0.81     0.8   0.82
    feldt            0.81     0.8   0.82
    """
    import pandas as pd

    n_resamples = check.whole("n_resamples", n_resamples, 2, MOST_RESAMPLES)
    level = check.confidence(ci_level)
    omega = check.flag("omega", omega)
    check.choice("ci_method", ci_method, RELIABILITY_INTERVALS)
    batch = check.optional_whole("batch", batch, 1)
    generator = draws_from(rng)
    label = "Person bootstrap" if check.flag("progress", progress) else None
    scores = Scores(data, strata, na_action=na_action, **choices)
    with_totals = scores.binary and not scores.checked.missing_answers
    applies = {
        "alpha": True,
        "feldt": True,
        "kr20": scores.binary,
        "kr21": with_totals,
        "stratified_alpha": strata is not None,
        "stratified_feldt": strata is not None and with_totals,
    }
    names = tuple(name for name in applies if applies[name])
    v = scores.variances(strata is not None)
    x = scores.x
    place = scores.place
    estimate = np.array([k.coefficient(name, v, scores.membership.sum(0)) for name in names])
    scores.doubt_impossible(estimate)
    require_memory(
        place,
        6 * scores.n_items * n_resamples,
        f"Drawing {n_resamples:,} resamples",
        Remedy("Lower {}.", n_resamples=...),
    )
    with precise(x):
        studentize = ci_method == "studentized"
        missing_answers = scores.checked.missing_answers
        of_table = (
            coefficients_with_missing_answers if missing_answers else coefficients_of_complete_table
        )
        statistics: list[Statistic[Any]] = [
            of_table(x, scores.moments.mean, scores.membership, names, with_errors=studentize)
        ]
        if omega:
            estimate = np.r_[estimate, estimate_omega(scores, MOST_ITEMS_RESAMPLED)]
            statistics.append(resampled_omega(scores))
        counts = BootstrapCounts(generator, n_resamples)
        blocks = resample(statistics, counts, batch=batch, progress=label)
        coefficients, *of_omega = to_host(join(list(blocks)))
        values, errors = coefficients if studentize else (coefficients, None)
        replicates, se = _finite(np.hstack([values, *of_omega], dtype=float).T, estimate)
        if ci_method == "normal":
            low, up = estimate + np.outer([-1, 1], normal_quantile(level) * se)
        else:
            low, up = _limits(replicates, errors, estimate, statistics, ci_method, level)
        if not studentize:
            _doubt_poor_coverage(scores, ci_method)
    low, up = holding((low, up), estimate)
    table = pd.DataFrame(
        {
            "estimate": estimate,
            "sem": k.sem(v.total, estimate),
            "se": se,
            "ci_low": low,
            "ci_up": np.minimum(up, 1.0),
        },
        index=pd.Index([*names, "omega"] if omega else list(names), name="coefficient"),
    )
    return Reliability(
        table=table,
        n_persons=x.shape[0],
        n_items=scores.n_items,
        n_dropped=scores.checked.n_dropped,
        n_resamples=n_resamples,
        ci_method=ci_method,
        ci_level=level,
        seed=check.seed_of(rng),
        n_missing=scores.checked.n_missing,
        items=_item_table(scores),
        _pairwise=scores.checked.missing_answers is not None,
    )


@np.errstate(all="ignore")
def _item_table(scores: Scores) -> pd.DataFrame:
    import pandas as pd

    m, n, own = scores.moments, scores.n_items, scores.moments.item_variances
    rest = item_rest(replace(scores.checked, moments=m))
    variance = np.where(rest.variance > 0, rest.variance, np.nan)
    columns = {
        "mean": m.mean,
        "item_rest": rest.correlation,
        "alpha_without": (n - 1) / (n - 2 or np.nan) * (1 - (own.sum() - own) / variance),
    }
    return pd.DataFrame(columns, pd.Index(scores.items, name="item", tupleize_cols=False))


def _finite(replicates: Array, estimate: Array) -> tuple[Array, Array]:
    """The replicates with NaN for those that failed or have no estimate, and their SD."""
    defined = np.isfinite(estimate)[:, None]
    if lost := int((~np.isfinite(replicates) & defined).any(axis=0).sum()):
        doubt(f"{lost:,} resamples gave no coefficient, for lack of variance, and were left out.")
    replicates = np.where(np.isfinite(replicates) & defined, replicates, np.nan)
    return replicates, np.ma.masked_invalid(replicates).std(axis=1, ddof=1).filled(np.nan)


def _limits(
    replicates: Array,
    errors: Array,
    estimate: Array,
    statistics: Sequence[Statistic[FeatureRows]],
    method: str,
    level: float,
) -> tuple[Array, Array]:
    """Omega comes last. It has no delta-method SE, and so no studentized limits."""
    coefficients, *omega = statistics
    own = slice(len(estimate) - len(omega))
    skew = np.zeros(len(estimate))
    if method == "bca":
        skew[own] = jackknife_acceleration(coefficients, estimate[own])
        if omega:
            skew[-1:] = jackknife_acceleration(omega[0], estimate[-1:])
    plain = "percentile" if method == "studentized" else method
    low, up = replicate_interval(replicates, estimate, skew, method=plain, level=level)
    if method == "studentized":
        features = coefficients.features
        everyone = features.place.full((1, features.n_persons), 1.0)
        error = to_host(coefficients.under(everyone)[1]).astype(float)[0]
        low[own], up[own] = studentized_limits(
            replicates[own], errors.astype(float).T, estimate[own], error, level
        )
    return low, up


@kernel
def _score_powers(x: Array, centre: Array) -> Array:
    xp = namespace(centre)
    z, m = centred_responses(x, centre)
    score = row_sums(z) / row_sums(m)
    return xp.stack([xp.sum(score), xp.sum(score * score), xp.sum(score * score * score)])


def _doubt_poor_coverage(scores: Scores, method: str) -> None:
    """A variance rests on the few persons in a long tail, and a resample has no others."""
    x = scores.x
    n = scores.checked.n_persons
    centre = scores.place.floats(scores.moments.mean)
    length = block_length(scores.place, scores.n_items)
    first, second, third = (
        to_host(sum_blocks(lambda b: _score_powers(b, centre), x, length=length)) / n
    )
    skewness = (third - 3 * first * second + 2 * first**3) / max(second - first**2, 1e-20) ** 1.5
    if abs(skewness) > max(0.8, (n / 1000) ** 0.5):
        doubt(
            f"Total scores are skewed ({skewness:.1f}). On such data, with {n:,} persons, a 95% "
            f"{method} interval covers as little as 86%.",
            Remedy("{} does better.", ci_method="studentized"),
        )
