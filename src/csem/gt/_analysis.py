"""`csem_gt`: checks the input and the options once, and runs the kernels over it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, Unpack

import numpy as np

from csem._backend import (
    HOST,
    Array,
    Draws,
    Place,
    draws_from,
    precise,
    require_memory,
    single_blas,
    to_host,
)
from csem._backend.parts import Parts
from csem._calls import DataError, Elsewhere, Remedy, doubt
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data import Choices, NaAction, Responses, load_responses, on_responses
from csem._data.matching import in_row_order
from csem._data.tables import TableLike, VectorLike
from csem._maths.intervals import CI_METHODS, CIMethod
from csem._maths.resampling import MOST_RESAMPLES, BootstrapCounts, item_counts
from csem._maths.variances import doubt_impossible
from csem.gt import _kernels as k
from csem.gt._bootstrap.answered_items import own_item_bootstrap
from csem.gt._bootstrap.items import exact_bootstrap, item_bootstrap
from csem.gt._bootstrap.persons import person_bootstrap
from csem.gt._columns.person_table import PersonTable
from csem.gt._estimate.components import (
    link_items,
    of_complete_table,
    of_incomplete_table,
    pooled_estimates,
)
from csem.gt._estimate.pooled import PooledEstimates, overall_precision
from csem.gt._estimate.rows import ItemBasis, row_statistics
from csem.gt._result import GTFit
from csem.gt._settings import BOOTSTRAPS, Bootstrap, ErrorType, Method, Settings

MOST_SMOOTH_DEGREE = 50


@on_responses
def csem_gt(
    data: TableLike,
    *,
    method: Method | Sequence[Method] = ("full", "large_a", "uncorrelated"),
    error_type: ErrorType | Sequence[ErrorType] = ("absolute", "relative"),
    conditioning: VectorLike | None = None,
    n_items_d: int | None = None,
    cutpoint: float | None = None,
    bootstrap: Bootstrap | None = None,
    n_resamples: int = 1000,
    ci_method: CIMethod = "normal",
    ci_level: float = 0.95,
    rng: Rng = None,
    keep_replicates: bool = False,
    smooth_degree: int | None = 2,
    exclude_extremes: bool = False,
    truncate_vc: bool = False,
    truncate_negative_error_var: bool = False,
    na_action: NaAction = "listwise",
    batch: int | None = None,
    progress: bool = False,
    **choices: Unpack[Choices],
) -> GTFit:
    """Conditional standard errors of measurement (CSEMs) for a persons × items table.

    Use it to learn how precise a score is at each level of the scale, and for each person. Scores
    and CSEMs are mean item scores; multiply by the number of items for points of the total.

    Parameters
    ----------
    data : array, DataFrame or list, shape (N, J)
        One row per person. A NumPy, CuPy, JAX or Dask array, or a pandas or Dask DataFrame.
    method : str or list of str
        Estimators of the relative error variance: any of "full", "large_a" and "uncorrelated".
    error_type : str or list of str
        "absolute" suits decisions against a standard, and "relative" suits ranking.
    conditioning : vector, optional
        One value per input row by which to group and smooth; the person's mean by default. A Series
        is matched by its index, which holds the table's row labels or its ids.
    n_items_d : int, optional
        Length of the test that the results should describe. By default J; with missing answers,
        each person's own number of answers, and overall the harmonic mean of those.
    cutpoint : float, optional
        λ for Φ(λ), as a mean item score.
    bootstrap : {None, "item", "person", "exact"}
        "item" resamples items, and "exact" is its limit for infinitely many resamples. "person"
        resamples rows and describes a score group's mean, not a person.
    n_resamples : int
        Replicates of the item or person bootstrap.
    ci_method : {"normal", "percentile", "basic", "bca"}
        The bootstrap interval. All but "normal" need the item or person bootstrap.
    ci_level : float
        Level of every interval.
    rng : int or numpy.random.Generator, optional
        One seed gives the same resamples on every backend. A GPU draws them itself. A JAX key or a
        CuPy generator gives other resamples.
    keep_replicates : bool
        Keep the replicates of the error variances in `replicates`.
    smooth_degree : int or None
        Degree, up to 50, of the polynomial that smooths the error variance; None for no smoothing.
    exclude_extremes : bool
        Leave persons with all-lowest or all-highest responses out of the smoother.
    truncate_vc : bool
        Set negative variance components to 0.
    truncate_negative_error_var : bool
        Give a CSEM of 0, not NaN, where a person's error variance is negative.
    na_action : {"listwise", "fail", "available", "zero"}
        Drop incomplete rows with a warning; raise; keep everyone with at least 2 responses; or
        score an omitted item 0.
    batch : int, optional
        Persons per block (replicates, in the person bootstrap). It changes speed and memory only.
    progress : bool
        Show a progress bar on standard error.
    id : str or list of str, optional
        The column that labels the persons, or several that do so together.
    exclude : str or list, optional
        Columns that are no items: names, ranges ("q1-q10"), globs ("q*"), or positions in an array.
    missing : number or list, optional
        Codes for a missing answer, such as 99.
    reverse : str or list, optional
        Items to score as lowest + highest − x. Your data are not changed.
    scale : (lowest, highest), optional
        The ends of the response scale; by default the extremes of all items.

    Returns
    -------
    GTFit
        Print it for the answer. It has the coefficients `erho2` and `phi`, and the table
        `estimates` with a row for each person. The columns to report are:

        - `shrunk_csem_absolute`, `shrunk_csem_relative`: the person's CSEM.
        - `curve_csem_absolute`, `curve_csem_relative`: the CSEM of a typical person with that
          score.

        `fit.data_dictionary()` explains the others, and `score_table(fit)` gives a row for each
        total.

    Notes
    -----
    A person's own error variance and the quadratic smoother are Brennan's (1998), and the
    analytical standard errors Gempp's (2026). The shrunk CSEM, the curve and the calibrated limits
    are csem's own methods.

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Brennan, R. L. (2001). Generalizability theory. Springer.
    https://doi.org/10.1007/978-1-4757-3456-0

    Gempp, R. (2026). Analytical sampling variances for per-person estimators of conditional
    standard errors of measurement in generalizability theory [Working paper]. PsyArXiv.
    https://doi.org/10.31234/osf.io/6qg9r_v1

    Examples
    --------
    >>> import csem
    >>> fit = csem.csem_gt(csem.datasets.iowa_like(), bootstrap="item", rng=1)
    >>> round(fit.erho2, 2), round(40 * fit.absolute_sem, 2)
    (0.89, 2.87)
    >>> (40 * fit.estimates[["observed_score", "shrunk_csem_absolute"]]).head(2).round(2)
            observed_score  shrunk_csem_absolute
    person
    0                 32.0                  2.63
    1                 27.0                  2.94
    """
    settings = Settings(
        method=check.choices("method", method, k.METHODS),
        error_type=check.choices("error_type", error_type, k.ERROR_TYPES),
        cutpoint=None if cutpoint is None else check.number("cutpoint", cutpoint),
        bootstrap=check.choice("bootstrap", bootstrap, (None, *BOOTSTRAPS)),
        n_resamples=check.whole("n_resamples", n_resamples, 2),
        ci_method=check.choice("ci_method", ci_method, CI_METHODS),
        ci_level=check.confidence(ci_level),
        seed=check.seed_of(rng),
        keep_replicates=check.flag("keep_replicates", keep_replicates),
        smooth_degree=check.optional_whole("smooth_degree", smooth_degree, 0, MOST_SMOOTH_DEGREE),
        exclude_extremes=check.flag("exclude_extremes", exclude_extremes),
        truncate_vc=check.flag("truncate_vc", truncate_vc),
        truncate_negative_error_var=check.flag(
            "truncate_negative_error_var", truncate_negative_error_var
        ),
        custom_conditioning=conditioning is not None,
        batch=check.optional_whole("batch", batch, 1),
        progress=check.flag("progress", progress),
        na_action=na_action,
    )
    check_combinations(settings)
    n_items_d = check.optional_whole("n_items_d", n_items_d, 1)
    rng = draws_from(rng)
    responses = load_responses(
        data,
        na_action=na_action,
        batch=settings.batch,
        progress=progress,
        scales="g-study",
        **choices,
    )
    conditioning = in_row_order(conditioning, data, choices.get("id"), "conditioning")
    return _fit(responses, settings, n_items_d, conditioning, rng)


def _fit(
    responses: Responses, settings: Settings, n_items_d: int | None, conditioning: Any, rng: Draws
) -> GTFit:
    parts = responses.parts
    if parts.lazy:  # The parts show the scheduler's progress; a worker has no screen.
        settings = replace(settings, progress=False)
    check_resampling(responses, settings)
    low, high = float(responses.low.min()), float(responses.high.max())
    links = link_items(responses, settings.batch) if responses.missing_answers else None
    if links:
        basis = ItemBasis(links.effects, low, high, links.inverse)
    else:
        basis = ItemBasis(k.item_effects(responses.complete_moments), low, high)
    extra = [] if conditioning is None else [responses.per_person(conditioning, "conditioning")]
    rows = parts.map(partial(row_statistics, basis=basis, settings=settings), *extra)
    if links:
        found = of_incomplete_table(responses, links, rows, own_length=n_items_d is None)
    else:
        found = of_complete_table(responses)
    pooled = pooled_estimates(responses, found, basis, settings, n_items_d)
    doubt_misfit(responses, pooled)
    labels = parts.map(attrgetter("labels"))
    persons = PersonTable(rows, None, labels, responses.sizes, pooled, responses.like, shrinks=True)
    persons = persons.with_bootstrap(_bootstrap(responses, persons, rng))
    if parts.lazy:
        # Every pass rereads the data, so all that is small is computed now, together.
        persons.tallies([name for name, c in persons.columns.items() if c.at_score is None])
    overall = overall_precision(pooled, np.float64(pooled.n_items_d))
    values = {name: float(value) for name, value in overall.items()}
    # A negative σ²_p or a residual of 0 has a warning of its own.
    if pooled.sigma2.person >= 0 and pooled.sigma2.residual > 0:
        doubt_impossible(values, (high - low) / 2)
    return GTFit(
        n_persons=pooled.n_persons,
        n_items=pooled.n_items,
        n_items_d=pooled.n_items_d,
        n_dropped=responses.n_dropped,
        sigma2_p=pooled.sigma2.person,
        sigma2_i=pooled.sigma2.item,
        sigma2_pi=pooled.sigma2.residual,
        phi_lambda=values.pop("phi_lambda", None),
        **values,
        cutpoint=settings.cutpoint,
        _persons=persons,
        _anova=(found.df, found.ss),
        n_missing=responses.n_missing,
        _items=list(responses.items),
    )


def _bootstrap(
    responses: Responses, persons: PersonTable, rng: Draws
) -> Parts[dict[str, Array]] | None:
    pooled, settings, parts = persons.pooled, persons.settings, responses.parts
    if settings.bootstrap == "exact":
        return persons.rows.map(partial(exact_bootstrap, pooled=pooled))
    if settings.bootstrap == "item":
        place = HOST if parts.lazy else Place.of(responses.like)
        with precise(responses.like):
            counts = item_counts(rng, place, settings.n_resamples, pooled.n_items)
        uniforms = None
        if responses.missing_answers:
            (uniforms,) = rng.uniforms(place, [settings.n_resamples], pooled.n_items)
        if parts.lazy:  # Every part gets a copy.
            counts = to_host(counts)
            uniforms = None if uniforms is None else to_host(uniforms)
        if not responses.missing_answers:
            return parts.map(partial(item_bootstrap, counts=counts, pooled=pooled))
        draws = counts, uniforms
        return parts.map(partial(own_item_bootstrap, draws=draws, pooled=pooled), persons.rows)
    if settings.bootstrap == "person":
        x: Array = parts.items[0].values
        s2 = persons.rows.items[0].s2
        codes = persons.codes.items[0]
        groups = persons.groups
        if settings.needs_replicates:
            check_replicates_fit(Place.of(x), len(groups.scores), settings)
        check.whole("n_resamples", settings.n_resamples, 2, MOST_RESAMPLES)
        with precise(x), single_blas():
            weights = BootstrapCounts(rng, settings.n_resamples)
            results = person_bootstrap(x, s2, codes, groups.sizes, weights, pooled)
        return parts.each([results])
    return None


def check_combinations(settings: Settings) -> None:
    if settings.needs_replicates and not settings.resamples:
        asked = "Keeping them" if settings.keep_replicates else f"A {settings.ci_method} interval"
        raise DataError(
            f"{asked} needs replicates, which only the item and the person bootstrap draw.",
            Remedy("Use {}.", bootstrap="item"),
        )


def doubt_misfit(responses: Responses, pooled: PooledEstimates) -> None:
    """Warn of options and data that the design does not suit."""
    if (cutpoint := pooled.settings.cutpoint) is not None and pooled.cutpoint is None:
        low, high = pooled.total_range
        n = responses.n_items
        is_total = low < cutpoint <= high
        doubt(
            f"The cutpoint {cutpoint:g} lies outside the responses ({low / n:g} to {high / n:g}), "
            "so the answer and the figure leave it out. It is read as a mean item score; a total "
            f"score must be divided by {n}.",
            Remedy("For a total, use {} instead.", cuts=[cutpoint] if is_total else ...),
            Elsewhere("The command {} takes totals.", function="csem gt --cuts"),
        )
    few = responses.missing_answers.rows_by_count[:4].sum() if responses.missing_answers else 0
    if responses.n_items < 4 or few > responses.n_persons / 10:
        who = (
            f"For the {few:,} persons with 2 or 3 responses"
            if few
            else f"With {responses.n_items} items"
        )
        doubt(
            f"{who}, the limits of a person's CSEM cannot be trusted: there is no kurtosis to "
            "estimate. Report curve_csem_absolute or the overall SEM instead."
        )


def check_resampling(responses: Responses, settings: Settings) -> None:
    if settings.bootstrap == "person":
        if responses.missing_answers:
            raise DataError(
                "The person bootstrap needs complete rows: a score group would mix test lengths.",
                Remedy("Use {} instead.", bootstrap="item"),
                Remedy("Or drop incomplete rows, with {} instead.", na_action="listwise"),
            )
        responses.whole("The person bootstrap, unlike the item and the exact one,")
    units = responses.n_items if settings.bootstrap == "item" else responses.n_persons
    if settings.ci_method == "bca" and units < 3:
        raise DataError(
            f"The bca interval needs at least 3 {settings.bootstrap}s for its jackknife.",
            Remedy("Use {} instead.", ci_method="percentile"),
        )
    if settings.bootstrap == "item":
        lazy = responses.parts.lazy
        place = HOST if lazy else Place.of(responses.like)
        if settings.keep_replicates and not lazy:
            check_replicates_fit(place, responses.n_persons, settings)
        require_memory(
            place,
            5 * settings.n_resamples * responses.n_items,
            f"Drawing {settings.n_resamples:,} resamples",
            Remedy(
                "Lower {n_resamples}, or use their limit, {bootstrap}.",
                n_resamples=...,
                bootstrap="exact",
            ),
        )


def check_replicates_fit(place: Place, n_rows: int, settings: Settings) -> None:
    # Twice the result: the blocks and their concatenation exist together.
    asked = "keep_replicates" if settings.keep_replicates else f"A {settings.ci_method} interval"
    require_memory(
        place,
        2 * n_rows * settings.n_resamples * len(settings.estimators),
        f"{asked} with {n_rows:,} rows of {settings.n_resamples:,} replicates",
        "Leave it out, or ask for fewer replicates or estimators.",
    )
