"""Resampling ω without a covariance matrix for each resample, whose cost grows with J²."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from csem._backend import (
    Array,
    Place,
    block_length,
    epsilon,
    kernel,
    map_blocks,
    namespace,
    row_dots,
    sqrt,
)
from csem._maths.resampling import JackknifeFeatures
from csem._maths.variances import ratio
from csem.classical._factor import Factor, refitted


class _Weighted(NamedTuple):
    """Σw·zzᵀ, for each row of weights."""

    z: Array
    weights: Array

    def times(self, u: Array) -> Array:
        return ((u @ self.z.mT) * self.weights) @ self.z


class _LeftOut(NamedTuple):
    """Σzzᵀ without each of some persons."""

    products: Array
    z: Array

    def times(self, u: Array) -> Array:
        return u @ self.products - row_dots(u, self.z)[:, None] * self.z


class _Sums(NamedTuple):
    """Of each resample: Σz and Σz² by item, and Σzzᵀ."""

    total: Array
    squares: Array
    products: _Weighted | _LeftOut


class _Correlations(NamedTuple):
    """R, in which a constant item goes with no other."""

    products: _Weighted | _LeftOut
    shift: Array
    """Σz/√n."""
    scale: Array
    """One over the root of each item's sum of squares; 0 for a constant item."""

    def times(self, v: Array) -> Array:
        u = self.scale * v
        centred = self.products.times(u) - row_dots(u, self.shift)[:, None] * self.shift
        return namespace(v).where(self.scale > 0, self.scale * centred, v)


@kernel
def _correlations(sums: _Sums, *, n: int) -> tuple[_Correlations, Array]:
    """R and the items' variances."""
    xp, shift = namespace(sums.total), sums.total / n**0.5
    squares = sums.squares - shift * shift
    squares = xp.where(squares > 100 * epsilon(shift) * sums.squares, squares, 0.0)
    return _Correlations(sums.products, shift, ratio(1.0, sqrt(squares))), squares / (n - 1)


class CentredResponses(JackknifeFeatures):
    """A complete table less its item means, and the factor of the whole sample."""

    def __init__(self, x: Array, mean: Array, whole: Factor) -> None:
        self.place, (self.n_persons, n_items) = Place.of(x), x.shape
        self.width, self._whole = 8 * n_items, whole
        self._z = self.place.floats(x) - self.place.floats(mean)
        self._squares = self._z * self._z

    def sums(self, weights: Array) -> _Sums:
        return _Sums(weights @ self._z, weights @ self._squares, _Weighted(self._z, weights))

    def without_each(self, of_sums: Callable[[Any, int], Array]) -> Array:
        xp, products = self.place.xp, self._z.mT @ self._z
        total, squares = xp.sum(self._z, axis=0), xp.sum(self._squares, axis=0)

        def without(z: Array) -> Array:
            sums = _Sums(total - z, squares - z * z, _LeftOut(products, z))
            return of_sums(sums, self.n_persons - 1)

        return map_blocks(without, self._z, length=block_length(self.place, self.width, least=64))

    def omega(self, sums: _Sums, n: int) -> Array:
        """(replicate, 1)."""
        return refitted(*_correlations(sums, n=n), self._whole).omega[:, None]
