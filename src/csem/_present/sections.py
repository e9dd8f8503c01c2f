"""The tables of a result: what they hold, and how they are headed and rounded."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from csem._present.grid import Grid, Heading, with_ci
from csem._present.numbers import fixed, format_column, format_label, format_value, with_limits
from csem._present.storable import Storable

if TYPE_CHECKING:
    import pandas as pd

Scalars: TypeAlias = Mapping[str, Any]
"""A result's plain values, by their public names."""

LIMITS = "ci_low", "ci_up"
"""The columns of the limits in a table with one estimate a row."""

_SPELT_OUT = {
    "Φ": "Phi",
    "λ": "lambda",
    "ρ": "rho",
    "σ": "sigma",
    "θ": "theta",
    "α": "alpha",
    "β": "beta",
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


def limits_of(*estimates: str) -> dict[str, tuple[str, str]]:
    """The `intervals` of a table with several estimates a row."""
    return {name: (f"ci_low_{name}", f"ci_up_{name}") for name in estimates}


def with_interval(
    heading: str, numbers: Iterable[float], decimals: int, level: float
) -> dict[str, str]:
    """An estimate and its two limits as one labelled value."""
    return {with_ci(heading, level): with_limits(*(fixed(x, decimals) for x in numbers))}


def printable(text: str) -> str:
    """`text` with those characters spelt out that standard output cannot take."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (
        {c for c in set(text) if not c.encode(encoding, "ignore")} if not text.isascii() else ()
    )
    return text.translate({ord(c): _SPELT_OUT.get(c, ascii(c)[1:-1]) for c in lacking})


@dataclass(frozen=True)
class Section(Storable):
    """A title over labelled values or a table, with a note on how to read it.

    The `body` keeps our names and every digit; the other fields say what a reader sees instead.
    """

    title: str
    body: Mapping[str, Any] | pd.DataFrame
    note: str = ""
    max_rows: int = 60
    ranked: bool = False
    """Whether a table that is too long shows its first rows, not evenly spaced ones."""
    headings: Mapping[str, Heading] | None = None
    """The headings of the columns and the index, by name."""
    narrow: Section | None = None
    """A version with fewer columns, for a screen on which this one is too wide."""
    decimals: int | None = None
    """The decimals of the columns of floats. With None, each gets what its numbers need."""
    own_decimals: Mapping[str, int | None] | None = None
    """The decimals of the columns that differ from the rest."""
    labels: Mapping[str, str] | None = None
    """The labels of the rows, by their value in the index."""
    kept: Sequence[Hashable] = ()
    """Rows that the answer names, and that a table which is too long shows all the same."""
    intervals: Mapping[str, tuple[str, str]] | None = None
    """By the column of an estimate, those of the limits that share its cells. Under a name that is
    no column, the limits have a cell to themselves."""
    ci_level: float = 0.95

    def narrowed(self) -> Section:
        wide = self.narrow and not self.grid().fits_a_screen()
        return replace(self.narrow, title=self.title) if self.narrow and wide else self

    def _decimals(self, column: Any) -> int | None:
        return (self.own_decimals or {}).get(column, self.decimals)

    def rounded(self) -> pd.DataFrame:
        """The table under our own names, with the digits that a reader sees."""
        table: pd.DataFrame = self.body.copy()  # type: ignore[union-attr]
        for name, column in table.select_dtypes("floating").items():
            finite = np.isfinite(values := column.to_numpy())
            shown = format_column(np.where(finite, values, 0).tolist(), self._decimals(name))
            table[name] = np.where(finite, np.array(shown, float), values)
        return table

    def _shortened(self, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        if (n := len(table)) <= self.max_rows:
            return table, ""
        named = np.flatnonzero(table.index.isin(self.kept))[: self.max_rows // 2]
        if self.ranked:
            others = np.setdiff1d(np.arange(n), named)[: self.max_rows - len(named)]
            rows = np.union1d(others, named)
        else:
            rows = np.arange(self.max_rows) * (n - 1) // (self.max_rows - 1)
            for row in np.setdiff1d(named, rows):  # Each takes the place of its nearest neighbour.
                rows[np.where(np.isin(rows, [0, n - 1, *named]), n, abs(rows - row)).argmin()] = row
        first = "The first " if rows.max() < self.max_rows else ""
        return table.iloc[np.sort(rows)], f"{first}{self.max_rows} of {n:,} rows are shown."

    def _heading(self, name: Any) -> tuple[str, str]:
        """The spanning heading, which may be empty, and the column's own."""
        found = (self.headings or {}).get(name, format_label(name))
        return ("", found) if isinstance(found, str) else found

    def _columns(self, table: pd.DataFrame) -> Iterator[tuple[tuple[str, str], list[str]]]:
        """The headings and the cells of each column that a reader sees."""
        intervals = {n: ends for n, ends in (self.intervals or {}).items() if ends[0] in table}
        alone = {low: name for name, (low, _) in intervals.items() if name not in table}
        limits = {end for ends in intervals.values() for end in ends}

        def cells(name: Any, like: Any) -> list[str]:
            return format_column(table[name].tolist(), self._decimals(like))

        for name, column in table.items():
            if name in alone:
                ends = (cells(end, name) for end in intervals[alone[name]])
                yield self._heading(alone[name]), list(map(partial(with_limits, ""), *ends))
            elif name in intervals:
                span, heading = self._heading(name)
                numbers = (cells(each, name) for each in (name, *intervals[name]))
                yield (span, with_ci(heading, self.ci_level)), list(map(with_limits, *numbers))
            elif name not in limits:
                yield self._heading(name), format_column(column.tolist(), self._decimals(name))

    def grid(self) -> Grid:
        if isinstance(self.body, Mapping):
            pairs = [[format_label(name), format_value(value)] for name, value in self.body.items()]
            return Grid(self.title, [], [], pairs, self.note)
        table, shortened = self._shortened(self.body)
        index, row_labels = table.index, []
        for level, name in enumerate(index.names if any(index.names) else []):
            values = [(self.labels or {}).get(x, x) for x in index.get_level_values(level).tolist()]
            row_labels.append((self._heading(name), format_column(values, labels=True)))
        headings, columns = zip(*row_labels, *self._columns(table), strict=True)
        spans, header = zip(*headings, strict=True)
        rows, note = list(zip(*columns, strict=True)), f"{shortened} {self.note}".strip()
        return Grid(self.title, spans, header, rows, note, len(row_labels))

    def text(self) -> str:
        return self.grid().text()

    def html(self) -> str:
        return self.grid().html()


def numbered(sections: Iterable[Section], first: int = 1) -> list[Section]:
    return [replace(s, title=f"Table {n}. {s.title}") for n, s in enumerate(sections, first)]


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Storable):
    """A titled list of sections that prints as text and shows as HTML in a notebook."""

    title: str
    sections: Sequence[Section] = field(default_factory=list)

    def __repr__(self) -> str:
        heading = f"{self.title}\n{'=' * len(self.title)}"
        return printable("\n\n".join([heading, *map(Section.text, numbered(self.sections))]))

    def _repr_html_(self) -> str:
        sections = "\n".join(map(Section.html, numbered(self.sections)))
        return f"<div><h2>{escape(self.title)}</h2>\n{sections}</div>"
