"""What a report holds, in its order, whatever the medium: also the works cited.

references.txt lists those, for the reports and for the manual.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from csem._present import Description, Section
from csem._present.grid import Grid
from csem._present.sections import numbered
from csem._version import __version__
from csem.reports._pictures import Picture


class Work(NamedTuple):
    entry: str
    """The reference, with asterisks around what is set in italics."""
    link: str

    @property
    def parts(self) -> list[tuple[str, bool]]:
        """The entry's pieces, and whether each is in italics."""
        return [(text, bool(i % 2)) for i, text in enumerate(self.entry.split("*"))]


@cache
def works() -> list[Work]:
    lines = files("csem.reports").joinpath("references.txt").read_text("utf-8").splitlines()
    found = (line.partition(" https://") for line in lines)
    return [Work(entry, rest and f"https://{rest}") for entry, _, rest in found]


def cited_in(text: str) -> list[Work]:
    """The works that `text` cites by first author and year, as in "Lord and Wingersky (1984)"."""

    def is_cited(work: Work) -> bool:
        author, year = work.entry.partition(",")[0], re.findall(r"\((\d{4})\)", work.entry)[0]
        return bool(re.search(rf"\b{author}[^\d;()]{{0,30}}\(?{year}", text))

    return list(filter(is_cited, works()))


WARNINGS = "Warnings: what the data leave in doubt"
REPEAT = "To repeat it, run this in the same folder:"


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
    pictures: Sequence[Picture],
    source: Mapping[str, Any],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
    name_persons: bool,
) -> Report:
    """Of the `settings`, "Command" is the one that repeats the run."""
    options = {name: value for name, value in settings.items() if name != "Command"}
    if "seed" in options:  # Its digits are not to be grouped.
        options["seed"] = str(options["seed"])
    sections = [
        *told.every_table(name_persons),
        *([Section("What was read", source)] if source else []),
        Section("Version and options", {"csem version": __version__, **options}),
    ]
    tables = [section.grid().folded() for section in numbered(sections)]
    n = len(told.tables)
    figures = [
        picture._replace(caption=f"Figure {i}. {picture.caption}")
        for i, picture in enumerate(pictures, 1)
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
