"""Each person's error variances, from the components of their own scores (Brennan, 1998).

A person's own effects α are those that hold the person facet P, and γ is α without P. w_p(α) is how
far α averages out of their score, and s_p(γ) how much of γ they share with other persons; w and s
are the means of those over persons. Where all persons have one layout, an array by person that
depends on nothing else has a single row.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from csem._backend import Array, Place, block_length, block_slices, sum_tasks, to_host
from csem._maths.score_groups import score_tolerance
from csem._maths.variances import ratio, snap
from csem.designs import _intervals
from csem.designs import _kernels as k
from csem.designs._formula import within
from csem.designs._kernels import OwnComponents
from csem.designs._layout import DesignLayout
from csem.designs._model import Components
from csem.designs._strata.input import Stratified
from csem.designs._strata.kernels import side_by_side, summed_curves
from csem.designs._strata.model import Blueprint
from csem.designs._study import Study

ESTIMATORS = {"absolute": "absolute", "relative_full": "relative"}
"""Estimator → error type."""
_ROUNDING, _RCOND = 1e-11, 1e-9
"""What counts as 0 in a person's equations: an entry, per score; and a singular value."""
_PARTS_AT_ONCE = 8
_UNDETERMINED = 1e-6
"""A person has no V if A⁺A moves their weights by more than this share of the largest."""


def _typical(terms: Array, df: Array, mean: Array) -> tuple[Array, Array]:
    """V̄, and Satterthwaite's ν = V̄²/Σ(t²/d) for the terms t of which it is the sum."""
    mean = np.maximum(mean, 0)
    return mean, np.maximum(1, ratio(mean**2, (terms**2 / df).sum(-1)))


def _kinds(*features: Array) -> tuple[Array, Array]:
    """One person of each distinct layout, and each person's layout."""
    import pandas as pd

    rows = np.hstack([f.reshape(len(f), -1) for f in features])
    # Layouts that differ cannot agree, to rounding, under unrelated weights.
    key = (rows * np.random.default_rng(0).uniform(1, 2, rows.shape[1])).sum(axis=1)
    kind, found = pd.factorize(key)
    example = np.empty(len(found), np.intp)
    example[kind] = np.arange(len(kind))
    return example, kind


def _solvers(equations: Array, w: Array, n_scores: Array) -> tuple[Array, Array]:
    """A⁺ of each layout, and whether wA⁺A = w: only then do its scores determine wσ²."""
    # A sum that should be 0 is not quite, and a pseudo-inverse would magnify it.
    equations = snap(equations, 0.0, _ROUNDING * n_scores[:, None, None])
    inverse = np.linalg.pinv(equations, rcond=_RCOND)
    moved = np.abs(w @ inverse @ equations - w).max(axis=(1, 2))
    return inverse, moved <= _UNDETERMINED * w.max(axis=(1, 2))


def _sharing(
    model: Components, own: Sequence[int], shares: Mapping[int, tuple[Array, Array]]
) -> tuple[Array, Array]:
    """By person and own effect: the slope 2s_p(γ)/w_p(γ), and the offset s(γ)σ²(γ)/w_p(γ)."""
    effects = model.formula.effects()
    slope, offset = np.zeros((2, len(shares[own[0]][0]), len(own)))
    for j, rest in enumerate(a & ~model.person for a in own):
        if rest in shares:
            w_p, s_p = shares[rest]
            i = effects.index(rest)
            slope[:, j], offset[:, j] = 2 * s_p / w_p, model.s[i] * model.sigma2[i] / w_p
    return slope, offset


def own_components(
    layout: DesignLayout,
    x: Array,
    u: Array,
    model: Components,
    shares: Mapping[int, tuple[Array, Array]],
    sizes: Mapping[str, float] | None,
) -> dict[str, OwnComponents]:
    """V_p = Σ w_p(α)·σ²_p(α) over the own effects that are error; with `sizes`, the D study's w.

    `x` is centred on the grand mean, and `u` on each person's. Henderson's equations for one
    person's scores give σ²_p = A_p⁺T_p, where T_p(α) = Σ m_α·u and m_α are the cell means of u.
    Persons with one layout share A⁺.

    Relative error leaves out what a person shares with the others, by our own method: σ²_p(α)
    becomes σ²_p(α) − slope·c_p(α) + offset. c_p = A_p⁺Σ m_α·y, and y is the others' mean score in
    the same cell of the facets that are common to all.
    """
    place, person, effects = layout.place, model.person, layout.effects
    own = [a for a in effects if within(person, a) and a != person]
    usual = model.weights(sizes)[2, 0, [effects.index(a) for a in own]]
    weights = np.column_stack([shares[a][0] for a in own]) * (usual > 0)
    weights = weights if sizes is None else np.broadcast_to(usual, weights.shape)
    cells = {a: layout.n_within(a, person) for a in (person, *own)}
    equations = layout.equations(own, person)
    example, kind = _kinds(equations, weights, *cells.values())
    w, n_scores = weights[example, None, :], layout.sizes(person)[example]
    inverse, known = _solvers(equations[example], w, n_scores)

    free = [f for f in range(len(model.formula.names)) if not model.formula.closed(1 << f) & person]
    common = sum(1 << f for f in free)
    others = layout.cells[common], layout.cells[common | layout.unit(person)]
    placed = layout.cells[person], tuple(layout.cells[a] for a in own), others
    known, sharing = place.mask(known[kind]), place.put(_sharing(model, own, shares))
    found = k.own_components(
        x, u, placed, (place.floats(inverse), place.codes(kind)), sharing, known
    )

    # For the limits: the mean components as mean squares, under each layout.
    counts = {a: n[example] for a, n in cells.items()}
    squares = _intervals.expected_squares(own, np.column_stack([n_scores / counts[a] for a in own]))
    df = _intervals.term_df(model.formula, own, counts.__getitem__, person)
    parts = {}
    weights = place.floats(weights)
    usual = place.floats(usual)
    for name, (components, mean) in zip(ESTIMATORS, found, strict=True):
        mean = to_host(mean).astype(float)
        terms = (w @ np.linalg.inv(squares))[:, 0] * np.maximum(squares @ mean, 0)
        typical, nu = _typical(terms, df, w[:, 0] @ mean)
        # Negative components can cancel the residual, and the upper limit would then be 0.
        typical = np.maximum(typical, w[:, 0, -1] * mean[-1])
        typical, nu = place.floats(typical[kind]), place.floats(nu[kind])
        parts[name] = OwnComponents(components, weights, usual, known, typical, nu)
    return parts


