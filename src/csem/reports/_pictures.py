"""Figures as the pictures that a report holds."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from csem._errors import DataError

DPI = 200


class Png(NamedTuple):
    data: bytes
    inches: float
    """Its width."""


def _figure_of(plot: Any) -> Any:
    first = next(iter(np.ravel(np.array(plot, dtype=object))), None)
    if not hasattr(figure := getattr(first, "figure", None), "savefig"):
        raise DataError(
            "figures takes a Matplotlib figure, or what a plot method returned, under each "
            f"caption; got {type(plot).__name__}."
        )
    return figure


def rendered(plot: Any) -> Png:
    """A Matplotlib figure, or what a `plot` method returned."""
    png, figure = io.BytesIO(), _figure_of(plot)
    figure.savefig(png, format="png", dpi=DPI)
    return Png(png.getvalue(), figure.get_figwidth())


@contextmanager
def drawn(draw: Callable[[], Any]) -> Iterator[Any]:
    """A figure that no window or notebook shows, and that is closed afterwards."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = _figure_of(draw())
    try:
        yield figure
    finally:
        plt.close(figure)
