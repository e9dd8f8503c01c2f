"""`fit_mfrm`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from csem._backend import precise
from csem._calls import DataError, Remedy, doubt
from csem._calls import options as check
from csem._data import NaAction
from csem._data.long import LongChoices
from csem._data.tables import TableLike
from csem.facets._design import NEVER, Design, find_extremes
from csem.facets._doubts import check_links, check_size, doubt_stretch, doubt_unused_categories
from csem.facets._fit import quadrature as nodes
from csem.facets._fit.solver import FacetLikelihood, FacetMaximum, maximise
from csem.facets._measures import Estimates
from csem.facets._ratings import load_ratings, measure_anchors, threshold_anchors
from csem.facets._result import MFRMFit

RatingModel: TypeAlias = Literal["RSM", "PCM", "GPCM"]
MODELS = get_args(RatingModel)
FitMethod: TypeAlias = Literal["JML", "MML"]
METHODS = get_args(FitMethod)
Population: TypeAlias = Literal["estimated", "standard"]
POPULATIONS = get_args(Population)
Link: TypeAlias = Literal["ratings", "population"]
LINKS = get_args(Link)


@check.public
def fit_mfrm(
    data: TableLike,
    person: Hashable,
    facets: Sequence[Hashable],
    score: Hashable | list[Hashable],
    *,
    model: RatingModel = "RSM",
    method: FitMethod = "JML",
    step_facet: Hashable = None,
    population: Population = "estimated",
    n_nodes: int | None = None,
    weight: Hashable = None,
    anchors: TableLike | None = None,
    step_anchors: TableLike | None = None,
    scale: tuple[int, int] | None = None,
    link: Link = "ratings",
    na_action: NaAction = "available",
    missing: float | Sequence[float] | None = None,
    exclude: Hashable | Sequence[Hashable] = None,
    reverse: Hashable | Sequence[Hashable] = None,
    item: Hashable = None,
    progress: bool = False,
) -> MFRMFit:
    """Fit a many-facet Rasch model, which separates persons' ability from raters' severity.

    Parameters
    ----------
    data : DataFrame or mapping of columns
        One row per rating. The score column's array library is the backend.
    person, facets, score
        Column names. Scores are whole numbers; rows without one are left out. `score` may be a
        list of columns, which then become a last facet called "criterion".
    model : {"RSM", "PCM", "GPCM"}
        One set of thresholds; a set for each level of `step_facet`; or a set and a slope.
    method : {"JML", "MML"}
        Estimate each person's measure, or integrate over a normal population.
    step_facet : optional
        By default the first facet, or the criterion of ratings in wide form.
    population : {"estimated", "standard"}
        Under MML: fit its mean and SD, or fix N(0, 1).
    n_nodes : int, optional
        Under MML, use this many Gauss–Hermite nodes, up to 301. By default an even grid is made
        as fine as the best measured person needs.
    weight : optional
        A column of weights: a rating with weight 2 counts as two.
    anchors : dict or DataFrame, optional
        Fixed measures: {facet: {level: measure}}, or a table like `MFRMFit.measures`. A facet
        with anchors is not centred.
    step_anchors : list, dict or DataFrame, optional
        Fixed thresholds: one list, {level: list}, or a table like `MFRMFit.steps`.
    scale : (lowest, highest), optional
        The ends of the rating scale; those in the data by default.
    link : {"ratings", "population"}
        "population", under MML, accepts raters who share no persons, by assuming that all persons
        come from one population.
    na_action, missing, exclude, reverse, item
        As in `g_study`.
    progress : bool
        Count the steps of the fit on standard error.

    Returns
    -------
    MFRMFit
        `measures` has each person's, rater's and task's `measure` and `se`, in logits. Pass the fit
        to `fair_average_table` for results in points of the rating scale.

    References
    ----------
    Linacre, J. M. (1989). Many-facet Rasch measurement. MESA Press.

    Examples
    --------
    >>> import csem
    >>> ratings = csem.datasets.simulate_ratings(100, 4, 3, rng=1)
    >>> fit = csem.fit_mfrm(ratings, "Person", ["Rater", "Criterion"], "Score", method="MML")
    >>> fit.measures.query("facet == 'Rater'")["measure"].round(2).tolist()
    [0.13, 0.24, 0.13, -0.49]
    """
    check.choice("model", model, MODELS)
    marginal = check.choice("method", method, METHODS) == "MML"
    estimated = check.choice("population", population, POPULATIONS) == "estimated" and marginal
    if check.choice("link", link, LINKS) == "population" and not marginal:
        raise DataError("A link by the population needs MML.", Remedy("Use {}.", method="MML"))
    n_nodes = check.optional_whole("n_nodes", n_nodes, 2, nodes.MOST_HERMITE_NODES)
    label = "Fitting" if check.flag("progress", progress) else None
    choices = LongChoices(
        na_action=na_action,
        missing=missing,
        exclude=exclude,
        reverse=reverse,
        scale=scale,
        item=item,
    )
    names = [person, *([] if facets is None else check.one_or_more(facets))]
    scores: list[Any] = score if isinstance(score, list) and score else [score]
    ratings = load_ratings(data, names, scores, weight, model == "RSM", choices)
    default = len(ratings.facets) - 1 if len(scores) > 1 else 1
    stepped = default if step_facet is None else ratings.facet_number(step_facet, "step_facet")
    if stepped == 0:
        raise DataError("step_facet must be one of facets, not the person.")
    fixed = measure_anchors(anchors, ratings)
    if marginal and not np.isnan(fixed[0]).all():
        raise DataError(
            "Persons cannot be anchored under MML.", Remedy("Use {} instead.", method="JML")
        )
    step_of = None if model == "RSM" else stepped
    step = np.zeros_like(ratings.category) if step_of is None else ratings.codes[step_of]
    levels = ["all"] if step_of is None else ratings.levels[step_of]
    fixed_steps = threshold_anchors(step_anchors, levels, ratings.high - ratings.low)
    declared = np.repeat(~np.isnan(fixed_steps[:, :1]), fixed_steps.shape[1] + 1, axis=1)
    may_leave = [np.isnan(a) & (f > 0 or not marginal) for f, a in enumerate(fixed)]
    extremes = find_extremes(ratings, step, declared, may_leave)
    design = Design(
        ratings=ratings,
        model=model,
        method=method,
        step_facet=step_of,
        step=step,
        estimated_population=estimated,
        n_nodes=n_nodes or 1,
        anchors=fixed,
        step_anchors=fixed_steps,
        extremes=extremes,
    )
    check_size(design)
    check_links(design, by_population=link == "population")
    doubt_unused_categories(design)
    if marginal and n_nodes is None:
        design = nodes.even_grid(design, design.start(), nodes.FIRST_NODE_LIMIT)
    return _fit(design, label)


def _search(design: Design, progress: str | None) -> tuple[Estimates, FacetMaximum]:
    """Maximise, and go on with a finer or wider grid for as long as the posteriors need one."""
    beta, n_iterations = design.start(), 0
    while True:
        likelihood = FacetLikelihood(design)
        found = maximise(likelihood, beta, progress)
        beta, n_iterations = found.beta, n_iterations + found.n_iterations
        node_limit = design.node_limit or 0.0
        if not nodes.is_outgrown(design, beta):
            persons = likelihood.persons(beta)
            if found.trouble or not nodes.cuts_off(design, beta, *persons):
                return Estimates(design, beta, *persons), found._replace(n_iterations=n_iterations)
            node_limit *= 1.5
        design = nodes.even_grid(design, beta, node_limit)


def _fit(design: Design, progress: str | None) -> MFRMFit:
    ratings, marginal = design.ratings, design.method == "MML"
    with precise(ratings.like):
        estimates, found = _search(design, progress)
    if found.trouble:
        doubt(
            f"The fit did not converge: {found.trouble}. Do not rely on it; try a simpler model, "
            "or merge rare categories."
        )
    if marginal:
        nodes.doubt_coarse_nodes(estimates.design, found.beta)
    else:
        doubt_stretch(design, estimates.measures, estimates.standard_errors)
    return MFRMFit(
        model=design.model,
        method=design.method,
        loglik=found.loglik,
        converged=not found.trouble,
        n_iterations=found.n_iterations,
        largest_gradient=found.largest_gradient,
        n_ratings=len(ratings.category),
        n_persons=ratings.sizes[0],
        n_dropped=ratings.n_dropped,
        n_extreme=sum(int((rounds != NEVER).sum()) for rounds in design.extremes.element_round),
        population_mean=float(found.beta[-2]) if marginal else None,
        population_sd=abs(float(found.beta[-1])) if marginal else None,
        _estimates=estimates,
    )
