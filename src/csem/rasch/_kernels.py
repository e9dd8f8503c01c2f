"""The conditional likelihood of the partial credit model.

I items have up to K categories, with log weights β (..., I, K); an unused category has `LOG_ZERO`.
γ_t is the coefficient of zᵗ in Π_i Σ_x exp(β_ix)zˣ. Only log γ and conditional probabilities are
ever formed, so no test is too long.
"""

from typing import NamedTuple

from csem._backend import Array, Place, fold, kernel, namespace, row_dots, row_sums
from csem._maths.polynomials import polynomial_product, shifts
from csem._maths.roots import falling_root
from csem._models.curves import Softmax


class Counts(NamedTuple):
    """The sufficient statistics."""

    categories: Array
    """(..., I, K): c_ix"""
    totals: Array
    """(..., M + 1): n_t"""


def gamma(beta: Array, size: int) -> tuple[Array, Array]:
    """log γ, and P(item i = x | items 0 … i add up to r) at [i, ..., x, r]."""
    return polynomial_product(beta, size=size, log=True)


def _flows(shares: Array, totals: Array) -> Array:
    """The expected persons with x on item i and r on the items before it, at [i, ..., x, r]."""
    xp, n = namespace(shares), shares.shape[-2]

    def peel(persons: Array, row: tuple[Array]) -> tuple[Array, Array]:
        flow, size = row[0] * persons[..., None, :], persons.shape[-1]
        flow = xp.concat([flow, Place.of(flow).full((*flow.shape[:-1], n - 1), 0.0)], axis=-1)
        flow = xp.stack([flow[..., x, x : x + size] for x in range(n)], axis=-2)
        return xp.sum(flow, axis=-2), flow

    return fold(peel, totals, (shares,), reverse=True)[1]


class Likelihood(NamedTuple):
    value: Array
    gradient: Array
    rounding: Array
    """How far rounding can move `value`."""


@kernel
def likelihood(beta: Array, counts: Counts) -> Likelihood:
    """ℓ = Σ c_ix β_ix − Σ n_t ln γ_t; its gradient is observed minus expected counts."""
    xp = namespace(beta)
    log_gamma, shares = gamma(beta, counts.totals.shape[-1])
    expected = xp.moveaxis(row_sums(_flows(shares, counts.totals)), 0, -2)
    gains, losses = counts.categories * beta, counts.totals * log_gamma
    return Likelihood(
        xp.sum(gains, axis=(-2, -1)) - xp.sum(losses, axis=-1),
        counts.categories - expected,
        16 * xp.finfo(beta.dtype).eps * (xp.sum(abs(gains), axis=(-2, -1)) + row_sums(abs(losses))),
    )


@kernel
def shares_and_flows(beta: Array, totals: Array) -> tuple[Array, Array]:
    shares = gamma(beta, totals.shape[-1])[1]
    return shares, _flows(shares, totals)


