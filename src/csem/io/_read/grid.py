"""Finding the table in a grid of cells: its header, title rows, empty columns and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import About, DataError, Remedy, counted, doubt, listing, personal, quoted
from csem.io._cells.meaning import folded, is_filled, kind, leading_number, tidy, to_number
from csem.io._cells.source import Source, with_own_names

SAMPLE_ROWS = 100
_MOST_HEADER_ROWS = 3
_SECTION = re.compile(r"(\d{1,3})(?:[.,]([1-9]\d?))?")


def n_filled(row: Array) -> int:
    return sum(bool(tidy(cell)) for cell in row)


def _numbers(rows: Array) -> Array:
    return np.array([[to_number(cell, ".") for cell in row] for row in rows], dtype=float)


def _are_sections(row: Array, body: Array) -> bool:
    """Whether a row counts questions and their parts: 1.1, 1.2, 2.1, 3."""
    found = [_SECTION.fullmatch(tidy(cell)) for cell in row]
    steps = [(int(each[1]), int(each[2] or 0)) for each in found if each]
    parts = sum(minor > 0 for _, minor in steps)
    if 2 * len(steps) < len(row) or parts < 2 or len(set(steps)) < 0.9 * len(steps):
        return False
    # A spreadsheet turns 1.10 into 1.1.
    follows = [b in ((a[0], a[1] + 1), (a[0] + 1, 1), (a[0] + 1, 0)) for a, b in pairwise(steps)]
    coarse = not np.nan_to_num(body[:, [bool(each) for each in found]] * 4 % 1).any()
    ascends = [a < b for a, b in pairwise(steps)]
    return bool(np.mean(ascends if coarse else follows) >= 0.8 and (coarse or len(steps) > 3))


def _numbers_name_items(cells: Array, where: str) -> bool:
    """Whether a first row with numbers in it names the items (1, 2, 3, …) or is a person."""
    row = cells[0]
    values = _numbers(cells[:1])[0]
    body = _numbers(cells[1:SAMPLE_ROWS])
    if np.isnan(body).all():
        return False
    if _are_sections(row, body):
        return True
    worded = np.array([kind(cell) == "text" for cell in row]) & (np.isnan(body).mean(axis=0) < 0.1)
    numbered = ~np.isnan(values)
    labelled = worded.any() or (not numbered[0] and not tidy(row[0]))
    # An id column would stretch the range that the responses seem to have.
    numbered[0] &= not len(np.unique(body[:, 0])) == len(body) > 2
    values, body = values[numbered], body[:, numbered]
    if len(values) < 2 or len(set(values)) < len(values) or (values % 1 != 0).any():
        return False
    if np.isnan(body).all():
        return True
    low, high = np.nanmin(body), np.nanmax(body)
    outside = (values < low) | (values > high)
    steps = np.diff(values)
    far = (values > high + (high - low)) | (values < low - (high - low))
    counting = (steps == 1).all() and values[0] <= 2
    if (outside if (steps > 0).all() else far).mean() > 0.5 or (
        counting and (outside.any() or labelled)
    ):
        return True
    if (
        counting
        and len(values) > 2
        and (numbered[0] or not np.isnan(_numbers(cells[:1, :1])[0, 0]) or len(values) > 4)
    ):
        doubt(
            f"{where} ({personal(listing(map(tidy, row), 4))}) was read as item numbers.",
            Remedy("If it is a person, use {}.", header=False),
        )
        return True
    return False


def find_header(cells: Array, where: Callable[[int], str]) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row of the table."""
    sample = cells[:SAMPLE_ROWS]
    kinds = np.array([[kind(cell) for cell in row] for row in sample])
    filled = np.array([n_filled(row) for row in sample])
    if sample.shape[1] == 2 and filled[0] == 1 and not tidy(sample[0, 0]):  # ",name"
        filled[0] = 2
    numbers, texts = kinds == "number", kinds == "text"
    wide = filled >= max(2, filled.max() / 2) if filled.max() > 1 else filled > 0
    numeric = numbers.sum(0) > 0.5 * np.maximum(texts[wide].sum(0) - 1, 0)
    # A title may hold a date or a count, so a short row is data only if it holds no text.
    is_data = (numbers[:, numeric].sum(1) > texts[:, numeric].sum(1)) & (wide | ~texts.any(1))
    first = int(is_data.argmax()) if is_data.any() else len(sample)
    above = [i for i in range(first) if wide[i] and texts[i, numeric | ~numeric.any()].any()]
    if not above:
        first = min(first, int(wide.argmax()))
        return (first if _numbers_name_items(cells[first:], where(first)) else None), first
    # A title with commas in it can be wide too, but not as wide as the names.
    header = max(
        above[: _MOST_HEADER_ROWS + 2], key=lambda i: min(filled[i], np.median(filled[wide]) + 1)
    )
    if _spans_columns(sample, header - 1, filled):
        header -= 1
    return header, header


def _spans_columns(sample: Array, row: int, filled: Array) -> bool:
    """Whether that row names a column which the row below leaves blank, as SurveyMonkey's does."""
    if row < 0 or filled[row] < 2:
        return False
    upper, lower = (np.array([bool(tidy(cell)) for cell in sample[i]]) for i in (row, row + 1))
    return any(n_filled(sample[row + 2 :, j]) for j in np.flatnonzero(upper & ~lower))


def _is_more_header(row: Array, body: Array) -> bool:
    """Whether a row holds words where the rows below hold numbers or other, recurring answers."""
    foreign, words = [], set()
    for cell, column in zip(row, body.T, strict=True):
        below = [text for text in map(tidy, column) if text]
        numeric = sum(kind(text) == "number" for text in below) > 0.8 * len(below)
        if tidy(cell) and (numeric or (len(below) >= 8 and 2 * len(set(below)) <= len(below))):
            foreign.append(
                kind(cell) == "text"
                and tidy(cell) not in below
                and leading_number(cell, ".") is None
            )
            words.add(folded(cell))
    # One word all along, such as "absent", is a person's.
    return len(foreign) > 1 and all(foreign) and (len(words) > 1 or words == {"response"})


def header_height(cells: Array) -> int:
    """How many rows, from the first, are header."""
    height = 1
    while height < _MOST_HEADER_ROWS and len(cells) > height + 2:
        body = cells[min(_MOST_HEADER_ROWS, len(cells) - 2) : SAMPLE_ROWS]
        if not _is_more_header(cells[height], body):
            break
        height += 1
    return height


def merged_names(rows: Array) -> list[str]:
    """The first row's name where it names one column, and the second's under a wider title."""
    upper, *others = ([" ".join(tidy(cell).split()) for cell in row] for row in rows)
    if not others:
        return upper
    titles, lower = list(upper), others[0]
    for j in range(1, len(titles)):
        titles[j] = titles[j] or titles[j - 1]
    widths = Counter(
        title for title, name, low in zip(titles, upper, lower, strict=True) if name or low
    )
    names = [
        low if low and (widths[title] > 1 or not name) else name
        for title, name, low in zip(titles, upper, lower, strict=True)
    ]
    uses = Counter(names)
    return [
        f"{title} {name}" if name and uses[name] > 1 and name != title else name
        for title, name in zip(titles, names, strict=True)
    ]


_SAMPLE_COLUMNS = 1000


class CellGrid(NamedTuple):
    """The cells of a text file or a sheet."""

    cells: pd.DataFrame
    """The cells by position, as the file has them."""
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
