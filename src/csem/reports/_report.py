"""What a report holds, in its order and with its figures as pictures, whatever the medium."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from csem._calls import DataError
from csem._present import Description, Section
from csem._present.grid import Grid
from csem._present.sections import numbered
from csem._version import __version__
from csem.reports._references import Work, cited_in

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


WARNINGS = "Warnings: what the data leave in doubt"
REPEAT = "To repeat it, run this in the same folder:"


class Picture(NamedTuple):
    caption: str
    png: Png


class Report(NamedTuple):
    title: str
    opening: str
    caution: str
    warnings: Sequence[str]
    main: Sequence[Picture | Grid]
    details: Sequence[Picture | Grid]
    methods: str
    command: str
    references: Sequence[Work]


def compose(
    told: Description,
    pictures: Mapping[str, Png],
    source: Mapping[str, Any],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
) -> Report:
    """`pictures` are by caption. Of the `settings`, "Command" is the one that repeats the run."""
    options = {name: value for name, value in settings.items() if name != "Command"}
    if "seed" in options:  # Its digits are not to be grouped.
        options["seed"] = str(options["seed"])
    sections = [
        *told.every_table(),
        *([Section("What was read", source)] if source else []),
        Section("Version and options", {"csem version": __version__, **options}),
    ]
    tables, n = [section.grid() for section in numbered(sections)], len(told.tables)
    figures = [
        Picture(f"Figure {i}. {caption}", png)
        for i, (caption, png) in enumerate(pictures.items(), 1)
    ]
    unsaid = told.random and "seed" in options and ", seed " not in told.methods
    seed = f", seed {options['seed']}" if unsaid else ""
    return Report(
        title=told.title,
        opening=told.opening,
        caution=told.caution,
        warnings=warnings,
        main=[*figures[:1], *tables[:n]],
        details=[*figures[1:], *tables[n:]],
        methods=f"{told.methods} The analysis was run with csem {__version__}{seed}.".strip(),
        command=str(settings.get("Command", "")),
        references=cited_in(told.methods),
    )
