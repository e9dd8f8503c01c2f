"""The person bootstrap of reliability coefficients: counts W times each person's features.

With missing answers, W weights the sums N, A and B of the pairwise covariances.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, block_length, kernel, namespace, row_sums, sum_blocks
from csem._data.missing import centred_responses, pairwise_covariances
from csem._maths.resampling import FeatureRows, Statistic, WithErrors
from csem.classical import _kernels as k


class Centring(NamedTuple):
    """What the features were built with."""

    mean: Array
    membership: Array


@kernel
def _features(x: Array, centring: Centring) -> Array:
    """Per-person terms whose sums give every coefficient; z is x about the item means."""
    mean, membership = centring
    xp, x = namespace(mean), Place.of(mean).floats(x)
    z, sizes = x - mean, xp.sum(membership, axis=0)
    strata = z @ membership
    binomial = k.compound_variance(x @ membership, sizes, xp.ones_like(sizes))[:, None]
    total = xp.sum(strata, axis=1, keepdims=True)
    return xp.concat([z, z * total, (z * z) @ membership, strata**2, binomial], axis=1)


def _variances(sums: Array, centring: Centring, n: int) -> k.Variances:
    mean, membership = centring
    xp = namespace(sums)
    j, h = membership.shape
    z, cross = sums[:, :j] / n, sums[:, j : 2 * j]
    squares, strata = sums[:, 2 * j : 2 * j + h], sums[:, 2 * j + h : 2 * j + 2 * h]
    shift = xp.sum(z, axis=1)
    covariances = (cross - n * z * shift[:, None]) / (n - 1)
    total = xp.sum(covariances, axis=1)
    varies = total * (n - 1) > 100 * xp.finfo(sums.dtype).eps * xp.sum(squares, axis=1)
    return k.Variances(
        n_persons=n,
        mean=xp.sum(mean) + shift,
        total=xp.where(varies, total, xp.nan),
        covariances=covariances,
        items=(squares - n * (z * z) @ membership) / (n - 1),
        strata=(strata - n * (z @ membership) ** 2) / (n - 1),
        binomial=sums[:, -1] / n,
    )


@kernel
def _from_sums(sums: Array, centring: Centring, *, n: int, names: tuple[str, ...]) -> Array:
    """The coefficients, (replicate, coefficient), from sums of features over resampled persons."""
    xp, v = namespace(sums), _variances(sums, centring, n)
    sizes = xp.sum(centring.membership, axis=0)
    return xp.stack([k.coefficient(name, v, sizes) for name in names], axis=1)


@kernel
def _influence(
    sums: Array, centring: Centring, *, n: int, names: tuple[str, ...]
) -> list[tuple[Array, Array]]:
    """The slopes and the centre of a person's influence on each coefficient, by replicate.

    That influence is linear in their features, once these are centred on the replicate.
    """
    xp, membership = namespace(sums), centring.membership
    v = _variances(sums, centring, n)
    shift = sums[:, : membership.shape[0]] / n
    per_stratum, influences = xp.ones_like(v.items), []
    for name in names:
        d = k.slopes(name, v, xp.sum(membership, axis=0))
        cross = (d.total + d.covariances) * xp.ones_like(shift)
        items, strata = d.items * per_stratum, d.strata * per_stratum
        linear = d.mean - cross * row_sums(shift)[:, None] - row_sums(cross * shift)[:, None]
        linear -= 2 * (
            items @ membership.mT * shift + strata * (shift @ membership) @ membership.mT
        )
        binomial = d.binomial * per_stratum[:, :1]
        slopes = xp.concat([linear, cross, items, strata, binomial], axis=1) / n
        influences.append((slopes, row_sums(slopes * sums)[:, None] / n))
    return influences


def coefficients_of_complete_table(
    x: Array, mean: Array, membership: Array, names: tuple[str, ...], *, with_errors: bool = False
) -> Statistic[FeatureRows]:
    """The coefficients `names` under any weights, as (replicate, coefficient)."""
    place = Place.of(x)
    n_items, n_strata = membership.shape
    centring = Centring(place.floats(mean), place.floats(membership))
    features = FeatureRows(partial(_features, centring=centring), x, 2 * (n_items + n_strata) + 1)

    def of_sums(sums: Array, n: int) -> Array:
        return _from_sums(sums, centring, n=n, names=names)

    if not with_errors:
        return Statistic(features, of_sums)
    influence = partial(_influence, centring=centring, n=x.shape[0], names=names)
    return WithErrors(features, of_sums, influence)


def studentized_limits(
    replicates: Array, errors: Array, estimate: Array, error: Array, level: float
) -> tuple[Array, Array]:
    """The symmetric bootstrap-t interval of ln(1 − ρ), whose SE is that of ρ over 1 − ρ."""
    with np.errstate(all="ignore"):
        t = np.abs(np.log((1 - replicates) / (1 - estimate[:, None]))) * (1 - replicates) / errors
        critical = [np.quantile(r[np.isfinite(r)], level) if np.isfinite(r).any() else 0 for r in t]
        factor = np.exp(np.where(estimate < 1, np.array(critical) * error / (1 - estimate), 0))
    return 1 - (1 - estimate) * factor, 1 - (1 - estimate) / factor


_MANY_ITEMS = 64


@kernel
def _pair_products(x: Array, centre: Array) -> Array:
    """Each person's mmᵀ, zmᵀ and zzᵀ, in one row."""
    xp = namespace(centre)
    z, m = centred_responses(x, centre)
    products = xp.stack([m, z, z], axis=1)[..., None] * xp.stack([m, m, z], axis=1)[..., None, :]
    return xp.reshape(products, (x.shape[0], -1))


@kernel
def _weighted_pairs(x: Array, weights: Array, centre: Array) -> Array:
    """The sums of `_pair_products` under each column of `weights`."""
    xp = namespace(centre)
    z, m = centred_responses(x, centre)
    n, j = x.shape
    n_replicates = weights.shape[1]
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
def _from_pairwise_sums(sums: Array, membership: Array, *, names: tuple[str, ...]) -> Array:
    xp = namespace(sums)
    s = pairwise_covariances(*_matrices(sums, membership.shape[0]))
    v = k.variances_from(s, membership)
    v = v._replace(total=xp.where(v.total > 0, v.total, xp.nan))
    return xp.stack([k.coefficient(name, v, xp.sum(membership, axis=0)) for name in names], axis=1)


@kernel
def _influence_weights(sums: Array, membership: Array, *, name: str) -> Array:
    """What turns a person's features into their influence on the coefficient, by replicate."""
    xp = namespace(sums)
    place = Place.of(sums)
    j = membership.shape[0]
    n, a, b = _matrices(sums, j)
    s = pairwise_covariances(n, a, b)
    seen = place.floats(n > 1.5)
    identity = place.floats(np.eye(j))
    v = k.variances_from(s, membership)
    d = k.slopes(name, v, xp.sum(membership, axis=0))
    ones = xp.ones_like(v.items)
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
    features = pair_features(x, mean)
    membership = Place.of(x).floats(membership)

    def of_sums(sums: Array, n: int) -> Array:
        return _from_pairwise_sums(sums, membership, names=names)

    def influence(sums: Array) -> Iterator[tuple[Array, float]]:
        return ((_influence_weights(sums, membership, name=name), 0.0) for name in names)

    return WithErrors(features, of_sums, influence) if with_errors else Statistic(features, of_sums)
