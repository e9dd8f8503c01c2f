"""Confidence intervals in array operations: from quantiles, and from bootstrap replicates.

The standard has no normal or chi-square quantile. The bootstrap's intervals are those of Efron and
Tibshirani (1993, ch. 13 and 14).
"""

import functools
from collections.abc import Callable
from statistics import NormalDist
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from csem._backend import Array, Place, constant, kernel, namespace, normal_cdf, normal_ppf
from csem._maths.variances import holding

CIMethod: TypeAlias = Literal["normal", "percentile", "basic", "bca"]
CI_METHODS = get_args(CIMethod)


def sorted_quantiles(
    ordered: Array, n_valid: Array, probability: Array, scale: Callable[[Array], Array]
) -> Array:
    """Linear quantiles (type 7) of `scale` of the first `n_valid` values in each sorted row.

    `scale` must keep their order, and is then needed for only two values a quantile.
    """
    xp = namespace(ordered)
    index = Place.of(ordered).index_dtype
    last = xp.maximum(n_valid[..., None] - 1, 0)
    position = xp.where(xp.isnan(probability), 0, probability) * last
    below = xp.floor(position)
    ranks = xp.astype(xp.concat([below, xp.minimum(below + 1, last)], axis=-1), index)
    values = scale(xp.take_along_axis(ordered, ranks, axis=-1))
    n = probability.shape[-1]
    low, high = values[..., :n], values[..., n:]
    undefined = (n_valid[..., None] < 1) | xp.isnan(probability)
    return xp.where(undefined, xp.nan, low + (position - below) * (high - low))


def acceleration(n: Array | int, first: Array, second: Array, third: Array) -> Array:
    """BCa's a = Σd³/(6(Σd²)^1.5), d = mean − jackknife value; 0 if the values do not vary.

    The arguments are the power sums of `n` jackknife values about any point near their mean.
    """
    xp = namespace(first)
    mean = first / n
    squares = second - n * mean**2
    cubes = third - 3 * mean * second + 2 * n * mean**3
    varies = squares > 1e3 * xp.finfo(first.dtype).eps * second
    return xp.where(varies, -cubes / (6 * xp.where(varies, squares, 1) ** 1.5), 0)


class Sorted(NamedTuple):
    """Replicates in rising order on the last axis, on a scale that need not be the estimate's."""

    values: Array
    n_valid: Array
    ties: tuple[Array, Array]
    """The least and the greatest value that stands for the estimate itself, as columns."""
    scale: Callable[[Array], Array] = lambda values: values


def sorted_interval(
    ordered: Sorted, estimate: Array, accelerate: Array, *, method: str, level: float
) -> tuple[Array, Array]:
    """Percentile, basic or BCa limits. BCa counts a tie with the estimate as half below it."""
    values, n_valid, ties, scale = ordered
    place = Place.of(estimate)
    xp = place.xp
    if method == "bca":
        rank = sum(
            xp.astype(xp.count_nonzero(below, axis=-1), place.dtype)
            for below in (values < ties[0], values <= ties[1])
        )
        bias = normal_ppf(xp.minimum(xp.maximum(rank, 1), 2 * n_valid - 1) / (2 * n_valid))
        z = bias[..., None] + place.floats([-normal_quantile(level), normal_quantile(level)])
        # Past its pole the adjustment would jump to the other tail; it stays at the end instead.
        shrink = xp.maximum(1 - accelerate[..., None] * z, 1e-6)
        probability = normal_cdf(bias[..., None] + z / shrink)
    else:
        probability = place.floats([(1 - level) / 2, (1 + level) / 2])
    limits = sorted_quantiles(values, n_valid, probability, scale)
    low, up = limits[..., 0], limits[..., 1]
    return (2 * estimate - up, 2 * estimate - low) if method == "basic" else (low, up)


@kernel
def replicate_interval(
    replicates: Array, estimate: Array, accelerate: Array, *, method: str, level: float
) -> tuple[Array, Array]:
    """`sorted_interval` from the last axis of `replicates`; NaN ones are skipped."""
    xp = namespace(replicates)
    missing = namespace(replicates).isnan(replicates)
    n_valid = xp.astype(xp.count_nonzero(~missing, axis=-1), replicates.dtype)
    values = xp.sort(xp.where(missing, xp.inf, replicates), axis=-1, stable=False)
    ordered = Sorted(values, n_valid, (estimate[..., None],) * 2)
    return sorted_interval(ordered, estimate, accelerate, method=method, level=level)


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval at `level`."""
    return NormalDist().inv_cdf((1 + level) / 2)


def t_quantile(df: float, level: float) -> float:
    """Student's t for a two-sided interval at `level`. `df` may be infinite."""
    from scipy.special import stdtrit

    return float(stdtrit(min(df, 1e15), (1 + level) / 2))


def percentile_summary(
    replicates: Array, estimates: Array, level: float
) -> tuple[Array, Array, Array]:
    """The SE and the percentile limits of each column of host replicates; NaN ones are skipped.

    Replicates can be biased so far that nearly all lie on one side: the limits then end at the
    estimate.
    """
    estimates = np.asarray(estimates, float)
    rows = np.asarray(replicates, float).T
    limits = replicate_interval(rows, estimates, None, method="percentile", level=level)
    low, up = holding(limits, estimates)
    se = np.ma.masked_invalid(rows).std(axis=1, ddof=1).filled(np.nan)
    return np.where(np.isinf(rows).any(axis=1), np.nan, se), low, up


_PIECES, _DEGREE = 64, 5


def exact_factors(nu: Array, level: float) -> Array:
    """(low, up): ν/χ², on the host. A variance times these gives its limits."""
    from scipy.special import chdtri

    tail = (1 - level) / 2
    return np.stack([nu / chdtri(nu, tail), nu / chdtri(nu, 1 - tail)])


@functools.lru_cache(maxsize=16)
def _table(level: float) -> Array:
    """ln(ν/χ²) is smooth in 1/√ν. These are its polynomials on even pieces: (end, power, piece)."""
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    nu = ((np.arange(_PIECES) + nodes[:, None]) / _PIECES) ** -2
    return np.linalg.solve(np.vander(nodes), np.log(exact_factors(nu, level)))


def variance_factors(nu: Array, level: float) -> tuple[Array, Array]:
    """`exact_factors` for ν ≥ 1, to twelve digits, on any device and with a derivative."""
    xp, place = namespace(nu), Place.of(nu)
    position = xp.reshape(_PIECES / xp.sqrt(nu), (-1,))
    piece = constant(xp.where(position < _PIECES, xp.floor(position), _PIECES - 1.0))
    terms = xp.take(place.floats(_table(level)), xp.astype(piece, place.index_dtype), axis=2)
    logs, step = terms[:, 0, :], position - piece
    for power in range(1, _DEGREE + 1):
        logs = logs * step + terms[:, power, :]
    low, up = (xp.reshape(xp.exp(logs[end, :]), nu.shape) for end in (0, 1))
    return low, up
