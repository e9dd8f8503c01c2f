"""All that a result says, and the parts of it that a screen and a notebook show."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from itertools import chain
from typing import Any, NamedTuple

from csem._present.grid import WIDTH
from csem._present.sections import Section, Summary, numbered, printable

SCREEN = 42
"""Lines of a summary. A terminal's 45 then have room for the command and a message or two."""
MOST_SENTENCES = 4
_FEWEST_ROWS, _MOST_ROWS, _MOST_ROWS_IN_FULL = 7, 61, 2000
"""The rows that a table shows on a command's one screen, in Python, and under --full."""
_NEVER_THINNED = 12
_MORE = "summary() has the details."


class Figure(NamedTuple):
    caption: str
    draw: Callable[[], Any]
    """Returns the Axes."""
    names_a_person: bool = False


class Chapter(NamedTuple):
    title: str
    told: Description
    source: Mapping[str, Any] = {}
    """What was read for it."""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Description:
    title: str
    answer: Sequence[str]
    """Single sentences, the weightiest first. Each number in them stands in a table too, so the
    opening can stop after `MOST_SENTENCES`. Empty ones are skipped."""
    tables: Sequence[Section]
    """The main table first."""
    methods: str = ""
    """A paragraph for a paper."""
    cautions: Sequence[str] = ()
    """What the reader must know before relying on the answer. None is ever cut."""
    details: Callable[[], Sequence[Section]] | None = None
    """Makes the other tables, which may cost too much for a mere look."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    """By the stem of their files, the main one first."""
    short_table: Section | None = None
    """The table of summary.csv, if that is not the main table."""
    random: bool = False
    """Whether anything was drawn at random, so that a seed matters."""
    of_persons: Callable[[], Sequence[Section]] | None = None
    """Makes the tables that name persons. No other part does, but for figures that say so."""
    headline: Mapping[str, str] = field(default_factory=dict)
    """The main numbers, by their headings: this result's row in an overview of several."""
    chapters: Sequence[Chapter] = ()
    """The results that an overview is about."""

    @property
    def opening(self) -> str:
        return " ".join([*filter(None, self.answer)][:MOST_SENTENCES])

    @property
    def caution(self) -> str:
        return " ".join(filter(None, self.cautions))

    def every_table(self, name_persons: bool = True) -> list[Section]:
        later = [self.details, self.of_persons if name_persons else None]
        return [*self.tables, *(section for make in later if make for section in make())]

    def every_figure(self) -> dict[str, Figure]:
        of_chapters = (each.told.figures.items() for each in self.chapters)
        return dict(chain(self.figures.items(), *of_chapters))

    def summary(self) -> Summary:
        return Summary(self.title, self.every_table())

    def joined(self, other: Description) -> Description:
        """Both answers and both main tables, under this one's title."""
        theirs = other.answer[: MOST_SENTENCES // 2]
        mine = [*filter(None, self.answer)][: MOST_SENTENCES - len(theirs)]
        return replace(
            self,
            answer=[*mine, *theirs],
            tables=[*self.tables[:1], *other.tables[:1], *self.tables[1:]],
            methods=f"{self.methods} {other.methods}",
            cautions=[*self.cautions, *other.cautions],
            details=lambda: [
                *self.every_table(False)[len(self.tables) :],
                *other.every_table(False)[1:],
            ],
            figures={**self.figures, **other.figures},
            random=self.random or other.random,
        )

    def _text(self, sections: Iterable[Section], last_line: str = "") -> str:
        head = [self.title, "=" * len(self.title), *textwrap.wrap(self.opening, WIDTH)]
        caution = textwrap.fill(self.caution, WIDTH)
        parts = ["\n".join(head), caution, *map(Section.text, sections), last_line]
        return printable("\n\n".join(filter(None, parts)))

    def screen(self, last_line: str) -> str:
        """The answer and as many tables as fit one screen. Long ones get the room that is left."""

        def fits(sections: Iterable[Section]) -> bool:
            return len(self._text(sections, last_line).splitlines()) <= SCREEN

        whole: list[Section] = []
        shown: list[Section] = []
        for section in map(Section.narrowed, numbered(self.tables)):
            short = len(section.body) <= _NEVER_THINNED
            least = section if short else _at_most(section, _FEWEST_ROWS)
            if fits([*shown, least]) or not shown:
                whole.append(section)
                shown.append(least)
        for i, section in enumerate(whole):
            longer = (_at_most(section, rows) for rows in range(SCREEN, _FEWEST_ROWS, -1))
            shown[i] = next((s for s in longer if fits([*shown[:i], s, *shown[i + 1 :]])), shown[i])
        return self._text(shown, last_line)

    def in_full(self) -> str:
        every = numbered(self.every_table())
        own = self._text(replace(s, max_rows=max(s.max_rows, _MOST_ROWS_IN_FULL)) for s in every)
        chapters = (replace(each.told, title=each.title).in_full() for each in self.chapters)
        return "\n\n\n".join([own, *chapters])

    def printed(self) -> str:
        """What Python prints."""
        tables = (_at_most(section.narrowed(), _MOST_ROWS) for section in numbered(self.tables))
        return self._text(tables, _MORE if self.details or self.of_persons else "")

    def html(self) -> str:
        """What a notebook shows."""
        parts = [f"<h2>{escape(self.title)}</h2>"]
        parts += [f"<p>{escape(text)}</p>" for text in (self.opening, self.caution) if text]
        parts += [_at_most(section, _MOST_ROWS).html() for section in numbered(self.tables)]
        if self.details or self.of_persons:
            parts.append(f"<p>{_MORE}</p>")
        return "<div>{}</div>".format("\n".join(parts))


def _at_most(section: Section, rows: int) -> Section:
    return replace(section, max_rows=min(section.max_rows, rows))
