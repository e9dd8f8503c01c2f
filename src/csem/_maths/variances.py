"""Variances and their roots, with rounding error kept out, and the values that they can take."""

import math
from collections.abc import Mapping

import numpy as np

from csem._backend import Array, Place, kernel, namespace, quotient, row_sums, sqrt, standing_for
from csem._calls import doubt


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
    """The moments of `values` under the distribution on the last axis. Equal values vary by 0."""
    xp = namespace(probabilities)
    values, first = values - values[..., :1], values[..., 0]
    mean = xp.sum(probabilities * values, axis=-1)
    return first + mean, xp.sum(probabilities * (values - mean[..., None]) ** 2, axis=-1)


def ratio(top: Array, bottom: Array) -> Array:
    """top/bottom; 0 where there is nothing to divide by."""
    return quotient(top, bottom, bottom > 0)


def score_reliability(variance: Array, error_variance: Array, *, shrunk: bool) -> Array:
    """From the variance v of scores and the mean m of their squared standard errors.

    It is 1 − m/v; but v/(v + m) for scores that are `shrunk` to the mean, as EAP and MAP are.
    """
    with np.errstate(all="ignore"):
        r = np.divide(error_variance, variance)
    return np.where(variance > 0, 1 / (1 + r) if shrunk else 1 - r, np.nan)


def variance_bound(mean: Array, low: Array, high: Array) -> Array:
    """(mean − L)(H − mean): the largest variance of responses from L to H that have this mean."""
    return namespace(mean).maximum((mean - low) * (high - mean), 0.0)


_ROUNDING = 1e-5
_NAMES = {
    "universe_var": "the universe-score variance",
    "relative_error_var": "the relative error variance",
    "absolute_error_var": "the absolute error variance",
    "erho2": "Eρ²",
    "phi": "Φ",
    "phi_lambda": "Φ(λ)",
}


def possible(values: Array, most: float) -> Array:
    """Whether each lies between 0 and `most`, to rounding."""
    return (values >= 0) & (values <= most * (1 + _ROUNDING))


def holding(limits: Array, estimates: Array) -> Array:
    """(low, up), made wide enough to hold each estimate."""
    low, up = limits
    return np.stack(
        [np.where(estimates < low, estimates, low), np.where(estimates > up, estimates, up)]
    )


def possible_limits(limits: Array, estimates: Array, most: Array) -> Array:
    """(low, up) between 0 and `most`, and wide enough to hold each estimate that lies there."""
    return holding(np.clip(limits, 0, most), np.clip(estimates, 0, most))


def doubt_impossible(overall: Mapping[str, float | None], half_range: float, of: str = "") -> None:
    """Warn of impossible results of a G study, or `of` a part. `half_range` is the scale's."""
    found = {name: value for name in _NAMES if (value := overall.get(name)) is not None}
    faults = [
        f"{_NAMES[name]} is {'undefined' if math.isnan(value) else format(value, '.3g')}"
        for name, value in found.items()
        if not possible(value, half_range**2 if name.endswith("_var") else 1)
    ]
    if faults:
        whose = of and f" for {of}"
        doubt(
            f"Not a possible result{whose}: {', '.join(faults)}. The scores are too few or too "
            "much alike to estimate it, so do not report it as it stands."
        )
