"""A user's table as it was read: its decimal mark, and the way back from a cell to its place."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import (
    DataError,
    Elsewhere,
    Gravity,
    Remedy,
    Words,
    doubt,
    listing,
    personal,
    quoted,
)
from csem._calls import options as check
from csem._data.names import Names
from csem.io._cells.meaning import (
    Meaning,
    Parsed,
    distinct_cells,
    folded,
    is_filled,
    kind,
    parse_columns,
    parse_labels,
    tidy,
)

_CODE, _SECTION = re.compile(r"0\d+|-?\d{16,}"), re.compile(r"\d+\.[1-9]\d*")
MOST_BYTES = 512 * 2**20
MOST_CELLS = 100_000_000
MOST_COLUMNS = 200_000
_BEYOND = Elsewhere(
    "Save larger data as Parquet files and use the out-of-core route: {}.",
    command="csem gt 'parts/*.parquet'",
    function='csem_gt(dask.dataframe.read_parquet("parts"))',
)


def check_bytes(name: str, n_bytes: int) -> None:
    if n_bytes > MOST_BYTES:
        raise DataError(f"{name} is over the size limit of {MOST_BYTES // 2**20} MiB.", _BEYOND)


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise DataError(
            f"{name} has {n_columns:,} columns; the limit is {MOST_COLUMNS:,}. "
            "Persons belong in rows and items in columns."
        )
    if n_rows * n_columns > MOST_CELLS:
        raise DataError(
            f"{name} has {n_rows:,} × {n_columns:,} cells; the limit is {MOST_CELLS:,}.", _BEYOND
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
    no_items: frozenset[str] = frozenset()
    """Columns that are items only if they are chosen."""
    declared: bool = False
    """Whether the format gives each column a type."""
    repeated: Mapping[str, list[str]] = field(default_factory=dict)
    """A name that the file has several times, and the names that those columns got."""
    whole: Source | None = None
    """If this is one of several parts that are analysed alike: all of them, already filtered."""

    @cached_property
    def columns(self) -> list[str]:
        return self.table.columns.tolist()

    @cached_property
    def names(self) -> Names:
        return Names(self.columns, self.name, repeated=self.repeated)

    def at(self, positions: Any) -> Source:
        return replace(self, table=self.table.iloc[positions])

    def keep(self, mask: Array) -> Source:
        return self if mask.all() else replace(self, table=self.table[mask])

    def line(self, position: int) -> str:
        return f"{self.line_word} {self.lines[self.table.index[position]]}"

    def place(self, position: int, column: str) -> str:
        return f"{self.name}, {self.line(position)}, column {quoted(column)}"

    def find(self, name: Hashable, option: str) -> str:
        return self.names.find(tidy(name), option)

    def parse_all(
        self,
        columns: Sequence[str],
        missing: Iterable[Any] = (),
        answers: Mapping[str, float] | None = None,
    ) -> dict[str, Parsed]:
        """The columns as numbers, with `missing` and the file's own missing codes as NaN."""
        meaning = Meaning(self.decimal, frozenset(map(tidy, missing)), answers)
        table = self.table[list(columns)]
        for name in self.user_missing.keys() & set(columns):
            values = next(parse_columns(table[[name]], Meaning())).values
            gone = False
            for span in (s for s in self.user_missing[name] if isinstance(s, dict)):
                gone |= (values >= span["lo"]) & (values <= span["hi"])
            table = table.assign(**{name: table[name].mask(gone & ~np.isnan(values))})
        return dict(zip(columns, parse_columns(table, meaning), strict=True))

    def parse(self, column: str, missing: Iterable[Any] = ()) -> Parsed:
        return self.parse_all([column], missing)[column]

    def numbers(
        self,
        column: str,
        parsed: Parsed | None = None,
        remedies: Words = ("Correct the cell.",),
        complete: bool = False,
    ) -> Array:
        """The column as finite numbers (and NaN, unless `complete`); any other cell is an error."""
        values, is_text = parsed or self.parse(column)
        if values.dtype == np.int8:
            return values
        if (bad := is_text | (~np.isfinite(values) if complete else np.isinf(values))).any():
            position = int(bad.argmax())
            cell = personal(quoted(tidy(self.table[column].iloc[position])))  # It may be a name.
            raise DataError(
                f"{self.place(position, column)}: {cell} is not a finite number.", *remedies
            )
        return values

    def is_blank(self, column: str) -> bool:
        """Whether it holds neither a number nor a word."""
        values, is_text = self.parse(column)
        return bool(np.isnan(values).all() and not is_text.any())

    def distinct_labels(self, column: str) -> pd.Index:
        """In the order of their first rows."""
        if column not in self._distinct:
            self._distinct[column] = self.any_labels(column).unique()
        return self._distinct[column]

    @cached_property
    def _distinct(self) -> dict[str, pd.Index]:
        return {}

    def any_labels(self, column: str) -> pd.Index:
        if column not in self._labels:
            self._labels[column] = parse_labels(self.table[column])
        return self._labels[column]

    @cached_property
    def _labels(self) -> dict[str, pd.Index]:
        return {}

    def labels(self, column: str) -> pd.Index:
        """The column as labels, none of which may be empty."""
        labels = self.any_labels(column)
        if (empty := labels == "").any():
            raise DataError(
                f"{self.place(int(empty.argmax()), column)} is empty. Fill in the label.",
                Remedy("Or leave such rows out with {}.", where=f"!missing(`{column}`)"),
            )
        return labels

    def joint_labels(self, columns: Sequence[str], complete: bool = True) -> pd.Index:
        """The labels of one column, or of several as one, such as north/7."""
        first, *others = map(self.labels if complete else self.any_labels, columns)
        return first.astype(str).str.cat([o.astype(str) for o in others], "/") if others else first

    def categories(self, column: str, missing: Iterable[Any] = ()) -> pd.Series:
        """By data row: its labels as the file words them, and None for a missing one."""
        values, is_text = self.parse(column, missing)
        labels = pd.Series(self.any_labels(column))
        if is_text.any():  # Beside Mild and Severe, None is a label.
            nones = [label for label in labels.unique() if folded(label) == "none"]
            is_text = is_text | labels.isin({*nones} - {*map(tidy, missing)}).to_numpy()
        labels = labels.astype(object).where(is_text | ~np.isnan(values), None)
        if not is_text.any() and not _are_codes(self.table[column], values):
            labels = pd.Series(values, dtype=object).where(labels.notna(), None)
        words = self.value_labels.get(column, {})
        if len(set(words.values())) == len(words) > 0:
            labels = labels.map(lambda code: words.get(code, code))
        return labels.set_axis(self.table.index).rename(column)

    def without_blank_rows(self) -> Source:
        blank = np.arange(len(self.table))
        slow = [dtype.kind in "OU" and dtype != "category" for dtype in self.table.dtypes[:20]]
        for j in np.argsort(slow, kind="stable").tolist():
            column = self.table.iloc[:, j]
            blank = blank[~is_filled(column if len(blank) == len(column) else column.iloc[blank])]
            if not len(blank):
                return self
        keep = np.ones(len(self.table), dtype=bool)
        keep[blank] = [any(map(tidy, row)) for row in self.table.iloc[blank].to_numpy(object)]
        return self.keep(keep)

    def typed(self) -> pd.DataFrame:
        """The table with its numeric columns as numbers; other cells stay as they are."""
        columns = dict(self.table.items())
        untyped = [
            n for n, column in columns.items() if column.dtype == object or not self.declared
        ]
        parsed = parse_columns(self.table[untyped], Meaning(self.decimal))
        for name, (values, is_text) in zip(untyped, parsed, strict=True):
            column = columns[name]
            if is_text.any() or _are_codes(column, values):
                columns[name] = column.astype(object).map(tidy)
            else:
                whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
                columns[name] = values.astype(np.int64) if whole else values
        return pd.DataFrame(columns, index=self.table.index)


