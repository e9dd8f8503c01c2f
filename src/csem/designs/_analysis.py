"""`g_study`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from csem import _options as check
from csem._backend import Array, draws_from, join, precise, to_host
from csem._data.codes import warn_of_coded_scores
from csem._data.groups import distinct
from csem._data.tables import columns_of
from csem._errors import DataError, counted, listing, quoted, warn
from csem._maths.resampling import MOST_RESAMPLES, replicates_per_block, resample
from csem._maths.variances import snap
from csem._options import Rng
from csem.designs import _input, _persons, _strata
from csem.designs import _kernels as k
from csem.designs._bootstrap import Replicator, solved
from csem.designs._formula import members, parse
from csem.designs._layout import Layout
from csem.designs._model import QUANTITIES, Components, estimate, with_coefficients
from csem.designs._result import GStudy, PersonColumns
from csem.designs._strata import Strata
from csem.designs._study import Study
from csem.gt import csem_gt

_SCALARS = (*QUANTITIES, "relative_sem", "absolute_sem", "phi_lambda")


def _stratify(
    layout: Layout, table: Array, model: Components, weights: Any
) -> tuple[Strata, Array, Array]:
    """The strata, the table with each stratum centred, and which stratum each item is in."""
    place, fixed = layout.place, model.fixed
    names = layout.level_names(members(fixed)[0], fixed).tolist()
    member = np.eye(len(names))[layout.owner(layout.effects[-1] & ~model.person, fixed)]
    n_items = member.sum(axis=0)
    if n_items.min() < 2:
        raise DataError(
            f"Stratum {quoted(names[n_items.argmin()])} has one item, so its error cannot be "
            "estimated. Merge it with a similar stratum."
        )
    if weights is not None:
        weights = _strata.by_stratum(weights, names, "weights")
        if not weights.any():
            raise DataError("All weights are 0. Give at least one stratum a weight.")
    means = to_host(place.xp.mean(table, axis=0)) @ member / n_items
    table, everyone = table - place.floats(member @ means), place.full((1, table.shape[0]), 1.0)
    moments = to_host(k.stratum_moments(everyone, table, place.floats(member)))
    observed = (np.asarray(m[0], float) for m in moments)
    return (
        Strata(names, n_items, table.shape[0], weights, model.truncate, means, *observed),
        table,
        member,
    )


def _replicates(
    layout: Layout, x: Array, study: Study, table: Array, member: Array, options: Mapping[str, Any]
) -> Array:
    """(replicate, the components and then the quantities), without the singular replicates."""
    place, model, unit = layout.place, study.model, layout.unit(study.model.person)
    replicator = Replicator(layout, x, unit)
    member = member if member is None else place.floats(member)

    def statistics(counts: Array) -> tuple[Array, ...]:
        return replicator(counts), *(
            k.stratum_moments(counts, table, member) if study.strata else ()
        )

    blocks = resample(
        statistics,
        draws_from(options["rng"]),
        (options["n_resamples"], layout.count(unit)),
        place,
        replicates_per_block(place, replicator.width, options["batch"]),
        "Bootstrap" if options["progress"] else None,
    )
    systems, *moments = (np.asarray(m, float) for m in to_host(join(list(blocks))))
    sigma2 = model.floored(solved(systems, place.epsilon))
    if study.strata:
        refitted = replace(
            study.strata, covariance=moments[0], item=moments[1], residual=moments[2]
        )
        variances = refitted.variances(study.lengths)
    else:
        variances = model.weights(study.sizes)[:, 0] @ sigma2.T
    sound = ~np.isnan(sigma2[:, 0])
    if not sound.all():
        warn(
            f"Left out {counted(int((~sound).sum()), 'bootstrap replicate')} in which the design "
            "could not be estimated. With so few persons or groups, prefer ci_low and ci_up."
        )
    return np.hstack([sigma2, with_coefficients(variances).T])[sound]


def _warn_of_doubts(study: Study, columns: Mapping[str, Array], scale: tuple[float, float]) -> None:
    model, strata = study.model, study.strata
    names, sigma2 = list(map(model.formula.label, model.formula.effects())), model.sigma2
    if strata:
        names = [f"{e} in {v}" for e in ("p", "i", "p x i") for v in strata.names]
        sigma2 = strata.components().ravel()
    if negative := [name for name, value in zip(names, sigma2, strict=True) if value < 0]:
        warn(
            f"The variance of {listing(negative)} is estimated below 0, which usually means that "
            "it is near 0. It was used as it is; truncate_vc=True (--truncate-vc) sets it to 0."
        )
    if n := int(np.isnan(to_host(columns["error_var_absolute"])).sum()):
        warn(
            f"No CSEM of their own exists for {counted(n, 'person')} with a single level of a "
            "facet, such as one rater. Report smoothed_csem_absolute or the overall SEM."
        )
    if study.cutpoint is not None and not scale[0] <= study.cutpoint <= scale[1]:
        warn(
            f"cutpoint={study.cutpoint:g} lies outside the scores ({scale[0]:g} to {scale[1]:g}). "
            "It is read as a mean score; divide a total by the number of scores in it."
        )


def _calibrated_limits(table: Array, study: Study) -> dict[str, Array]:
    """Those of `csem_gt`, for the D study's number of items."""
    fit = csem_gt(table, ci_level=study.level, truncate_vc=study.model.truncate, smooth_degree=None)
    factor = (fit.n_items / next(iter((study.sizes or {}).values()), fit.n_items)) ** 0.5
    names = [f"ci_{end}_{error}" for end in ("low", "up") for error in ("absolute", "relative")]
    return {name: factor * fit.arrays[name] for name in names}


