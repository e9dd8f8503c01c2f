"""Figures as the pictures of a report."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from csem._calls import DataError

DPI, _PRINT_DPI = 200, 300


class Picture(NamedTuple):
    caption: str
    inches: float
    """Its width."""
    png: bytes
    for_print: bytes | None
    """As journals ask for it: finer, and without the title, since it has a caption."""


def _figure_of(plot: Any) -> Any:
    first = next(iter(np.ravel(np.array(plot, dtype=object))), None)
    if not hasattr(figure := getattr(first, "figure", None), "savefig"):
        raise DataError(
            "figures takes a Matplotlib figure, or what a plot method returned, under each "
            f"caption; got {type(plot).__name__}."
        )
    return figure


@contextmanager
def _without_title(figure: Any) -> Iterator[None]:
    """The titles of several panels stay, since they tell those apart."""
    of_panels = [ax.title for ax in figure.axes if ax.get_title()]
    titles = [text for text in figure.texts if text.get_text() == figure.get_suptitle()]
    if len(of_panels) == 1:
        titles += of_panels
    words = [title.get_text() for title in titles]
    for title in titles:
        title.set_text("")
    try:
        yield
    finally:
        for title, text in zip(titles, words, strict=True):
            title.set_text(text)


def _png(figure: Any, dpi: int) -> bytes:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi)
    return png.getvalue()


def picture_of(caption: str, plot: Any, for_print: bool) -> Picture:
    """`plot` is a Matplotlib figure, or what a `plot` method returned."""
    figure, fine = _figure_of(plot), None
    if for_print:
        with _without_title(figure):
            fine = _png(figure, _PRINT_DPI)
    return Picture(caption, figure.get_figwidth(), _png(figure, DPI), fine)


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