def _are_codes(column: pd.Series, values: Array) -> bool:
    """Whether numbers would lose what tells cells apart: 007, an 18-digit id, 1.1 and 1.10."""
    texts = set(map(tidy, distinct_cells(column)[1]))
    if any(map(_CODE.fullmatch, texts)):
        return True
    sections = 2 * len(texts) <= len(column) and all(map(_SECTION.fullmatch, texts))
    return sections and len(texts) > len(np.unique(values))


@dataclass(frozen=True)
class Dialect:
    """How a file is laid out. None means: find out."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | bool | None = None
    skip_lines: Sequence[int] = ()

    def __post_init__(self) -> None:
        check.choice("decimal", self.decimal, (None, ".", ","))
        if not isinstance(self.header, bool | None):
            check.whole("header (a line number)", self.header, 1)


def with_own_names(source: Source) -> Source:
    """Columns that share a name are numbered: `score (1)`, `score (2)`."""
    if source.table.columns.is_unique:
        return source
    uses, names = Counter(source.columns), []
    repeated: dict[str, list[str]] = {name: [] for name, n in uses.items() if n > 1}
    for name in source.columns:
        if own := name in repeated:
            new = f"{name} ({len(repeated[name]) + 1})"
            while new in uses:
                new += "'"
            repeated[name].append(new)
        names.append(repeated[name][-1] if own else name)
    doubt(
        f"{source.name} has more than one column named {listing(repeated)}. They were numbered, as "
        f"in {listing(next(iter(repeated.values())), 2)}; check that none is a copy.",
        Remedy("If the names are in another line, give it with {}.", header=...),
    )
    return replace(source, table=source.table.set_axis(names, axis=1), repeated=repeated)


def from_frame(frame: pd.DataFrame, name: str, **metadata: Any) -> Source:
    """A table whose columns have types already; an index with labels becomes a column."""
    if frame.index.name is None and frame.index.nlevels == 1 and frame.index.dtype.kind in "iu":
        frame = frame.reset_index(drop=True)
    else:
        frame = frame.reset_index()
    frame, lines = frame.rename(columns=tidy), np.arange(len(frame)) + 1
    return with_own_names(Source(name, frame, lines, declared=True, **metadata))


def arrow_frame(table: Any) -> pd.DataFrame:
    """A list, a record or a UUID becomes text."""
    frame = table.to_pandas(use_threads=False)
    for label, column in zip(table.column_names, table.columns, strict=True):
        if label in frame and (column.type.num_fields or "uuid" in str(column.type)):
            frame[label] = [None if cell is None else str(cell) for cell in column.to_pylist()]
        # Beside a blank, whole numbers become floats, in which long ids would merge.
        has_blanks = column.null_count and "int64" in str(column.type) and label in frame
        if has_blanks and frame[label].dtype.kind == "f" and frame[label].abs().max() >= 2**53:
            frame[label] = np.array(column.to_pylist(), dtype=object)
    return frame


_SAMPLE_ROWS = 5000
_ONES = str.maketrans("23456789", "1" * 8)
_EITHER = re.compile(r"1\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"(?:\d*|[\d.]+(?=,)|[\d,]+(?=\.))([.,])\d+(e.*)?")


def _shapes(cells: list[object]) -> dict[str, str]:
    """One cell of each shape: 3.25 and 1.75 say the same."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    return dict(zip("\0".join(texts).translate(_ONES).split("\0"), texts, strict=False))


