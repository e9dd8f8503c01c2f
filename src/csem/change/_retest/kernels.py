"""The equations of a retest. They are the published ones, but for the limits of the SEM."""

import math

import numpy as np

from csem._backend import Array, Place, filled, kernel, namespace
from csem._maths.intervals import exact_factors, normal_quantile
from csem._maths.intraclass import MeanSquares
from csem.change._kernels import ScoreMoments


@kernel
def totals(x: Array, membership: Array, least: Array) -> Array:
    """(persons, scores): prorated from `least` answers on, and NaN with fewer."""
    xp = namespace(x)
    values, present = filled(x)
    answered = present @ membership
    prorated = (values @ membership) * (xp.sum(membership, axis=0) / xp.maximum(answered, 1.0))
    return xp.where(answered >= least, prorated, xp.nan)


@kernel
def at_the_ends(x: Array, membership: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """(persons, scores): whether none of a score's answers is above `low`, and below `high`."""
    place = Place.of(x)
    return place.floats(x > low) @ membership == 0, place.floats(x < high) @ membership == 0


@kernel
def shares(marked: Array, differences: Array) -> Array:
    """By score: the share that is `marked` of the persons who have a difference."""
    xp, place = namespace(differences), Place.of(differences)
    used = differences == differences
    n_marked, n_used = (place.floats(xp.count_nonzero(x, axis=0)) for x in (marked & used, used))
    return n_marked / n_used


def _with_limits(name: str, values: Array) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_up"), values.tolist(), strict=True))


def statistics(m: ScoreMoments, level: float) -> dict[str, float]:
    """With P = var(first + second)/2, O = n·d̄²/2 and E = var(d)/2 as the mean squares.

    SEM of agreement = √(mean(d²)/2), and the smallest detectable change is z·√2 times that (de Vet
    et al., 2006). Their limits have ν = min(n, 2n·mean(d²)²/var(d²)), which allows for heavy tails.
    The limits of agreement are d̄ ∓ z·SD(d) (Bland and Altman, 1986).
    """
    squares = MeanSquares(
        n=m.n,
        k=2,
        persons=m.var_sum / 2,
        error=m.var_difference / 2,
        raters=m.n * m.difference**2 / 2,
    )
    z, sd_difference = normal_quantile(level), math.sqrt(m.var_difference)
    margin = m.margin(level)
    nu = min(m.n, 2 * m.n * m.square**2 / m.var_square) if m.var_square > 0 else m.n
    sem = np.sqrt(m.square / 2 * np.r_[1, exact_factors(nu, level)])
    return {
        "n": round(m.n),
        "mean_first": m.mean_first,
        "sd_first": math.sqrt(m.var_first),
        "mean_second": m.mean_second,
        "sd_second": math.sqrt(m.var_second),
        **_with_limits("difference", m.difference + np.array([0, -margin, margin])),
        **_with_limits("icc_agreement", squares.agreement(level)),
        **_with_limits("icc_consistency", squares.consistency(level)),
        **_with_limits("sem_agreement", sem),
        "sem_consistency": math.sqrt(squares.error),
        **_with_limits("sdc", z * math.sqrt(2) * sem),
        "loa_low": m.difference - z * sd_difference,
        "loa_up": m.difference + z * sd_difference,
    }
