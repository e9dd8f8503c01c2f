"""Chi-square limits of a variance, in array operations: the standard has no such quantile."""

import functools

import numpy as np

from csem._backend import Array, Place, constant, namespace

_PIECES, _DEGREE = 64, 5


def exact_factors(nu: Array, level: float) -> Array:
    """(low, up): ν/χ², on the host. A variance times these gives its limits."""
    from scipy.special import chdtri

    tail = (1 - level) / 2
    return np.stack([nu / chdtri(nu, tail), nu / chdtri(nu, 1 - tail)])


@functools.lru_cache(maxsize=16)
def _table(level: float) -> Array:
    """ln(ν/χ²) is smooth in 1/√ν. These are its polynomials on even pieces: (end, power, piece)."""
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    nu = ((np.arange(_PIECES) + nodes[:, None]) / _PIECES) ** -2
    return np.linalg.solve(np.vander(nodes), np.log(exact_factors(nu, level)))


def variance_factors(nu: Array, level: float) -> tuple[Array, Array]:
    """`exact_factors` for ν ≥ 1, to twelve digits, on any device and with a derivative."""
    xp, place = namespace(nu), Place.of(nu)
    position = xp.reshape(_PIECES / xp.sqrt(nu), (-1,))
    piece = constant(xp.where(position < _PIECES, xp.floor(position), _PIECES - 1.0))
    terms = xp.take(place.floats(_table(level)), xp.astype(piece, place.index_dtype), axis=2)
    logs, step = terms[:, 0, :], position - piece
    for power in range(1, _DEGREE + 1):
        logs = logs * step + terms[:, power, :]
    low, up = (xp.reshape(xp.exp(logs[end, :]), nu.shape) for end in (0, 1))
    return low, up
