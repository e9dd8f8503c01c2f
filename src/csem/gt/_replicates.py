"""From a block of persons' item-bootstrap replicates to sampling variances and intervals."""

from __future__ import annotations

from typing import NamedTuple

from csem._backend import Array, kernel, namespace, row_dots, row_sums
from csem._maths.intervals import acceleration, replicate_interval
from csem._maths.variances import root, snap
from csem.gt import _kernels as k
from csem.gt._settings import Settings


def _power_sums(s2: Array, c: Array) -> tuple[Array, ...]:
    return row_sums(s2), row_sums(c), row_dots(s2, s2), row_dots(s2, c), row_dots(c, c)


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


def _tail_positions(n_resamples: int, level: float) -> list[float]:
    return [(n_resamples - 1) * (1 + sign * level) / 2 for sign in (-1, 1)]


def _tails(changes: Array, level: float) -> Array:
    """The two order statistics on either side of each limit."""
    xp, n = namespace(changes), changes.shape[-1]
    ordered = xp.sort(changes, axis=-1, stable=False)
    ranks = [
        min(int(position) + step, n - 1)
        for position in _tail_positions(n, level)
        for step in (0, 1)
    ]
    return xp.stack([ordered[:, rank] for rank in ranks], axis=1)


def _tail_limits(
    tails: Array, variance: Array, tolerance: Array, n_resamples: int, settings: Settings
) -> tuple[Array, Array]:
    """Snapping and the root keep the order, so they need be done to these four only."""
    csems = root(snap(variance + snap(tails, 0.0, tolerance), 0.0, tolerance), truncate=True)
    low, up = (
        csems[:, 2 * i] + position % 1 * (csems[:, 2 * i + 1] - csems[:, 2 * i])
        for i, position in enumerate(_tail_positions(n_resamples, settings.ci_level))
    )
    twice = 2 * root(variance[:, 0], truncate=True)
    return (twice - up, twice - low) if settings.ci_method == "basic" else (low, up)


def summaries(r: Resampled, settings: Settings) -> dict[str, Array]:
    """Variances and, if the settings ask for them, intervals and replicates."""
    n, sigma2_i, results = r.exposure.n, r.exposure.sigma2_i, {}
    moments = covariances(_power_sums(r.more_s2, r.more_c), float(r.more_c.shape[-1]))
    s2, c = (values[:, None] for values in k.spread(r.u, r.d, n))
    plain: Array = None
    for name in settings.estimators:
        e = r.exposure.estimators[name]
        spread = e.sampling_variance(*(m[:, None] for m in moments))
        results[f"sampling_var_boot_{name}"] = spread[:, 0]
        if not settings.needs_replicates:
            continue
        variance = k.error_variance(s2, c, sigma2_i, e)
        # On discrete data many replicates tie with the estimate or with 0, up to rounding.
        tolerance = e.rounding(s2, c, sigma2_i)
        if settings.ci_method in ("percentile", "basic") and not settings.keep_replicates:
            # The absolute and the uncorrelated estimator differ by a constant, so share one sort.
            shared = name in ("absolute", "relative_uncorrelated")
            if not shared or plain is None:
                tails = _tails(
                    r.more_s2 if shared else e.a * r.more_s2 - e.g * r.more_c, settings.ci_level
                )
                plain = tails if shared else plain
            limits = _tail_limits(
                (plain if shared else tails) / e.d,
                variance,
                tolerance,
                r.more_c.shape[-1],
                settings,
            )
            results[f"low_{name}"], results[f"up_{name}"] = limits
            continue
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
