"""What a summary or a report opens with, and the methods that it ends with."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from csem._present.sections import WIDTH, Section, printable

if TYPE_CHECKING:
    import pandas as pd

SCREEN = 45
"""Lines of a terminal."""


class Lead(NamedTuple):
    answer: Sequence[str]
    """Plain sentences; empty ones are skipped."""
    tables: Sequence[Section]
    """The main table first."""
    methods: str
    """A paragraph for a paper."""

    @property
    def paragraph(self) -> str:
        return " ".join(filter(None, self.answer))

    def opening(self, title: str) -> list[str]:
        return [title, "=" * len(title), *textwrap.wrap(self.paragraph, WIDTH)]

    def screen(self, title: str, last_line: str) -> str:
        """The answer and as many of the tables as fit one screen, the last of them thinned."""
        lines = [*self.opening(title), ""]
        for section in self.tables:
            room, text = SCREEN - len(lines) - 2, section.text().splitlines()
            if len(text) > room:
                rows = min(len(section.body), section.max_rows) - (len(text) - room) - 1
                if rows < 5 or isinstance(section.body, dict):
                    break
                text = replace(section, max_rows=rows).text().splitlines()
            lines += [*text, ""]
        return printable("\n".join([*lines, last_line]))


def where_largest(csem: pd.Series, scale: str) -> str:
    """A sentence on the two extremes of a CSEM that is indexed by the score."""
    if (csem := csem.dropna()).empty or csem.max() - csem.min() <= 1e-9 * csem.max():
        return ""
    return (
        f"The error is largest ({csem.max():.3g}) at {scale} of {csem.idxmax():.4g} and smallest "
        f"({csem.min():.3g}) at {csem.idxmin():.4g}."
    )
