"""`g_study`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from csem._backend import Array, draws_from, join, map_arrays, precise, to_host
from csem._calls import DataError, Remedy, counted, doubt, gathering
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data import NaAction, load_responses
from csem._data.long import LongChoices
from csem._maths.resampling import MOST_RESAMPLES, BootstrapCounts, Features, Statistic, resample
from csem.designs import _checks, _input, _persons
from csem.designs import _kernels as k
from csem.designs._agreement import Agreement, agreement
from csem.designs._bootstrap import HendersonSums, solved
from csem.designs._doubts import doubt_bootstrap, doubt_leaning, doubt_results
from csem.designs._formula import members, parse
from csem.designs._layout import DesignLayout, ListedLayout
from csem.designs._model import QUANTITIES, estimate, with_coefficients
from csem.designs._result import GStudy, PersonColumns
from csem.designs._strata.input import Stratified, has_strata, is_table, stratify, without_absentees
from csem.designs._strata.kernels import composites
from csem.designs._study import Study
from csem.gt import columns_together, csem_gt

_SCALARS = (*QUANTITIES, "relative_sem", "absolute_sem", "phi_lambda")


def _replicates(
    layout: DesignLayout,
    x: Array,
    study: Study,
    test: Stratified | None,
    options: Mapping[str, Any],
) -> Array:
    """(replicate, the components and then the quantities), without the singular replicates."""
    place, model, unit = layout.place, study.model, layout.unit(study.model.person)
    doubt_bootstrap(model, unit, layout.count(unit))
    sums = HendersonSums(layout, x, unit)
    statistics: list[Statistic[Features]] = [Statistic(sums, sums.systems)]
    if test:
        statistics.append(test.resampled(place))
    blocks = resample(
        statistics,
        BootstrapCounts(draws_from(options["rng"]), options["n_resamples"]),
        batch=options["batch"],
        progress="Bootstrap" if options["progress"] else None,
    )
    systems, *of_strata = map_arrays(lambda a: a.astype(float), to_host(join(list(blocks))))
    sigma2 = solved(systems, place.epsilon)
    if study.strata:
        covariance, item, residual = of_strata[0]
        refitted = replace(study.strata, covariance=covariance, item=item, residual=residual)
        variances = refitted.variances(study.blueprint)
    else:
        used = model.without_negative_errors(sigma2) if study.is_impossible(None) else sigma2
        variances = model.summed(model.weights(study.sizes), used)
    sound = ~np.isnan(sigma2[:, 0] + variances[0])
    if not sound.all():
        doubt(
            f"Left out {counted(int((~sound).sum()), 'bootstrap replicate')} in which the design "
            "could not be estimated. With so few persons or groups, prefer ci_low and ci_up."
        )
    return np.hstack([model.floored(sigma2), with_coefficients(variances).T])[sound]


def _from_csem_gt(table: Array, study: Study) -> dict[str, Array]:
    """Its limits and curves, for the D study's number of items, with its doubts of the result."""
    options: dict[str, Any] = {"truncate_vc": study.model.truncate, "cutpoint": study.cutpoint}
    with gathering():  # The scores have been examined, with their labels.
        responses = load_responses(table)
    fit = csem_gt(responses, ci_level=study.level, smooth_degree=None, **options)
    factor = (fit.n_items / next(iter((study.sizes or {}).values()), fit.n_items)) ** 0.5
    names = [f"ci_{end}_{error}" for end in ("low", "up") for error in ("absolute", "relative")]
    names += _persons.CURVE_NAMES
    return dict(zip(names, k.scaled(columns_together(fit, names), factor), strict=True))


