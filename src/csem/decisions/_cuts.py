"""The categories that cut scores make."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Remedy, listing
from csem._data.score_scale import (
    TOLERANCE,
    Conversion,
    checked_cuts,
    checked_levels,
    checked_transform,
    load_conversion,
)

_MOST_STEPS = 200
_ROUNDED = 0.05
"""A percentage that was rounded for a file may lie this share of a step from its exact value."""


def both(cuts: Any, true_cuts: Any, *ends: float) -> tuple[Array, Array]:
    """The cuts for observed and for true scores."""
    observed = checked_cuts(cuts, "cuts", *ends)
    true = observed if true_cuts is None else checked_cuts(true_cuts, "true_cuts", *ends)
    if len(true) != len(observed):
        raise DataError(
            f"There are {len(observed)} cuts and {len(true)} true_cuts. Give one for each."
        )
    return observed, true


def default_step(scores: Array, low: float, high: float, whole: bool) -> float:
    """The common spacing of the distinct `scores` and the ends; else 1 if `whole`, or 0."""
    if 5 <= len(scores) <= _MOST_STEPS + 1:
        steps = (high - low) / np.arange(1, _MOST_STEPS + 1)
        misses = np.abs(((scores - low) / steps[:, None] + 0.5) % 1 - 0.5).max(axis=1)
        for tolerance in (1e-6, 0 if whole else _ROUNDED):
            if (misses <= tolerance).any():
                return float(steps[misses <= tolerance][0])
    return float(whole)


def unrounded(cuts: Array, scores: Array, low: float, step: float) -> Array:
    """Cuts that pass the same exact scores as `cuts` pass of the rounded ones, such as 66.7."""
    if not step:
        return cuts
    exact, seen = (low + step * np.round((v - low) / step) for v in (cuts, scores))
    rounding = min(np.abs(scores - seen).max(), _ROUNDED * step) + TOLERANCE
    fails = ((seen[:, None] == exact) & (scores[:, None] + TOLERANCE < cuts)).any(axis=0)
    return np.where(np.abs(cuts - exact) <= rounding, exact + step / 2 * fails, cuts)


def boundaries(cuts: Array, low: float, step: float) -> Array:
    """From the lowest score to half a step below the first score that passes."""
    if not step:
        return cuts - low
    first = np.ceil((cuts - low) / step - TOLERANCE)
    if (same := np.flatnonzero(np.diff(first) == 0)).size:
        pair = " and ".join(f"{cut:g}" for cut in cuts[same[0] : same[0] + 2])
        raise DataError(f"No score lies between the cuts {pair}. Drop one of them.")
    return step * (first - 0.5)


def level_of(scores: Array, cuts: Array) -> Array:
    """How many cuts each score reaches."""
    return np.searchsorted(cuts, scores + TOLERANCE, side="right")


def _raw_cuts(cuts: Any, conversion: Conversion) -> list[int]:
    """The lowest total that reaches each cut on the scale score."""
    raw, scale = conversion
    if (np.diff(scale) < 0).any():
        raise DataError("Cuts on the scale score need a conversion that does not descend.")
    values = checked_cuts(cuts, "cuts")
    if values[0] <= scale[0] or values[-1] > scale[-1] + TOLERANCE:
        raise DataError(
            f"With a conversion, cuts are scale scores, above {scale[0]:g} and at most "
            f"{scale[-1]:g}; got {listing(values.tolist())}.",
            Remedy("For total scores add {}.", raw_cuts=True),
        )
    return raw[np.searchsorted(scale, values - TOLERANCE)].tolist()


class StatedCuts(NamedTuple):
    """Cuts as the user states them, perhaps on the reported scale, with the levels' names."""

    cuts: Array
    true_cuts: Array
    levels: list[str] | None
    conversion: Conversion | None
    transform: tuple[float, float] | None

    @classmethod
    def checked(
        cls, cuts: Any, true_cuts: Any, levels: Any, conversion: Any, transform: Any = None
    ) -> StatedCuts:
        cuts, true_cuts = both(cuts, true_cuts)
        table = None if conversion is None else load_conversion(conversion)
        return cls(
            cuts, true_cuts, checked_levels(levels, cuts), table, checked_transform(transform)
        )

    def unscaled(self) -> tuple[Any, Any]:
        """The cuts and the true cuts as totals, or as values of θ."""
        if self.transform:
            slope, intercept = self.transform
            return (self.cuts - intercept) / slope, (self.true_cuts - intercept) / slope
        if self.conversion is None:
            return self.cuts, self.true_cuts
        totals = _raw_cuts(self.cuts, self.conversion)
        if len(same := np.flatnonzero(np.diff(totals) == 0)):
            pair = " and ".join(f"{cut:g}" for cut in self.cuts[same[0] : same[0] + 2])
            raise DataError(f"No scale score lies between the cuts {pair}. Drop one of them.")
        return totals, _raw_cuts(self.true_cuts, self.conversion)

    def on_scale(self, csem: Array) -> dict[str, Array]:
        """What a result keeps of cuts on the reported scale, with the CSEM there."""
        return {"cuts": self.cuts, "true_cuts": self.true_cuts, "csem": csem}
