"""Telling items on different scales from items that merely lack a rare answer."""

from collections.abc import Hashable, Sequence
from statistics import NormalDist

import numpy as np

from csem._backend import Array
from csem._calls import listing
from csem._data.checked import Spread

MOST_LEVELS_ON_SCALES = 50
"""Among many raters, some are bound to lack the highest score."""


def _stopped(s: Spread) -> Array:
    """Items whose scores stop at a top that other items pass freely.

    An item that merely lacks its highest answers thins out before its top. One on a shorter scale
    does not, so a normal curve with its mean and SD expects scores above.
    """
    varies = s.sd > 0
    if (np.concatenate([s.low, s.high]) % 1 != 0).any():
        return np.zeros_like(varies)
    z = (s.mean - s.high - 0.5)[varies] / s.sd[varies]
    expected = np.zeros(len(varies))
    expected[varies] = s.n[varies] * np.array([NormalDist().cdf(value) for value in z])
    for top in np.unique(s.high)[-2::-1]:
        ratio = (s.high - s.low.min()) / max(top - s.low.min(), 1)
        passes = (ratio >= 1.2) & (s.mean + 1.5 * s.sd > top + 0.5)
        # The wider the other scale, the less evidence is needed.
        needed = 2 if (ratio[passes] >= 3).any() else 8
        if passes.any() and expected[s.high == top].sum() > needed:
            return s.high <= top
    return np.zeros_like(varies)


def _narrow(s: Spread) -> Array:
    """Items that vary on both sides of their mean, but far less than the others."""
    two_sided = np.minimum(s.mean - s.low, s.high - s.mean) > 0.8 * s.sd
    sds = np.sort(s.sd[two_sided & (s.sd > 0)])
    if len(sds) < 2 or s.n.min() < 10 or (sds[1:] / sds[:-1]).max() < 3:
        return np.zeros_like(two_sided)
    return s.sd <= 1.5 * sds[(sds[1:] / sds[:-1]).argmax()]


def on_a_shorter_scale(spread: Spread) -> Array:
    stopped = _stopped(spread)
    return stopped if stopped.any() else _narrow(spread)


def mixed_range(spread: Spread) -> tuple[float, float] | None:
    """The lowest and highest mean score that items on different scales allow; None on one scale."""
    if not on_a_shorter_scale(spread).any():
        return None
    return float(spread.low.mean()), float(spread.high.mean())


def unequal_scales(spread: Spread, names: Sequence[Hashable]) -> str:
    """The items on each of two scales, the fewer first; nothing if all share one."""
    if not (narrow := on_a_shorter_scale(spread)).any():
        return ""
    return " against ".join(
        f"{listing((names[j] for j in np.flatnonzero(group).tolist()), 12)} "
        f"({spread.low[group].min():g} to {spread.high[group].max():g})"
        for group in sorted((~narrow, narrow), key=np.count_nonzero)
    )
