"""The calibrated interval for a person's CSEM: our own method, validated by simulation only.

It is a chi-square interval for the variance of a person's row (absolute error) or residuals
(relative error), with degrees of freedom from the kurtosis of persons with similar scores. Where
a row's spread comes from a few departures from the end of the scale, the count of those is the
uncertain thing, and Wilson's interval for it takes over. docs/intervals.md has the evidence.
"""

from typing import NamedTuple

import numpy as np

from csem._backend import Array, kernel, namespace, segment_sum
from csem._maths.bands import N_DECILES, PRIOR_PERSONS
from csem._maths.variances import ratio
from csem.gt import _kernels as k
from csem.gt._pooled import Constants
from csem.gt._rows import RowStatistics


def _cells(rows: RowStatistics, edges: Array, counts: Array) -> Array:
    """Each person's score band, and among bands those of their number of responses."""
    xp = namespace(edges)
    bands = xp.searchsorted(edges, rows.score)
    return bands if rows.own is None else bands + N_DECILES * xp.searchsorted(counts, rows.own.n)


@kernel
def band_sums(rows: RowStatistics, edges: Array, counts: Array) -> Array:
    """Count, Σs², Σs⁴ and the sum of fourth powers: (error type, 4, cell)."""
    xp, cells, size = namespace(edges), _cells(rows, edges, counts), N_DECILES * counts.shape[0]
    return xp.stack(
        [
            xp.stack([segment_sum(term, cells, size) for term in (xp.ones_like(v), v, v * v, f)])
            for v, f in ((rows.s2, rows.sum_u4), (rows.residual_s2, rows.sum_e4))
        ]
    )


class Calibration(NamedTuple):
    """By error type and cell."""

    low_factor: Array
    up_factor: Array
    squared_step: Array
    """h² = Σu⁴/Σu²: the squared size of the deviations that make up the variance."""
    edges: Array = None
    counts: Array = None


def calibrate(sums: Array, edges: Array, counts: Array, level: float) -> Calibration:
    """ν = 2/(κ/n + 2/(n − 1)), with κ = Σk₄/Σσ̂⁴ from unbiased estimates of both.

    A person with n responses weighs n − 3 in those sums.
    """
    from scipy.special import chdtri

    size, s2, s4, fourth = sums.reshape(2, 4, len(counts), N_DECILES).swapaxes(0, 1)
    n, n_persons = counts[:, None].astype(float), size[0].sum()

    def pooled(terms: Array) -> Array:
        bands = terms.sum(axis=1, keepdims=True)
        return bands + PRIOR_PERSONS * bands.sum(axis=2, keepdims=True) / n_persons

    weight, n_weighted = np.maximum(n - 3, 0), size[0, counts > 3].sum()
    k4 = (n * (n + 1) * fourth - 3 * (n - 1) ** 3 * s4) / np.maximum((n - 1) * (n - 2) * (n - 3), 1)
    sigma4 = np.maximum(
        pooled(weight * (s4 - k4 / n) * (n - 1) / (n + 1)), 1e-3 * pooled(weight * s4)
    )
    kurtosis = np.maximum(ratio(pooled(weight * k4), sigma4), -1.5)
    kurtosis *= n_weighted / (n_weighted + PRIOR_PERSONS)
    nu = np.maximum(2 / (kurtosis / n + 2 / (n - 1)), np.minimum(2, n - 1))
    tail, step = (1 - level) / 2, ratio(pooled(fourth), pooled((n - 1) * s2)) + 0 * nu
    low, up = (nu / chdtri(nu, p) for p in (tail, 1 - tail))
    return Calibration(low.reshape(2, -1), up.reshape(2, -1), step.reshape(2, -1), edges, n[:, 0])


def _wilson(p: Array, n: Array, z: float) -> tuple[Array, Array]:
    """The centre and half width of Wilson's interval for a proportion of `n`."""
    half = z * namespace(p).sqrt(abs(p * (1 - p)) / n + z * z / (4 * n * n))
    return (p + z * z / (2 * n)) / (1 + z * z / n), half / (1 + z * z / n)


