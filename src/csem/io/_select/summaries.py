"""Leaving out the rows of a file that are not persons: totals, maximum points, an answer key."""

import re
from collections.abc import Callable

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Remedy, doubt, personal, quoted
from csem._data.checks.summaries import Sums, edges_of, hint_among, labelled_rows, summary_rows
from csem.io._cells.meaning import folded, kind, tidy
from csem.io._cells.source import Source

_KEY = re.compile(
    r"(answer[ _]?)?key|(correct|right)[ _]answers?|answers|correct|solutions?"
    r"|lösung(en)?|schlüssel|clave"
)
_LABEL_COLUMNS = 100
"""A row's label is looked for in so many columns."""

Numbers = Callable[[Source], Array]
"""The responses (rows, items) of some rows of a wide table."""
Everything = Callable[[Numbers], tuple[int, Sums]]
"""The number and the sums of all rows, where the source is only a part of the table."""


def _labels(source: Source, rows: list[int]) -> dict[int, list[str]]:
    cells = source.table.iloc[rows, :_LABEL_COLUMNS].to_numpy(object)
    return {
        i: [tidy(cell) for cell in row if isinstance(cell, str) and kind(cell) == "text"]
        for i, row in zip(rows, cells, strict=True)
    }


def rows_labelled_as_summaries(source: Source) -> set[int]:
    columns = source.table.iloc[:, :_LABEL_COLUMNS].items()
    return {row for _, column in columns for row in labelled_rows(column)}


def without_summaries(
    source: Source, numbers: Numbers | None = None, everything: Everything | None = None
) -> Source:
    """The source without its summary rows, which are named. With `numbers`, values tell too."""
    n = len(source.table)
    rows = sorted(rows_labelled_as_summaries(source))
    if numbers:
        rows = summary_rows(
            n,
            lambda positions: numbers(source.at(positions)),
            lambda: everything(numbers) if everything else (n, Sums.of(numbers(source))),
            rows,
            {i: hint_among(labels) for i, labels in _labels(source, edges_of(n)).items()},
        )
    if not rows:
        return source
    names = (
        source.line(i) + "".join(f" ({personal(quoted(text))})" for text in labels[:1])
        for i, labels in _labels(source, rows[:12]).items()
    )
    doubt(
        f"{source.name}: left out {', '.join(names)}{', …' if rows[12:] else ''}: a summary or "
        "the maximum points, not a person.",
        Remedy("To keep such rows, use {}.", all_rows=True),
    )
    return source.keep(~np.isin(np.arange(n), rows))


def _is_rare(source: Source, label: str) -> bool:
    """A word that labels many rows is a category or an answer."""
    sample = source.table.iloc[:500, :_LABEL_COLUMNS].to_numpy(object).ravel()
    return sum(tidy(cell) == label for cell in sample) <= 1


def refuse_key_row(source: Source) -> None:
    n = len(source.table)
    for i, labels in _labels(source, [*range(min(3, n)), *edges_of(n)[-2:]]).items():
        label = next((text for text in labels if _KEY.fullmatch(folded(text).rstrip(":."))), None)
        if label and _is_rare(source, label):
            raise DataError(
                f"{source.name}, {source.line(i)} ({quoted(label)}) looks like an answer key.",
                Remedy("Score the items with it by {}.", key_row=label),
                Remedy("If it is a person, use {} instead.", all_rows=True),
            )
