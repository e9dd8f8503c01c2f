"""From a block of persons' item-bootstrap replicates to sampling variances and intervals."""

from typing import NamedTuple

from csem._backend import Array, Place, block_length, kernel, namespace, row_dots, row_sums
from csem._maths.intervals import Sorted, acceleration, sorted_interval
from csem._maths.variances import root, snap
from csem.gt import _kernels as k
from csem.gt._settings import Settings

_PERSONS_PER_BLOCK, _FEWEST_PERSONS, _MOST_VALUES = 512, 8, 2**20


def replicate_block_length(place: Place, counts: Array, n_persons: int, settings: Settings) -> int:
    """How many persons' replicates are formed at once.

    Limits take hundreds of short steps for each block, which threads cannot take side by side.
    """
    width = max(counts.shape)
    least = _FEWEST_PERSONS
    if settings.ci_method != "normal":
        least = max(least, min(_PERSONS_PER_BLOCK, _MOST_VALUES // width))
    return block_length(place, width, settings.batch, least=least, n_rows=n_persons)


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
    answered_items: k.AnsweredItems
    more_s2: Array
    more_c: Array


def _jackknife_acceleration(
    r: Resampled, s2: Array, c: Array, e: k.Estimator, csem: Array
) -> Array:
    n, sigma2_i = r.answered_items.n, r.answered_items.sigma2_i
    tolerance = e.rounding(s2, c, sigma2_i)
    left_out = e.variance(*k.leave_one_item_out(r.u, r.d, s2, c, n), sigma2_i)
    # Equal values must be exactly equal, or their rounding errors would look like skewness.
    left_out = snap(snap(left_out, left_out[:, :1], tolerance), 0.0, tolerance)
    change = r.used * (root(left_out, truncate=True) - csem)
    change = r.used * (change - row_sums(change)[:, None] / n)
    sums = row_sums(change), row_dots(change, change), row_dots(change * change, change)
    return acceleration(n, *sums) * (1.0 * (n > 2))


def _error_variances(changes: Array, variance: Array, e: k.Estimator, tolerance: Array) -> Array:
    """V* from a·Δs² − g·Δc. On discrete data many tie with V or with 0, up to rounding."""
    return snap(variance + snap(changes / e.d, 0.0, tolerance), 0.0, tolerance)


def _limits(
    r: Resampled, ordered: Array, s2: Array, c: Array, e: k.Estimator, settings: Settings
) -> tuple[Array, Array]:
    """Limits of the CSEM, from the sorted a·Δs² − g·Δc. Every V* up to 0 gives a CSEM of 0."""
    xp = namespace(s2)
    sigma2_i = r.answered_items.sigma2_i
    method = settings.ci_method
    variance = k.error_variance(s2, c, sigma2_i, e)
    tolerance = e.rounding(s2, c, sigma2_i)
    csem = root(variance, truncate=True)
    ties = xp.where(variance > 0, -tolerance, -xp.inf), tolerance - xp.minimum(variance, 0.0)
    replicates = Sorted(
        ordered,
        xp.full_like(csem[:, 0], ordered.shape[-1]),
        (e.d * ties[0], e.d * ties[1]),
        lambda changes: root(_error_variances(changes, variance, e, tolerance), truncate=True),
    )
    skew = _jackknife_acceleration(r, s2, c, e, csem) if method == "bca" else None
    return sorted_interval(replicates, csem[:, 0], skew, method=method, level=settings.ci_level)


def summaries(r: Resampled, settings: Settings) -> dict[str, Array]:
    """Variances and, if the settings ask for them, intervals and replicates."""
    xp = namespace(r.u)
    sigma2_i = r.answered_items.sigma2_i
    results = {}
    moments = covariances(_power_sums(r.more_s2, r.more_c), float(r.more_c.shape[-1]))
    s2, c = (values[:, None] for values in k.spread(r.u, r.d, r.answered_items.n))
    ordered: dict[str, Array] = {}
    for name in settings.estimators:
        e = r.answered_items.estimators[name]
        spread = e.sampling_variance(*(m[:, None] for m in moments))
        results[f"sampling_var_boot_{name}"] = spread[:, 0]
        if not settings.needs_replicates:
            continue
        # The absolute and the uncorrelated estimator differ by a constant, so share one sort.
        kind = "absolute" if name == "relative_uncorrelated" else name
        changes = r.more_s2 if kind == "absolute" else e.a * r.more_s2 - e.g * r.more_c
        if settings.keep_replicates:
            results[f"replicates_{name}"] = _error_variances(
                changes, k.error_variance(s2, c, sigma2_i, e), e, e.rounding(s2, c, sigma2_i)
            )
        if settings.ci_method != "normal":
            if kind not in ordered:
                ordered[kind] = xp.sort(changes, axis=-1, stable=False)
            limits = _limits(r, ordered[kind], s2, c, e, settings)
            results[f"low_{name}"], results[f"up_{name}"] = limits
    return results
