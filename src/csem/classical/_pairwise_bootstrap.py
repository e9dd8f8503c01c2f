"""The person bootstrap of coefficients from pairwise covariances: counts W weight N, A and B."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from csem._backend import Array, Place, block_length, kernel, namespace, sum_blocks
from csem._data.holes import centred_responses, pairwise_covariances
from csem._maths.resampling import FeatureRows, Statistic, WithErrors
from csem.classical import _kernels as k

_MANY_ITEMS = 64


@kernel
def _pair_products(x: Array, centre: Array) -> Array:
    """Each person's mmᵀ, zmᵀ and zzᵀ, in one row."""
    xp, (z, m) = namespace(centre), centred_responses(x, centre)
    products = xp.stack([m, z, z], axis=1)[..., None] * xp.stack([m, m, z], axis=1)[..., None, :]
    return xp.reshape(products, (x.shape[0], -1))


@kernel
def _weighted_pairs(x: Array, weights: Array, centre: Array) -> Array:
    """The sums of `_pair_products` under each column of `weights`."""
    xp, (z, m) = namespace(centre), centred_responses(x, centre)
    (n, j), n_replicates = x.shape, weights.shape[1]
    wm, wz = (xp.reshape(weights.mT[:, None, :] * a.mT, (-1, n)) for a in (m, z))
    sums = [xp.reshape(product, (n_replicates, j * j)) for product in (wm @ m, wz @ m, wz @ z)]
    return xp.concat(sums, axis=1)


class _ManyPairs(FeatureRows):
    """With many items, weighting the responses costs less than making their products again."""

    def __init__(self, x: Array, centre: Array) -> None:
        super().__init__(partial(_pair_products, centre=centre), x, 3 * x.shape[1] ** 2)
        self._x, self._centre = x, centre

    def sums(self, weights: Array) -> Array:
        length = block_length(self.place, weights.shape[0] * self._x.shape[1], least=512)
        pairs = partial(_weighted_pairs, centre=self._centre)
        return sum_blocks(lambda x, w: pairs(x, w), self._x, weights.mT, length=length)


def pair_features(x: Array, mean: Array) -> FeatureRows:
    """What pairwise covariances are made of."""
    centre = Place.of(x).floats(mean)
    if x.shape[1] > _MANY_ITEMS:
        return _ManyPairs(x, centre)
    return FeatureRows(partial(_pair_products, centre=centre), x, 3 * x.shape[1] ** 2)


def _matrices(sums: Array, j: int) -> Array:
    xp = namespace(sums)
    return xp.unstack(xp.reshape(sums, (-1, 3, j, j)), axis=1)


@kernel
def _from_sums(sums: Array, membership: Array, *, names: tuple[str, ...]) -> Array:
    xp, s = namespace(sums), pairwise_covariances(*_matrices(sums, membership.shape[0]))
    v = k.variances_from(s, membership)
    v = v._replace(total=xp.where(v.total > 0, v.total, xp.nan))
    return xp.stack([k.coefficient(name, v, xp.sum(membership, axis=0)) for name in names], axis=1)


@kernel
def _influence_weights(sums: Array, membership: Array, *, name: str) -> Array:
    """What turns a person's features into their influence on the coefficient, by replicate."""
    xp, place, j = namespace(sums), Place.of(sums), membership.shape[0]
    n, a, b = _matrices(sums, j)
    s = pairwise_covariances(n, a, b)
    seen = place.floats(n > 1.5)
    identity = place.floats(np.eye(j))
    v = k.variances_from(s, membership)
    d, ones = k.slopes(name, v, xp.sum(membership, axis=0)), xp.ones_like(v.items)
    items, strata = (((slope * ones) @ membership.mT)[..., None] for slope in (d.items, d.strata))
    slope = (
        (d.total + d.covariances)[..., None]
        + items * identity
        + strata * (membership @ membership.mT)
    )
    # A pair that nobody answered passes its weight on to those whose mean it got.
    pairs = seen * (1 - identity)
    unseen = xp.sum(slope * (1 - seen), axis=(1, 2)) / xp.sum(pairs, axis=(1, 2))
    h = (slope * seen + unseen[:, None, None] * pairs) / xp.maximum(n, 1.0)
    mean = a / xp.maximum(n, 1.0)
    weights = xp.stack([h * (mean * mean.mT - s), -(h + h.mT) * mean.mT, h], axis=1)
    return xp.reshape(weights, sums.shape)


def coefficients_with_missing_answers(
    x: Array, mean: Array, membership: Array, names: tuple[str, ...], *, with_errors: bool = False
) -> Statistic[FeatureRows]:
    """The coefficients `names` under any weights, as (replicate, coefficient)."""
    features, membership = pair_features(x, mean), Place.of(x).floats(membership)

    def of_sums(sums: Array, n: int) -> Array:
        return _from_sums(sums, membership, names=names)

    def influence(sums: Array) -> Iterator[tuple[Array, float]]:
        return ((_influence_weights(sums, membership, name=name), 0.0) for name in names)

    return WithErrors(features, of_sums, influence) if with_errors else Statistic(features, of_sums)
