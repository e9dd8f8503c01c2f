"""The one polynomial product, for score distributions and gamma functions, and the one fit."""

from typing import NamedTuple

from csem._backend import Array, Place, fold, kernel, namespace, sqrt

LOG_ZERO = -1e30
"""Stands for log 0. Unlike −inf it can be subtracted from itself, and its exp is still 0."""


def is_possible(logs: Array) -> Array:
    return logs > LOG_ZERO / 2


def shifts(coefficients: Array, n: int, fill: float = 0.0) -> list[Array]:
    """The polynomial times 1, z, … zⁿ⁻¹, each cut to its own length."""
    xp, (*lead, size) = namespace(coefficients), coefficients.shape
    front = Place.of(coefficients).full((*lead, n - 1), fill)
    padded = xp.concat([front, coefficients], axis=-1)
    return [padded[..., n - 1 - x : n - 1 - x + size] for x in range(n)]


@kernel
def polynomial_product(
    factors: Array, first: Array = None, *, size: int, log: bool = False
) -> tuple[Array, Array]:
    """The first `size` coefficients of Π_i Σ_x factors[..., i, x]·zˣ, times the polynomial `first`.

    With `log`, factors and result are logarithms, so that nothing overflows, and a second result
    gives each term's share: at [i, ..., x, r], the part of zʳ in the product of factors 0 … i in
    which factor i gave zˣ.
    """
    xp, place, n = namespace(factors), Place.of(factors), factors.shape[-1]
    zero, one = (LOG_ZERO, 0.0) if log else (0.0, 1.0)

    def times(product: Array, row: tuple[Array]) -> tuple[Array, Array]:
        (factor,), shifted = row, shifts(product, n, zero)
        if not log:
            terms = (factor[..., x : x + 1] * shifted[x] for x in range(1, n))
            return sum(terms, factor[..., :1] * shifted[0]), None
        logs = factor[..., None] + xp.stack(shifted, axis=-2)
        largest = xp.max(logs, axis=-2, keepdims=True)
        shares = xp.exp(logs - largest)
        total = xp.sum(shares, axis=-2, keepdims=True)
        return (largest + xp.log(total))[..., 0, :], shares / total

    start = xp.where(place.arange(size) == 0, one, place.full((*factors.shape[:-2], size), zero))
    if first is not None:
        start = xp.concat(
            [first, Place.of(first).full((*first.shape[:-1], size - first.shape[-1]), zero)],
            axis=-1,
        )
    return fold(times, start, (xp.moveaxis(factors, -2, 0),))


class PolynomialFit(NamedTuple):
    """Least-squares polynomials of every degree 0 … K, at the m points that were fitted."""

    fitted: Array
    """(..., K + 1, m)"""
    slope: Array
    """(..., K + 1, m): the derivative."""
    leverage: Array
    """(..., m): x′(X′WX)⁻¹x at degree K."""
    coefficients: Array
    """(..., K + 1): of 1, x, x², … at degree K."""


@kernel
def fit_polynomials(
    x: Array, y: Array, weights: Array, noise: Array = 0.0, *, degree: int
) -> PolynomialFit:
    """Weighted least squares of `y` on powers of `x`, along the last axis.

    The basis is made orthonormal on the points themselves (Arnoldi), so it stays well conditioned
    at any degree, and one pass gives the fits of all lower degrees too. A power adds nothing
    where too few `x` differ by more than `noise`; without that, `degree` must be below the number
    of distinct `x` with positive weight.
    """
    xp = namespace(x)
    x, weights = xp.broadcast_arrays(x, weights)

    def inner(a: Array, b: Array) -> Array:
        return xp.sum(weights * a * b, axis=-1, keepdims=True)

    one = xp.ones_like(x)
    centre = inner(x, one) / inner(one, one)
    norm = xp.sqrt(inner(one, one))
    zero = xp.zeros_like(norm)
    # Each basis polynomial is carried as its values, its derivative and its coefficients.
    basis = [(one / norm, 0 * one, xp.concat([1 / norm, *[zero] * degree], axis=-1))]
    for _ in range(degree):
        q, dq, c = basis[-1]
        times_x = xp.concat([zero, c[..., :-1]], axis=-1)
        new = ((x - centre) * q, q + (x - centre) * dq, times_x - centre * c)
        for old in basis * 2:  # the second sweep removes what rounding left of the first
            h = inner(new[0], old[0])
            new = (new[0] - h * old[0], new[1] - h * old[1], new[2] - h * old[2])
        norm = sqrt(inner(new[0], new[0]))
        norm = xp.where(norm > noise, norm, xp.inf)
        basis.append((new[0] / norm, new[1] / norm, new[2] / norm))
    values, slopes, coefficients = (xp.stack(list(p), axis=-2) for p in zip(*basis, strict=True))
    level = inner(y, one) / inner(one, one)
    beta = xp.sum((weights * (y - level))[..., None, :] * values, axis=-1, keepdims=True)
    up_to_each_degree = xp.tril(Place.of(x).full((degree + 1, degree + 1), 1.0)) * beta.mT
    return PolynomialFit(
        level[..., None] + up_to_each_degree @ values,
        up_to_each_degree @ slopes,
        xp.sum(values**2, axis=-2),
        xp.concat([level, *[0 * level] * degree], axis=-1) + xp.sum(beta * coefficients, axis=-2),
    )
