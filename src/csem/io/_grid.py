"""Finding the table in a grid of cells: title rows, the header, empty columns and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._errors import DataError, counted, listing, quoted, warn
from csem.io._cells import kind, tidy, to_number
from csem.io._source import Source

_SAMPLE_ROWS = 100
_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|means?|average|sd|summe|mittelwert):?", re.I)


class Grid(NamedTuple):
    """The cells of a text file or a sheet."""

    cells: Array
    lines: Array
    widths: Array
    """Fields in each row before padding."""
    line_word: str
    delimiter: str = ""

    def rows(self, selection: Array) -> Grid:
        return Grid(self.cells[selection], self.lines[selection], self.widths[selection], *self[3:])


def _filled(row: Array) -> int:
    return sum(bool(tidy(cell)) for cell in row)


def _numeric_header(grid: Grid, first: int, name: str) -> bool:
    """Whether a first row of numbers names the items (1, 2, 3, …) or is a person."""

    def numbers(rows: Array) -> Array:
        return np.array([[to_number(cell, ".") for cell in row] for row in rows], dtype=float)

    row, body = grid.cells[first], numbers(grid.cells[first + 1 : first + _SAMPLE_ROWS])
    values = numbers(row[None])[0]
    labelled = len(body) > 0 and np.isnan(values[0]) and not np.isnan(body[:, 0]).all()
    # An id column would stretch the range that the responses seem to have.
    if len(body) and (np.isnan(values[0]) or len(np.unique(body[:, 0])) == len(body) > 2):
        values, body = values[1:], body[:, 1:]
    if len(values) < 2 or np.isnan(body).all() or not (np.diff(values) > 0).all():
        return False
    if (values % 1 != 0).any():
        return False
    outside = (values < np.nanmin(body)) | (values > np.nanmax(body))
    counting = (np.diff(values) == 1).all() and values[0] <= 2
    if outside.mean() > 0.5 or (counting and (outside.any() or labelled)):
        return True
    if counting and len(row) > 2 and to_number(row[0], ".") in (None, values[0] - 1, values[0]):
        raise DataError(
            f"{name}, {grid.line_word} {grid.lines[first]} ({listing(map(tidy, row), 4)}) could be "
            f"item names or a person. Say which: --header {grid.lines[first]} or --no-header."
        )
    return False


def _find_header(grid: Grid, name: str) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row of the table."""
    sample = grid.cells[:_SAMPLE_ROWS]
    kinds = np.array([[kind(cell) for cell in row] for row in sample])
    filled = np.array([_filled(row) for row in sample])
    numbers, texts = kinds == "number", kinds == "text"
    wide = filled >= max(2, filled.max() / 2) if filled.max() > 1 else filled > 0
    numeric = numbers.sum(0) > 0.5 * np.maximum(texts[wide].sum(0) - 1, 0)
    # A title may hold a date or a count, so a short row is data only if it holds no text.
    is_data = (numbers[:, numeric].sum(1) > texts[:, numeric].sum(1)) & (wide | ~texts.any(1))
    first = int(is_data.argmax()) if is_data.any() else len(sample)
    above = [i for i in range(first) if wide[i] and texts[i, numeric | ~numeric.any()].any()]
    if above:
        # A title with commas in it can be wide too, but not as wide as the names.
        header = max(above, key=lambda i: min(filled[i], np.median(filled[wide]) + 1))
        return header, header
    first = min(first, int(wide.argmax()))
    return (first if _numeric_header(grid, first, name) else None), first


