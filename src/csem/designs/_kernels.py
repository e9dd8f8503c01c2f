"""Sums over the cells of effects, and a person's limits."""

from __future__ import annotations

from csem._backend import Array, Place, kernel, namespace, segment_sum


@kernel
def cell_means(x: Array, codes: Array, sizes: Array) -> Array:
    """The mean of each observation's cell."""
    return namespace(x).take(segment_sum(x, codes, sizes.shape[0]) / sizes, codes)


@kernel
def means_of_others(x: Array, cells: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
    """The mean of each observation's cell without its `own` part of it; 0 if nothing is left."""
    xp = namespace(x)
    totals = [xp.take(segment_sum(x, c, sizes.shape[0]), c) for c, sizes in (cells, own)]
    count = xp.take(cells[1], cells[0]) - xp.take(own[1], own[0])
    return xp.where(count > 0, (totals[0] - totals[1]) / xp.maximum(count, 1.0), 0.0)


@kernel
def kurtosis_df(u: Array, codes: Array, sizes: Array) -> Array:
    """The degrees of freedom that the fourth moment of a person's centred scores allows."""
    xp, squares = namespace(u), u * u
    second, fourth = (segment_sum(v, codes, sizes.shape[0]) for v in (squares, squares * squares))
    excess = fourth / (second * second) - (sizes - 3) / (sizes * (sizes - 1))
    return xp.where(second > 0, 2 / excess, 2.0)


@kernel
def person_limits(
    variance: Array, typical: Array, nu: Array, allowed: Array, factors: Array
) -> tuple[Array, Array]:
    """Chi-square limits of √V. `factors` holds ln(ν/χ²) at even steps of 1/√ν from 0 to 1."""
    xp, last = namespace(variance), factors.shape[1] - 1
    position = last / xp.sqrt(xp.maximum(xp.minimum(nu, allowed), 1.0))
    below = xp.minimum(xp.floor(position), last - 1.0)
    index = xp.astype(below, Place.of(nu).index_dtype)
    start, end = (xp.take(factors, i, axis=1) for i in (index, index + 1))
    factor, own = xp.exp(start + (position - below) * (end - start)), xp.maximum(variance, 0.0)
    shrunk = xp.maximum(own, (nu * own + typical) / (nu + 1))
    return xp.sqrt(own * factor[0, :]), xp.sqrt(shrunk * factor[1, :])


@kernel
def stratum_moments(counts: Array, x: Array, member: Array) -> tuple[Array, Array, Array]:
    """Covariances of the stratum means, σ²_i and σ²_pi, for each row of person `counts`.

    Each stratum of `x` is centred on its own mean; `member` is (item, stratum).
    Copies of a person keep one label, so ΣW²/N stands where 1 would.
    """
    xp, n, n_items = namespace(x), x.shape[0], namespace(x).sum(member, axis=0)
    means = x @ member / n_items
    u = x - means @ member.mT
    copies = xp.sum(counts * counts, axis=1, keepdims=True) / n
    between = (counts @ u / n) ** 2 @ member
    residual = (counts @ (u * u @ member) - n * between) / ((n - copies) * (n_items - 1))
    centre, shape = counts @ means / n, (-1, member.shape[1], member.shape[1])
    products = xp.reshape(
        counts @ xp.reshape(means[:, :, None] * means[:, None, :], (n, -1)), shape
    )
    covariance = (products - n * centre[:, :, None] * centre[:, None, :]) / (n - copies[..., None])
    return covariance, between / (n_items - 1) - copies * residual / n, residual
