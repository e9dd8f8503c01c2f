"""Finding the table in a grid of cells: title rows, empty columns and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._doubts import doubt
from csem._errors import DataError, counted, listing, quoted
from csem.io._cells import kind, tidy
from csem.io._header import SAMPLE_ROWS, find_header, header_height, merged_names, n_filled
from csem.io._source import Source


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


def _drop_footer(grid: Grid, name: str) -> Grid:
    """Drop empty rows and notes under the table."""
    end, notes = len(grid.cells), []
    typical = np.median([n_filled(row) for row in grid.cells[:20]]) if end else 0
    while end and (n := n_filled(row := grid.cells[end - 1])) <= (typical > 1):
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


def _names(rows: Array, body: Grid, width: int, name: str) -> list[str]:
    """The header's names, one for each column of the body."""
    names = merged_names(rows)
    typical = Counter(body.widths[:SAMPLE_ROWS].tolist()).most_common(1)[0][0]
    if typical == width + 1 and n_filled(body.cells[:SAMPLE_ROWS, width]):
        names, width = ["", *names[:-1]], typical  # R gives its row names no header cell.
    for i in np.flatnonzero(body.widths > width):
        if n_filled(body.cells[i, width:]):
            raise DataError(
                f"{name}, line {body.lines[i]} has {body.widths[i]} fields and the header {width}. "
                f"Look for a stray {quoted(body.delimiter)}, or set --delimiter."
            )
    return names


def _doubt_short_rows(body: Grid, width: int, name: str) -> None:
    if short := [int(line) for line in body.lines[body.widths < width]]:
        doubt(
            f"{name}: line {listing(short)} has fewer than {width} fields; the last ones were read "
            "as missing."
        )


def to_source(
    grid: Grid, name: str, header: int | bool | None, skip_lines: Sequence[int]
) -> tuple[Source, list[int]]:
    """The table in `grid`, and its columns' positions.

    `header` is a line number, True for the first, False for none.
    """
    if skip_lines:
        grid = grid.rows(~np.isin(grid.lines, skip_lines))
    top = next((i for i, row in enumerate(grid.cells) if n_filled(row)), None)
    if top is None:
        raise DataError(f"{name} is empty.")
    grid = grid.rows(slice(top, None))
    if header is None:
        at, start = find_header(grid.cells, lambda i: f"{name}, {grid.line_word} {grid.lines[i]}")
    elif isinstance(header, bool):
        at, start = (0 if header else None), 0
    elif header in grid.lines:
        at = start = int(np.flatnonzero(grid.lines == header)[0])
    else:
        raise DataError(f"--header: {name} has no text in {grid.line_word} {header}.")
    if header is None and (titles := sum(bool(n_filled(row)) for row in grid.cells[:start])):
        where = f"{grid.line_word} {grid.lines[start]}"
        doubt(f"{name}: skipped {counted(titles, 'title row')} above {where}.")
    height = 0 if at is None else header_height(grid.cells[at:])
    if height > 1:
        lines = f"{grid.line_word}s {listing(grid.lines[start : start + height].tolist())}"
        doubt(f"{name}: {lines} are all header, and gave one set of names.")
    body = _drop_footer(grid.rows(slice(start + height, None)), name)
    if not len(body.cells):
        raise DataError(f"{name} has no rows of data.")
    if at is None:
        names = [""] * body.cells.shape[1]
        if header is None:
            doubt(f"{name} has no header; its columns were numbered. To name them, use --header.")
    else:
        names = _names(
            grid.cells[at : at + height], body, int(grid.widths[at : at + height].max()), name
        )
    used = [j for j, n in enumerate(names) if n or any(tidy(cell) for cell in body.cells[:, j])]
    _doubt_short_rows(body, used[-1] + 1, name)
    final = [names[j] or f"column{i}" for i, j in enumerate(used, 1)]
    table = pd.DataFrame(body.cells[:, used], columns=final, dtype=object)
    unnamed = frozenset(new for new, j in zip(final, used, strict=True) if not names[j])
    return Source(name, table, body.lines, grid.line_word, unnamed=unnamed), used
