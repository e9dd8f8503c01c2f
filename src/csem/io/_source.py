"""A user's table as it was read, with the way back from any cell to its place in the file."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._errors import DataError, listing, quoted
from csem._options import suggestion
from csem.io._cells import Parsed, parse_column, parse_labels, tidy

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

    def parse(self, column: str, missing: Iterable[Any] = ()) -> Parsed:
        """The column as numbers, with `missing` and the file's own missing codes as NaN."""
        codes = [tidy(code) for code in missing]
        parsed = parse_column(self.table[column], self.decimal, codes)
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
        if (bad := is_text | (~np.isfinite(values) if complete else np.isinf(values))).any():
            position = int(bad.argmax())
            cell = tidy(self.table[column].iloc[position])
            raise DataError(
                f"{self.place(position, column)}: {quoted(cell)} is not a finite number. "
                f"{remedy or 'Correct the cell.'}"
            )
        return values

    def labels(self, column: str) -> pd.Index:
        """The column as labels, none of which may be empty."""
        labels = parse_labels(self.table[column])
        if (empty := labels == "").any():
            raise DataError(
                f"{self.place(int(empty.argmax()), column)} is empty. Fill in the label, or leave "
                "the row out (--if)."
            )
        return labels

    def blank_rows(self) -> Array:
        blank = np.ones(len(self.table), dtype=bool)
        for column in self.columns:
            cells = self.table[column][blank]
            if cells.dtype.kind in "biuf":
                blank[blank] = cells.isna().to_numpy()
            else:
                blank[blank] = [not tidy(cell) for cell in cells.tolist()]
        return blank

    def typed(self) -> pd.DataFrame:
        """The table with its numeric columns as numbers; other cells stay as they are."""
        columns = {}
        for name, column in self.table.items():
            columns[name] = column
            if column.dtype != object:
                continue
            values, is_text = parse_column(column, self.decimal)
            texts = pd.Series([tidy(cell) for cell in column.unique()], dtype=object)
            if is_text.any() or texts.str.fullmatch(r"0\d+|-?\d{16,}").any():
                columns[name] = column.map(tidy)
            else:
                whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
                columns[name] = values.astype(np.int64) if whole else values
        return pd.DataFrame(columns, index=self.table.index)
