"""Sums over the cells of effects, a person's limits, and the curve of the error."""

from __future__ import annotations

from csem._backend import Array, kernel, namespace, segment_sum
from csem._maths.chi_square import variance_factors
from csem._maths.tents import heights, tents
from csem._maths.variances import ratio

_PRIOR_PERSONS = 20
_LEAST_SHARE = 0.05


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
    variance: Array, typical: Array, nu: Array, allowed: Array, *, level: float
) -> tuple[Array, Array]:
    """Chi-square limits of √V, with no more degrees of freedom than the kurtosis has `allowed`."""
    xp = namespace(variance)
    low, up = variance_factors(xp.maximum(xp.minimum(nu, allowed), 1.0), level)
    own = xp.maximum(variance, 0.0)
    shrunk = xp.maximum(own, (nu * own + typical) / (nu + 1))
    return xp.sqrt(own * low), xp.sqrt(shrunk * up)


@kernel
def curve_variances(score: Array, own: Array, expected: Array) -> Array:
    """max(F(m), 0.05)·X, where F is a broken line through V/X; arrays are (error type, person).

    V is the person's `own` error variance, NaN if they have none, and X the one `expected` of
    their layout. If nobody has a V, F is 1.
    """
    xp, centred = namespace(score), score - score[0]
    centred = centred - xp.mean(centred)
    basis, known = tents(ratio(centred, xp.sqrt(xp.mean(centred * centred)))), ~xp.isnan(own)
    h = xp.where(known, expected, 0.0)
    terms = xp.where(known, own, 0.0), h, xp.astype(h > 0, h.dtype)
    top, bottom, count = (term @ basis.mT for term in terms)
    share = xp.maximum(heights(top, bottom, count, _PRIOR_PERSONS) @ basis, _LEAST_SHARE)
    return xp.where(xp.any(h > 0, axis=1, keepdims=True), share, 1.0) * expected


@kernel
def score_covariances(counts: Array, scores: Array) -> Array:
    """Of centred (person, stratum) scores, for each row of person `counts`.

    Copies of a person keep one label, so ΣW²/N stands where 1 would.
    """
    xp, (n, n_strata) = namespace(scores), scores.shape
    centre, copies = counts @ scores / n, xp.sum(counts * counts, axis=1) / n
    products = counts @ xp.reshape(scores[:, :, None] * scores[:, None, :], (n, -1))
    products = xp.reshape(products, (-1, n_strata, n_strata))
    return (products - n * centre[:, :, None] * centre[:, None, :]) / (n - copies[:, None, None])


@kernel
def stratum_scatter(x: Array, e: Array, n: Array, pull: Array) -> tuple[Array, Array]:
    """Each response's share of the relative errors of the scores' variance and of the residual.

    Returns the residual's by person, and the 2 × 2 covariance that the items show beyond what their
    responses would show if they were independent. `pull` is what a unit of the stratum's mean does
    to the scores' variance, by person.
    """
    xp, length = namespace(e), e.shape[1]
    answered = xp.astype(~xp.isnan(x), e.dtype)
    df, total = answered * (1 - 1 / n[:, None]), xp.sum(e * e)
    residual = xp.where(total > 0, e * e / total - df / xp.sum(df), 0.0)
    by_person = xp.sum(residual, axis=1)
    cells = xp.stack([(pull / n)[:, None] * e, residual - by_person[:, None] / length])
    items, cells = xp.sum(cells, axis=1), xp.reshape(cells, (2, -1))
    return by_person, (items @ items.mT - cells @ cells.mT) * length / (length - 1)


@kernel
def error_components(
    counts: Array, e: Array, n: Array, leverage: Array, effects: Array, inverse: Array
) -> tuple[Array, Array]:
    """A stratum's σ²_i and σ²_pi for each row of person `counts`, from its residuals.

    The item effects move by K·Σe. That is exact for a complete table, and one step with holes.
    """
    xp, pulls, squares = namespace(e), counts @ e, counts * counts
    moves = pulls @ inverse
    df = counts @ (n - 1) - squares @ xp.where(n > 1, (n - 1) * leverage, 0.0)
    residual = (counts @ xp.sum(e * e, axis=1) - xp.sum(pulls * moves, axis=1)) / df
    residual = xp.where(df > 0.01, xp.maximum(residual, 0.0), xp.nan)
    noise = residual * xp.mean(squares, axis=1) * xp.sum(xp.linalg.diagonal(inverse))
    return (xp.sum((effects + moves) ** 2, axis=1) - noise) / (e.shape[1] - 1), residual
