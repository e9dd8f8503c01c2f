"""Elementwise functions that the standard lacks, or that one library does badly.

Φ and its inverse are SciPy's on NumPy, and array operations elsewhere.
"""

import math

import numpy as np

from csem._backend.arrays import Array, Place, namespace

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)


def _density(z: Array) -> Array:
    return namespace(z).exp(-z * z / 2) / math.sqrt(2 * math.pi)


def bounded(values: Array, low: float, high: float) -> Array:
    """`clip`, whose stand-in for CuPy waits for the device."""
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, low), high)


def normal_cdf(z: Array) -> Array:
    """Φ(z) = ½ + z∫₀¹φ(zt)dt by Gauss–Legendre, to 1e-14."""
    place = Place.of(z)
    if place.xp is np:
        from scipy.special import ndtr

        return ndtr(z)
    z = bounded(z, -8.0, 8.0)
    density = _density(z[..., None] * place.floats((_NODES + 1) / 2))
    return bounded(0.5 + z * (density @ place.floats(_WEIGHTS / 2)), 0.0, 1.0)


def normal_ppf(p: Array) -> Array:
    """Φ⁻¹(p): Abramowitz and Stegun 26.2.23, then Newton steps."""
    xp = namespace(p)
    if xp is np:
        from scipy.special import ndtri

        return ndtri(p)
    tail = xp.minimum(p, 1 - p)
    t = xp.sqrt(-2 * xp.log(tail))
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    for _ in range(2):
        z = z - bounded((normal_cdf(z) - tail) / _density(z), -1e-3, 1e-3)
    return xp.where(p < 0.5, z, -z)
