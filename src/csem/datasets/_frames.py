"""What the simulators share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._calls.options import whole

if TYPE_CHECKING:
    import pandas as pd


def numbered(prefix: str, n: int) -> list[str]:
    """`item01`, `item02`, …"""
    return [f"{prefix}{i:0{max(2, len(str(n)))}}" for i in range(1, n + 1)]


def simulated(values: Any, about: str, **attrs: Any) -> pd.DataFrame:
    """A DataFrame that says it is simulated; an array's columns are named as items."""
    import pandas as pd

    columns = None if isinstance(values, dict) else numbered("item", values.shape[1])
    frame = pd.DataFrame(values, columns=columns)
    frame.attrs = {"simulated": True, "description": f"Simulated data: {about}.", **attrs}
    return frame


def shape(n_persons: int, n_items: int) -> tuple[int, int]:
    return whole("n_persons", n_persons, 1), whole("n_items", n_items, 1)


def draw_categories(rng: np.random.Generator, logits: Array) -> Array:
    """One category for each row of unnormalised log probabilities (the Gumbel trick)."""
    return np.argmax(logits + rng.gumbel(size=logits.shape), axis=-1)
