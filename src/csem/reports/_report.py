"""What a report holds, in its order, whatever the medium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from csem._present import Description, Section
from csem._present.grid import Grid
from csem._present.sections import numbered
from csem._version import __version__
from csem.reports._pictures import Png
from csem.reports._references import Work, cited_in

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
        told.title,
        told.opening,
        told.caution,
        warnings,
        [*figures[:1], *tables[:n]],
        [*figures[1:], *tables[n:]],
        f"{told.methods} The analysis was run with csem {__version__}{seed}.".strip(),
        str(settings.get("Command", "")),
        cited_in(told.methods),
    )
