"""The body of a large delimited file, parsed by polars.

The careful reader finds the layout from the file's head and tail. Whatever polars might read in
another way than it does, such as a short row or a line break in a cell, gives None, and the careful
reader then takes the whole file.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array, block_slices
from csem._errors import DataError
from csem.io._grid import to_source
from csem.io._source import Dialect, Source, check_names, check_shape
from csem.io._text import guess_decimal, read_grid

LEAST_BYTES = 2**20
"""Below this, importing polars takes longer than it saves."""
_HEAD_LINES, _TAIL_LINES = 300, 30
_MISSING = ["", "NA", ".", "N/A", "NULL"]
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)


def _after_lines(data: bytes, n: int) -> int:
    end = 0
    for _ in range(n):
        end = data.find(b"\n", end) + 1 or len(data)
    return end


def _before_lines(data: bytes, n: int) -> int:
    """Where the last `n` lines begin. `data` ends with a line break."""
    start = len(data)
    for _ in range(n):
        start = data.rfind(b"\n", 0, max(start - 1, 0)) + 1
    return start


class _Body:
    """Whole lines with one number of fields."""

    def __init__(self, data: bytes, n_rows: int, width: int, delimiter: str) -> None:
        self.data, self.n_rows, self.width, self.delimiter = data, n_rows, width, delimiter

    def read(self, types: Mapping[int, Any], **options: Any) -> dict[int, Any]:
        import polars as pl

        if not types:
            return {}
        schema = {f"c{j}": types.get(j, pl.String) for j in range(self.width)}
        query = pl.scan_csv(
            self.data, has_header=False, separator=self.delimiter, schema=schema, **options
        )
        frame = query.select(f"c{j}" for j in types).collect()
        if frame.height != self.n_rows:
            raise pl.exceptions.ComputeError("a record spans lines")
        return dict(zip(types, frame.get_columns(), strict=True))

    def texts(self, positions: Iterable[int]) -> dict[int, Any]:
        import polars as pl

        columns = self.read(dict.fromkeys(positions, pl.String))
        return {j: column.fill_null("") for j, column in columns.items()}

    def numbers(self, sample: Mapping[int, Array], decimal: str) -> dict[int, Array]:
        """The columns that are all numbers, in the narrowest type that polars accepts for them."""
        import polars as pl

        small: dict[int, Any] = {}
        kinds: dict[int, Any] = {}
        for j, cells in sample.items():
            given = [cell for cell in cells if cell not in _MISSING]
            if all(_WHOLE.fullmatch(cell) for cell in given):
                few = 4 * len(set(given)) < len(given) and max(map(len, given), default=0) < 3
                kinds[j], small[j] = pl.Int64, pl.Int8 if few else pl.Int64
            elif decimal == "." and all(
                re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", c, re.ASCII) for c in given
            ):
                kinds[j] = small[j] = pl.Float64
        # Beside another delimiter, a first decimal point further down could be a thousands mark.
        wider: list[dict[int, Any]] = [dict.fromkeys(kinds, pl.Float64)] * (self.delimiter == ",")
        for types in (small, kinds, *wider):
            with suppress(pl.exceptions.PolarsError):
                columns = self.read(types, null_values=_MISSING)
                return {j: column.to_numpy() for j, column in columns.items()}
        return {}

    def as_written(self, numbers: Mapping[int, Array]) -> dict[int, pd.Series]:
        """The text of these columns, unless it is just their whole numbers."""
        import polars as pl

        found = {}
        for j, text in self.texts(numbers).items():
            if numbers[j].dtype.kind != "i" or not text.equals(
                pl.Series(numbers[j]).cast(pl.String)
            ):
                found[j] = _column(text)
        return found


def _column(text: Any) -> pd.Series:
    """Polars' text for pandas, with no object for each cell where few differ."""
    import polars as pl

    if text.head(1000).n_unique() > 200:
        return pd.Series(text.to_numpy(), dtype=object)
    distinct = text.unique(maintain_order=True)
    codes = text.cast(pl.Enum(distinct)).to_physical().to_numpy()
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(distinct.to_list(), dtype=object)))


def _columns(body: _Body, sample: Mapping[int, Array], decimal: str) -> dict[int, Any] | None:
    numbers = body.numbers(sample, decimal)
    texts = body.texts(j for j in range(body.width) if j not in numbers)
    quoted_delimiters = 0
    if b'"' in body.data:
        if any(text.str.contains('"', literal=True).any() for text in texts.values()):
            return None
        quoted_delimiters = sum(
            t.str.count_matches(body.delimiter, literal=True).sum() for t in texts.values()
        )
    if _count(body.data, body.delimiter) != body.n_rows * (body.width - 1) + quoted_delimiters:
        return None
    if any((text != "").any() for j, text in texts.items() if j not in sample):
        return None
    return {j: numbers[j] if j in numbers else _column(texts[j]) for j in sample}


def _count(data: bytes, character: str) -> int:
    codes = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(codes[b] == ord(character))) for b in block_slices(len(codes), 2**18)
    )


def read_compiled(data: bytes, name: str, dialect: Dialect) -> Source | None:
    """`data` is UTF-8 with plain line ends, the last line included."""
    import polars as pl

    head_end = _after_lines(data, _HEAD_LINES)
    tail_start = _before_lines(data, _TAIL_LINES)
    n_lines = _count(data, "\n")
    if head_end >= tail_start:
        return None
    skipped = n_lines - _HEAD_LINES - _TAIL_LINES
    try:
        grid = read_grid((data[:head_end] + data[tail_start:]).decode(), name, dialect.delimiter)
        grid = grid._replace(lines=grid.lines + skipped * (grid.lines > _HEAD_LINES))
        sample, used = to_source(grid, name, dialect.header, dialect.skip_lines)
        check_names(sample)
        decimal = dialect.decimal or guess_decimal(sample, grid.delimiter)
    except DataError:
        return None
    first = int(sample.lines[0])
    last = int(sample.lines[-1])
    width = int(grid.widths[grid.lines == sample.lines[0]][0])
    inside = any(first <= line <= last for line in dialect.skip_lines)
    if (
        inside
        or grid.delimiter == " "
        or not grid.delimiter.isascii()
        or not first < _HEAD_LINES < last
        or width <= used[-1]
    ):
        return None
    check_shape(name, last - first + 1, width)
    lines = data[_after_lines(data, first - 1) : _before_lines(data, n_lines - last)]
    body = _Body(lines, last - first + 1, width, grid.delimiter)
    try:
        columns = _columns(body, dict(zip(used, sample.table.to_numpy().T, strict=True)), decimal)
    except pl.exceptions.PolarsError:
        return None
    if columns is None:
        return None
    position = dict(zip(sample.columns, used, strict=True))

    def as_written(names: Sequence[str]) -> dict[str, pd.Series]:
        numeric = (
            position[n]
            for n in names
            if n in position and isinstance(columns[position[n]], np.ndarray)
        )
        found = body.as_written({j: columns[j] for j in numeric})
        return {n: found[position[n]] for n in names if position.get(n) in found}

    table = pd.DataFrame({n: columns[j] for n, j in position.items()}, copy=False)
    source = replace(sample, table=table, lines=np.arange(first, last + 1), as_written=as_written)
    return replace(source, decimal=dialect.decimal or guess_decimal(source, grid.delimiter))
