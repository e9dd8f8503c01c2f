"""The calibrated interval for a person's CSEM: our own method, validated by simulation only.

It is a chi-square interval for the variance of a person's row (absolute error) or residuals
(relative error), with degrees of freedom from the kurtosis of persons with similar scores. Where
a row's spread comes from a few departures from the end of the scale, the count of those is the
uncertain thing, and Wilson's interval for it takes over. docs/intervals.md has the evidence.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, segment_sum, to_host
from csem._options import normal_quantile
from csem.gt._kernels import estimators
from csem.gt._model import Model
from csem.gt._persons import Persons

# Normal deciles, set off a little so that a common score never sits on an edge.
_EDGES = np.array([NormalDist().inv_cdf(i / 10) for i in range(1, 10)]) + 1e-3
_PRIOR_PERSONS = 5


def _bands(persons: Persons, model: Model) -> Array:
    place = Place.of(persons.score)
    edges = place.floats(model.grand_mean + model.score_sd * _EDGES)
    return place.xp.searchsorted(edges, persons.score)


@kernel
def _band_sums(s2: Array, fourth: Array, bands: Array) -> Array:
    xp = namespace(s2)
    terms = (xp.ones_like(s2), s2, s2 * s2, fourth)
    return xp.stack([segment_sum(term, bands, len(_EDGES) + 1) for term in terms])


def pooled_sums(persons: Persons, model: Model) -> Array:
    """Count, Σs², Σs⁴ and the sum of fourth powers by score band: (error type, 4, band)."""
    bands = _bands(persons, model)
    pairs = ((persons.s2, persons.sum_u4), (persons.residual_s2, persons.sum_e4))
    return np.stack([to_host(_band_sums(*pair, bands)) for pair in pairs]).astype(np.float64)


class Calibration(NamedTuple):
    """By error type and score band."""

    low_factor: Array
    up_factor: Array
    squared_step: Array
    """h² = Σu⁴/Σu²: the squared size of the deviations that make up the variance."""


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def calibrate(sums: Array, j: int, level: float) -> Calibration:
    """ν = 2/(κ/J + 2/(J − 1)), with κ = Σk₄/Σσ̂⁴ from unbiased estimates of both."""
    from scipy.special import chdtri

    # A few average persons join each band, so that a sparse one leans on the whole sample.
    n = sums[0, 0].sum()
    count, s2, s4, fourth = (sums + _PRIOR_PERSONS * sums.sum(2, keepdims=True) / n).swapaxes(0, 1)
    kurtosis = np.zeros_like(count)
    if j > 3:
        k4 = (j * (j + 1) * fourth - 3 * (j - 1) ** 3 * s4) / ((j - 1) * (j - 2) * (j - 3))
        sigma4 = np.maximum((s4 - k4 / j) * (j - 1) / (j + 1), 1e-3 * s4)
        kurtosis = np.maximum(_ratio(k4, sigma4), -1.5) * n / (n + _PRIOR_PERSONS)
    nu = np.maximum(2 / (kurtosis / j + 2 / (j - 1)), min(2, j - 1))
    tail = (1 - level) / 2
    return Calibration(
        nu / chdtri(nu, tail), nu / chdtri(nu, 1 - tail), _ratio(fourth, (j - 1) * s2)
    )


def _wilson(p: Array, j: int, z: float) -> tuple[Array, Array]:
    """The centre and half width of Wilson's interval for a proportion of `j`."""
    half = z * namespace(p).sqrt(abs(p * (1 - p)) / j + z * z / (4 * j * j))
    return (p + z * z / (2 * j)) / (1 + z * z / j), half / (1 + z * z / j)


def _two_valued_limits(persons: Persons, low: float, high: float, j: int, z: float) -> Array:
    """Wilson's interval for the true proportion π, carried through π(1 − π)."""
    xp = namespace(persons.s2)
    centre, half = _wilson((persons.score - low) / (high - low), j, z)
    far, near = abs(centre - 0.5) + half, xp.maximum(abs(centre - 0.5) - half, 0.0)
    least = xp.where(persons.s2 > 0, xp.maximum(0.25 - far**2, 0.0), 0.0)
    return least * (high - low) ** 2, (0.25 - near**2) * (high - low) ** 2


