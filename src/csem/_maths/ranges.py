"""What a variance or a coefficient can be, and what happens when an estimate is not."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from csem._backend import Array
from csem._doubts import doubt

_ROUNDING = 1e-5
_NAMES = {
    "universe_var": "the universe-score variance",
    "relative_error_var": "the relative error variance",
    "absolute_error_var": "the absolute error variance",
    "erho2": "Eρ²",
    "phi": "Φ",
    "phi_lambda": "Φ(λ)",
}


def possible(values: Array, most: float) -> Array:
    """Whether each lies between 0 and `most`, to rounding."""
    return (values >= 0) & (values <= most * (1 + _ROUNDING))


def holding(limits: Array, estimates: Array) -> Array:
    """(low, up), made wide enough to hold each estimate."""
    low, up = limits
    return np.stack(
        [np.where(estimates < low, estimates, low), np.where(estimates > up, estimates, up)]
    )


def possible_limits(limits: Array, estimates: Array, most: Array) -> Array:
    """(low, up) between 0 and `most`, and wide enough to hold each estimate that lies there."""
    return holding(np.clip(limits, 0, most), np.clip(estimates, 0, most))


def doubt_impossible(overall: Mapping[str, float | None], reach: float, of: str = "") -> None:
    """Of the results of a G study, or `of` a part. `reach` is half the range of the scale."""
    found = {name: value for name in _NAMES if (value := overall.get(name)) is not None}
    faults = [
        f"{_NAMES[name]} is {'undefined' if math.isnan(value) else format(value, '.3g')}"
        for name, value in found.items()
        if not possible(value, reach**2 if name.endswith("_var") else 1)
    ]
    if faults:
        whose = of and f" for {of}"
        doubt(
            f"Not a possible result{whose}: {', '.join(faults)}. The scores are too few or too "
            "much alike to estimate it, so do not report it as it stands."
        )