@check.public
def g_study(
    data: Any,
    design: str,
    *,
    score: Hashable = "score",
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
) -> GStudy:
    """Variance components, coefficients and each person's CSEMs for any G-theory design.

    Parameters
    ----------
    data : DataFrame, dict of columns, or array
        A long table with a column for each facet, or an array with an axis for each, in the order
        in which `design` names them. A missing score is an unobserved cell.
    design : str
        Up to 6 facets joined by `x` (crossed) or `:` (nested in): "p x (i:h)", "(r:p) x t".
    score : str
        The column of scores.
    person : str, optional
        The object of measurement; by default the facet called p or person.
    fixed : str or list of str
        Facets whose levels are all that there are.
    weights : dict, optional
        Stratum → weight of its mean, for a complete "p x (i:h)" with h fixed.
    sizes_d : dict, optional
        Facet → number of levels in the D study. With strata, the items' may be a dict by stratum.
    cutpoint : float, optional
        λ of Φ(λ), as a mean score.
    ci_level : float
    smooth_degree : int or None
    truncate_vc : bool
        Set negative variance components to 0.
    bootstrap : {None, "person"}
        Resample persons, or their groups if they are nested.
    n_resamples, rng, batch, progress
        As in `csem_gt`.

    Returns
    -------
    GStudy
    """
    formula = parse(design)
    roles = own, held = _input.roles(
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
    with precise((columns_of(data) or {score: data}).get(score)):
        scores, layout, n_dropped = _input.load(data, formula, score)
        place, xp = layout.place, layout.place.xp
        equations = layout.equations(layout.effects)[0]
        _input.require_solvable(layout, equations)
        _input.require_fixed_levels(layout, own, held)
        low, high, mean = to_host(xp.stack([f(scores) for f in (xp.min, xp.max, xp.mean)])).tolist()
        noise = 8 * place.epsilon * max(abs(low), abs(high))
        x = snap(scores - mean, 0.0, noise)
        shares = {effect: layout.shares(own, effect) for effect in layout.effects}
        model = estimate(layout, x, equations, roles, shares, truncate)
        table = _strata.as_table(layout, scores, own) if _strata.is_table(layout, *roles) else None
        strata = member = None
        if table is None or held:  # Otherwise csem_gt looks for them.
            warn_of_coded_scores(distinct(scores)[0])
        if table is not None and held:
            strata, table, member = _stratify(layout, table, model, weights)
        elif weights is not None:
            raise DataError('weights need strata: complete data, "p x (i:h)" and fixed="h".')
        study = Study.of(model, strata, mean, cutpoint, level, sizes_d)
        own_means = k.cell_means(x, *layout.placed(own))
        u = snap(x - own_means, 0.0, noise)
        if strata and member is not None:
            omega = strata.weights(study.lengths)
            observed = table @ place.floats(member @ (omega / strata.n_items))
            observed = observed + float(omega @ strata.means)
            parts = _persons.stratum_components(layout, table, member, strata, study.lengths)
            low, high = sorted(float(omega.sum()) * end for end in (low, high))
        else:
            observed = xp.take(
                k.cell_means(scores, *layout.placed(own)), place.indices(layout[own].example)
            )
            parts = _persons.own_components(layout, x, u, model, shares, study.sizes)
        columns, *groups = _persons.person_columns(layout, own, observed, u, parts, degree, level)
        if table is not None and not held:
            columns |= _calibrated_limits(table, study)
        else:
            _warn_of_doubts(study, columns, (low, high))
        replicates = _replicates(layout, x, study, table, member, options) if bootstrap else None
    outward = sorted(members(own), key=lambda f: formula.parents[f].bit_count())
    unique = layout.count(1 << outward[-1]) == layout.count(own)
    labels = [layout.level_names(f, own) for f in (outward[-1:] if unique else outward)]
    overall = {name: float(v[0]) for name, v in study.columns(None).items() if name in _SCALARS}
    return GStudy(
        design=formula.text() or design,
        n_persons=layout.count(own),
        n_observations=layout.n,
        n_dropped=n_dropped,
        grand_mean=float(strata.mean_and_its_variance(study.lengths)[0]) if strata else mean,
        **{"phi_lambda": None, **overall},  # type: ignore[arg-type]
        cutpoint=cutpoint,
        _study=study,
        _persons=PersonColumns(columns, labels, *groups),
        _replicates=replicates,
        _seed=check.seed_of(rng),
    )