@kernel
def _ceiling(score: Array, low: float, high: float, *, j: int, z: float) -> Array:
    """The largest SD that a person's responses can have: √((μ − L)(H − μ)) (Bhatia and Davis).

    μ is the value nearest the middle of the scale in Wilson's interval for their true mean.
    """
    xp = namespace(score)
    centre, half = _wilson((score - low) / (high - low), j, z)
    return (high - low) * xp.sqrt(0.25 - xp.maximum(abs(centre - 0.5) - half, 0.0) ** 2)


@kernel
def _variance_limits(
    persons: Persons,
    bands: Array,
    calibration: Calibration,
    low: float,
    high: float,
    pass_through: float,
    *,
    j: int,
    z: float,
    relative: bool,
    two_valued: bool,
) -> tuple[Array, Array]:
    xp, s2 = namespace(bands), persons.s2
    if two_valued:
        least, most = _two_valued_limits(persons, low, high, j, z)
        if not relative:
            # s² exceeds the largest possible variance when half the answers are right.
            return least, xp.maximum(most, s2)
        unseen = pass_through * xp.maximum(most - s2, 0.0)
    else:
        # A constant row may hide departures as frequent as Wilson's limit for a count of 0.
        rate = z * z / (j + z * z)
        # One departure of size h gives Σu⁴/Σu² = h²(J² − 3J + 3)/J².
        step = xp.take(calibration.squared_step[0, :], bands) * (j * j / (j * j - 3 * j + 3))
        unseen = xp.where(s2 == 0, step * rate * (1 - rate), 0.0)
    own, fourth = (persons.residual_s2, persons.sum_e4) if relative else (s2, persons.sum_u4)
    low_factor = xp.take(calibration.low_factor[int(relative), :], bands)
    up_factor = xp.take(calibration.up_factor[int(relative), :], bands)
    # (Σd²)²/Σd⁴ equal deviations would give the same sums: that is the row's count of departures.
    departures = xp.where(fourth > 0, ((j - 1) * own) ** 2 / fourth, 1.0) / j
    centre, half = _wilson(departures, j, z)
    at_the_end = xp.minimum(persons.score - low, high - persons.score) ** 2 <= 0.49 * s2
    at_the_end = at_the_end | persons.floor | persons.ceiling  # whatever rounding did to the score
    low_factor = xp.where(
        at_the_end, xp.minimum(low_factor, (centre - half) / departures), low_factor
    )
    if not two_valued:
        up_factor = xp.where(
            at_the_end, xp.maximum(up_factor, (centre + half) / departures), up_factor
        )
    return own * low_factor, xp.maximum(own * up_factor, own + unseen)


def calibrated_limits(
    persons: Persons, error_type: str, calibration: Calibration, model: Model
) -> tuple[Array, Array]:
    """The limits for each person's absolute or relative CSEM."""
    place, relative, n = Place.of(persons.s2), error_type == "relative", model.n_persons
    # For 0/1 data the relative variance moves by 1 − 2ρ with the absolute, ρ = σ²_i/(σ²_i + σ²_pi).
    absolute = model.sigma2.item + model.sigma2.residual
    rho = max(model.sigma2.item, 0.0) / absolute if absolute > 0 else 0.0
    limits = _variance_limits(
        persons,
        _bands(persons, model),
        Calibration(*map(place.floats, calibration)),
        model.low,
        model.high,
        max(1 - 2 * rho, 0.0),
        j=model.n_items,
        z=normal_quantile(model.options.ci_level),
        relative=relative,
        two_valued=model.two_valued,
    )
    # Residuals from fitted item means are too small by (N − 1)/N.
    scale = (n / (n - 1) if relative else 1.0) / model.n_items_d
    xp, (least, most) = place.xp, (scale * limit for limit in limits)
    if model.high > model.low:
        z = normal_quantile(model.options.ci_level)
        ceiling = _ceiling(persons.score, model.low, model.high, j=model.n_items, z=z)
        ceiling = ceiling + relative * float(model.item_effects.std(ddof=1))
        e = estimators(n, model.n_items_d)["relative_full" if relative else "absolute"]
        own = xp.maximum(e.variance(persons.s2, persons.c, model.sigma2.item), least)
        most = xp.minimum(most, xp.maximum(ceiling**2 / model.n_items_d, own))
    return xp.sqrt(least), xp.sqrt(most)
