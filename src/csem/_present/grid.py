"""A table whose cells are text: its usual headings, and its form on a screen and in HTML."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Collection, Iterator, Sequence
from html import escape
from itertools import chain, groupby
from typing import NamedTuple, TypeAlias

from csem._present.numbers import MISSING

WIDTH = 96
_PAGE_WIDTH, _MOST_ROWS_UNFOLDED, _MOST_PANELS = 92, 24, 4
"""A printed line holds so many digits."""
Heading: TypeAlias = str | tuple[str, str]
"""A column's own heading, or one that spans it and its neighbours and then its own."""
_VALUE = rf"(-?(\d[\d,]*(\.\d+)?(e[-+]\d+)?|∞)|{MISSING})"
_NUMBER = re.compile(rf"(< )?{_VALUE}?( ?\[{_VALUE}, {_VALUE}\])?")
"""A number, an interval, or both."""


def under(span: str, **headings: str) -> dict[str, Heading]:
    """Columns that stand side by side under one heading."""
    return {column: (span, heading) for column, heading in headings.items()}


DECISIONS = under(
    "Share of persons (%)",
    accuracy="Accuracy",
    false_positive="Too high",
    false_negative="Too low",
    consistency="Consistency",
)


def interval(level: float) -> str:
    return f"{100 * level:g}% interval"


def with_ci(heading: str, level: float) -> str:
    """The heading of estimates that share their cells with their intervals."""
    return f"{heading} [{100 * level:g}% CI]"


def with_minus_signs(number: str) -> str:
    """As print has them. That of an exponent stays."""
    return re.sub("(?<!e)-", "−", number)


def _words_in(text: str) -> list[str]:
    """The pieces between which a line may break."""
    return re.split(r"(?<=\w–)(?=\w)| (?!CI\])", text)


def wrapped(heading: str, width: int) -> list[str]:
    lines = [""]
    for word in _words_in(heading):
        space = " " if lines[-1] and not lines[-1].endswith("–") else ""
        longer = lines[-1] + space + word
        lines[-1:] = [longer] if len(longer) <= width or not lines[-1] else [lines[-1], word]
    return lines


