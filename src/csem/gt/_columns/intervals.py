"""The confidence interval for a person's CSEM: our own method, calibrated by simulation.

It is a chi-square interval for the variance of a person's row (absolute error) or residuals
(relative error), with degrees of freedom from the kurtosis of persons with similar scores. Where
a row's spread comes from a few departures from the end of the scale, the count of those is the
uncertain thing, and Wilson's interval for it takes over.
docs/methods/intervals.md has the evidence.

A person has n responses on a scale from L to H, with mean m and variance s² (of the residuals, for
relative error). D is the length of their test, and z the normal quantile.
"""

from typing import NamedTuple

from csem._backend import Array, looked_up, namespace, segment_sum, sqrt
from csem._maths.bands import N_DECILES, PRIOR_PERSONS, decile_of
from csem._maths.intervals import variance_factors
from csem._maths.variances import ratio
from csem.gt import _kernels as k
from csem.gt._estimate.pooled import Constants
from csem.gt._estimate.rows import RowStatistics

_LEAST_KURTOSIS, _LEAST_DF = -1.5, 2.0
"""Nearer to the −2 of two-valued responses, ν would grow without bound."""
_LEAST_SIGMA4 = 1e-3
"""The floor of σ⁴ as a share of Σs⁴, since its unbiased estimate can be negative."""
_NEAR_AN_END = 0.7
"""A mean within so many of the row's SDs of L or H comes from a few departures from that end."""


def _cells(rows: RowStatistics, edges: Array, counts: Array) -> Array:
    """Each person's score band, and among bands those of their number of responses."""
    bands = decile_of(rows.score, edges)
    if rows.own is None:
        return bands
    return bands + N_DECILES * namespace(counts).searchsorted(counts, rows.own.n)


def band_sums(rows: RowStatistics, edges: Array, counts: Array) -> Array:
    """Count, Σs², Σs⁴ and the sum of fourth powers: (..., error type, term, cell)."""
    xp = namespace(edges)
    cells = _cells(rows, edges, counts)
    size = N_DECILES * counts.shape[0]
    count = segment_sum(xp.ones_like(rows.s2), cells, size)
    by_type = [
        xp.stack([count, *(segment_sum(term, cells, size) for term in (v, v * v, f))], axis=-2)
        for v, f in ((rows.s2, rows.sum_u4), (rows.residual_s2, rows.sum_e4))
    ]
    return xp.stack(by_type, axis=-3)


class IntervalFactors(NamedTuple):
    """What turns a variance into its limits. The factors and steps are by error type and cell."""

    low_factor: Array
    up_factor: Array
    squared_step: Array
    """h² = Σu⁴/Σu²: the squared size of the deviations that make up the variance."""
    edges: Array = None
    counts: Array = None


def interval_factors(sums: Array, edges: Array, counts: Array, level: float) -> IntervalFactors:
    """ν = 2/(κ/n + 2/(n − 1)), with κ = Σk₄/Σσ̂⁴ from unbiased estimates of both.

    k₄ = [n(n + 1)Σu⁴ − 3(n − 1)³s⁴]/((n − 1)(n − 2)(n − 3)), and σ̂⁴ = (s⁴ − k₄/n)(n − 1)/(n + 1).
    The sums run over a score band and `PRIOR_PERSONS` average persons. A person with n responses
    weighs n − 3 in them. `counts` are the n that occur.
    """
    xp, n = namespace(sums), counts[:, None]
    cells = xp.reshape(sums, (*sums.shape[:-1], counts.shape[0], N_DECILES))
    size, s2, s4, fourth = (cells[..., term, :, :] for term in range(4))

    def everybody(terms: Array) -> Array:
        return xp.sum(terms, axis=(-2, -1), keepdims=True)

    def pooled(terms: Array) -> Array:
        usual = everybody(terms) / everybody(size)
        return xp.sum(terms, axis=-2, keepdims=True) + PRIOR_PERSONS * usual

    weight = xp.maximum(n - 3, 0.0)
    n_weighted = everybody(size * xp.sign(weight))
    k4 = (n * (n + 1) * fourth - 3 * (n - 1) ** 3 * s4) / xp.maximum(
        (n - 1) * (n - 2) * weight, 1.0
    )
    sigma4 = xp.maximum(
        pooled(weight * (s4 - k4 / n) * (n - 1) / (n + 1)), _LEAST_SIGMA4 * pooled(weight * s4)
    )
    kurtosis = xp.maximum(ratio(pooled(weight * k4), sigma4), _LEAST_KURTOSIS)
    kurtosis = kurtosis * n_weighted / (n_weighted + PRIOR_PERSONS)
    nu = xp.maximum(2 / (kurtosis / n + 2 / (n - 1)), xp.minimum(n - 1, _LEAST_DF))
    step = xp.broadcast_to(ratio(pooled(fourth), pooled((n - 1) * s2)), nu.shape)
    low, up, step = (
        xp.reshape(t, sums[..., 0, :].shape) for t in (*variance_factors(nu, level), step)
    )
    return IntervalFactors(low, up, step, edges, counts)


