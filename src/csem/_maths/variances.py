"""Deviations, variances and their roots, with rounding error kept out of the result."""

from __future__ import annotations

from csem._backend import Array, Place, kernel, namespace, quotient, row_sums, sqrt, standing_for


@kernel
def deviations(x: Array) -> tuple[Array, Array]:
    """Each person's mean and u.

    Subtracting the first response first makes u exactly 0 for a constant row, and keeps float32
    accurate for scores far from 0.
    """
    x, j = Place.of(x).floats(x), x.shape[-1]
    shifted = x - x[..., :1]
    total = row_sums(shifted)
    return (j * x[..., 0] + total) / j, shifted - (total / j)[..., None]


def root(variance: Array, *, truncate: bool) -> Array:
    """√V; for a negative V it is NaN, or 0 under `truncate`."""
    xp = namespace(variance)
    return sqrt(xp.where(variance < 0, 0.0 if truncate else xp.nan, variance))


def snap(values: Array, target: Array, tolerance: Array) -> Array:
    """`target` wherever `values` differ from it by rounding only."""
    near = abs(values - target) <= tolerance
    return namespace(values).where(near, standing_for(target, values), values)


def share(true: Array, error: Array) -> Array:
    """true/(true + error); NaN unless the denominator is positive."""
    xp, total = namespace(true), true + error
    return xp.where(total > 0, ratio(true, total), xp.nan)


@kernel
def standard_error(sampling_variance: Array, variance: Array) -> Array:
    """The delta method for √V: se = √(T/(4V)); NaN where V ≤ 0."""
    xp = namespace(variance)
    return xp.where(variance > 0, sqrt(ratio(sampling_variance, variance)) / 2, xp.nan)


def normal_limits(centre: Array, se: Array, z: float) -> tuple[Array, Array]:
    """centre ± z·se, floored at 0."""
    return namespace(centre).maximum(centre - z * se, 0.0), centre + z * se


def mean_and_variance(probabilities: Array, values: Array) -> tuple[Array, Array]:
    """Of `values` under the distribution on the last axis. Equal values give exactly 0."""
    xp = namespace(probabilities)
    values, first = values - values[..., :1], values[..., 0]
    mean = xp.sum(probabilities * values, axis=-1)
    return first + mean, xp.sum(probabilities * (values - mean[..., None]) ** 2, axis=-1)


def bounded(values: Array, low: float, high: float) -> Array:
    """`clip`, whose stand-in for CuPy waits for the device."""
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, low), high)


def ratio(top: Array, bottom: Array) -> Array:
    """top/bottom; 0 where there is nothing to divide by."""
    return quotient(top, bottom, bottom > 0)


def room(mean: Array, low: Array, high: Array) -> Array:
    """(mean − L)(H − mean): the largest variance of responses from L to H that have this mean."""
    return namespace(mean).maximum((mean - low) * (high - mean), 0.0)
