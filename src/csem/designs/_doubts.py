"""What a G study warns of."""

from collections.abc import Mapping

import numpy as np

from csem._backend import Array, to_host
from csem._calls import Remedy, counted, doubt, listing
from csem._maths.variances import doubt_impossible
from csem.designs._kernels import doubtful_persons
from csem.designs._layout import DesignLayout
from csem.designs._model import Components
from csem.designs._persons import ESTIMATORS
from csem.designs._study import Study

_FEW_UNITS, _MOST_NAMED = 30, 200
_LEANING = 1.2
"""The sampling error of σ²_p, over the least possible, from which a warning comes."""


def _doubt_negative_components(study: Study) -> None:
    model, strata = study.model, study.strata
    names, sigma2 = list(map(model.formula.label, model.formula.effects())), model.sigma2
    if strata:
        names = [f"{e} in {v}" for e in ("p", "i", "p x i") for v in strata.names]
        sigma2 = strata.components().ravel()
    if negative := [name for name, value in zip(names, sigma2, strict=True) if value < 0]:
        doubt(
            f"The variance of {listing(negative)} is estimated below 0, which usually means that "
            "it is near 0. It was used as it is.",
            Remedy("{} sets it to 0.", truncate_vc=True),
        )


def _doubt_persons(columns: Mapping[str, Array], half_range: float) -> None:
    absolute, relative = (columns[f"error_var_{name}"] for name in ESTIMATORS)
    counts = doubtful_persons((absolute, relative), half_range**2 * (1 + 1e-5))
    n_without, n_above = to_host(counts).tolist()
    if n_without:
        doubt(
            f"No CSEM of their own exists for {counted(n_without, 'person')} with a single level "
            "of a facet, such as one rater. Report curve_csem_absolute, which everybody has."
        )
    if n_above:
        doubt(
            f"The CSEM of {counted(n_above, 'person')} is estimated above {half_range:.3g}, "
            "which is the most that the scale allows. A few scores tell it only roughly: report "
            "curve_csem_absolute."
        )


def doubt_bootstrap(model: Components, unit: int, n_units: int) -> None:
    """It redraws the units alone, so it misses whatever else ranks the persons."""
    formula, reasons = model.formula, []
    if sparse := list(model.sparse_facets()):
        reasons.append(f"persons meet different levels of {listing(sparse)}, which are not redrawn")
    if n_units < _FEW_UNITS:
        reasons.append(f"it has only {n_units} levels of {listing([formula.label(unit)])} to draw")
    if reasons:
        doubt(
            f"The bootstrap's limits are too narrow here, even for Eρ²: {', and '.join(reasons)}. "
            "Report ci_low and ci_up."
        )


def doubt_leaning(
    layout: DesignLayout, model: Components, shares: Mapping[int, tuple[Array, Array]]
) -> None:
    """Henderson's method weights each person by their number of scores, n.

    With v the variance of a person's mean, that gives σ²_p a sampling variance in proportion to
    Σ(nv)²/(Σn)², where the best weights would give 1/Σv⁻².
    """
    n, components = layout.sizes(model.person), zip(layout.effects, model.raw, strict=True)
    if n.min() == n.max():
        return
    v = sum(max(sigma2, 0) * shares[e][0] for e, sigma2 in components if e & model.person)
    if not np.min(v) > 0:
        return
    if (excess := np.sqrt(((n * v) ** 2).sum() * (v**-2.0).sum()) / n.sum()) < _LEANING:
        return
    busiest = n > (n**2).sum() / n.sum() / 2 + np.median(n) / 2
    facet = model.formula.innermost(model.person)[0]
    name, who = model.formula.names[facet], layout.level_names(facet, model.person)[busiest]
    words: list[str | Remedy] = [
        f"{counted(len(who), 'person')} of {len(n):,} ({listing(who.tolist(), 3)}) hold "
        f"{n[busiest].sum() / n.sum():.0%} of the scores, and Henderson's method leans on them. "
        f"The variance of persons, and so Eρ² and Φ, has about {excess:.1f} times the sampling "
        "error that it need have, and is biased if they were chosen to span the scale. Keep no "
        "more of their scores than others have, or leave them out, and compare."
    ]
    if len(who) <= _MOST_NAMED and model.person.bit_count() == 1:
        without = f"!inlist(`{name}`, {', '.join(map(repr, who.tolist()))})"
        words.append(Remedy("To leave them out, use {}.", where=without))
    doubt(*words)


def doubt_results(
    study: Study,
    overall: Mapping[str, float],
    columns: Mapping[str, Array],
    scale: tuple[float, float],
) -> None:
    _doubt_negative_components(study)
    doubt_impossible(overall, study.half_range)
    _doubt_persons(columns, study.half_range)
    if study.cutpoint is not None and not scale[0] <= study.cutpoint <= scale[1]:
        doubt(
            f"The cutpoint {study.cutpoint:g} lies outside the scores ({scale[0]:g} to "
            f"{scale[1]:g}). It is read as a mean score; divide a total "
            "by the number of scores in it."
        )