@kernel
def joint_counts(shares: Array, flows: Array, *, n_first: int) -> tuple[Array, Array]:
    """For each category above 0 of the first `n_first` items: the expected persons who also chose
    each such category of each later item, and P(that category | total).

    Row p of the state is P(category p | the items so far add up to r).
    """
    xp, place, (n_items, n, size) = namespace(shares), Place.of(shares), shares.shape
    n_rows = n_first * (n - 1)

    def advance(given: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        share, flow = row
        terms = [share[x, :] * shifted for x, shifted in enumerate(shifts(given, n))]
        return sum(terms[1:], terms[0]), given @ flow[1:, :].mT

    def enter(given: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        given, joint = advance(given, row[:2])
        return xp.where(item_of_row == row[2], own, given), joint

    own = xp.reshape(shares[:n_first, 1:, :], (n_rows, size))
    item_of_row = xp.floor((place.arange(n_rows) + 0.5) / (n - 1))[:, None]
    first = shares[:n_first, ...], flows[:n_first, ...], place.arange(n_first)
    given, joint = fold(enter, xp.zeros_like(own), first)
    if n_first < n_items:
        given, later = fold(advance, given, (shares[n_first:, ...], flows[n_first:, ...]))
        joint = xp.concat([joint, later])
    return xp.reshape(xp.moveaxis(joint, 0, 1), (n_rows, n_items * (n - 1))), given


@kernel
def covariances(strips: list[Array], means: Array, persons: Array, *, n_items: int) -> Array:
    """Σ n·Cov(indicators | total), from P(category | total) and the expected joint counts.

    Only the counts of an item with later items are read, so their `strips` of rows may lack the
    first columns.
    """
    xp, place, size = namespace(means), Place.of(means), means.shape[0]
    skipped = (place.full((strip.shape[0], size - strip.shape[1]), 0.0) for strip in strips)
    joint = xp.concat([xp.concat(pair, axis=1) for pair in zip(skipped, strips, strict=True)])
    position = place.arange(size)
    item = xp.floor((position + 0.5) / (size // n_items))
    joint = xp.where(item[:, None] < item, joint, 0.0)
    own = xp.where(position[:, None] == position, means @ persons, 0.0)
    return joint + joint.mT + own - (means * persons) @ means.mT


def _cumulants(theta: Array, beta: Array, present: Array) -> tuple[Array, Array, Array]:
    """The mean, variance and third central moment of the total score at each θ."""
    xp, x = namespace(beta), Place.of(beta).arange(beta.shape[-1])[:, None, None]
    p = Softmax(beta.mT[:, None, :] + theta[:, None] * x, axis=0).probabilities
    p *= present
    mean = xp.tensordot(x[:, 0, 0], p, axes=1)
    deviation = x - mean
    squares = p * deviation * deviation
    second, third = (xp.sum(v, axis=0) for v in (row_sums(squares), row_dots(squares, deviation)))
    return row_sums(mean), second, third


@kernel
def warm_estimates(
    scores: Array, present: Array, beta: Array, theta_limit: float
) -> tuple[Array, Array]:
    """The θ within ±`theta_limit` at which t − μ + κ₃/(2σ²) = 0 (Warm, 1989), and its SE 1/σ.

    The cumulants sum over the items that are `present`.
    """
    xp = namespace(beta)

    def residual(theta: Array) -> Array:
        mean, variance, third = _cumulants(theta, beta, present)
        return scores - mean + third / (2 * xp.where(variance > 0, variance, 1.0))

    limit = theta_limit * xp.ones_like(scores)
    theta = falling_root(residual, -limit, limit, n_bisections=16)
    return theta, 1 / xp.sqrt(_cumulants(theta, beta, present)[1])


@kernel
def sampler_tables(beta: Array, totals: Array, *, n_persons: int) -> tuple[Array, Array]:
    """Each person's total, ascending; and each item's cumulative distribution by points left."""
    xp, place = namespace(beta), Place.of(beta)
    by_item = xp.cumulative_sum(gamma(beta, totals.shape[-1])[1], axis=-2)
    persons = xp.arange(n_persons, dtype=place.index_dtype, device=place.device)
    observed = xp.searchsorted(xp.cumulative_sum(place.indices(totals)), persons, side="right")
    # Dividing by the last makes it exactly 1, so that rounding never lets an unused value in.
    return place.indices(observed), by_item[:, :-1, :] / by_item[:, -1:, :]


@kernel
def sample(uniforms: Array, tables: tuple[Array, Array], strides: Array) -> tuple[Array, Array]:
    """Draw a pattern from P(x | total) for each observed total, item by item from the last.

    Redrawing the totals would lose the rare ones, and so make T* too small in a sparse table.
    `uniforms` (I, B, N) lie in (0, 1]. Returns each person's Σ_i strides_i·x_i (B, N) and the
    category counts (B, I, K).
    """
    xp, place, (observed, by_item) = namespace(uniforms), Place.of(uniforms), tables
    shape, n = uniforms.shape[1:], by_item.shape[1] + 1

    def draw(
        state: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], Array]:
        (left, code), (u, table, stride) = state, row
        above = [u > xp.take(table[k, :], left) for k in range(n - 1)]
        x = place.indices(sum(xp.astype(mask, xp.int8) for mask in above))
        at_least = [xp.count_nonzero(xp.reshape(mask, shape), axis=-1) for mask in above]
        return (left - x, code + stride * x), place.floats(xp.stack(at_least, axis=-1))

    uniforms = xp.reshape(uniforms, (uniforms.shape[0], -1))
    totals = xp.reshape(xp.broadcast_to(observed, shape), (-1,))
    inputs = (xp.flip(uniforms, axis=0), by_item, strides)
    (_, code), at_least = fold(draw, (totals, xp.zeros_like(totals)), inputs, reverse=True)
    ones = xp.ones_like(at_least[..., :1])
    at_least = xp.concat([shape[1] * ones, at_least, 0 * ones], axis=-1)
    counts = at_least[..., :-1] - at_least[..., 1:]
    return xp.reshape(code, shape), xp.moveaxis(counts, 0, 1)
