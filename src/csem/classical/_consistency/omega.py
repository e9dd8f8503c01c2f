"""McDonald's ω of a table, and of its resamples.

A long test is resampled without a covariance matrix for each resample, whose cost grows with J².
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    epsilon,
    is_traced,
    kernel,
    map_blocks,
    namespace,
    precise,
    row_dots,
    sqrt,
    to_host,
)
from csem._calls import DataError, doubt, listing
from csem._data.missing import PairwiseMoments, pairwise_covariances, pairwise_moments
from csem._maths.resampling import FeatureRows, JackknifeFeatures, Statistic
from csem._maths.variances import ratio
from csem.classical._consistency.bootstrap import pair_features
from csem.classical._consistency.factor import LEAST_UNIQUE, Factor, one_factor, refitted
from csem.classical._input import Scores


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
    """Each resample's Σz and Σz² by item, and its Σzzᵀ."""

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
        self.place = Place.of(x)
        self.n_persons, n_items = x.shape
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


MOST_ITEMS, MOST_ITEMS_RESAMPLED = 5000, 500
_MOST_ITEMS_PAIRED = 100
"""Beyond this, going back to the responses costs less than each resample's covariances."""


@kernel
def _batch_covariances(x: Array) -> Array:
    z = x - x[..., :1, :]  # So that a constant item is exactly 0.
    z = z - namespace(x).mean(z, axis=-2, keepdims=True)
    return z.mT @ z / (x.shape[-2] - 1)


def _covariances(scores: Scores) -> Array:
    """The item covariances: on the host in float64 for one table, and in place for a batch."""
    if scores.responses is None:
        return _batch_covariances(scores.x)
    m, checked = scores.moments, scores.checked
    if not isinstance(m, PairwiseMoments):
        values = checked.parts.map(attrgetter("values"))
        m = pairwise_moments(values, checked.n_persons, m.mean, sampled=False)
    varies = checked.high > checked.low
    return m.covariances * np.outer(varies, varies)


def estimate_omega(scores: Scores, most_items: int = MOST_ITEMS) -> Array:
    checked = scores.responses
    varying = int((checked.high > checked.low).sum()) if checked else scores.n_items
    if varying < 3 or scores.n_items > most_items:
        raise DataError(
            f"Omega takes from 3 items that vary to {most_items:,} items here, and the data have "
            f"{varying if varying < 3 else scores.n_items:,}. Use alpha instead."
        )
    s = _covariances(scores)
    if isinstance(scores.moments, PairwiseMoments):
        used = s.diagonal() > 0
        if np.linalg.eigvalsh(s[used][:, used])[0] <= 0:
            doubt(
                "Omega is missing: covariances from different persons do not fit together here "
                "(their matrix is not positive definite). Report alpha, or use complete rows."
            )
            return np.float64(np.nan)
    with precise(s):
        factor = one_factor(s)
    if is_traced(s):
        return factor.omega
    if at_bound := sorted(set(to_host(factor.at_bound).nonzero()[-1].tolist())):
        doubt(
            "For omega, the unique variance of item "
            f"{listing(scores.items[j] for j in at_bound)} fell to its bound, "
            f"{LEAST_UNIQUE:.1%} of the item's variance. The factor is then little more than that "
            "item, as with few persons or two items that are nearly copies. Prefer alpha."
        )
    if not to_host(factor.converged).all():
        doubt("The factor behind omega did not settle: the items have too little in common.")
    return factor.omega


@kernel
def _features(x: Array, centre: Array) -> Array:
    """Each person's zzᵀ and z, in one row."""
    xp = namespace(centre)
    z = Place.of(centre).floats(x) - centre
    extended = xp.concat([z, xp.ones_like(z[:, :1])], axis=1)
    return xp.reshape(extended[:, :, None] * z[:, None, :], (x.shape[0], -1))


@kernel
def _from_sums(sums: Array, *, n: int, j: int, missing_answers: bool) -> Array:
    """The covariances. An item that a resample leaves constant gets exact zeros."""
    xp = namespace(sums)
    sums = namespace(sums).reshape(sums, (sums.shape[0], -1, j))
    if missing_answers:
        counts, squares = sums[:, :j, :], sums[:, 2 * j :, :]
        s = pairwise_covariances(counts, sums[:, j : 2 * j, :], squares)
    else:
        counts = n
        squares = sums[:, :j, :]
        total = sums[:, j:, :]
        s = (squares - total.mT * total / n) / (n - 1)
    varies = xp.linalg.diagonal(s) > 100 * epsilon(s) * xp.linalg.diagonal(squares / counts)
    return xp.where(varies[:, :, None] & varies[:, None, :], s, 0.0)


def resampled_omega(scores: Scores) -> Statistic[JackknifeFeatures]:
    """ω under any weights, as (replicate, 1)."""
    j = scores.n_items
    missing_answers = bool(scores.checked.missing_answers)
    mean = scores.moments.mean
    if missing_answers:
        features = pair_features(scores.x, mean)
    elif j > _MOST_ITEMS_PAIRED:
        persons = CentredResponses(scores.x, mean, one_factor(_covariances(scores)))
        return Statistic(persons, persons.omega)
    else:
        products = partial(_features, centre=scores.place.floats(mean))
        features = FeatureRows(products, scores.x, (j + 1) * j)

    def of_sums(sums: Array, n: int) -> Array:
        covariances = _from_sums(sums, n=n, j=j, missing_answers=missing_answers)
        return one_factor(covariances).omega[:, None]

    return Statistic(features, of_sums)
