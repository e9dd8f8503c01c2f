"""From a block of persons' item-bootstrap replicates to sampling variances and intervals."""

from __future__ import annotations

from typing import NamedTuple

from csem._backend import Array, kernel, namespace, row_sums
from csem._maths.intervals import acceleration, replicate_interval
from csem._maths.variances import root, snap
from csem.gt import _kernels as k
from csem.gt._settings import Settings


def _power_sums(s2: Array, c: Array) -> tuple[Array, ...]:
    dot = namespace(s2).vecdot
    return row_sums(s2), row_sums(c), dot(s2, s2), dot(s2, c), dot(c, c)


@kernel
def covariances(sums: tuple[Array, ...], r: float) -> tuple[Array, ...]:
    """One pass is safe: these are sums of changes, whose mean is no larger than their spread."""
    s, c, ss, sc, cc = sums
    return (ss - s * s / r) / (r - 1), (sc - s * c / r) / (r - 1), (cc - c * c / r) / (r - 1)


class Resampled(NamedTuple):
    """Some persons with their replicates. What differs between persons is a column."""

    u: Array
    d: Array
    used: Array
    """1 for each position of u that holds a response."""
    exposure: k.Exposure
    more_s2: Array
    more_c: Array


def _jackknife_acceleration(
    r: Resampled, s2: Array, c: Array, e: k.Estimator, csem: Array
) -> Array:
    xp, n, sigma2_i = namespace(r.u), r.exposure.n, r.exposure.sigma2_i
    tolerance = e.rounding(s2, c, sigma2_i)
    left_out = e.variance(*k.leave_one_item_out(r.u, r.d, s2, c, n), sigma2_i)
    # Equal values must be exactly equal, or their rounding errors would look like skewness.
    left_out = snap(snap(left_out, left_out[:, :1], tolerance), 0.0, tolerance)
    change = r.used * (root(left_out, truncate=True) - csem)
    change = r.used * (change - xp.sum(change, axis=-1, keepdims=True) / n)
    sums = (xp.sum(change**power, axis=-1) for power in (1, 2, 3))
    return acceleration(n, *sums) * (1.0 * (n > 2))


def summaries(r: Resampled, settings: Settings) -> dict[str, Array]:
    """Variances and, if the settings ask for them, intervals and replicates."""
    n, sigma2_i, results = r.exposure.n, r.exposure.sigma2_i, {}
    moments = covariances(_power_sums(r.more_s2, r.more_c), float(r.more_c.shape[-1]))
    s2, c = (values[:, None] for values in k.spread(r.u, r.d, n))
    for name in settings.estimators:
        e = r.exposure.estimators[name]
        results[f"sampling_var_boot_{name}"] = e.sampling_variance(*(m[:, None] for m in moments))[
            :, 0
        ]
        if not settings.needs_replicates:
            continue
        variance = k.error_variance(s2, c, sigma2_i, e)
        # On discrete data many replicates tie with the estimate or with 0, up to rounding.
        tolerance = e.rounding(s2, c, sigma2_i)
        change = snap(e.variance(r.more_s2, r.more_c, 0.0), 0.0, tolerance)
        replicates = snap(variance + change, 0.0, tolerance)
        if settings.keep_replicates:
            results[f"replicates_{name}"] = replicates
        if (method := settings.ci_method) != "normal":
            csem = root(variance, truncate=True)
            skew = _jackknife_acceleration(r, s2, c, e, csem) if method == "bca" else 0 * csem[:, 0]
            results[f"low_{name}"], results[f"up_{name}"] = replicate_interval(
                root(replicates, truncate=True),
                csem[:, 0],
                skew,
                method=method,
                level=settings.ci_level,
            )
    return results
