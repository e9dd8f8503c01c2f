"""Delimited text: its encoding and its delimiter, and the careful way to split it."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from csem._backend import block_slices
from csem._calls import About, DataError, Remedy, doubt
from csem.io._cells.meaning import kind
from csem.io._cells.source import check_shape
from csem.io._read.grid import CellGrid, grid_of


def _spans(lines: Sequence[str]) -> list[tuple[int, int]]:
    """The runs of positions at which some line has ink."""
    ink = np.zeros(max(map(len, lines)) + 2, dtype=np.int8)
    for block in block_slices(len(lines), 10_000):
        codes = np.array(lines[block]).view(np.uint32).reshape(block.stop - block.start, -1)
        ink[1 : codes.shape[1] + 1] |= (codes > ord(" ")).any(axis=0)
    return [(a, b) for a, b in np.flatnonzero(np.diff(ink)).reshape(-1, 2).tolist()]


def by_position(
    text: Sequence[str], lines: Sequence[int], rows: list[list[str]]
) -> list[list[str]]:
    """`rows`, the words of those `lines`, cut anew if they are uneven and their columns line up.

    Titles and the header stay as they are. A cell keeps the blanks that fill its column.
    """
    numeric = (2 * sum(kind(w) != "text" for w in row[:50]) >= min(len(row), 50) for row in rows)
    first = next((i for i, is_data in enumerate(numeric) if is_data), min(1, len(rows)))
    end = len(rows)
    while end > first and len(rows[end - 1]) > 1 and all(kind(w) == "text" for w in rows[end - 1]):
        end -= 1  # a note under the table
    widths = Counter(map(len, rows[first:end]))
    raw = [text[line - 1].expandtabs().rstrip() for line in lines[first:end]]
    if len(widths) < 2 or any('"' in line for line in raw):
        return rows
    spans = _spans(raw)
    expected = {widths.most_common(1)[0][0], max(widths), len(rows[first - 1]) if first else 0}
    if len(spans) not in expected:
        return rows
    cut = [[line[a:b].ljust(b - a) for a, b in spans] for line in raw]
    return [*rows[:first], *cut, *rows[end:]]


_DELIMITERS = ["\t", ";", "|", ",", " "]
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1", "utf_16_le", "utf_16_be"]
"""The first that fits is taken. A table has too few words to tell other code pages from these."""
_MOST_MESS = 3.0
"""Tables are far messier than prose. This rules out little but UTF-16 read byte by byte."""


def _encoding_of(data: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=_MOST_MESS)
    encoding = min((each.encoding for each in readings), key=_ENCODINGS.index, default="utf_8")
    if not encoding.startswith("utf"):
        doubt(
            f"{name} is not UTF-8 and was read as {encoding}.",
            Remedy("If labels look wrong, set {}.", encoding=...),
        )
    return encoding


def decode(data: bytes, name: str, encoding: str | None) -> str:
    encoding = encoding or _encoding_of(data, name)
    try:
        text = data.decode(encoding)
    except LookupError as error:
        raise DataError(
            About("encoding"), f"{encoding!r} is unknown. Try utf-8 or cp1252."
        ) from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{name}, line {line} is not {encoding} text.", Remedy("Set {}.", encoding=...)
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError(
            f"{name} is not a table in a format that csem reads. Save it as CSV, Excel, Stata, "
            "SPSS, Parquet or .npy."
        )
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _records(text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its first line."""
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if strict and reader.line_num > start and any(c.count(delimiter) > 1 for c in row):
                _check_quote(start, row, delimiter)
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(
                f"line {start}: {error}. Look for an unclosed quotation mark."
            ) from error


def _check_quote(line: int, row: list[str], delimiter: str) -> None:
    """A stray quotation mark swallows whole records into one cell."""
    for cell in row:
        for inner in cell.split("\n")[1:]:
            kinds = [kind(part) for part in inner.split(delimiter)]
            if kinds.count("number") >= max(2, len(kinds) / 2):
                raise DataError(f"line {line} has an unclosed quotation mark. Close or remove it.")


def _holds_spaces(text: str, delimiter: str) -> bool:
    """Whether `delimiter` parts cells with spaces in them, rather than being a decimal comma."""
    words = [word for word in text[:20_000].split()[:-1] if delimiter in word]
    return sum(kind(word) != "number" or word.endswith(",") for word in words) > len(words) / 10


def _guess_delimiter(text: str) -> str:
    """The one that yields the most numbers in rows of one width."""

    def merit(delimiter: str) -> tuple[int, int]:
        records = _records(text, delimiter, strict=False)
        rows = [row[:200] for _, row in islice(records, 60) if len(row) > 1]
        if not rows:
            return -1, 0
        width, n_rows = Counter(map(len, rows)).most_common(1)[0]
        cells = (cell for row in rows if len(row) == width for cell in row)
        # With spaces as the delimiter, the "1," of a comma file would pass for a decimal comma.
        return sum(kind(cell) == "number" and not cell.endswith(",") for cell in cells), n_rows

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    # Spaces also split at tabs, and inside a label such as "class 7".
    most_rows = max((n_rows for numbers, n_rows in merits.values() if numbers > 0), default=0)
    if (
        merits[" "][1] < most_rows
        or (merits["\t"][0] > 0 and 2 * merits["\t"][1] > merits[" "][1])
        or any(_holds_spaces(text, d) for d in ",;|" if merits[d][1] >= 0.9 * merits[" "][1] > 0)
    ):
        del merits[" "]
    return max(merits, key=merits.__getitem__)


def delimiter_of(data: bytes, given: str | None) -> tuple[bytes, str]:
    """The text without a `sep=` line, and its delimiter."""
    if declared := re.match(rb'\s*"?sep=(.)"?[,; \t]*(?=\n)', data, re.IGNORECASE):
        given = given or declared[1].decode()
        data = b"\n" * declared[0].count(b"\n") + data[declared.end() :]
    end = 0
    for _ in range(5):  # A few lines at least, however long.
        end = data.find(b"\n", end) + 1 or len(data)
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(given or "", given)
    delimiter = given or _guess_delimiter(
        data[: max(2**17, min(end, 2**23))].decode(errors="ignore")
    )
    if len(delimiter) != 1 or delimiter in '"\n':
        raise DataError(About("delimiter"), f"give one character, tab or space; got {delimiter!r}.")
    return data, delimiter


def split_carefully(text: str, name: str, delimiter: str) -> CellGrid:
    lines, rows = [], []
    try:
        for line, row in _records(text, delimiter, strict=True):
            if len(row) > 1 or (row and row[0].strip()):
                lines.append(line)
                rows.append(row)
    except DataError as error:
        raise DataError(f"{name}, {error}") from error
    if delimiter == " ":
        rows = by_position(text.split("\n"), lines, rows)
    widths, cells = list(map(len, rows)), list(itertools.chain.from_iterable(rows))
    width = max(widths, default=0)
    check_shape(name, len(lines), width)
    grid = np.full((len(lines), width), "", dtype=object)
    grid[np.arange(width) < np.array(widths, dtype=int)[:, None]] = np.array(cells, dtype=object)
    return grid_of(grid, np.array(lines, dtype=int), np.array(widths, dtype=int), "line", delimiter)
