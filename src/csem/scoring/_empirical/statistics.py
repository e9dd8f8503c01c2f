"""The formulas, on the host, for the finite scores of any set of persons."""

from typing import Any

import numpy as np

from csem._backend import Array
from csem._maths.variances import score_reliability
from csem.decisions import agreement, level_of

OF_DECISIONS = ("accuracy", "consistency", "kappa")
_NEAREST_SHARE, _FEWEST_NEAREST = 0.05, 30


def precision(score: Array, se: Array, shrunk: bool, ci_level: float) -> dict[str, float]:
    """The limits put r·exp(±h) for the ratio r of error variance to the scores' variance.

    h is a t interval's half-width for ln r, from each person's influence on it.
    """
    from scipy.special import stdtrit

    n, nan = len(score), np.float64(np.nan)
    mean, error_variance = (score.mean(), np.mean(se**2)) if n else (nan, nan)
    variance = score.var(ddof=1) if n > 1 and np.ptp(score) > 0 else 0.0 if n > 1 else nan
    half_width = nan
    if variance > 0 and n > 2:
        influence = se**2 / error_variance - (score - mean) ** 2 / variance
        half_width = stdtrit(n - 1, (1 + ci_level) / 2) * influence.std(ddof=1) / np.sqrt(n)
    errors = error_variance * np.exp([0, half_width, -half_width])
    reliability, low, up = score_reliability(variance, errors, shrunk=shrunk).tolist()
    moments = {"mean": mean, "sd": np.sqrt(variance), "sem": np.sqrt(error_variance)}
    return {name: float(value) for name, value in moments.items()} | {
        "reliability": reliability,
        "ci_low": low,
        "ci_up": up,
    }


def level_chances(score: Array, se: Array, cuts: Array) -> Array:
    """(persons, levels): the share of N(score, se²) in each level (Rudner, 2001)."""
    from scipy.special import ndtr

    return np.diff(ndtr((cuts - score[:, None]) / se[:, None]), prepend=0, append=1)


def decisions(score: Array, se: Array, cuts: Array) -> dict[str, Array]:
    """Accuracy, consistency, kappa and both kinds of error: over all levels, then at each cut."""
    chances, own = level_chances(score, se, cuts), level_of(score, cuts)
    by_own = np.stack([np.bincount(own, column, len(cuts) + 1) for column in chances.T])
    return agreement(by_own / len(score), chances.T @ chances / len(score))


def overall(score: Array, se: Array, shrunk: bool, ci_level: float, cuts: Array) -> dict[str, Any]:
    """What is reported for everybody, and again for each group."""
    found = {"n_persons": len(score), **precision(score, se, shrunk, ci_level)}
    if cuts is None:
        return found
    decided = decisions(score, se, cuts)
    return found | {name: float(decided[name][0]) for name in OF_DECISIONS}


def csem_at(cut: float, score: Array, se: Array) -> float:
    """The root mean square se of the persons nearest to it, and of any who tie with the last."""
    distance = np.abs(score - cut)
    n = min(len(score), max(_FEWEST_NEAREST, int(np.ceil(_NEAREST_SHARE * len(score)))))
    return float(np.sqrt(np.mean(se[distance <= np.partition(distance, n - 1)[n - 1]] ** 2)))


def deciles(score: Array) -> Array:
    """From 1. Equal scores stay together, in the decile of their middle rank."""
    _, which, counts = np.unique(score, return_inverse=True, return_counts=True)
    middle = np.cumsum(counts) - counts / 2
    return (1 + 10 * middle // len(score)).astype(int)[which]