def _wilson(p: Array, n: Array, z: float) -> tuple[Array, Array]:
    """Wilson (1927): the centre p + z²/2n and half width z√(p(1 − p)/n + z²/4n²), over 1 + z²/n."""
    half = z * namespace(p).sqrt(abs(p * (1 - p)) / n + z * z / (4 * n * n))
    return (p + z * z / (2 * n)) / (1 + z * z / n), half / (1 + z * z / n)


def _variance_bounds(score: Array, n: Array, c: Constants, z: float) -> tuple[Array, Array]:
    """The least and the most of (μ − L)(H − μ) in Wilson's interval for the true mean μ.

    That is the variance of two-valued responses, and a ceiling for any others (Bhatia and Davis).
    """
    xp, width = namespace(score), c.high - c.low
    centre, half = _wilson((score - c.low) * c.per_width, n, z)
    far = abs(centre - 0.5) + half
    near = xp.maximum(abs(centre - 0.5) - half, 0.0)
    return xp.maximum(0.25 - far**2, 0.0) * width**2, (0.25 - near**2) * width**2


def _chi_square_limits(
    rows: RowStatistics,
    n: Array,
    factors: tuple[Array, Array],
    c: Constants,
    *,
    z: float,
    relative: bool,
    two_valued: bool,
) -> tuple[Array, Array]:
    """The row's variance times the band's factors, which widen near an end of the scale."""
    xp = namespace(rows.s2)
    low, up = factors
    own, fourth = (rows.residual_s2, rows.sum_e4) if relative else (rows.s2, rows.sum_u4)
    # (Σd²)²/Σd⁴ equal deviations would give the same sums: that is the row's count of departures.
    departures = xp.where(fourth > 0, ratio(((n - 1) * own) ** 2, fourth), 1.0) / n
    centre, half = _wilson(departures, n, z)
    distance = xp.minimum(rows.score - c.low, c.high - rows.score)
    at_the_end = distance**2 <= _NEAR_AN_END**2 * rows.s2
    at_the_end = at_the_end | rows.floor | rows.ceiling  # whatever rounding did to the score
    low = xp.where(at_the_end, xp.minimum(low, (centre - half) / departures), low)
    if not two_valued:
        up = xp.where(at_the_end, xp.maximum(up, (centre + half) / departures), up)
    return own * low, own * up


def calibrated_limits(
    rows: RowStatistics,
    answered_items: k.AnsweredItems,
    factors: IntervalFactors,
    c: Constants,
    *,
    z: float,
    relative: bool,
    two_valued: bool,
) -> tuple[Array, Array]:
    """The limits for each person's absolute or relative CSEM: √(v_low/D) and √(v_up/D).

    For absolute error on two-valued responses, v is (μ − L)(H − μ) over Wilson's interval for μ.

    Otherwise v_low = s²·ν/χ²_high and v_up = max(s²·ν/χ²_low, s² + `unseen`), which is the variance
    that so few responses may hide. For relative error both are divided by 1 − η. Last, v_up is cut
    to the most that the scale allows, but never below the person's own D·V: that ceiling is
    C = max (μ − L)(H − μ), and for relative error (√C + the SD of the item effects)².
    """
    xp = namespace(rows.s2)
    s2 = rows.s2
    n = answered_items.n
    fewest, ceiling = _variance_bounds(rows.score, n, c, z)
    if two_valued and not relative:
        # s² exceeds the largest possible variance when half the answers are right.
        limits = xp.where(s2 > 0, fewest, 0.0), xp.maximum(ceiling, s2)
        return sqrt(limits[0] / answered_items.d), sqrt(limits[1] / answered_items.d)
    cell = _cells(rows, factors.edges, factors.counts)
    low = looked_up(factors.low_factor[..., int(relative), :], cell)
    up = looked_up(factors.up_factor[..., int(relative), :], cell)
    least, most = _chi_square_limits(
        rows, n, (low, up), c, z=z, relative=relative, two_valued=two_valued
    )
    if two_valued:
        # The relative variance moves by 1 − 2ρ with the absolute, but never against it.
        unseen = xp.maximum((1 - 2 * c.item_share) * xp.maximum(ceiling - s2, 0.0), 0.0)
    else:
        # A constant row may hide departures as frequent as Wilson's limit for a count of 0. One
        # departure of size h gives Σu⁴/Σu² = h²(n² − 3n + 3)/n².
        step = looked_up(factors.squared_step[..., 0, :], cell) * (n * n / (n * n - 3 * n + 3))
        rate = z * z / (n + z * z)
        unseen = xp.where(s2 == 0, step * rate * (1 - rate), 0.0)
    most = xp.maximum(most, (rows.residual_s2 if relative else s2) + unseen)
    # Residuals from fitted item effects are too small by 1 − η.
    scale = 1 / (answered_items.d * (1 - answered_items.leverage) if relative else answered_items.d)
    estimator = answered_items.estimators["relative_full" if relative else "absolute"]
    own = xp.maximum(estimator.variance(s2, rows.c, answered_items.sigma2_i), scale * least)
    ceiling = (sqrt(ceiling) + c.item_sd) ** 2 if relative else ceiling
    most = xp.minimum(scale * most, xp.maximum(ceiling / answered_items.d, own))
    return sqrt(scale * least), sqrt(most)
