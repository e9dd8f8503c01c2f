"""What a report holds, in its order, whatever the medium: also the works cited.

references.txt lists those, for the reports and for the manual.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import count
from typing import Any, NamedTuple

from csem._present import Chapter, Description, Section
from csem._present.grid import Grid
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
    chapters: Sequence["Report"] = ()
    """They stand between the main part and the details."""


class _Composer:
    """It numbers the tables and the figures through all chapters."""

    def __init__(self, pictures: Mapping[str, Picture], name_persons: bool) -> None:
        self._pictures, self._name_persons = pictures, name_persons
        self._tables, self._figures = count(1), count(1)

    def _numbered(self, block: Picture | Section) -> Picture | Grid:
        if isinstance(block, Picture):
            return block._replace(caption=f"Figure {next(self._figures)}. {block.caption}")
        return replace(block, title=f"Table {next(self._tables)}. {block.title}").grid().folded()

    def report(
        self, chapter: Chapter, given: Sequence[Picture] = (), last: Sequence[Section] = ()
    ) -> Report:
        title, told, source, warnings = chapter
        figures = [*given] + [
            self._pictures[name]
            for name, figure in told.figures.items()
            if name in self._pictures and (self._name_persons or not figure.names_a_person)
        ]
        sections, n = told.every_table(self._name_persons), len(told.tables)
        read = [Section("What was read", source)] if source else []
        main: list[Picture | Section] = [*figures[:1], *sections[:n]]
        details: list[Picture | Section] = [*figures[1:], *sections[n:], *read, *last]
        return Report(
            title=title,
            opening=told.opening,
            caution=told.caution,
            warnings=warnings,
            main=list(map(self._numbered, main)),
            chapters=list(map(self.report, told.chapters)),
            details=list(map(self._numbered, details)),
            methods=told.methods,
            command="",
            references=[],
        )


def compose(
    told: Description,
    pictures: Mapping[str, Picture],
    source: Mapping[str, Any],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
    name_persons: bool,
    given: Sequence[Picture] = (),
) -> Report:
    """`pictures` have the names of their figures, and the `given` ones are a user's own.

    Of the `settings`, "Command" is the one that repeats the run.
    """
    options = {name: value for name, value in settings.items() if name != "Command"}
    if "seed" in options:  # Its digits are not to be grouped.
        options["seed"] = str(options["seed"])
    report = _Composer(pictures, name_persons).report(
        Chapter(told.title, told, source, warnings),
        given,
        [Section("Version and options", {"csem version": __version__, **options})],
    )
    unsaid = told.random and "seed" in options and ", seed " not in told.methods
    seed = f", seed {options['seed']}" if unsaid else ""
    return report._replace(
        methods=f"{told.methods} The analysis was run with csem {__version__}{seed}.".strip(),
        command=str(settings.get("Command", "")),
        references=cited_in(" ".join(each.methods for each in (report, *report.chapters))),
    )
