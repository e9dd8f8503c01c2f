"""`csem_gt`: checks the input once and runs the kernels over it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from csem import _options as check
from csem._backend import HOST, Array, Place, precise, require_memory
from csem._backend.intervals import CI_METHODS
from csem._backend.parts import Parts
from csem._backend.resampling import MOST_RESAMPLES, draw_counts
from csem._data import Responses, load_responses
from csem._data.scales import unequal_scales
from csem._errors import DataError, warn
from csem.gt import _kernels as k
from csem.gt._item_bootstrap import exact_bootstrap, item_bootstrap
from csem.gt._model import Model, Options
from csem.gt._person_bootstrap import person_bootstrap
from csem.gt._persons import person_statistics
from csem.gt._result import GTFit, build_fit
from csem.gt._study import Study

BOOTSTRAPS = ("item", "person", "exact")
MOST_SMOOTH_DEGREE = 50


@check.public
def csem_gt(
    data: Any,
    *,
    method: str | Sequence[str] = ("full", "large_a", "uncorrelated"),
    error_type: str | Sequence[str] = ("absolute", "relative"),
    conditioning: Any = None,
    n_items_d: int | None = None,
    cutpoint: float | None = None,
    bootstrap: str | None = None,
    n_resamples: int = 1000,
    ci_method: str = "normal",
    ci_level: float = 0.95,
    rng: Any = None,
    keep_replicates: bool = False,
    smooth_degree: int | None = 2,
    exclude_extremes: bool = False,
    truncate_vc: bool = False,
    truncate_negative_error_var: bool = False,
    na_action: str = "listwise",
    batch: int | None = None,
    progress: bool = False,
) -> GTFit:
    """Conditional standard errors of measurement for a persons × items table.

    The estimators are those of Brennan (1998). Scores and CSEMs are on the scale of the mean
    item score; multiply by the number of items for the total-score scale.

    Parameters
    ----------
    data : array, DataFrame or list, shape (N, J)
        One row per person. A NumPy, CuPy, JAX or Dask array, or a pandas or Dask DataFrame.
    method : str or list of str
        Estimators of the relative error variance: any of "full", "large_a" and "uncorrelated".
    error_type : str or list of str
        "absolute" suits decisions against a standard, and "relative" suits ranking.
    conditioning : vector, optional
        One value per input row by which to group and smooth; the person's mean by default.
    n_items_d : int, optional
        Length of the test that the results should describe; J by default.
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
        One seed gives the same resamples on every backend.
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
    na_action : {"listwise", "fail"}
        Drop incomplete rows with a warning, or raise.
    batch : int, optional
        Persons per block (replicates, in the person bootstrap). It changes speed and memory only.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    GTFit

    Examples
    --------
    >>> import csem
    >>> fit = csem.csem_gt(csem.datasets.iowa_like(), bootstrap="item", rng=1)
    >>> round(fit.absolute_error_var, 5)
    0.00514
    """
    options = Options(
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
    )
    _check_combinations(options)
    n_items_d, rng = check.optional_whole("n_items_d", n_items_d, 1), check.generator(rng)
    responses = load_responses(data, na_action=na_action, batch=options.batch, progress=progress)
    return _fit(responses, options, n_items_d, conditioning, rng)


def _fit(
    responses: Responses,
    options: Options,
    n_items_d: int | None,
    conditioning: Any,
    rng: np.random.Generator,
) -> GTFit:
    parts = responses.parts
    if parts.lazy:  # The parts show the scheduler's progress; a worker has no screen.
        options = replace(options, progress=False)
    model = _model(responses, options, n_items_d or responses.n_items)
    _check_resampling(responses, options)
    extra = [] if conditioning is None else [responses.per_person(conditioning, "conditioning")]
    persons = parts.map(partial(person_statistics, model=model), *extra)
    labels = parts.map(attrgetter("labels"))
    study = Study(persons, None, labels, responses.sizes, model, responses.like)
    study = replace(study, boot=_bootstrap(responses, study, rng))
    return build_fit(study, k.anova(responses.moments), responses.n_dropped)


def _check_combinations(options: Options) -> None:
    if options.needs_replicates and not options.resamples:
        asked = "keep_replicates" if options.keep_replicates else f"ci_method={options.ci_method!r}"
        raise DataError(
            f"{asked} needs replicates, which bootstrap={options.bootstrap!r} does not draw. Use "
            'bootstrap="item" or "person".'
        )


def _model(responses: Responses, options: Options, n_items_d: int) -> Model:
    moments = responses.moments
    sigma2 = k.Effects(*map(float, k.components(moments)))
    negative = {"sigma2_p": sigma2.person, "sigma2_i": sigma2.item}
    if options.truncate_vc:
        sigma2 = k.Effects(*(max(value, 0.0) for value in sigma2))
    elif negative := {name: value for name, value in negative.items() if value < 0}:
        shown = " and ".join(f"{name} = {value:.3g}" for name, value in negative.items())
        warn(f"Negative variance component: {shown}. It was used as is; truncate_vc sets it to 0.")
    low, high = float(responses.low.min()), float(responses.high.max())
    mean = float(moments.mean.mean())
    if options.cutpoint is not None and not low <= options.cutpoint <= high:
        warn(
            f"cutpoint={options.cutpoint:g} lies outside the responses ({low:g} to {high:g}). It "
            f"is read as a mean item score; a total score must be divided by {responses.n_items}."
        )
    if responses.n_items < 4:
        warn(
            f"With {responses.n_items} items, the limits of a person's CSEM cannot be trusted: "
            "there is no kurtosis to estimate. Report the smoothed CSEM or the overall SEM instead."
        )
    if not responses.doubted and (scales := unequal_scales(responses.spread, responses.items)):
        warn(
            f"Items are on different scales: {scales}. They were treated as draws from one pool, "
            "which overstates absolute error and spoils its limits. Use a stratified analysis "
            "with a stratum for each scale: reliability(data, strata), or --strata."
        )
    # Only data with no value between their ends reach the Bhatia–Davis bound on the variance.
    variance = sum(k.anova(moments)[1]) / (responses.n_persons * responses.n_items)
    return Model(
        options,
        responses.n_persons,
        n_items_d,
        k.item_effects(moments),
        mean,
        float(np.sqrt(moments.person_ss / moments.n)),
        sigma2,
        low,
        high,
        two_valued=bool(high > low and variance > 0.9999 * (mean - low) * (high - mean)),
        epsilon=responses.epsilon,
    )


def _check_resampling(responses: Responses, options: Options) -> None:
    if options.bootstrap == "person":
        responses.whole('bootstrap="person" (unlike "item" and "exact")')
    units = responses.n_items if options.bootstrap == "item" else responses.n_persons
    if options.ci_method == "bca" and units < 3:
        raise DataError(
            f'ci_method="bca" needs at least 3 {options.bootstrap}s for its jackknife. '
            'Use "percentile".'
        )
    if options.bootstrap == "item":
        lazy = responses.parts.lazy
        place = HOST if lazy else Place.of(responses.like)
        if options.keep_replicates and not lazy:
            _check_replicates_fit(place, responses.n_persons, options)
        require_memory(
            place,
            5 * options.n_resamples * responses.n_items,
            f"n_resamples={options.n_resamples:,}",
            'Lower it, or use bootstrap="exact", which is its limit.',
        )


def _check_replicates_fit(place: Place, n_rows: int, options: Options) -> None:
    # Twice the result: the blocks and their concatenation exist together.
    asked = "keep_replicates" if options.keep_replicates else f"ci_method={options.ci_method!r}"
    require_memory(
        place,
        2 * n_rows * options.n_resamples * len(options.estimators),
        f"{asked} with {n_rows:,} rows of {options.n_resamples:,} replicates",
        "Leave it out, or ask for fewer replicates or estimators.",
    )


def _bootstrap(responses: Responses, study: Study, rng: np.random.Generator) -> Parts | None:
    model, options, parts = study.model, study.model.options, responses.parts
    if options.bootstrap == "exact":
        return study.persons.map(partial(exact_bootstrap, model=model))
    if options.bootstrap == "item":
        # In the smallest integer type, since every part gets a copy.
        dtype = np.min_scalar_type(model.n_items)
        counts = draw_counts(rng, options.n_resamples, model.n_items, dtype)
        return parts.map(partial(item_bootstrap, counts=counts, model=model))
    if options.bootstrap == "person":
        x: Array = parts.items[0].values
        persons, groups = study.grouped_persons.items[0], study.survey.groups
        if options.needs_replicates:
            _check_replicates_fit(Place.of(x), len(groups.scores), options)
        check.whole("n_resamples", options.n_resamples, 2, MOST_RESAMPLES)
        with precise(x):
            results = person_bootstrap(x, persons.s2, persons.codes, len(groups.scores), rng, model)
        return parts.each([results])
    return None
