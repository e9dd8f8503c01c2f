"""Finding the table in a grid of cells: title rows, empty columns and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import About, DataError, Remedy, counted, doubt, listing, quoted
from csem.io._cells.meaning import is_filled, kind, tidy
from csem.io._cells.source import Source, with_own_names
from csem.io._read.header import SAMPLE_ROWS, find_header, header_height, merged_names, n_filled

_SAMPLE_COLUMNS = 1000


class CellGrid(NamedTuple):
    """The cells of a text file or a sheet."""

    cells: pd.DataFrame
    """By position, as the file has them."""
    lines: Array
    widths: Array
    """Fields in each row before padding."""
    line_word: str
    delimiter: str = ""

    def rows(self, selection: Array) -> CellGrid:
        cells = self.cells.iloc[selection]
        return self._replace(
            cells=cells, lines=self.lines[selection], widths=self.widths[selection]
        )

    def head(self, n_rows: int = SAMPLE_ROWS, n_columns: int | None = None) -> Array:
        return self.cells.iloc[:n_rows, :n_columns].to_numpy(object)

    def each_row(self) -> Iterator[Array]:
        for start in range(0, len(self.lines), 20):
            yield from self.cells.iloc[start : start + 20].to_numpy(object)


def grid_of(
    cells: Array, lines: Array, widths: Array, line_word: str, delimiter: str = ""
) -> CellGrid:
    return CellGrid(
        pd.DataFrame(cells, dtype=object, copy=False), lines, widths, line_word, delimiter
    )


def _drop_footer(grid: CellGrid, name: str) -> CellGrid:
    """Drop empty rows and notes under the table."""
    end, notes = len(grid.lines), []
    typical = np.median([n_filled(row) for row in grid.head(20, _SAMPLE_COLUMNS)]) if end else 0
    for row in grid.rows(slice(None, None, -1)).each_row():
        n = n_filled(row)
        if n > (1 if typical > 1 else 0):
            break
        if n:
            # A lone word in the first column may be a person who answered nothing.
            text = next(filter(None, map(tidy, row)))
            if kind(text) != "text" or re.fullmatch(r"\w\S*", text):
                break
            notes.append(f"{grid.line_word} {grid.lines[end - 1]} ({quoted(text)})")
        end -= 1
    if notes:
        doubt(f"{name}: skipped the note under the table in {', '.join(reversed(notes))}.")
    return grid.rows(slice(end))


def _names(rows: Array, body: CellGrid, width: int, name: str) -> list[str]:
    """The header's names, one for each column of the body."""
    names = merged_names(rows)
    typical = Counter(body.widths[:SAMPLE_ROWS].tolist()).most_common(1)[0][0]
    if typical == width + 1 and n_filled(body.head()[:, width]):
        names, width = ["", *names[:-1]], typical  # R gives its row names no header cell.
    beyond = [is_filled(column) for _, column in body.cells.iloc[:, width:].items()]
    if len(long := np.flatnonzero(np.any(beyond, axis=0))):
        raise DataError(
            f"{name}, line {body.lines[long[0]]} has {body.widths[long[0]]} fields and the header "
            f"{width}. Look for a stray {quoted(body.delimiter)}.",
            Remedy("If that does not part the cells, set {}.", delimiter=...),
        )
    return names


def _doubt_short_rows(body: CellGrid, width: int, name: str) -> None:
    if short := body.lines[body.widths < width][:9].tolist():
        doubt(
            f"{name}: line {listing(short)} has fewer than {width} fields; the last ones were read "
            "as missing."
        )


def to_source(
    grid: CellGrid, name: str, header: int | bool | None, skip_lines: Sequence[int]
) -> Source:
    """The table in `grid`. `header` is a line number, True for the first, False for none."""
    if skip_lines:
        grid = grid.rows(~np.isin(grid.lines, skip_lines))
    top = next((i for i, row in enumerate(grid.each_row()) if any(map(tidy, row))), None)
    if top is None:
        raise DataError(f"{name} is empty.")
    grid, word = grid.rows(slice(top, None)), grid.line_word
    if header is None:
        sample = grid.head(2 * SAMPLE_ROWS, _SAMPLE_COLUMNS)
        at, start = find_header(sample, lambda i: f"{name}, {word} {grid.lines[i]}")
        if titles := sum(bool(n_filled(row)) for row in sample[:start]):
            doubt(
                f"{name}: skipped {counted(titles, 'title row')} above {word} {grid.lines[start]}."
            )
    elif isinstance(header, bool):
        at, start = (0 if header else None), 0
    elif header in grid.lines:
        at = start = int(np.flatnonzero(grid.lines == header)[0])
    else:
        raise DataError(About("header"), f"{name} has no text in {word} {header}.")
    grid = grid.rows(slice(start, None))
    height = 0 if at is None else header_height(grid.head(n_columns=_SAMPLE_COLUMNS))
    if height > 1:
        lines = listing(grid.lines[:height].tolist())
        doubt(f"{name}: {word}s {lines} are all header, and gave one set of names.")
    body = _drop_footer(grid.rows(slice(height, None)), name)
    if not len(body.lines):
        raise DataError(f"{name} has no rows of data.")
    if at is None:
        names = [""] * body.cells.shape[1]
        if header is None:
            doubt(
                f"{name} has no header; its columns were numbered.",
                Remedy("If a line does name them, give it with {}.", header=...),
            )
    else:
        names = _names(grid.head(height), body, int(grid.widths[:height].max()), name)
    first = body.head(10)
    used = [
        j
        for j, given in enumerate(names)
        if given or any(map(tidy, first[:, j])) or is_filled(body.cells.iloc[:, j]).any()
    ]
    _doubt_short_rows(body, used[-1] + 1, name)
    final = [names[j] or f"column{i}" for i, j in enumerate(used, 1)]
    table = body.cells if len(used) == body.cells.shape[1] else body.cells.iloc[:, used]
    table = table.set_axis(pd.Index(final, dtype=object), axis=1).reset_index(drop=True)
    unnamed = frozenset(new for new, j in zip(final, used, strict=True) if not names[j])
    return with_own_names(Source(name, table, body.lines, word, unnamed=unnamed))
