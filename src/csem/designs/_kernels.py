"""Sums over the cells of effects, a person's errors and their limits, and the curve of the error.

Each kernel is one step of the analysis between two visits to the host, so that JAX compiles few.
"""

from typing import NamedTuple, TypeAlias

from csem._backend import Array, epsilon, kernel, namespace, segment_sum
from csem._maths.intervals import variance_factors
from csem._maths.splines import heights, spline_basis
from csem._maths.variances import ratio, root, snap

_PRIOR_PERSONS = 20
_LEAST_SHARE = 0.05

Placed: TypeAlias = tuple[Array, Array]
"""An effect's cells: each observation's, and their sizes."""


class OwnComponents(NamedTuple):
    """One estimator: V_p = Σ weights · components, both (person, part)."""

    components: Array
    weights: Array
    usual_weights: Array
    known: Array
    """Whether a person's own scores determine V_p."""
    typical: Array
    nu: Array


def cell_sums(x: Array, cells: Placed) -> Array:
    return segment_sum(x, cells[0], cells[1].shape[0])


def cell_means(x: Array, cells: Placed) -> Array:
    """The mean of each observation's cell."""
    return namespace(x).take(cell_sums(x, cells) / cells[1], cells[0])


@kernel
def extent(scores: Array) -> Array:
    """The least, the greatest and the mean."""
    xp = namespace(scores)
    return xp.stack([f(scores) for f in (xp.min, xp.max, xp.mean)])


@kernel
def centred(
    scores: Array, mean: float, noise: float, persons: Placed
) -> tuple[Array, Array, Array]:
    """x about the grand mean, u about each person's, and the persons' mean scores."""
    x = snap(scores - mean, 0.0, noise)
    return x, snap(x - cell_means(x, persons), 0.0, noise), cell_sums(scores, persons) / persons[1]


@kernel
def magnitude(score: Array, u: Array) -> Array:
    """No score is larger than this."""
    xp = namespace(u)
    return xp.max(abs(score)) + xp.max(abs(u))


@kernel
def effect_means(x: Array, effects: tuple[Placed, ...]) -> tuple[tuple[Array, ...], Array]:
    """Each effect's cell means m, and Henderson's T = Σm²."""
    xp, means = namespace(x), tuple(cell_means(x, cells) for cells in effects)
    return means, xp.stack([xp.sum(m * m) for m in means])


@kernel
def level_totals(
    x: Array, m: Array, expected: Array, facets: tuple[Placed, ...]
) -> tuple[Array, ...]:
    """Each observation's part of T, less what is `expected` of it, by the levels of each facet."""
    part = m * (2 * x - m) - expected
    return tuple(cell_sums(part, levels) for levels in facets)


@kernel
def level_scatter(totals: tuple[tuple[Array, ...], ...]) -> Array:
    """By facet, the covariance of the effects' T that its `level_totals` show."""
    xp = namespace(totals[0][0])
    by_facet = (xp.stack(rows) for rows in zip(*totals, strict=True))
    return xp.stack([z @ z.mT * z.shape[1] / (z.shape[1] - 1) for z in by_facet])


def means_of_others(x: Array, cells: Placed, own: Placed) -> Array:
    """The mean of each observation's cell without its `own` part of it; 0 if nothing is left."""
    xp = namespace(x)
    totals = [xp.take(cell_sums(x, each), each[0]) for each in (cells, own)]
    count = xp.take(cells[1], cells[0]) - xp.take(own[1], own[0])
    return xp.where(count > 0, (totals[0] - totals[1]) / xp.maximum(count, 1.0), 0.0)


@kernel
def own_components(
    x: Array,
    u: Array,
    cells: tuple[Placed, tuple[Placed, ...], tuple[Placed, Placed]],
    solvers: tuple[Array, Array],
    sharing: tuple[Array, Array],
    counted: Array,
) -> tuple[tuple[Array, Array], ...]:
    """σ²_p = A_p⁺Σm·u, and for relative error that less slope·A_p⁺Σm·y, plus an offset.

    `cells` are those of the persons, of their own effects, and of `means_of_others`, which is y.
    `solvers` are the A⁺ and each person's among them; `sharing` has the slope and the offset. Each
    comes with its mean over the persons who are `counted`.
    """
    xp, (persons, effects, others), (slope, offset) = namespace(x), cells, sharing
    means, solver = [cell_means(u, own) for own in effects], xp.take(*solvers, axis=0)

    def solved(other: Array) -> Array:
        sums = xp.stack([cell_sums(m * other, persons) for m in means], axis=1)
        return xp.sum(solver * sums[:, None, :], axis=-1)

    absolute = solved(u)
    relative = absolute - slope * solved(means_of_others(x, *others)) + offset
    return tuple((components, counted @ components) for components in (absolute, relative))


@kernel
def kurtosis_df(u: Array, codes: Array, sizes: Array) -> Array:
    """The degrees of freedom that the fourth moment of a person's centred scores allows."""
    xp, squares = namespace(u), u * u
    second, fourth = (segment_sum(v, codes, sizes.shape[0]) for v in (squares, squares * squares))
    excess = fourth / (second * second) - (sizes - 3) / (sizes * (sizes - 1))
    return xp.where(second > 0, 2 / excess, 2.0)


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
def score_totals(own: OwnComponents, codes: Array, *, n_scores: int) -> tuple[Array, Array]:
    """At each score, the persons who have a V_p, and the sums of their components."""
    known = namespace(codes).astype(own.known, own.components.dtype)
    return segment_sum(known, codes, n_scores), segment_sum(
        own.components.mT * known, codes, n_scores
    )


@kernel
def smoothed_errors(fitted: Array, codes: Array, weights: Array) -> tuple[Array, Array]:
    """The components `fitted` at each score, summed with each person's weights; and the root."""
    xp = namespace(fitted)
    variance = xp.sum(xp.take(fitted, codes, axis=0) * weights, axis=1)
    variance = snap(variance, 0.0, 64 * epsilon(fitted) * xp.mean(abs(variance)))
    return variance, root(variance, truncate=False)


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
