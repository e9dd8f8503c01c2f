"""Sums over the cells of effects, a person's errors and their limits, and the curve of the error.

Each kernel is one step of the analysis between two visits to the host, so that JAX compiles few.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from csem._backend import Array, Place, epsilon, kernel, namespace
from csem._maths.intervals import variance_factors
from csem._maths.polynomials import fit_polynomials
from csem._maths.splines import heights, spline_basis
from csem._maths.variances import ratio, root, snap
from csem.designs._formula import within
from csem.designs._layout import Cells

_PRIOR_PERSONS = 20
_LEAST_SHARE = 0.05


class OwnComponents(NamedTuple):
    """One estimator: V_p = Σ weights · components, both (person, part).

    But for the components, one row may serve all persons.
    """

    components: Array
    weights: Array
    usual_weights: Array
    known: Array
    """Whether a person's own scores determine V_p."""
    typical: Array
    nu: Array


@kernel
def extent(scores: Array) -> Array:
    """The least, the greatest and the mean."""
    xp, scores = namespace(scores), Place.of(scores).floats(scores)
    return xp.stack([xp.min(scores), xp.max(scores), xp.sum(scores) / math.prod(scores.shape)])


@kernel
def centred(scores: Array, mean: float, noise: float, persons: Cells) -> tuple[Array, Array, Array]:
    """x about the grand mean, u about each person's, and the persons' mean scores."""
    x = snap(scores - mean, 0.0, noise)
    return x, snap(x - persons.means(x), 0.0, noise), persons.sums(scores) / persons.sizes


@kernel
def effect_means(
    x: Array, cells: Mapping[int, Cells], *, effects: tuple[int, ...]
) -> tuple[dict[int, Array], Array]:
    """Each effect's cell means m, and Henderson's T = Σm² over the scores."""
    means = {effect: cells[effect].means(x) for effect in effects}
    return means, namespace(x).concat([cells[0].sums(m * m) for m in means.values()])


@kernel
def level_scatter(
    means: Mapping[int, Array],
    cells: Mapping[int, Cells],
    sigma2: tuple[float, ...],
    *,
    effects: tuple[int, ...],
    facets: tuple[int, ...],
) -> Array:
    """By facet, the covariance of the effects' T that its levels show.

    A score's part of T(α) is m_α(2x − m_α), less what the components expect of it. In the sum over
    a level of facet f, the mean m_(α∪f) can stand for x. `facets` come with their parents.
    """
    xp = namespace(means[effects[0]])
    size = {effect: cells[effect].each(cells[effect].sizes) for effect in (0, *effects)}

    def expected_square(a: int) -> Array:
        """Σσ²(β)·n_(α∪β)/n_α. The components that share a union are added first."""
        unions = (g for g in effects if within(a, g))
        components = list(zip(effects, sigma2, strict=True))
        return sum(sum(v for b, v in components if a | b == g) * size[g] for g in unions) / size[a]

    overall = expected_square(0)
    totals: dict[int, list[Array]] = {f: [] for f in facets}
    for a in effects:
        m, expected = means[a], expected_square(a) - overall
        parts = {g: m * (2 * means[g] - m) - expected for g in {a | f for f in facets}}
        for f in facets:
            totals[f].append(cells[f].sums(parts[a | f]))
    by_facet = (xp.stack(totals[f]) for f in facets)
    return xp.stack([z @ z.mT * z.shape[1] / (z.shape[1] - 1) for z in by_facet])


def means_of_others(x: Array, cells: Cells, own: Cells) -> Array:
    """The mean of each observation's cell without its `own` part of it; 0 if nothing is left."""
    xp = namespace(x)
    total = cells.each(cells.sums(x)) - own.each(own.sums(x))
    count = cells.each(cells.sizes) - own.each(own.sizes)
    return xp.where(count > 0, total / xp.maximum(count, 1.0), 0.0)


@kernel
def own_components(
    x: Array,
    u: Array,
    cells: tuple[Cells, tuple[Cells, ...], tuple[Cells, Cells]],
    solvers: tuple[Array, Array],
    sharing: tuple[Array, Array],
    known: Array,
) -> tuple[tuple[Array, Array], ...]:
    """σ²_p = A_p⁺Σm·u, and for relative error that less slope·A_p⁺Σm·y, plus an offset.

    `cells` are those of the persons, of their own effects, and of `means_of_others`, which is y.
    `solvers` are the A⁺ and each person's among them; `sharing` has the slope and the offset. Each
    comes with its mean over the persons whose V is `known`.
    """
    xp, (persons, effects, others), (slope, offset) = namespace(x), cells, sharing
    means, solver = [own.means(u) for own in effects], xp.take(*solvers, axis=0)

    def solved(other: Array) -> Array:
        sums = [persons.sums(m * other)[:, None] for m in means]
        return sum(solver[..., j] * column for j, column in enumerate(sums))

    absolute = solved(u)
    relative = absolute - slope * solved(means_of_others(x, *others)) + offset
    counted = xp.zeros_like(absolute[:, 0]) + xp.astype(known, x.dtype)
    counted = counted / xp.maximum(xp.sum(counted), 1.0)
    return tuple((components, counted @ components) for components in (absolute, relative))


