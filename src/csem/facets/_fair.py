"""`fair_average_table`: each element's expected rating, all else being average."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from csem._backend import Array, Place, bounded, namespace, precise, segment_sum, to_host
from csem._calls import About, DataError, Elsewhere, doubt
from csem._calls import options as check
from csem._maths.intervals import normal_quantile
from csem.facets import _kernels as k
from csem.facets._design import NEVER, Design, category_range
from csem.facets._labels import LabelStyle, Reference, check_format
from csem.facets._measures import Estimates, all_scales, pooling_weights, scale_ends
from csem.facets._result import XTREME, FairAverageTable, MFRMFit

Pooling: TypeAlias = Literal["thresholds", "expected"]
POOLINGS = get_args(Pooling)


class Mixture(NamedTuple):
    """The rating scales over which each level of a facet is averaged, as (level, scale, share)."""

    level: Array
    scale: Array
    share: Array


def mixture(design: Design, f: int, pooling: str) -> Mixture:
    ratings, n_groups = design.ratings, design.shape.n_groups
    levels = np.arange(ratings.sizes[f])
    groups = np.flatnonzero(design.extremes.used.any(axis=1))
    # A mean τ over scales with different ends describes none of them, and can leave their range.
    unequal = np.ptp(category_range(design.extremes.used[groups]), axis=1).any()
    if f != design.step_facet and pooling == "thresholds" and unequal:
        level, scale = np.repeat(levels, len(groups)), np.tile(groups, len(levels))
        return Mixture(level, scale, np.full(len(level), 1 / len(groups)))
    if f == design.step_facet or pooling == "thresholds":
        scale = levels if f == design.step_facet else np.full_like(levels, n_groups)
        return Mixture(levels, scale, np.ones(len(levels)))
    pairs, pair = np.unique(ratings.codes[f] * n_groups + design.step, return_inverse=True)
    totals = np.bincount(ratings.codes[f], ratings.weight)[pairs // n_groups]
    return Mixture(pairs // n_groups, pairs % n_groups, np.bincount(pair, ratings.weight) / totals)


def environment(estimates: Estimates, f: int, reference: str) -> tuple[Array, float]:
    """What the other facets add to η, as weights on the parameters and a constant."""
    design, weights = estimates.design, np.zeros(len(estimates.beta))
    if reference == "z":
        return weights, 0.0
    for g in range(1, len(design.measured)):
        if g != f:
            weights[design.levels_of(g)] = design.measured[g] / -design.measured[g].sum()
    weights[-2] = f > 0 and design.estimated_population
    if f == 0 or design.estimated_population:
        return weights, 0.0
    return weights, float(np.nanmean(estimates.theta))


def fair_averages(eta: Array, scales: k.Scale, mix: Mixture) -> Array:
    """The expected category at each level's η."""
    xp, place = namespace(eta), Place.of(eta)
    level = place.indices(mix.level)
    # An infinite measure gives the end of the scale.
    at = xp.take(bounded(eta, -500.0, 500.0), level)
    expected = k.score_moments(at, scales.at(place.indices(mix.scale)))[0]
    return segment_sum(place.floats(mix.share) * expected, level, eta.shape[0])


def _attainable(estimates: Estimates, mix: Mixture) -> list[Array]:
    """The lowest and the highest average that each level's scales allow."""
    design = estimates.design
    ends = scale_ends(all_scales(estimates.beta, design))
    return [design.ratings.low + np.bincount(mix.level, mix.share * e[mix.scale]) for e in ends]


def _fair_errors(estimates: Estimates, f: int, eta: Array, weights: Array, mix: Mixture) -> Array:
    """√(g′Cg), with g the gradient of each level's fair average in all parameters."""
    design, shape, n = estimates.design, estimates.design.shape, len(eta)
    inside = design.measured[f]
    scale = all_scales(estimates.beta, design).at(mix.scale)
    by_eta, by_tau, by_slope = k.expected_score_gradient(np.where(inside, eta, 0)[mix.level], scale)
    by_eta = np.bincount(mix.level, mix.share * by_eta)
    gradients = np.outer(weights, by_eta)
    gradients[design.levels_of(f).start + np.arange(n), np.arange(n)] -= by_eta
    steps = gradients[shape.thresholds].reshape(shape.n_groups, shape.n_steps, n)
    own = np.append(design.extremes.used.any(axis=1), False)[mix.scale]
    steps[mix.scale[own], :, mix.level[own]] = (mix.share * by_tau).T[own]
    gradients[shape.log_slopes][mix.scale[own], mix.level[own]] = (mix.share * by_slope)[own]
    pooled = [np.bincount(mix.level, mix.share * row * ~own) for row in by_tau]
    steps += pooling_weights(design)[:, :, None] * np.array(pooled)
    return np.where(inside, np.sqrt(estimates.curvature.variances(gradients)), np.nan)


