"""Space-aligned text, read by position so that a blank stays in its column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from csem._backend import block_slices
from csem.io._cells import kind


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
