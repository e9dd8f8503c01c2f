"""Cut scores: their checks, and the categories that they make."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from csem._backend import Array, to_host
from csem._data.conversion import load_conversion
from csem._data.tables import as_numbers
from csem._errors import DataError, listing

TOLERANCE = 1e-9
MOST_CUTS = 100


def checked(cuts: Any, name: str, low: float = -math.inf, high: float = math.inf) -> Array:
    values = np.atleast_1d(to_host(as_numbers(cuts, name).values)).astype(float)
    if values.ndim > 1 or not 0 < len(values) <= MOST_CUTS or not np.isfinite(values).all():
        raise DataError(f"{name} must be 1 to {MOST_CUTS} finite numbers.")
    if (np.diff(values) <= 0).any():
        raise DataError(f"{name} must ascend, without repeats; got {listing(values.tolist())}.")
    if (outside := (values <= low) | (values > high + TOLERANCE)).any():
        raise DataError(
            f"{name} has {listing(values[outside].tolist())}, but scores run from {low:g} to "
            f"{high:g}. A cut is the lowest total score that passes, so above {low:g}."
        )
    return values


def both(cuts: Any, true_cuts: Any, *ends: float) -> tuple[Array, Array]:
    """The cuts for observed and for true scores."""
    observed = checked(cuts, "cuts", *ends)
    true = observed if true_cuts is None else checked(true_cuts, "true_cuts", *ends)
    if len(true) != len(observed):
        raise DataError(
            f"There are {len(observed)} cuts and {len(true)} true_cuts. Give one for each."
        )
    return observed, true


def boundaries(cuts: Array, low: float, step: float) -> Array:
    """From the lowest score to half a step below the first score that passes."""
    if not step:
        return cuts - low
    first = np.ceil((cuts - low) / step - TOLERANCE)
    if (same := np.flatnonzero(np.diff(first) == 0)).size:
        pair = " and ".join(f"{cut:g}" for cut in cuts[same[0] : same[0] + 2])
        raise DataError(f"No score lies between the cuts {pair}. Drop one of them.")
    return step * (first - 0.5)


def category(scores: Array, cuts: Array) -> Array:
    """How many cuts each score reaches."""
    return np.searchsorted(cuts, scores + TOLERANCE, side="right")


def raw_cuts(cuts: Any, conversion: Any) -> list[int]:
    """For each cut on the scale score, the lowest total that reaches it."""
    raw, scale = load_conversion(conversion)
    if (np.diff(scale) < 0).any():
        raise DataError("Cuts on the scale score need a conversion that does not descend.")
    values = checked(cuts, "cuts")
    if values[0] <= scale[0] or values[-1] > scale[-1] + TOLERANCE:
        raise DataError(
            f"With a conversion, cuts are scale scores, above {scale[0]:g} and at most "
            f"{scale[-1]:g}; got {listing(values.tolist())}. For total scores add --raw-cuts."
        )
    return raw[np.searchsorted(scale, values - TOLERANCE)].tolist()