@kernel
def person_spread(score: Array, u: Array, persons: Cells) -> tuple[Array, Array, Array]:
    """Each person's number of scores, and the degrees of freedom that their kurtosis allows.

    Last comes a size that no score exceeds.
    """
    xp, squares = namespace(u), u * u
    second, fourth = persons.sums(squares), persons.sums(squares * squares)
    n = xp.zeros_like(score) + persons.sizes
    excess = fourth / (second * second) - (n - 3) / (n * (n - 1))
    magnitude = xp.max(abs(score)) + xp.sqrt(xp.max(squares))
    return Place.of(u).indices(n), xp.where(second > 0, 2 / excess, 2.0), magnitude


def person_limits(
    variance: Array, typical: Array, nu: Array, allowed: Array, level: float
) -> tuple[Array, Array]:
    """Chi-square limits of √V, with no more degrees of freedom than the kurtosis has `allowed`."""
    xp = namespace(variance)
    low, up = variance_factors(xp.maximum(xp.minimum(nu, allowed), 1.0), level)
    own = xp.maximum(variance, 0.0)
    shrunk = xp.maximum(own, (nu * own + typical) / (nu + 1))
    return xp.sqrt(own * low), xp.sqrt(shrunk * up)


@kernel
def own_errors(
    own: OwnComponents, allowed: Array, half_range: float, *, level: float
) -> tuple[Array, ...]:
    """V_p, its root, the limits of that up to `half_range`, and V_p under the usual weights."""
    xp, terms = namespace(allowed), own.components * own.weights
    noise = 64 * epsilon(terms) * xp.sum(abs(terms), axis=1)
    variance = xp.where(own.known, snap(xp.sum(terms, axis=1), 0.0, noise), xp.nan)
    limits = person_limits(variance, own.typical, own.nu, allowed, level)
    usual = xp.where(own.known, own.components @ own.usual_weights, xp.nan)
    return (
        variance,
        root(variance, truncate=False),
        *(xp.minimum(v, half_range) for v in limits),
        usual,
    )


@kernel
def n_distinct(score: Array, known: Array, tolerance: float) -> Array:
    """How many different scores the persons with a V_p have."""
    xp = namespace(score)
    ordered = xp.sort(xp.where(known, score, xp.nan), stable=False)
    return xp.count_nonzero(ordered[1:] - ordered[:-1] > tolerance) + 1


@kernel
def smoothed_terms(own: OwnComponents, score: Array, *, parts: range, degree: int) -> Array:
    """Over some `parts`, Σ weight × the component's regression on the score."""
    xp, some = namespace(score), slice(parts.start, parts.stop)
    known = xp.astype(own.known, score.dtype)
    fit = fit_polynomials(score, own.components[:, some].mT, known, degree=degree)
    return xp.sum(fit.fitted[:, -1, :] * own.weights[:, some].mT, axis=0)


@kernel
def smoothed_errors(variance: Array) -> tuple[Array, Array]:
    """The smoothed variance without its rounding error, and the root."""
    xp = namespace(variance)
    variance = snap(variance, 0.0, 64 * epsilon(variance) * xp.mean(abs(variance)))
    return variance, root(variance, truncate=False)


@kernel
def doubtful_persons(variances: tuple[Array, Array], most: float) -> Array:
    """How many persons have no V_p, and how many have one above the `most` that is possible."""
    xp, (absolute, relative) = namespace(variances[0]), variances
    masks = xp.isnan(absolute), (absolute > most) | (relative > most)
    return xp.stack([xp.count_nonzero(mask) for mask in masks])


@kernel
def scaled(columns: tuple[Array, ...], factor: float) -> tuple[Array, ...]:
    return tuple(factor * column for column in columns)


@kernel
def curves(score: Array, variances: tuple[Array, ...], expected: Array) -> tuple[Array, Array]:
    """√(max(F(m), 0.05)·X) for each error type, where F is a broken line through V/X.

    V is the person's own error variance, NaN if they have none, and X the one `expected` of
    their layout. If nobody has a V, F is 1.
    """
    xp, m = namespace(score), score - score[0]
    m, own = m - xp.mean(m), xp.stack(variances)
    basis, known = spline_basis(ratio(m, xp.sqrt(xp.mean(m * m)))), ~xp.isnan(own)
    h = xp.where(known, expected, 0.0)
    terms = xp.where(known, own, 0.0), h, xp.astype(h > 0, h.dtype)
    top, bottom, count = (term @ basis.mT for term in terms)
    share = xp.maximum(heights(top, bottom, count, _PRIOR_PERSONS) @ basis, _LEAST_SHARE)
    csems = xp.sqrt(xp.where(xp.any(h > 0, axis=1, keepdims=True), share, 1.0) * expected)
    return csems[0, :], csems[1, :]