@check.public
def g_study(
    data: Any,
    design: str,
    *,
    score: Hashable | list[Hashable] = "score",
    person: str | None = None,
    fixed: str | Sequence[str] = (),
    weights: Mapping[Any, float] | None = None,
    sizes_d: Mapping[str, Any] | None = None,
    cutpoint: float | None = None,
    ci_level: float = 0.95,
    smooth_degree: int | None = 2,
    truncate_vc: bool = False,
    bootstrap: Literal["person"] | None = None,
    n_resamples: int = 1000,
    rng: Rng = None,
    batch: int | None = None,
    progress: bool = False,
    na_action: NaAction = "available",
    missing: float | Sequence[float] | None = None,
    exclude: Hashable | Sequence[Hashable] = None,
    reverse: Hashable | Sequence[Hashable] = None,
    scale: Sequence[float] | None = None,
    item: Hashable = None,
) -> GStudy:
    """Variance components, coefficients and each person's CSEMs for any G-theory design.

    Use it when a score averages over more than items: raters, tasks, occasions or testlets.

    Parameters
    ----------
    data : DataFrame, dict of columns, or array
        A long table with a column for each facet, or an array with an axis for each, in the order
        in which `design` names them. Repeats, as in "repeat:(p x r)", need no column.
    design : str
        Up to 6 facets joined by `x` (crossed) or `:` (nested in): "p x (i:h)", "(r:p) x t".
    score : str or list of str
        The column of scores. Several are the levels of the facet of `design` that has no column.
    person : str, optional
        The object of measurement; by default the facet called p or person.
    fixed : str or list of str
        Facets whose levels are all that there are.
    weights : dict, optional
        Stratum → weight of its mean, for "p x (i:h)" with h fixed.
    sizes_d : dict, optional
        Facet → number of levels in the D study. With strata, the items' may be a dict by stratum.
    cutpoint : float, optional
        λ of Φ(λ), as a mean score.
    ci_level : float
        Level of the intervals.
    smooth_degree : int or None
        Degree of the published smoother; None for no smoothing.
    truncate_vc : bool
        Set negative variance components to 0.
    bootstrap : {None, "person"}
        Resample persons, or their groups if they are nested.
    n_resamples, rng, batch, progress
        As in `csem_gt`.
    na_action : {"available", "listwise", "fail", "zero"}
        Take a missing score as an unobserved cell; drop its person; raise; or score it 0. A cell
        with no row is always unobserved.
    missing : number or list, optional
        Codes for a missing score.
    exclude, reverse : str or list of str, optional
        Levels of a facet, such as items, to leave out, and to score as lowest + highest − x.
    scale : (lowest, highest), optional
        For `reverse`; by default the extremes of all scores.
    item : str, optional
        The facet that has those levels, if several do.

    Returns
    -------
    GStudy
        Print it for the answer. `anova` has the variance of each source, `coefficients` has Eρ² and
        Φ with their limits, and `estimates` has a row for each person. `d_study` and
        `smallest_sizes` tell what other numbers of raters or tasks would achieve.

    Notes
    -----
    The components come from Henderson's method 1. The limits have the form of Graybill and Wang,
    which is for sums with positive weights; its use with mixed signs is csem's own.

    References
    ----------
    Brennan, R. L. (2001). Generalizability theory. Springer.
    https://doi.org/10.1007/978-1-4757-3456-0

    Graybill, F. A., & Wang, C.-M. (1980). Confidence intervals on nonnegative linear combinations
    of variances. Journal of the American Statistical Association, 75(372), 869–873.
    https://doi.org/10.1080/01621459.1980.10477565

    Henderson, C. R. (1953). Estimation of variance and covariance components. Biometrics, 9(2),
    226–252. https://doi.org/10.2307/3001853

    Examples
    --------
    >>> import csem
    >>> ratings = csem.datasets.simulate_design("person x task x rater", rng=1)
    >>> study = csem.g_study(ratings, "person x task x rater")
    >>> round(study.erho2, 2), round(study.phi, 2)
    (0.89, 0.86)
    >>> study.d_study({"rater": [1, 2]})["phi"].round(2).tolist()
    [0.66, 0.78]
    """
    formula = parse(design)
    roles = own, held = _checks.roles(
        formula, person, check.one_or_more(() if fixed is None else fixed)
    )
    level, truncate = check.confidence(ci_level), check.flag("truncate_vc", truncate_vc)
    degree = check.optional_whole("smooth_degree", smooth_degree, 0, 10)
    cutpoint = None if cutpoint is None else check.number("cutpoint", cutpoint)
    options = {
        "bootstrap": check.choice("bootstrap", bootstrap, (None, "person")),
        "n_resamples": check.whole("n_resamples", n_resamples, 2, MOST_RESAMPLES),
        "batch": check.optional_whole("batch", batch, 1),
        "progress": check.flag("progress", progress),
        "rng": rng,
    }
    choices = LongChoices(
        na_action=na_action,
        missing=missing,
        exclude=exclude,
        reverse=reverse,
        scale=scale,
        item=item,
    )
    loaded = _input.load(data, formula, score, roles, choices)
    with precise(loaded.like):
        scores, layout = _input.laid_out(loaded, formula, roles)
        stratified, n_rows = has_strata(formula, *roles), layout.n + loaded.n_dropped
        if stratified:
            assert isinstance(layout, ListedLayout)
            scores, layout = without_absentees(layout, scores, *roles)
        place = layout.place
        equations = layout.equations(layout.effects)[0]
        _checks.require_solvable(layout, equations)
        _checks.require_fixed_levels(layout, own, held)
        low, high, mean = to_host(k.extent(scores)).tolist()
        noise = 8 * place.epsilon * max(abs(low), abs(high))
        x, u, observed = k.centred(scores, mean, noise, layout.cells[own])
        shares = {effect: layout.shares(own, effect) for effect in layout.effects}
        model = estimate(
            layout, x, equations, roles, shares, truncate=truncate, half_range=(high - low) / 2
        )
        complete = layout.count(own) * layout.count(layout.effects[-1] & ~own) == layout.n
        as_csem_gt = is_table(formula, *roles) and complete and not held
        if weights is not None and not stratified:
            raise DataError(
                'Weights need strata: a design like "p x (i:h)", with h fixed.',
                Remedy("Fix it with {}.", fixed=...),
            )
        test = None
        if stratified:
            assert isinstance(layout, ListedLayout)
            test = stratify(layout, scores, roles, weights, truncate)
        strata, adjusted = test.strata if test else None, {}
        study = Study.of(model, strata, mean, cutpoint, level, sizes_d)
        if test:
            omega, (low, high) = place.floats(study.blueprint.weights), test.scale(study.blueprint)
            observed, whole = composites((test.scores, test.adjusted), omega)
            adjusted = {} if complete else {"adjusted_score": whole}
            parts = _persons.stratum_components(layout, test, study.blueprint, bool(study.sizes))
        else:
            parts = _persons.own_components(layout, x, u, model, shares, study.sizes)
        study = study._replace(half_range=(high - low) / 2)
        overall = {name: float(v[0]) for name, v in study.planned(None).items() if name in _SCALARS}
        columns, usual, magnitude = _persons.person_columns(
            layout, study, observed, u, parts, degree
        )
        if as_csem_gt:
            columns |= _from_csem_gt(layout.as_table(scores, own), study)
        else:
            if test:
                columns |= adjusted | _persons.stratified_curves(test, parts["absolute"].weights)
            else:
                columns |= _persons.design_curves(columns, study, shares)
                doubt_leaning(layout, model, shares)
            doubt_results(study, overall, columns, (low, high))
        of_raters = agreement(layout, scores, own, low, high) if study.has_raters else Agreement()
        replicates = _replicates(layout, x, study, test, options) if bootstrap else None
    outward = sorted(members(own), key=lambda f: formula.parents[f].bit_count())
    unique = layout.count(1 << outward[-1]) == layout.count(own)
    labels = [layout.level_names(f, own) for f in (outward[-1:] if unique else outward)]
    return GStudy(
        design=formula.text() or design,
        n_persons=layout.count(own),
        n_observations=layout.n,
        n_dropped=n_rows - layout.n,
        grand_mean=float(strata.mean_and_its_variance(study.blueprint)[0]) if strata else mean,
        **{"phi_lambda": None, **overall},  # type: ignore[arg-type]
        cutpoint=cutpoint,
        _study=study,
        _persons=PersonColumns(
            columns, labels, usual_variances=usual, magnitude=magnitude, degree=degree
        ),
        _replicates=replicates,
        _seed=check.seed_of(rng),
        **of_raters._asdict(),
    )