def _observed(design: Design, f: int, totalscore: bool) -> dict[str, Array]:
    ratings, weight = design.ratings, design.ratings.weight
    if not totalscore:
        for g, codes in enumerate(ratings.codes):
            if g != f:
                weight = weight * ~_is_extreme(design, g)[codes]
    count = np.bincount(ratings.codes[f], weight)
    total = np.bincount(ratings.codes[f], weight * (ratings.category + ratings.low))
    return {"count": count, "total_score": total, "observed_average": total / count}


def _direction(design: Design, f: int) -> Array:
    """−1 or 1 for an element with only lowest or only highest scores, in the fit or not."""
    ratings = design.ratings
    above, below = (
        np.bincount(ratings.codes[f], ratings.category != end) > 0
        for end in (0, design.shape.n_steps)
    )
    left = design.extremes.element_round[f] != NEVER
    return np.where(left, design.extremes.direction[f], above.astype(int) - below)


def _is_extreme(design: Design, f: int) -> Array:
    return _direction(design, f) != 0


def _status(design: Design, f: int, measures: Array) -> Array:
    direction = _direction(design, f)
    cases = [~np.isnan(design.anchors[f]), np.isnan(measures), direction < 0, direction > 0]
    return np.select(cases, ["anchored", "unmeasured", "minimum", "maximum"], "measured")


