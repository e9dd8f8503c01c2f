"""The person bootstrap of reliability coefficients: counts W times each person's features."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    filled,
    kernel,
    map_blocks,
    namespace,
    row_sums,
    to_host,
)
from csem._maths.intervals import acceleration
from csem._maths.resampling import replicates_per_block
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
def _resampled_sums(counts: Array, features: Array) -> Array:
    return counts @ features


@kernel
def _delta_errors(
    counts: Array, sums: Array, features: Array, centring: Centring, *, names: tuple[str, ...]
) -> Array:
    """Each replicate's delta-method SEs: the SD of the persons' influence, over √N.

    A person's influence is linear in their features, once these are centred on the replicate.
    """
    xp, n, membership = namespace(sums), counts.shape[1], centring.membership
    v, shift = _variances(sums, centring, n), sums[:, : membership.shape[0]] / n
    per_stratum, errors = xp.ones_like(v.items), []
    for name in names:
        d = k.slopes(name, v, xp.sum(membership, axis=0))
        cross = (d.total + d.covariances) * xp.ones_like(shift)
        items, strata = d.items * per_stratum, d.strata * per_stratum
        linear = d.mean - cross * row_sums(shift)[:, None] - row_sums(cross * shift)[:, None]
        linear -= 2 * (
            items @ membership.mT * shift + strata * (shift @ membership) @ membership.mT
        )
        weights = xp.concat([linear, cross, items, strata, d.binomial * per_stratum[:, :1]], axis=1)
        influence = weights @ features.mT - row_sums(weights * sums)[:, None] / n
        errors.append(xp.sqrt(row_sums(counts * influence * influence)) / n)
    return xp.stack(errors, axis=1)


class Resampler:
    """Coefficients of one table under any counts."""

    def __init__(self, x: Array, mean: Array, membership: Array, names: tuple[str, ...]) -> None:
        self.place, self.n, self.names = Place.of(x), x.shape[0], names
        self._centring = Centring(self.place.floats(mean), self.place.floats(membership))
        self._rows = block_length(self.place, 2 * x.shape[1])
        self._features = map_blocks(lambda b: _features(b, self._centring), x, length=self._rows)

    def _coefficients(self, sums: Array, n: int) -> Array:
        return _from_sums(sums, self._centring, n=n, names=self.names)

    def under(self, counts: Array) -> Array:
        """(replicate, coefficient), on the device."""
        return self._coefficients(_resampled_sums(counts, self._features), self.n)

    def with_errors(self, counts: Array, studentize: bool) -> tuple[Array, Array]:
        """`under`, and if asked for, the delta-method SEs."""
        sums = _resampled_sums(counts, self._features)
        values = self._coefficients(sums, self.n)
        if not studentize:
            return values, None
        return values, _delta_errors(counts, sums, self._features, self._centring, names=self.names)

    def replicates_per_block(self, batch: int | None) -> int:
        return replicates_per_block(self.place, self.n, batch)

    def acceleration(self, estimate: Array) -> Array:
        total = self.place.xp.sum(self._features, axis=0)
        left_out = map_blocks(
            lambda own: self._coefficients(total - own, self.n - 1),
            self._features,
            length=self._rows,
        )
        return jackknife_acceleration(left_out, estimate)


def jackknife_acceleration(left_out: Array, estimate: Array) -> Array:
    """BCa's a for each coefficient, from its values (person, coefficient) without each person."""
    xp = namespace(left_out)
    change, defined = filled(left_out - Place.of(left_out).floats(estimate))
    sums = (xp.sum(change**power, axis=0) for power in (1, 2, 3))
    return to_host(acceleration(xp.sum(defined, axis=0), *sums))


def studentized_limits(
    replicates: Array, errors: Array, estimate: Array, error: Array, level: float
) -> tuple[Array, Array]:
    """The symmetric bootstrap-t interval of ln(1 − ρ), whose SE is that of ρ over 1 − ρ."""
    with np.errstate(all="ignore"):
        t = np.abs(np.log((1 - replicates) / (1 - estimate[:, None]))) * (1 - replicates) / errors
        reach = [np.quantile(r[np.isfinite(r)], level) if np.isfinite(r).any() else 0 for r in t]
        factor = np.exp(np.where(estimate < 1, reach * error / (1 - estimate), 0))
    return 1 - (1 - estimate) * factor, 1 - (1 - estimate) / factor
