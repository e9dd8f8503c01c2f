"""The checks of cut scores."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from csem._backend import Array, to_host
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