def _variance_bounds(score: Array, n: Array, c: Constants, z: float) -> tuple[Array, Array]:
    """The least and the most of (μ − L)(H − μ) in Wilson's interval for the true mean μ.

    That is the variance of two-valued responses, and a ceiling for any others (Bhatia and Davis).
    """
    xp, width = namespace(score), c.high - c.low
    centre, half = _wilson((score - c.low) / (width + 1.0 * (width == 0)), n, z)
    far, near = abs(centre - 0.5) + half, xp.maximum(abs(centre - 0.5) - half, 0.0)
    return xp.maximum(0.25 - far**2, 0.0) * width**2, (0.25 - near**2) * width**2


def _chi_square_limits(
    rows: RowStatistics,
    n: Array,
    factors: tuple[Array, Array],
    c: Constants,
    z: float,
    relative: bool,
    two_valued: bool,
) -> tuple[Array, Array]:
    """The row's variance times the band's factors, which widen near an end of the scale."""
    xp, (low, up) = namespace(rows.s2), factors
    own, fourth = (rows.residual_s2, rows.sum_e4) if relative else (rows.s2, rows.sum_u4)
    # (Σd²)²/Σd⁴ equal deviations would give the same sums: that is the row's count of departures.
    departures = xp.where(fourth > 0, ((n - 1) * own) ** 2 / fourth, 1.0) / n
    centre, half = _wilson(departures, n, z)
    at_the_end = xp.minimum(rows.score - c.low, c.high - rows.score) ** 2 <= 0.49 * rows.s2
    at_the_end = at_the_end | rows.floor | rows.ceiling  # whatever rounding did to the score
    low = xp.where(at_the_end, xp.minimum(low, (centre - half) / departures), low)
    if not two_valued:
        up = xp.where(at_the_end, xp.maximum(up, (centre + half) / departures), up)
    return own * low, own * up


def calibrated_limits(
    rows: RowStatistics,
    exposure: k.Exposure,
    calibration: Calibration,
    c: Constants,
    z: float,
    relative: bool,
    two_valued: bool,
) -> tuple[Array, Array]:
    """The limits for each person's absolute or relative CSEM."""
    xp, s2, n = namespace(rows.s2), rows.s2, exposure.n
    fewest, ceiling = _variance_bounds(rows.score, n, c, z)
    if two_valued and not relative:
        # s² exceeds the largest possible variance when half the answers are right.
        limits = xp.where(s2 > 0, fewest, 0.0), xp.maximum(ceiling, s2)
        return xp.sqrt(limits[0] / exposure.d), xp.sqrt(limits[1] / exposure.d)
    cell = _cells(rows, calibration.edges, calibration.counts)
    low, up = (xp.take(table[int(relative), :], cell) for table in calibration[:2])
    least, most = _chi_square_limits(rows, n, (low, up), c, z, relative, two_valued)
    if two_valued:
        # The relative variance moves by 1 − 2ρ with the absolute, ρ = σ²_i/(σ²_i + σ²_pi).
        absolute = c.sigma2.item + c.sigma2.residual
        rho = (c.sigma2.item > 0) * c.sigma2.item / (absolute + (absolute == 0))
        unseen = xp.maximum((rho < 0.5) * (1 - 2 * rho) * (ceiling - s2), 0.0)
    else:
        # A constant row may hide departures as frequent as Wilson's limit for a count of 0. One
        # departure of size h gives Σu⁴/Σu² = h²(n² − 3n + 3)/n².
        step = xp.take(calibration.squared_step[0, :], cell) * (n * n / (n * n - 3 * n + 3))
        rate = z * z / (n + z * z)
        unseen = xp.where(s2 == 0, step * rate * (1 - rate), 0.0)
    most = xp.maximum(most, (rows.residual_s2 if relative else s2) + unseen)
    # Residuals from fitted item effects are too small by 1 − η.
    scale = 1 / (exposure.d * (1 - exposure.leverage) if relative else exposure.d)
    estimator = exposure.estimators["relative_full" if relative else "absolute"]
    own = xp.maximum(estimator.variance(s2, rows.c, exposure.sigma2_i), scale * least)
    ceiling = (xp.sqrt(ceiling) + c.item_sd) ** 2 if relative else ceiling
    most = xp.minimum(scale * most, xp.maximum(ceiling / exposure.d, own))
    return xp.sqrt(scale * least), xp.sqrt(most)
