"""Splitting a large delimited file into cells, with Arrow's parser.

The file is cut into blocks of lines. Arrow takes a block only if it has one number of fields and
regular quotation marks, where it must agree with the careful splitter, which takes the others.
Every cell stays text. Arrow starts no work of its own here, so a forked process can read too.
"""

import re
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from csem._backend import Array, block_slices, in_threads
from csem._calls import DataError
from csem.io._cells.source import check_shape
from csem.io._read.grid import CellGrid
from csem.io._read.text import split_carefully

LEAST_BYTES = 2**20
"""Below this size the careful splitter is as quick. Beyond `_COLUMNS`, it rises in proportion.

Each column has a cost of its own here, which a wide file of few rows does not repay.
"""
_COLUMNS = 500
_HEAD_LINES, _TAIL_LINES = 200, 30
"""Titles and notes are uneven, so these lines are blocks of their own."""
_BLOCK_BYTES, _LEAST_BLOCK_LINES = 2**22, 4000
_END = "\x1a"


class _Block(NamedTuple):
    columns: list[Any]
    lines: Array
    """Counted from the block's start."""
    widths: Array
    n_lines: int


def _edges(data: bytes) -> list[int] | None:
    """Where the blocks begin and end. None for a file of few lines."""
    head, tail = 0, len(data)
    for _ in range(_HEAD_LINES):
        head = data.find(b"\n", head) + 1 or len(data)
    for _ in range(_TAIL_LINES):
        tail = data.rfind(b"\n", 0, max(tail - 1, 0)) + 1
    if head >= tail:
        return None
    size = max(_BLOCK_BYTES, head // _HEAD_LINES * _LEAST_BLOCK_LINES)
    inner = (data.find(b"\n", at) + 1 for at in range(head + size, tail, size))
    return sorted({0, head, *inner, tail, len(data)})


def count(data: bytes, character: str) -> int:
    """`data.count`, several times faster."""
    codes = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(codes[b] == ord(character))) for b in block_slices(len(codes), 2**18)
    )


def _has_regular_quotes(data: bytes, delimiter: str) -> bool:
    """Whether each encloses a whole cell, which holds no line break and starts with no space."""

    d = re.escape(delimiter) if delimiter != "\t" else r"\t"
    cell = rf'"(?:(?:[^"\n ]|"")(?:[^"\n]|"")*)?"|[^"\n{d}]*'
    return pc.match_substring_regex(pa.scalar(data), rf"^(?:(?:{cell})[\n{d}])*$").as_py()


def _by_arrow(data: bytes, delimiter: str, n_lines: int) -> list[Any] | None:

    if data.startswith(b"\xef\xbb\xbf") or (
        b'"' in data and not _has_regular_quotes(data, delimiter)
    ):
        return None
    first = re.sub(rb'"[^"]*"', b"", data[: data.find(b"\n")])
    names = list(map(str, range(first.count(delimiter.encode()) + 1)))
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(names) < 2 or table.num_rows != n_lines or table[0].num_chunks > 1:
        return None
    columns = [column.chunk(0) for column in table.columns]
    spaced = b" " in data
    return [_packed(pc.ascii_ltrim(c, " ") if spaced else c) for c in columns]


def _signs(codes: Array) -> tuple[Array, list[str]]:
    """One-byte cells as positions in a run of characters."""
    least, most = int(codes.min()), int(codes.max())
    return np.subtract(codes, least, dtype=np.int32), list(map(chr, range(least, most + 1)))


def _coded(codes: Array, distinct: list[str]) -> Any:
    return pa.DictionaryArray.from_arrays(codes, pa.array(distinct, pa.string()), safe=False)


def _packed(cells: Any) -> Any:
    """Encode the cells with a dictionary if few differ. Cells of one byte need no hashing."""
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1)
    odd = np.diff(ends) != 1
    longer = np.flatnonzero(odd)
    if len(cells) < 1000 or len(longer) > len(cells) / 4:
        return cells.dictionary_encode() if len(cells[:1000].unique()) <= 250 else cells
    first = np.frombuffer(data, np.uint8).take(ends[:-1], mode="clip")
    first[longer] = first[odd.argmin()]
    codes, signs = _signs(first)
    others = cells.take(longer).dictionary_encode()
    codes[longer] = others.indices.to_numpy() + len(signs)
    return _coded(codes, signs + others.dictionary.to_pylist())


def _by_position(data: bytes, delimiter: str, n_lines: int) -> list[Any] | None:
    """Where every cell is one character, as with 0/1 or 1–5, there is nothing to parse."""
    if len(data) % (2 * n_lines) or len(data) < 4 * n_lines or b" " in data or b'"' in data:
        return None
    signs = np.frombuffer(data, np.uint8).reshape(n_lines, -1)
    regular = (signs[:, 1:-1:2] == ord(delimiter)).all() and (signs[:, -1] == ord("\n")).all()
    if not regular or count(data, delimiter) != signs.size // 2 - n_lines:
        return None
    return [_coded(*_signs(column)) for column in np.ascontiguousarray(signs[:, ::2].T)]


def _block(span: tuple[int, int], *, data: bytes, delimiter: str) -> _Block | None:
    """None if a quoted cell runs on into the next block, or if it is faulty."""

    text = data[slice(*span)]
    n_lines = count(text, "\n")
    if columns := _by_position(text, delimiter, n_lines) or _by_arrow(text, delimiter, n_lines):
        lines = np.arange(1, n_lines + 1)
        widths = np.full(n_lines, len(columns))
    else:
        try:
            grid = split_carefully(text.decode() + _END, "", delimiter)
        except DataError:
            return None
        if grid.lines[-1] <= n_lines:
            return None
        columns = [_packed(pa.array(cells, pa.string())) for cells in grid.cells.to_numpy()[:-1].T]
        lines, widths = grid.lines[:-1], grid.widths[:-1]
    return _Block(columns, lines, widths, n_lines)


def _column(j: int, *, blocks: list[_Block]) -> Any:

    chunks = [
        b.columns[j] if j < len(b.columns) else pa.repeat("", len(b.lines)).dictionary_encode()
        for b in blocks
    ]
    if all(pa.types.is_dictionary(chunk.type) for chunk in chunks):
        whole = pa.chunked_array(chunks).combine_chunks()
        distinct = pd.Index(whole.dictionary.to_pylist(), dtype=object)
        return pd.Categorical.from_codes(whole.indices.to_numpy(), distinct, validate=False)
    return pd.arrays.ArrowExtensionArray(pa.chunked_array([c.cast(pa.string()) for c in chunks]))


def split_quickly(data: bytes, name: str, delimiter: str, n_columns: int) -> CellGrid | None:
    """What `split_carefully` gives, or None. `data` is UTF-8, and each line ends in a line feed.

    The delimiter is ASCII, and no space. `n_columns` need only be about right.
    """
    if len(data) < LEAST_BYTES * max(n_columns / _COLUMNS, 1) or (edges := _edges(data)) is None:
        return None
    split = partial(_block, data=data, delimiter=delimiter)
    blocks = [block for block in in_threads(split, pairwise(edges), len(edges) - 1) if block]
    if len(blocks) < len(edges) - 1:
        return None
    starts = accumulate((block.n_lines for block in blocks), initial=0)
    lines = np.concatenate([b.lines + start for b, start in zip(blocks, starts, strict=False)])
    width = max(len(block.columns) for block in blocks)
    check_shape(name, len(lines), width)
    columns = in_threads(partial(_column, blocks=blocks), range(width), width)
    cells = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return CellGrid(cells, lines, np.concatenate([b.widths for b in blocks]), "line", delimiter)
