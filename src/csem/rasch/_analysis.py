"""`fit_rasch`, and the Martin-Löf test of one dimension against one per subscale."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from csem._backend import Place, draws_from, precise, single_blas, to_host, tuning
from csem._calls import DataError, doubt
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data import AllChoices, Choices, NaAction, load_responses, on_responses
from csem._data.column_groups import Grouping
from csem._data.missing import as_bytes
from csem._data.subsets import rows_kept
from csem._data.tables import TableLike
from csem._maths.resampling import MOST_RESAMPLES
from csem._present.storable import Deferred
from csem.rasch import _kernels as k
from csem.rasch._categories import load_categories
from csem.rasch._item_fit import mean_squares
from csem.rasch._null import degrees_of_freedom, null_blocks, replicates_until, rewind, statistic
from csem.rasch._patterns import cells_of, complete_totals, likelihood_of
from csem.rasch._result import MartinLofResiduals, MartinLofTest, RaschFit
from csem.rasch._solution import solve, solve_incomplete
from csem.rasch._subscales import Subscales, expectations, load_subscales, solve_or_doubt


@on_responses
def martin_lof(
    data: TableLike,
    partition: Grouping,
    *,
    n_resamples: int = 1000,
    stop_after: int | None = None,
    rng: Rng = None,
    flag_threshold: float = 2,
    min_expected: float | None = None,
    lowest: int = 0,
    batch: int | None = None,
    progress: bool = False,
    **choices: Unpack[AllChoices],
) -> MartinLofTest:
    """Test whether subscales measure one thing, under the Rasch model.

    Parameters
    ----------
    data, partition, flag_threshold, min_expected, lowest
        As in `martin_lof_residuals`.
    n_resamples : int
        Null data sets to sample and refit. With b at or above the statistic, p = (b + 1)/(B + 1).
    stop_after : int, optional
        Stop once this many have reached the statistic; then p = that number over the replicates
        used (Besag and Clifford, 1991).
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.
    batch : int, optional
        Replicates per block. It changes speed and memory only.
    progress : bool
        Show a progress bar on standard error.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    MartinLofTest
        Report `p_value`. A small one says that the subscales do not measure one thing; `residuals`
        shows where.

    References
    ----------
    Besag, J., & Clifford, P. (1991). Sequential Monte Carlo p-values. Biometrika, 78(2), 301–304.
    https://doi.org/10.1093/biomet/78.2.301

    Christensen, K. B., Bjorner, J. B., Kreiner, S., & Petersen, J. H. (2002). Testing
    unidimensionality in polytomous Rasch models. Psychometrika, 67(4), 563–574.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_partial_credit(500, (4, 4), correlation=0.6, rng=1)
    >>> test = csem.martin_lof(data, [1, 1, 1, 1, 2, 2, 2, 2], n_resamples=199, rng=1)
    >>> test.p_value
    0.005
    """
    from scipy.special import chdtrc

    n_resamples = check.whole("n_resamples", n_resamples, 1, MOST_RESAMPLES)
    stop_after = check.optional_whole("stop_after", stop_after, 1)
    batch, generator = check.optional_whole("batch", batch, 1), draws_from(rng)
    label = "Null replicates" if check.flag("progress", progress) else None
    flags = _check_flags(flag_threshold, min_expected)
    s = load_subscales(data, partition, lowest, choices)
    with precise(s.table.x), single_blas():
        place = Place.of(s.table.x)
        alone = [
            solve_or_doubt(counts, items, f"Subscale {d}")
            for d, (counts, items) in enumerate(zip(s.parts, s.names, strict=True), 1)
        ]
        logliks = [fit.loglik for fit in alone]
        observed = float(statistic(s.joint, s.whole.totals, s.null.loglik, logliks))
        # Small tables give the same statistic again and again; rounding must not break the tie.
        bar = observed - 1e-7 - 8 * place.epsilon * abs(s.null.loglik)
        blocks = null_blocks(
            s,
            n_resamples,
            generator,
            min_expected=flags[1] or 0.0,
            may_stop=stop_after is not None,
            batch=batch,
            progress=label,
        )
        null, stopped = replicates_until(blocks, bar, stop_after)
        n_used, df = null.statistic.shape[0], degrees_of_freedom(s)
        if stopped:
            rewind(generator, s, n_used, n_resamples, batch)
        if df <= 0:
            doubt(
                "Too few items and categories are in use for any test: the two models are the "
                "same, so p_value says nothing and p_asymptotic is missing."
            )
        n_reached = int((to_host(null.statistic) >= bar).sum())
        if n_failed := int((~to_host(null.converged)).sum()):
            doubt(f"{n_failed} of {n_used} replicates did not converge; they were kept.")
        residuals = replace(_residuals_of(s, *flags), _null_largest=null.largest_residual)
    return MartinLofTest(
        statistic=observed,
        p_value=n_reached / n_used if stopped else (n_reached + 1) / (n_used + 1),
        df=df,
        p_asymptotic=float(chdtrc(df, observed)) if df > 0 else math.nan,
        n_resamples=n_used,
        stopped_early=stopped,
        converged=all(fit.converged for fit in (s.null, *alone)),
        seed=check.seed_of(rng),
        null_statistics=null.statistic,
        residuals=residuals,
        _subscale_weights=[fit.beta for fit in alone],
    )


@on_responses
def fit_rasch(
    data: TableLike,
    *,
    na_action: NaAction = "listwise",
    lowest: int = 0,
    **choices: Unpack[Choices],
) -> RaschFit:
    """Fit the Rasch or partial credit model by conditional maximum likelihood.

    Data with no finite solution raise a `DataError` that says why.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, with whole numbers from `lowest`. Each item has the categories up to its
        highest response.
    na_action : {"listwise", "fail", "available", "zero"}
        As in `csem_gt`. "available" conditions on each total over the items answered.
    lowest : int
        The lowest category, which is scored 0.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    RaschFit
        `estimates` has each person's measure `theta` and its CSEM `se`, in logits, and `by_score`
        the same for each total. `thresholds` has the item parameters, `item_fit` their infit and
        outfit, and `reliability` is the persons' separation reliability. The IRT functions take the
        fit in place of `items`.

    References
    ----------
    Warm, T. A. (1989). Weighted likelihood estimation of ability in item response theory.
    Psychometrika, 54(3), 427–450. https://doi.org/10.1007/BF02294627

    Examples
    --------
    >>> import csem
    >>> fit = csem.fit_rasch(csem.datasets.iowa_like())
    >>> fit.by_score.loc[[20, 36], ["theta", "se"]].round(2)
           theta    se
    score
    20      0.01  0.33
    36      2.26  0.52
    """
    with tuning(False):
        responses = load_responses(data, na_action=na_action, lowest=lowest, **choices)
        table = load_categories(responses, lowest)
    highest = table.highest
    with precise(table.x), tuning(False):
        cells = cells_of(table)
        totals = complete_totals(cells, size=int(highest.sum()) + 1)
        answers = as_bytes(table.x, np.zeros(len(highest)))
        if responses.missing_answers:
            solution = solve_incomplete(likelihood_of(cells, table), responses.items)
        else:
            solution = solve(k.Counts(table.counts, totals), responses.items)
    if solution.trouble:
        raise DataError(
            f"{solution.trouble} Merge that category with a neighbour, or drop the item."
        )
    return RaschFit(
        loglik=solution.loglik,
        converged=solution.converged,
        n_persons=responses.n_persons,
        n_items=responses.n_items,
        n_dropped=responses.n_dropped,
        _solution=solution,
        _totals=totals,
        _items=responses.items,
        _highest=highest,
        n_missing=responses.n_missing,
        n_patterns=cells.present.shape[0],
        _cells=cells,
        _labels=responses.parts.items[0].labels,
        _kept=rows_kept(responses) if responses.n_dropped else None,
        _mean_squares=Deferred(lambda: mean_squares(answers, cells, solution.beta)),
    )


def _check_flags(flag_threshold: float, min_expected: float | None) -> tuple[float, float | None]:
    least = None if min_expected is None else check.number("min_expected", min_expected, least=0)
    return check.number("flag_threshold", flag_threshold, least=0), least


def _residuals_of(
    s: Subscales, flag_threshold: float, min_expected: float | None
) -> MartinLofResiduals:
    responses, layout = s.table.responses, s.layout
    results = expectations(s.null.beta, s.joint, s.cells, min_expected or 0.0, layout=layout)
    names, place = ("observed", "expected", "residual"), Place.of(s.table.x)
    arrays = {
        n: place.floats(a.reshape(layout.shape))
        for n, a in zip(names, (s.joint, *results), strict=True)
    }
    return MartinLofResiduals(
        arrays=arrays,
        subscales=s.names,
        n_persons=responses.n_persons,
        n_dropped=responses.n_dropped,
        flag_threshold=flag_threshold,
        min_expected=min_expected,
        _layout=layout,
        _null_largest=None,
        _given_names=s.given_names,
    )


@on_responses
def martin_lof_residuals(
    data: TableLike,
    partition: Grouping,
    *,
    flag_threshold: float = 2,
    min_expected: float | None = None,
    lowest: int = 0,
    **choices: Unpack[AllChoices],
) -> MartinLofResiduals:
    """Observed against expected counts for every combination of subscale scores.

    Parameters
    ----------
    data : table, shape (N, J)
        Whole numbers from `lowest`.
    partition
        Lists of column names or positions from 0, or one label per column: at least 2 subscales
        of at least 2 items. Other columns are left out before incomplete rows are.
    flag_threshold : float
        Residuals beyond ± this are flagged.
    min_expected : float, optional
        Cells that expect fewer persons get no residual.
    lowest : int
        The lowest category, which is scored 0.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    MartinLofResiduals
        Its `table` has a row for each combination of scores `t1`, `t2`, …: their `total`, the
        persons `observed` and `expected`, the standardised `residual`, and whether that is
        `flagged`.

    References
    ----------
    Christensen, K. B., Bjorner, J. B., Kreiner, S., & Petersen, J. H. (2002). Testing
    unidimensionality in polytomous Rasch models. Psychometrika, 67(4), 563–574.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_partial_credit(500, (4, 4), correlation=0.6, rng=1)
    >>> result = csem.martin_lof_residuals(data, [1, 1, 1, 1, 2, 2, 2, 2])
    >>> int(result.table["flagged"].sum())
    26
    """
    flags = _check_flags(flag_threshold, min_expected)
    s = load_subscales(data, partition, lowest, choices)
    with precise(s.table.x):
        return _residuals_of(s, *flags)
