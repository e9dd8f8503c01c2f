"""The person bootstrap of coefficients from pairwise covariances: counts W weight N, A and B."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    kernel,
    map_blocks,
    namespace,
    sum_blocks,
)
from csem._data.holes import centred_responses, pairwise_covariances
from csem.classical import _kernels as k
from csem.classical._bootstrap import jackknife_acceleration

MOST_VALUES = 6_000_000
"""In the counts, or in the sums, of one block of replicates."""


@kernel
def pair_features(x: Array, centre: Array) -> Array:
    """Each person's mmᵀ, zmᵀ and zzᵀ, in one row."""
    xp, (z, m) = namespace(centre), centred_responses(x, centre)
    products = xp.stack([m, z, z], axis=1)[..., None] * xp.stack([m, m, z], axis=1)[..., None, :]
    return xp.reshape(products, (x.shape[0], -1))


@kernel
def weighted_sums(
    x: Array, counts: Array, centre: Array, *, features: Callable[..., Array] = pair_features
) -> Array:
    return counts.mT @ features(x, centre)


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


@kernel
def _squared_influence(x: Array, counts: Array, centre: Array, weights: Array) -> Array:
    return namespace(counts).sum(counts * (pair_features(x, centre) @ weights.mT) ** 2, axis=0)


class PairwiseResampler:
    """`Resampler` for a table with holes. Features are J² wide, so they are made block by block."""

    def __init__(self, x: Array, mean: Array, membership: Array, names: tuple[str, ...]) -> None:
        self.place, self.n, self.names, self._x = Place.of(x), x.shape[0], names, x
        self._centre, self._membership = self.place.floats(mean), self.place.floats(membership)
        self._width = 3 * x.shape[1] ** 2
        least = max(1, min(256, MOST_VALUES // self._width))
        self._rows = block_length(self.place, self._width, least=least)

    def _over_persons(self, function: Callable[..., Array], counts: Array, *more: Array) -> Array:
        return sum_blocks(
            lambda x, w: function(x, w, self._centre, *more), self._x, counts.mT, length=self._rows
        )

    def with_errors(self, counts: Array, studentize: bool) -> tuple[Array, Array]:
        xp, sums = self.place.xp, self._over_persons(weighted_sums, counts)
        values = _from_sums(sums, self._membership, names=self.names)
        if not studentize:
            return values, None
        weights = (_influence_weights(sums, self._membership, name=name) for name in self.names)
        squares = [self._over_persons(_squared_influence, counts, w) for w in weights]
        return values, xp.sqrt(xp.stack(squares, axis=1))

    def replicates_per_block(self, batch: int | None) -> int:
        return batch or max(1, MOST_VALUES // max(self.n, 4 * self._width))

    def acceleration(self, estimate: Array) -> Array:
        total = self._over_persons(weighted_sums, self.place.full((1, self.n), 1.0))
        left_out = map_blocks(
            lambda x: _from_sums(
                total - pair_features(x, self._centre), self._membership, names=self.names
            ),
            self._x,
            length=self._rows,
        )
        return jackknife_acceleration(left_out, estimate)