def _drop_footer(grid: Grid, name: str) -> Grid:
    """Drop empty rows and notes under the table; stop at a row of totals."""
    end, notes = len(grid.cells), []
    typical = np.median([_filled(row) for row in grid.cells[:20]]) if end else 0
    while end and (n := _filled(row := grid.cells[end - 1])) <= (typical > 1):
        if n:
            # A lone word in the first column may be a person who answered nothing.
            text = next(filter(None, map(tidy, row)))
            if kind(text) != "text" or re.fullmatch(r"\w\S*", text):
                break
            notes.append(f"{grid.line_word} {grid.lines[end - 1]} ({quoted(text)})")
        end -= 1
    if notes:
        warn(f"{name}: skipped the note under the table in {', '.join(reversed(notes))}.")
    for i in range(max(0, end - 4), end):
        if _SUMMARY_ROW.fullmatch(label := tidy(grid.cells[i, 0])):
            above = {tidy(cell) for cell in grid.cells[: min(i, 200), 0]}
            if label not in above:
                raise DataError(
                    f"{name}, {grid.line_word} {grid.lines[i]} ({quoted(label)}) looks like a "
                    f"summary, not a person. Leave it out with --skip-lines {grid.lines[i]}."
                )
    return grid.rows(slice(end))


def _names(row: Array, body: Grid, width: int, name: str) -> list[str]:
    """The header's names, one for each column of the body."""
    names = [" ".join(tidy(cell).split()) for cell in row]
    typical = Counter(body.widths[:_SAMPLE_ROWS].tolist()).most_common(1)[0][0]
    if typical == width + 1 and _filled(body.cells[:_SAMPLE_ROWS, width]):
        names, width = ["", *names[:-1]], typical  # R gives its row names no header cell.
    for i in np.flatnonzero(body.widths > width):
        if _filled(body.cells[i, width:]):
            raise DataError(
                f"{name}, line {body.lines[i]} has {body.widths[i]} fields and the header {width}. "
                f"Look for a stray {quoted(body.delimiter)}, or set --delimiter."
            )
    return names


def _warn_of_short_rows(body: Grid, width: int, name: str) -> None:
    if short := [int(line) for line in body.lines[body.widths < width]]:
        warn(
            f"{name}: line {listing(short)} has fewer than {width} fields; the last ones were read "
            "as missing."
        )


def to_source(
    grid: Grid, name: str, header: int | bool | None, skip_lines: Sequence[int]
) -> Source:
    """The table in `grid`. `header` is a line number, True for the first, False for none."""
    if skip_lines:
        grid = grid.rows(~np.isin(grid.lines, skip_lines))
    top = next((i for i, row in enumerate(grid.cells) if _filled(row)), None)
    if top is None:
        raise DataError(f"{name} is empty.")
    grid = grid.rows(slice(top, None))
    if header is None:
        at, start = _find_header(grid, name)
    elif isinstance(header, bool):
        at, start = (0 if header else None), 0
    elif header in grid.lines:
        at = start = int(np.flatnonzero(grid.lines == header)[0])
    else:
        raise DataError(f"--header: {name} has no text in {grid.line_word} {header}.")
    if header is None and (titles := sum(bool(_filled(row)) for row in grid.cells[:start])):
        where = f"{grid.line_word} {grid.lines[start]}"
        warn(f"{name}: skipped {counted(titles, 'title row')} above {where}.")
    body = _drop_footer(grid.rows(slice(start + (at is not None), None)), name)
    if not len(body.cells):
        raise DataError(f"{name} has no rows of data.")
    if at is None:
        names = [""] * body.cells.shape[1]
        if header is None:
            warn(f"{name} has no header; its columns were numbered. To name them, use --header.")
    else:
        names = _names(grid.cells[at], body, int(grid.widths[at]), name)
    used = [j for j, n in enumerate(names) if n or any(tidy(cell) for cell in body.cells[:, j])]
    _warn_of_short_rows(body, used[-1] + 1, name)
    final = [names[j] or f"column{i}" for i, j in enumerate(used, 1)]
    table = pd.DataFrame(body.cells[:, used], columns=final, dtype=object)
    unnamed = frozenset(new for new, j in zip(final, used, strict=True) if not names[j])
    return Source(name, table, body.lines, grid.line_word, unnamed=unnamed)
