"""One description of a result, shown as text or as HTML."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from csem._present.storable import Storable

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 96
MISSING = "–"

Scalars: TypeAlias = Mapping[str, Any]
"""A result's plain values, by their public names."""


_SPELT_OUT = {
    "Φ": "Phi",
    "λ": "lambda",
    "ρ": "rho",
    "σ": "sigma",
    "θ": "theta",
    "α": "alpha",
    "²": "2",
    "×": "x",
    "–": "-",
    "−": "-",
    "·": "*",
    "…": "...",
    "±": "+/-",
    "√": "sqrt ",
    "ö": "oe",
    "≥": ">=",
}


def printable(text: str) -> str:
    """`text` with those characters spelt out that standard output cannot take."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (
        {c for c in set(text) if not c.encode(encoding, "ignore")} if not text.isascii() else ()
    )
    return text.translate({ord(c): _SPELT_OUT.get(c, ascii(c)[1:-1]) for c in lacking})


def format_value(value: Any) -> str:
    """A number to four decimals, or to four digits when it is small; text as it is."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return f"{value:#.4g}" if 0 < abs(float(value)) < 0.1 else f"{value:.4f}"
    return " ".join(str(value).split())


def _format_column(values: Sequence[Any]) -> list[str]:
    """Floats share their decimals down a column, so that the points line up."""
    if not all(isinstance(value, float) for value in values):
        return [format_value(value) for value in values]
    finite = [value for value in values if math.isfinite(value)]
    largest = max(map(abs, finite), default=0.0)
    exact = [d for d in range(4) if all(round(value, d) == value for value in finite)]
    if exact:
        style = f".{exact[0]}f"
    elif largest < 1e-4:
        style = ".2e"
    else:
        style = f".{max(2 if largest >= 1000 else 4, 3 - math.floor(math.log10(largest)))}f"
    return [MISSING if math.isnan(value) else f"{value:z{style}}" for value in values]


@dataclass(frozen=True)
class Section(Storable):
    """A heading over labelled values or a table, with a line on how to read it."""

    title: str
    body: Mapping[str, Any] | pd.DataFrame
    note: str = ""
    max_rows: int = 60
    ranked: bool = False
    """Whether a table that is too long shows its first rows, not evenly spaced ones."""
    headings: Mapping[str, str] | None = None
    """What readers see in place of the names of columns."""
    narrow: Section | None = None
    """The same with fewer columns, for a screen on which this one is too wide."""

    def narrowed(self) -> Section:
        wide = self.narrow and max(map(len, self.text().splitlines())) > WIDTH + 2
        return self.narrow if self.narrow and wide else self

    def _grid(self) -> tuple[list[str], list[list[str]], list[bool], str]:
        """Header, rows, which columns are text, and the note."""
        if isinstance(self.body, Mapping):
            rows = [[label, format_value(value)] for label, value in self.body.items()]
            return [], rows, [True, True], self.note
        table, note = self.body, self.note
        if (n := len(table)) > self.max_rows and self.ranked:
            table = table.iloc[: self.max_rows]
            note = f"The first {self.max_rows} rows of {n:,} are shown. {note}".strip()
        elif n > self.max_rows:
            table = table.iloc[[i * (n - 1) // (self.max_rows - 1) for i in range(self.max_rows)]]
            note = f"{self.max_rows} evenly spaced rows of {n:,} are shown. {note}".strip()
        if any(table.index.names):
            table = table.reset_index(allow_duplicates=True)
        columns = [table.iloc[:, i].tolist() for i in range(table.shape[1])]
        is_text = [any(isinstance(value, str) for value in column) for column in columns]
        rows = [list(row) for row in zip(*map(_format_column, columns), strict=True)]
        header = [format_value((self.headings or {}).get(name, str(name))) for name in table]
        return header, rows, is_text, note

    def text(self) -> str:
        header, rows, is_text, note = self._grid()
        grid = [header, *rows] if header else rows
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if left else cell.rjust(width)
                for cell, width, left in zip(row, widths, is_text, strict=True)
            ).rstrip()
            for row in grid
        ]
        if not header and widths:
            indent = " " * min(widths[0] + 2, WIDTH // 2)
            lines = [
                part
                for line in lines
                for part in textwrap.wrap(line, WIDTH, subsequent_indent=indent)
            ]
        lines += textwrap.wrap(note, WIDTH)
        return "\n".join([self.title, *(f"  {line}" for line in lines)])

    def html(self) -> str:
        header, rows, is_text, note = self._grid()

        def line(cells: list[str], tag: str) -> str:
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{"left" if left else "right"}">'
                    f"{escape(cell)}</{tag}>"
                    for cell, left in zip(cells, is_text, strict=True)
                )
            )

        head = f"<thead>{line(header, 'th')}</thead>" if header else ""
        body = "\n".join(line(row, "td") for row in rows)
        tail = f'<p class="note">{escape(note)}</p>' if note else ""
        return f"<h3>{escape(self.title)}</h3>\n<table>{head}<tbody>{body}</tbody></table>{tail}"


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Storable):
    """A titled list of sections that prints as text and shows as HTML in a notebook."""

    title: str
    sections: Sequence[Section] = field(default_factory=list)

    def __repr__(self) -> str:
        heading = f"{self.title}\n{'=' * len(self.title)}"
        return printable("\n\n".join([heading, *(section.text() for section in self.sections)]))

    def _repr_html_(self) -> str:
        sections = "\n".join(section.html() for section in self.sections)
        return f"<div><h2>{escape(self.title)}</h2>\n{sections}</div>"
