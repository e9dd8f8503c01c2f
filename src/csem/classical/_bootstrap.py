"""The person bootstrap of reliability coefficients: counts W times each person's features."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, row_sums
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
    xp, (j, h) = namespace(sums), membership.shape
    z, cross = sums[:, :j] / n, sums[:, j : 2 * j]
    squares, strata = sums[:, 2 * j : 2 * j + h], sums[:, 2 * j + h : 2 * j + 2 * h]
    shift = xp.sum(z, axis=1)
    covariances = (cross - n * z * shift[:, None]) / (n - 1)
    total = xp.sum(covariances, axis=1)
    varies = total * (n - 1) > 100 * xp.finfo(sums.dtype).eps * xp.sum(squares, axis=1)
    return k.Variances(
        n,
        xp.sum(mean) + shift,
        xp.where(varies, total, xp.nan),
        covariances,
        (squares - n * (z * z) @ membership) / (n - 1),
        (strata - n * (z @ membership) ** 2) / (n - 1),
        sums[:, -1] / n,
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
    """For each coefficient, the slopes and the centre of a person's influence on it, by replicate.

    That influence is linear in their features, once these are centred on the replicate.
    """
    xp, membership = namespace(sums), centring.membership
    v, shift = _variances(sums, centring, n), sums[:, : membership.shape[0]] / n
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
    place, (n_items, n_strata) = Place.of(x), membership.shape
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
        reach = [np.quantile(r[np.isfinite(r)], level) if np.isfinite(r).any() else 0 for r in t]
        factor = np.exp(np.where(estimate < 1, reach * error / (1 - estimate), 0))
    return 1 - (1 - estimate) * factor, 1 - (1 - estimate) / factor