class Grid(NamedTuple):
    title: str
    spans: Sequence[str]
    """The heading that each column shares with its neighbours; empty if there is none."""
    header: Sequence[str]
    """Empty in a table of labelled values."""
    rows: Sequence[Sequence[str]]
    note: str = ""
    n_labels: int = 1
    """How many of the first columns name the row."""
    panel_starts: Collection[int] = ()
    """In a `folded` table, the columns that stand further from those on their left."""

    @property
    def columns(self) -> list[Sequence[str]]:
        return list(zip(*self.rows, strict=True)) or [()] * len(self.header)

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers alone, and so stand to the right."""
        return [bool(self.header) and all(map(_NUMBER.fullmatch, c)) for c in self.columns]

    def runs(self) -> Iterator[tuple[str, range]]:
        """Each spanning heading with its columns, and each other column with ""."""
        for span, run in groupby(range(len(self.spans)), self.spans.__getitem__):
            first, *others = run
            if span:
                yield span, range(first, first + len(others) + 1)
            else:
                yield from (("", range(i, i + 1)) for i in (first, *others))

    def widths(self, wrapped: bool, length: Callable[[str], int] = len) -> list[int]:
        """What each column needs, with each heading on one line or `wrapped`."""

        def needs(heading: str) -> int:
            return max(map(length, _words_in(heading))) if wrapped else length(heading)

        widths = [max(map(length, set(column)), default=0) for column in self.columns]
        widths = list(map(max, widths, map(needs, self.header))) or widths
        for span, run in self.runs():
            span_width = sum(widths[i] for i in run) + length("  ") * (len(run) - 1)
            widths[run[0]] += max(0, length(span) - span_width)
        return widths

    def _with_columns(self, chosen: Sequence[int]) -> Grid:
        spans, header, *rows = (
            [row[i] for i in chosen] for row in (self.spans, self.header, *self.rows)
        )
        return self._replace(spans=spans, header=header, rows=rows, note="")

    def in_parts(self, fits: Callable[[Grid], bool]) -> list[Grid]:
        """Itself, or tables of as many of its columns as fit, each with the rows' labels."""
        if len(self.header) <= self.n_labels + 1 or fits(self):
            return [self]
        labels = list(range(self.n_labels))
        parts = [[*labels, self.n_labels]]
        for i in range(self.n_labels + 1, len(self.header)):
            if fits(self._with_columns([*parts[-1], i])):
                parts[-1].append(i)
            else:
                parts.append([*labels, i])
        *first, last = map(self._with_columns, parts)
        return [*first, last._replace(note=self.note)]

    def folded(self) -> Grid:
        """A long, narrow table as runs of its rows side by side."""
        n_rows, n_columns = len(self.rows), len(self.header)
        width = sum(self.widths(wrapped=True)) + 2 * n_columns + 2
        n_panels = min(_PAGE_WIDTH // width, n_rows // 10, _MOST_PANELS)
        if n_rows <= _MOST_ROWS_UNFOLDED or not n_columns or n_panels < 2:
            return self
        depth = math.ceil(n_rows / n_panels)
        rows = [*self.rows, *[[""] * n_columns] * (depth * n_panels - n_rows)]
        return self._replace(
            spans=[*self.spans] * n_panels,
            header=[*self.header] * n_panels,
            rows=[list(chain(*rows[i::depth])) for i in range(depth)],
            panel_starts=range(n_columns, n_columns * n_panels, n_columns),
        )

    def _lines(self) -> list[str]:
        widths, numeric = self.widths(wrapped=False), self.numeric
        if sum(widths) + 2 * len(widths) > WIDTH + 2:
            widths = self.widths(wrapped=True)

        def aligned(cell: str, i: int) -> str:
            return cell.rjust(widths[i]) if numeric[i] else cell.ljust(widths[i])

        blocks = []
        for span, run in self.runs():
            own = [wrapped(self.header[i], widths[i]) for i in run]
            depth = max(map(len, own))
            span_width = sum(widths[i] + 2 for i in run) - 2
            rows = zip(*([""] * (depth - len(lines)) + lines for lines in own), strict=True)
            over = f" {span} " if len(span) + 4 <= span_width else span
            blocks.append(
                ([over.center(span_width, "-" if over != span else " ")] if span else [])
                + ["  ".join(map(aligned, row, run)) for row in rows]
            )
        depth = max(map(len, blocks), default=0)
        head = zip(*([" " * len(b[-1])] * (depth - len(b)) + b for b in blocks), strict=True)
        body = (map(aligned, row, range(len(row))) for row in self.rows)
        lines = ["  ".join(row).rstrip() for row in (*head, *body)]
        if self.header or not widths:
            return lines
        indent = " " * min(widths[0] + 2, WIDTH // 2)
        return [p for line in lines for p in textwrap.wrap(line, WIDTH, subsequent_indent=indent)]

    def fits_a_screen(self) -> bool:
        return sum(self.widths(wrapped=True)) + 2 * (len(self.header) - 1) <= WIDTH

    def text(self) -> str:
        """A table that is too wide comes in parts."""
        first, *others = (part._lines() for part in self.in_parts(Grid.fits_a_screen))
        lines = first + [line for part in others for line in ("", *part)]
        lines += textwrap.wrap(self.note, WIDTH)
        return "\n".join([self.title, *(line and f"  {line}" for line in lines)])

    def html(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self.numeric]

        for i in self.panel_starts:
            sides[i] += ";padding-left:2.5em"

        def cell(tag: str, text: str, side: str, more: str = "") -> str:
            if tag == "td" and side.startswith("right") and " " in text:
                side += ";white-space:nowrap"
            return f'<{tag} style="text-align:{side}"{more}>{escape(text)}</{tag}>'

        first, second = [], []
        tall = ' rowspan="2"' if any(self.spans) else ""
        for span, run in self.runs():
            if span:
                first.append(cell("th", span, "center", f' colspan="{len(run)}"'))
                second += [cell("th", self.header[i], sides[i]) for i in run]
            else:
                first.append(cell("th", self.header[run[0]], sides[run[0]], tall))
        head = "".join(f"<tr>{''.join(row)}</tr>" for row in (first, second) if row)
        body = "\n".join(
            f"<tr>{''.join(cell('td', *pair) for pair in zip(row, sides, strict=True))}</tr>"
            for row in self.rows
        )
        return (
            f"<h3>{escape(self.title)}</h3>\n<table>{head and f'<thead>{head}</thead>'}"
            f"<tbody>{body}</tbody></table>"
            + (f'<p class="note">{escape(self.note)}</p>' if self.note else "")
        )


COMMON: dict[str, Heading] = {
    "total": "Total",
    "count": "Persons",
    "n_persons": "Persons",
    "n_items": "Items",
    "item": "Item",
    "mean": "Mean",
    "sd": "SD",
    "estimate": "Estimate",
    "se": "SE",
    "erho2": "Eρ²",
    "phi": "Φ",
    "source": "Source",
    "ss": "Sum of squares",
    "ms": "Mean square",
    "sigma2": "Variance",
    "scale_score": "Scale score",
    **under("SEM", relative_sem="Relative", absolute_sem="Absolute"),
    **under("CSEM", curve_csem_absolute="Absolute", curve_csem_relative="Relative"),
}