def _numeric_columns(table: pd.DataFrame) -> Iterator[tuple[str, dict[str, str]]]:
    """The shapes in each column that is no text, and has or might need a mark."""
    if table.shape[1] > len(table):  # One look spares a wide table of plain digits the rest.
        everything = _shapes(pd.unique(table.to_numpy(object).ravel("K")).tolist())
        if not any(kind(shape) == "number" and set(shape) & set(".,") for shape in everything):
            return
    for name, column in table.items():
        cells = distinct_cells(column.iloc[:_SAMPLE_ROWS])[1]
        if sum(kind(cell) == "text" for cell in cells[:50]) <= len(cells[:50]) / 2:
            # Further down only a comma can be news, and if it is missed, it is an error.
            few = len(column) > _SAMPLE_ROWS and len(cells) < 500
            yield name, _shapes(distinct_cells(column)[1] if few else cells)


def guess_decimal(source: Source, delimiter: str) -> str:
    """A comma if some number needs it; an error if `1,234` could be either."""
    sure: dict[str, tuple[str, str]] = {}
    either: dict[str, tuple[str, str]] = {}
    hundreds = set()
    for name, shapes in _numeric_columns(source.table):
        for shape, cell in shapes.items():
            text = tidy(shape).lstrip("+-−")
            if len(text) == 3 and text.isdigit():
                hundreds.add(name)
            elif found := _EITHER.fullmatch(text):
                either.setdefault(found[1], (name, cell))
            elif found := _DECIMAL.fullmatch(text):
                sure.setdefault(found[1], (name, cell))
    if len(sure) == 1 and (hundreds or set(either) <= set(sure)):
        return next(iter(sure))
    if not sure and (not either or (set(either) == {"."} and (delimiter == "," or not hundreds))):
        return "."
    if not sure and set(either) == {","} and delimiter == ";" and not hundreds:
        return ","
    name, cell = (either | sure).get(",") or (either | sure)["."]
    place = source.place(int((source.table[name] == cell).to_numpy(bool).argmax()), name)
    # Whoever writes decimal commas does not part cells with commas.
    if not sure and set(either) == {","} and delimiter == "," and name in hundreds:
        doubt(
            f"{place}: the comma in {quoted(cell)} was read as a thousands mark.",
            Remedy("If it is a decimal comma, use {} instead.", decimal=","),
            gravity=Gravity.NOTE,
        )
        return "."
    raise DataError(
        f"{place}: it is unclear what the mark in {quoted(cell)} means.",
        Remedy("If decimals follow a point in this file, {} is right.", decimal="."),
        Remedy("If they follow a comma, {} is.", decimal=","),
    )
