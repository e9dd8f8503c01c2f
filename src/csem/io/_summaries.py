"""Rows that are not persons: totals and averages, maximum points, and an answer key."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from csem._backend import Array
from csem._doubts import doubt
from csem._errors import DataError, quoted
from csem.io._cells import distinct_cells, folded, kind, tidy
from csem.io._source import Source

_EDGE_ROWS = 8
_OF = r"((class|item|column|group|overall|grand|sub) ?)?"
_SUMMARY = re.compile(
    rf"{_OF}(totals?|means|averages?|avg|std\.? ?dev\w*|standard deviation|median|variance|count)"
    r"( (score|points|correct|right))?"
    r"|(class|item|column|group|overall|grand) mean"
    r"|(number|no\.?|n|#|percent|proportion|%) ?(right|correct)"
    r"|p[ -]?values?|(item )?(difficulty|facility)"
    r"|summe|gesamt|mittelwert|durchschnitt|moyenne|promedio|totaal|totale|gemiddelde"
)
_MAYBE_A_NAME = re.compile(r"sum|mean|sd|std|min(imum)?|max(imum)?|n|m|p|%|all|media")
_MAXIMA = re.compile(
    r"(total |max(imum|\.)? )?(points|marks) (possible|available)"
    r"|possible( points| marks| score)?|out of"
    r"|max(imum|\.)?[ _]?(points|marks?|scores?|punkte|possible)|full (marks|credit)"
)
_KEY = re.compile(
    r"(answer[ _]?)?key|(correct|right)[ _]answers?|answers|correct|solutions?"
    r"|lösung(en)?|schlüssel|clave"
)


def _labels(source: Source, row: int) -> list[str]:
    cells = source.table.iloc[row].tolist()
    return [tidy(cell) for cell in cells if isinstance(cell, str) and kind(cell) == "text"]


def _label_like(pattern: re.Pattern[str], labels: Sequence[str]) -> str | None:
    return next((text for text in labels if pattern.fullmatch(folded(text).rstrip(":."))), None)


def _edges(n_rows: int) -> list[int]:
    return sorted({*range(min(_EDGE_ROWS, n_rows)), *range(max(n_rows - _EDGE_ROWS, 0), n_rows)})


def _is_rare(source: Source, label: str) -> bool:
    """A word that labels many rows is a category or an answer."""
    sample = source.table.iloc[:500].select_dtypes(exclude="number").to_numpy().ravel()
    return sum(tidy(cell) == label for cell in sample) <= 1


def _summarises(row: Array, body: Array, label: str) -> bool:
    """Whether `row` is a statistic of the columns of `body`, as a spreadsheet would round it."""
    given = ~np.isnan(row) & (~np.isnan(body)).any(axis=0)
    if given.sum() < 2 or len(body) < 3:
        return False
    row, body = row[given], body[:, given]
    low = np.nanmin(body, 0)
    high = np.nanmax(body, 0)
    mean = np.nanmean(body, 0)
    count = (body == body).sum(0)
    sd = np.nanstd(body, axis=0)
    statistics = [
        np.nansum(body, 0),
        mean,
        np.nansum(body, 0) / len(body),
        sd,
        sd * np.sqrt(count / np.maximum(count - 1, 1)),
    ]
    statistics += [
        count,
        100 * mean,
        100 * mean / np.maximum(high, 1e-300),
        mean / np.maximum(high, 1e-300),
    ]
    if label.startswith(("min", "max")):  # which may be somebody's name
        return bool((row <= low).all() if label.startswith("min") else (row >= high).all())
    decimals = next((d for d in range(6) if (np.round(row, d) == row).all()), 6)
    statistics = statistics if decimals else statistics[:-1]  # A share is no whole number.
    tolerance = 0.5001 * 10.0**-decimals
    matches = max((np.abs(row - values) <= tolerance).mean() for values in statistics)
    coarser = decimals > 0 and not np.nan_to_num(body[:1000] * 2 % 1).any() and (row * 2 % 1).any()
    impossible = (
        coarser or ((row > high + (high - low) / 2) | (row < low - (high - low) / 2)).mean() >= 0.5
    )
    # On a coarse scale, an average person matches the rounded means.
    chance = np.median(tolerance / np.maximum(sd, 1e-300))
    unlikely = chance < 0.02 and chance ** (matches * len(row)) < 1e-6
    return bool((matches >= 0.7 and (impossible or unlikely)) or (label and matches == 1))


def _may_summarise(edge: Array, sample: Array) -> bool:
    """A cheap look that spares a large, plain table the reading of all its rows."""
    with np.errstate(all="ignore"):
        outside = (edge > np.fmax.reduce(sample, 0)) | (edge < np.fmin.reduce(sample, 0))
    return bool(np.nan_to_num(edge % 1).any() or (outside.mean(axis=1) >= 0.5).any())


def _by_values(
    source: Source, numbers: Callable[[Source], Array], known: Collection[int]
) -> list[int]:
    """The runs of rows at the bottom and at the top that summarise the others."""
    n, edges = len(source.table), _edges(len(source.table))
    hinted = {i: folded(t) for i in edges if (t := _label_like(_MAYBE_A_NAME, _labels(source, i)))}
    if n > 2000 and not hinted:
        rows = [i for i in edges if i not in known]
        edge, sample = (
            replace(source, table=source.table.iloc[at]) for at in (rows, slice(20, 1020))
        )
        if not _may_summarise(numbers(edge), numbers(sample)):
            return []
    values, found = numbers(source), set(known)
    for end in (range(n - 1, -1, -1), range(n)):
        rows = [i for i in end[:_EDGE_ROWS] if i not in found]
        for size in range(len(rows), 0, -1):
            # The innermost row decides quickly whether this many could all be summaries.
            body = (
                np.delete(values, [*found, *rows[:size]], axis=0)
                if _stands_out(values, rows[size - 1], hinted)
                else None
            )
            if body is not None and all(
                _summarises(values[i], body, hinted.get(i, "")) for i in rows[:size]
            ):
                found |= set(rows[:size])
                break
    return sorted(found - set(known))


def _stands_out(values: Array, row: int, hinted: Collection[int]) -> bool:
    middle = values[_EDGE_ROWS:-_EDGE_ROWS][:1000] if len(values) > 4 * _EDGE_ROWS else values[:0]
    return row in hinted or not len(middle) or _may_summarise(values[[row]], middle)


def _by_labels(source: Source) -> list[int]:
    """Anywhere in a table of some size, since a subtotal may follow each class."""
    found = set()
    for _, column in source.table.select_dtypes(exclude=["number", "bool", "datetime"]).items():
        rows = range(len(column)) if len(column) <= 20_000 else _edges(len(column))
        codes, cells = distinct_cells(column.iloc[rows])
        sizes = np.bincount(codes, minlength=len(cells))
        for i, cell in enumerate(cells):
            rare = sizes[i] == 1 or (2 * len(cells) > len(codes) and sizes[i] < len(codes) / 4)
            if (
                rare
                and isinstance(cell, str)
                and (_label_like(_SUMMARY, [cell]) or _label_like(_MAXIMA, [cell]))
            ):
                found |= {rows[at] for at in np.flatnonzero(codes == i)}
    return sorted(found)


def without_summaries(source: Source, numbers: Callable[[Source], Array] | None = None) -> Source:
    """The source without its summary rows, which are named.

    `numbers` gives the responses (rows, items) of a wide table, so that values can tell too.
    """
    rows = _by_labels(source)
    rows = sorted(rows + _by_values(source, numbers, rows)) if numbers else rows
    if not rows:
        return source
    names = (
        f"{source.line(i)}" + "".join(f" ({quoted(t)})" for t in _labels(source, i)[:1])
        for i in rows[:12]
    )
    doubt(
        f"{source.name}: left out {', '.join(names)}{', …' * (len(rows) > 12)}: a summary or the "
        "maximum points, not a person. To keep such rows, use --all-rows."
    )
    return source.keep(~np.isin(np.arange(len(source.table)), rows))


def refuse_key_row(source: Source) -> None:
    n = len(source.table)
    for i in dict.fromkeys(row for row in (0, 1, 2, n - 1, n - 2) if 0 <= row < n):
        if (label := _label_like(_KEY, _labels(source, i))) and _is_rare(source, label):
            raise DataError(
                f"{source.name}, {source.line(i)} ({quoted(label)}) looks like an answer key. "
                f"Score the items with it by --key-row {shlex.quote(label)}, or use --all-rows if "
                "it is a person."
            )
