"""What a summary or a report opens with, and the methods that it ends with."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from csem._present.sections import WIDTH, Section, printable

if TYPE_CHECKING:
    import pandas as pd

SCREEN = 42
"""Lines of a summary. A terminal's 45 then have room for the command and a message or two."""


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

    @property
    def paragraph(self) -> str:
        return " ".join(filter(None, self.answer))

    def opening(self) -> list[str]:
        return [self.title, "=" * len(self.title), *textwrap.wrap(self.paragraph, WIDTH)]

    def screen(self, last_line: str) -> str:
        """The answer and as many of the tables as fit one screen, the last of them thinned."""
        lines = [*self.opening(), ""]
        for section in map(Section.narrowed, self.tables):
            room, text = SCREEN - len(lines) - 2, section.text().splitlines()
            if len(text) > room:
                rows = min(len(section.body), section.max_rows) - (len(text) - room) - 1
                if rows < 5 or isinstance(section.body, dict):
                    continue
                text = replace(section, max_rows=rows).text().splitlines()
            lines += [*text, ""]
        return printable("\n".join([*lines, last_line]))