def _fair_columns(
    estimates: Estimates, f: int, measures: Array, settings: dict[str, Any]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """fair_m and fair_z, and their SEs and limits if asked for."""
    design, ratings = estimates.design, estimates.design.ratings
    place, mix = Place.of(ratings.like), mixture(design, f, settings["pooling"])
    scales, averages, uncertainty = all_scales(place.floats(estimates.beta), design), {}, {}
    for reference in ("m", "z"):
        name, (weights, constant) = f"fair_{reference}", environment(estimates, f, reference)
        eta = (-measures if f else measures) + weights @ estimates.beta + constant
        fair = averages[name] = ratings.low + to_host(
            fair_averages(place.floats(eta), scales, mix)
        ).astype(float)
        if settings["fair_se"]:
            known = f > 0 and design.method == "MML"
            se = _fair_errors(estimates, f, eta, weights, mix) if known else np.nan * fair
            half = normal_quantile(settings["ci_level"]) * se
            uncertainty[f"{name}_se"] = se
            lowest, highest = _attainable(estimates, mix)
            uncertainty[f"{name}_low"] = np.maximum(fair - half, lowest)
            uncertainty[f"{name}_up"] = np.minimum(fair + half, highest)
    return averages, uncertainty


def _facet_table(
    estimates: Estimates, f: int, measures: Array, errors: Array, settings: dict[str, Any]
) -> Any:
    import pandas as pd

    design, fit = estimates.design, estimates.fit[f]
    averages, uncertainty = _fair_columns(estimates, f, measures, settings)
    errors = abs(settings["uscale"]) * errors
    table = pd.DataFrame(
        {
            "level": design.ratings.levels[f],
            **_observed(design, f, settings["totalscore"]),
            **averages,
            "measure": settings["umean"] + settings["uscale"] * measures,
            "model_se": errors,
            "real_se": errors * np.sqrt(np.fmax(1, fit.infit)),
            **{name: values for name, values in fit._asdict().items() if name != "information"},
            "status": _status(design, f, measures),
            **uncertainty,
        }
    )
    # Equal measures keep the order of their labels, whatever rounding did to them.
    table = table.iloc[
        np.argsort(-np.round(np.sign(settings["uscale"]) * measures, 6), kind="stable")
    ]
    if design.ratings.unobserved[f] and not settings["omit_unobserved"]:
        empty = {"count": 0.0, "total_score": 0.0, "status": "unobserved"}
        table = pd.concat([table, pd.DataFrame({"level": design.ratings.unobserved[f], **empty})])
    table.insert(0, "facet", design.ratings.facets[f])
    return table


@check.public
def fair_average_table(
    fit: MFRMFit,
    *,
    facets: Sequence[Hashable] | None = None,
    totalscore: bool = True,
    umean: float = 0,
    uscale: float = 1,
    xtreme: float = XTREME,
    pooling: Pooling = "thresholds",
    omit_unobserved: bool = False,
    fair_se: bool = False,
    ci_level: float = 0.95,
    udecimals: int = 2,
    reference: Reference = "both",
    label_style: LabelStyle = "both",
) -> FairAverageTable:
    """Observed and fair averages, measures and fit statistics, as in Table 12 of FACETS.

    Fair(M) is an element's expected rating with every other facet at its mean, and Fair(Z) with
    every other facet at 0.

    Parameters
    ----------
    fit : MFRMFit
        From `fit_mfrm`.
    facets : list, optional
        The facets to show, by column name; all by default.
    totalscore : bool
        If false, counts, totals and observed averages leave out ratings in which another
        element is extreme.
    umean, uscale : float
        Measures are reported as umean + uscale × logit. Fair averages do not change.
    xtreme : float
        Score points by which an extreme total is moved inward, 0.3 by default; 0 gives infinite
        measures.
    pooling : {"thresholds", "expected"}
        Under PCM and GPCM, for rows outside the step facet: use the mean thresholds (as mfrmr
        does), or average the expected scores over the element's own ratings (as FACETS does).
        Where the levels use different ranges, "thresholds" averages their expected scores.
    omit_unobserved : bool
        Leave out categories of a categorical column that have no ratings.
    fair_se : bool
        Add delta-method SEs and limits of the fair averages: under MML, for all but persons.
    ci_level : float
        Level of the intervals.
    udecimals, reference, label_style
        Defaults for `FairAverageTable.formatted`.

    Returns
    -------
    FairAverageTable
        Its `table` has a row for each person, rater and task, and `estimates` has the persons'
        rows.

        - `count`, `total_score`, `observed_average`: the ratings as they were given.
        - `fair_m`, `fair_z`: the fair averages; with `fair_se`, also their `_se`, `_low` and `_up`.
        - `measure`, with `model_se`, and `real_se`, which is enlarged for misfit.
        - `infit`, `outfit`: near 1 if the model fits; each with a `_zstd`.
        - `ptmea`: the correlation of the ratings with the other facets' measures.
        - `status`: measured, anchored, minimum, maximum, unmeasured or unobserved.

    References
    ----------
    Linacre, J. M. (1989). Many-facet Rasch measurement. MESA Press.

    Examples
    --------
    >>> import csem
    >>> ratings = csem.datasets.simulate_ratings(100, 4, 3, rng=1)
    >>> fit = csem.fit_mfrm(ratings, "Person", ["Rater", "Criterion"], "Score", method="MML")
    >>> raters = csem.fair_average_table(fit).by_facet["Rater"]
    >>> raters[["level", "observed_average", "fair_m"]].round(2)
      level  observed_average  fair_m
    0   R02              2.67    2.64
    1   R01              2.88    2.75
    2   R03              2.99    2.75
    3   R04              3.19    3.40
    """
    import pandas as pd

    if not isinstance(fit, MFRMFit):
        raise DataError(f"fit must come from fit_mfrm; got {type(fit).__name__}.")
    estimates, ratings = fit._estimates, fit._estimates.design.ratings
    names = ratings.facets if facets is None else check.one_or_more(facets)
    chosen = sorted({ratings.facet_number(name, "facets") for name in names})
    if not chosen:
        raise DataError("facets is empty. Leave it out to get every facet.")
    settings = {
        "facets": [ratings.facets[f] for f in chosen],
        "totalscore": check.flag("totalscore", totalscore),
        "umean": check.number("umean", umean),
        "uscale": check.number("uscale", uscale),
        "xtreme": check.number("xtreme", xtreme, least=0, below=1),
        "pooling": check.choice("pooling", pooling, POOLINGS),
        "omit_unobserved": check.flag("omit_unobserved", omit_unobserved),
        "fair_se": check.flag("fair_se", fair_se),
        "ci_level": check.confidence(ci_level),
        **check_format(udecimals, reference, label_style),
    }
    if uscale == 0:
        raise DataError(About("uscale"), "0 would make all measures equal. Give another number.")
    if fair_se and fit.method == "JML":
        doubt(
            Elsewhere(
                "Fair-average SEs need {} in the fit.",
                command="--method MML",
                function='method="MML"',
            ),
            "Under JML their columns are NaN.",
        )
    with precise(ratings.like):
        measures, errors = estimates.with_extremes(xtreme)
        tables = [_facet_table(estimates, f, measures[f], errors[f], settings) for f in chosen]
    return FairAverageTable(pd.concat(tables, ignore_index=True), settings, fit)