def stratum_components(
    layout: DesignLayout, test: Stratified, plan: Blueprint, projected: bool
) -> dict[str, OwnComponents]:
    """Unless the test is `projected`, a person's error is that of the items that they answered."""
    place, parts = layout.place, {}
    each = [part.one_item_errors(test.strata.truncate) for part in test.parts]
    answered = to_host(test.answered).astype(float)
    usual = plan.weights**2 / plan.answered
    weights = np.broadcast_to(usual, answered.shape) if projected else plan.weights**2 / answered
    known = place.mask(np.ones(len(answered), bool))
    for name in ESTIMATORS:
        components, mean = side_by_side(tuple(errors[name] for errors in each))
        terms = weights * to_host(mean)
        typical, nu = place.put(_typical(terms, np.maximum(answered - 1, 1), terms.sum(axis=1)))
        parts[name] = OwnComponents(components, *place.put((weights, usual)), known, typical, nu)
    return parts


def _smoothed(own: OwnComponents, score: Array, degree: int) -> tuple[Array, Array]:
    """Each component's regression on the score, summed with each person's weights; and its root."""
    place, (n_persons, n_parts) = Place.of(score), own.components.shape
    length = block_length(place, n_persons * (degree + 1), least=_PARTS_AT_ONCE)
    variance = sum_tasks(
        place,
        lambda some: k.smoothed_terms(own, score, parts=range(n_parts)[some], degree=degree),
        block_slices(n_parts, length),
    )
    return k.smoothed_errors(variance)


def person_columns(
    layout: DesignLayout,
    study: Study,
    score: Array,
    u: Array,
    parts: Mapping[str, OwnComponents],
    degree: int | None,
) -> tuple[dict[str, Array], dict[str, Array], float]:
    """The columns; by estimator, V under the usual weights; and a size that no score exceeds."""
    n_scores, allowed, magnitude = k.person_spread(score, u, layout.cells[study.model.person])
    magnitude = float(to_host(magnitude))
    if degree is not None:
        tolerance = score_tolerance(magnitude, layout.place.epsilon)
        n_distinct = int(to_host(k.n_distinct(score, parts["absolute"].known, tolerance)))
        degree = min(degree, n_distinct - 1)
    columns, usual = {"observed_score": score, "n_observations": n_scores}, {}
    for name, own in parts.items():
        names = (
            f"error_var_{name}",
            f"csem_{name}",
            *(f"ci_{end}_{ESTIMATORS[name]}" for end in ("low", "up")),
        )
        *values, usual[name] = k.own_errors(own, allowed, study.half_range, level=study.level)
        columns |= zip(names, values, strict=True)
        if degree is not None:
            variance, csem = _smoothed(own, score, degree)
            columns |= {f"smoothed_error_var_{name}": variance, f"smoothed_csem_{name}": csem}
    return columns, usual, magnitude


CURVE_NAMES = tuple(f"curve_csem_{error}" for error in ESTIMATORS.values())


def _expected(study: Study, shares: Mapping[int, tuple[Array, Array]]) -> Array:
    """X, absolute and relative: the error components, floored at 0, by each person's weights."""
    model = study.model
    relative, absolute = model.weights(study.sizes)[1:, 0]
    sigma2 = np.maximum(model.sigma2, 0) * (absolute > 0)
    if study.sizes:
        return np.array([[absolute @ sigma2], [relative @ sigma2]])
    own, shared = (
        sum(value * shares[e][i] for e, value in zip(model.formula.effects(), sigma2, strict=True))
        for i in (0, 1)
    )
    return np.maximum([own, own - shared], 0)


def design_curves(
    columns: Mapping[str, Array], study: Study, shares: Mapping[int, tuple[Array, Array]]
) -> dict[str, Array]:
    score = columns["observed_score"]
    own = tuple(columns[f"error_var_{name}"] for name in ESTIMATORS)
    expected = Place.of(score).floats(_expected(study, shares))
    return dict(zip(CURVE_NAMES, k.curves(score, own, expected), strict=True))


def stratified_curves(test: Stratified, weights: Array) -> dict[str, Array]:
    """The strata's curves add up as their V do, with the same (person, stratum) `weights`."""
    each = tuple(part.one_item_curves() for part in test.parts)
    return dict(zip(CURVE_NAMES, summed_curves(each, weights), strict=True))
