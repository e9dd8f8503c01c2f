"""A user's table as it was read, with the way back from any cell to its place in the file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._errors import DataError, listing, quoted
from csem._options import suggestion
from csem.io._cells import Parsed, distinct_cells, parse_column, parse_labels, tidy

MOST_BYTES = 512 * 2**20
MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000
_BEYOND = (
    "Save larger data as Parquet files and use the out-of-core route: csem gt 'parts/*.parquet'."
)


def check_bytes(name: str, n_bytes: int) -> None:
    if n_bytes > MOST_BYTES:
        raise DataError(f"{name} is over the size limit of {MOST_BYTES // 2**20} MiB. {_BEYOND}")


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise DataError(
            f"{name} has {n_columns:,} columns; the limit is {MOST_COLUMNS:,}. "
            "Persons belong in rows and items in columns."
        )
    if n_rows * n_columns > MOST_CELLS:
        raise DataError(
            f"{name} has {n_rows:,} × {n_columns:,} cells; the limit is {MOST_CELLS:,}. {_BEYOND}"
        )


@dataclass(frozen=True)
class Source:
    """The cells as the file has them. The table's index counts its data rows from 0."""

    name: str
    table: pd.DataFrame
    lines: Array
    """The line (or row) number of each data row."""
    line_word: str = "row"
    decimal: str = "."
    unnamed: frozenset[str] = frozenset()
    """Columns whose names we made up."""
    user_missing: Mapping[str, list[Any]] = field(default_factory=dict)
    """SPSS's declared missing values and ranges."""
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    as_written: Callable[[Sequence[str]], Mapping[str, pd.Series]] | None = None
    """Gives the text of those columns that a compiled parser has turned into numbers."""

    @property
    def columns(self) -> list[str]:
        return list(self.table.columns)

    def keep(self, mask: Array) -> Source:
        return self if mask.all() else replace(self, table=self.table[mask])

    def line(self, position: int) -> str:
        return f"{self.line_word} {self.lines[self.table.index[position]]}"

    def place(self, position: int, column: str) -> str:
        return f"{self.name}, {self.line(position)}, column {quoted(column)}"

    def find(self, name: Hashable, option: str) -> str:
        """The column called `name`; case matters only where it tells columns apart."""
        wanted = tidy(name)
        if wanted in self.table.columns:
            return wanted
        if len(same := [c for c in self.columns if c.lower() == wanted.lower()]) == 1:
            return same[0]
        raise DataError(
            f"{option}: {self.name} has no column {quoted(wanted)}."
            f"{suggestion(wanted, self.columns)} Its columns are {listing(self.columns, 12)}."
        )

    def written(self, columns: Sequence[str]) -> dict[str, pd.Series]:
        """The columns with their cells as the file spells them."""
        texts = self.as_written(columns) if self.as_written else {}
        rows = self.table.index
        return {c: texts[c].take(rows) if c in texts else self.table[c] for c in columns}

    def parse(
        self, column: str, missing: Iterable[Any] = (), answers: Mapping[str, float] | None = None
    ) -> Parsed:
        """The column as numbers, with `missing` and the file's own missing codes as NaN."""
        codes = [tidy(code) for code in missing]
        parsed = parse_column(self.table[column], self.decimal, codes, answers)
        values = parsed.values
        if codes:
            values[np.isin(values, pd.to_numeric(codes, errors="coerce"))] = np.nan
        for span in self.user_missing.get(column, []):
            if isinstance(span, dict):
                values[(values >= span["lo"]) & (values <= span["hi"])] = np.nan
        return parsed

    def numbers(
        self, column: str, parsed: Parsed | None = None, remedy: str = "", complete: bool = False
    ) -> Array:
        """The column as finite numbers (and NaN, unless `complete`); any other cell is an error."""
        values, is_text = parsed or self.parse(column)
        if values.dtype == np.int8:
            return values
        if (bad := is_text | (~np.isfinite(values) if complete else np.isinf(values))).any():
            position = int(bad.argmax())
            cell = tidy(self.table[column].iloc[position])
            raise DataError(
                f"{self.place(position, column)}: {quoted(cell)} is not a finite number. "
                f"{remedy or 'Correct the cell.'}"
            )
        return values

    def any_labels(self, column: str) -> pd.Index:
        if column not in self._labels:
            self._labels[column] = parse_labels(self.written([column])[column])
        return self._labels[column]

    @cached_property
    def _labels(self) -> dict[str, pd.Index]:
        return {}

    def labels(self, column: str) -> pd.Index:
        """The column as labels, none of which may be empty."""
        labels = self.any_labels(column)
        if (empty := labels == "").any():
            raise DataError(
                f"{self.place(int(empty.argmax()), column)} is empty. Fill in the label, or leave "
                "the row out (--if)."
            )
        return labels

    def blank_rows(self) -> Array:
        blank = np.ones(len(self.table), dtype=bool)
        for _, column in sorted(self.table.items(), key=lambda pair: pair[1].dtype.kind == "O"):
            if not blank.any():
                break
            cells = column[blank]
            if cells.dtype.kind in "biuf":
                blank[blank] = cells.isna().to_numpy()
            else:
                blank[blank] = [not tidy(cell) for cell in cells.tolist()]
        return blank

    def typed(self) -> pd.DataFrame:
        """The table with its numeric columns as numbers; other cells stay as they are."""
        columns = self.written(self.columns)
        for name, column in columns.items():
            if column.dtype != object and not self.as_written:
                continue
            values, is_text = parse_column(column, self.decimal)
            if is_text.any() or (column.dtype.kind == "O" and _are_codes(column, values)):
                columns[name] = column.astype(object).map(tidy)
            else:
                whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
                columns[name] = values.astype(np.int64) if whole else values
        return pd.DataFrame(columns, index=self.table.index)


def _are_codes(column: pd.Series, values: Array) -> bool:
    """Whether numbers would lose what tells cells apart: 007, an 18-digit id, 1.1 and 1.10."""
    texts = pd.Series([tidy(cell) for cell in distinct_cells(column)[1]], dtype=object)
    if texts.str.fullmatch(r"0\d+|-?\d{16,}").any():
        return True
    sections = texts.str.fullmatch(r"\d+\.[1-9]\d*").all() and 2 * len(texts) <= len(column)
    return bool(sections and texts.nunique() > len(np.unique(values)))


@dataclass(frozen=True)
class Dialect:
    """How a file is laid out. None means: find out."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | bool | None = None
    skip_lines: Sequence[int] = ()


def check_names(source: Source) -> None:
    if repeated := [name for name, n in Counter(source.columns).items() if n > 1]:
        raise DataError(
            f"{source.name} has more than one column named {listing(repeated)}. Give each column "
            "its own name, or point to the right header row (--header)."
        )
