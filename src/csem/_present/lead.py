"""What a summary or a report opens with, and the methods that it ends with."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from csem._present.sections import WIDTH, Section, printable

if TYPE_CHECKING:
    import pandas as pd

SCREEN = 42
"""Lines of a summary. A terminal's 45 then have room for the command and a message or two."""
_MOST_ROWS = 61
"""Of a table that Python shows."""
_MORE = "summary() has the details."


class Lead(NamedTuple):
    title: str
    answer: Sequence[str]
    """Plain sentences; empty ones are skipped."""
    tables: Sequence[Section]
    """The main table first."""
    methods: str
    """A paragraph for a paper."""
    short_table: pd.DataFrame | None = None
    """For summary.csv, if that is not the main table."""
    complete: bool = False
    """Whether the result has no further details."""

    @property
    def paragraph(self) -> str:
        return " ".join(filter(None, self.answer))

    def opening(self) -> list[str]:
        return [self.title, "=" * len(self.title), *textwrap.wrap(self.paragraph, WIDTH)]

    def text(self, sections: Iterable[Section], *last_lines: str) -> str:
        parts = ["\n".join(self.opening()), *(section.text() for section in sections)]
        return printable("\n\n".join([*parts, *last_lines]))

    def screen(self, last_line: str) -> str:
        """The answer and as many of the tables as fit one screen, the last of them thinned."""
        room, shown = SCREEN - len(self.opening()) - 3, []
        for section in map(Section.narrowed, self.tables):
            if (excess := len(section.text().splitlines()) - room) > 0:
                rows = min(len(section.body), section.max_rows) - excess - 1
                if rows < 5 or isinstance(section.body, dict):
                    continue
                section = replace(section, max_rows=rows)
            shown.append(section)
            room -= len(section.text().splitlines()) + 1
        return self.text(shown, last_line)

    def printed(self) -> str:
        """What Python prints."""
        tables = (_short(section.narrowed()) for section in self.tables)
        return self.text(tables, *[_MORE] * (not self.complete))

    def html(self) -> str:
        """What a notebook shows."""
        parts = [f"<h2>{escape(self.title)}</h2>", f"<p>{escape(self.paragraph)}</p>"]
        parts += [_short(section).html() for section in self.tables]
        return "<div>{}</div>".format("\n".join(parts + [f"<p>{_MORE}</p>"] * (not self.complete)))


def _short(section: Section) -> Section:
    return replace(section, max_rows=min(section.max_rows, _MOST_ROWS))
