"""Telling rows that sum up a table, or give its maximum points, from persons."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import Array

if TYPE_CHECKING:
    import pandas as pd

EDGE_ROWS, SAMPLE_ROWS = 8, 1000
_OF = r"((class|item|column|group|overall|grand|sub) ?)?"
_SUMMARY = (
    rf"{_OF}(totals?|means|averages?|avg|std\.? ?dev\w*|standard deviation|median|variance|count)"
    r"( (score|points|correct|right))?"
    r"|(class|item|column|group|overall|grand) mean"
    r"|(number|no\.?|n|#|percent|proportion|%) ?(right|correct)"
    r"|p[ -]?values?|(item )?(difficulty|facility)"
    r"|summe|gesamt|mittelwert|durchschnitt|moyenne|promedio|totaal|totale|gemiddelde"
    r"|(total |max(imum|\.)? )?(points|marks) (possible|available)"
    r"|possible( points| marks| score)?|out of"
    r"|max(imum|\.)?[ _]?(points|marks?|scores?|punkte|possible)|full (marks|credit)"
)
_LABEL = "(?i)^[\\s\u00a0]*(?:{})[\\s\u00a0:.]*$".format(
    _SUMMARY.replace("[ ", "[\\s").replace(" ", r"(?:\s+)")
)
_MAYBE_A_NAME = re.compile(r"sum|mean|sd|std|min(imum)?|max(imum)?|n|m|p|%|all|media")


def _fit_a_label(text: Any) -> Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    plain = text.type in (pa.string(), pa.large_string())
    if not plain or np.frombuffer(text.buffers()[2] or b"", np.uint8).max(initial=0) < ord("A"):
        return np.zeros(len(text), dtype=bool)  # It has no letter.
    return np.asarray(pc.match_substring_regex(text, _LABEL).fill_null(False))


def labelled_rows(labels: pd.Series | pd.Index) -> list[int]:
    """Find rows labelled as summaries anywhere, since a subtotal may follow each class."""
    import pandas as pd
    import pyarrow as pa

    def fit(cells: pd.Series | pd.Index) -> Array:
        if cells.dtype == object:
            cells = [cell if isinstance(cell, str) else "" for cell in cells.tolist()]
        chunks = getattr(text := pa.array(cells), "chunks", [text])
        return np.concatenate([_fit_a_label(chunk) for chunk in chunks])

    if labels.dtype.kind not in "OU" or not len(labels):
        return []
    if isinstance(labels.dtype, pd.CategoricalDtype):
        fitting = np.flatnonzero(fit(labels.dtype.categories))
        rows = np.flatnonzero(np.isin(labels.array.codes, fitting) if len(fitting) else [])
    else:
        rows = np.flatnonzero(fit(labels))
    if not len(rows):
        return []
    # A word that labels many rows is a category or an answer.
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    sizes, n = np.bincount(codes)[codes[rows]], len(labels)
    return rows[(sizes == 1) | ((2 * len(distinct) > n) & (sizes < n / 4))].tolist()


def hint_among(labels: Iterable[object]) -> str:
    """A word such as Sum or Max, which may also be somebody's name."""
    words = (label.strip(" :.").lower() for label in labels if isinstance(label, str))
    return next(filter(_MAYBE_A_NAME.fullmatch, words), "")


class Sums(NamedTuple):
    """Each column's sums over the responses that are there."""

    n: Array
    total: Array
    squares: Array

    @staticmethod
    def of(rows: Array) -> Sums:
        rows = np.asarray(rows, dtype=float)
        return Sums((rows == rows).sum(0), np.nansum(rows, 0), np.nansum(rows * rows, 0))


def _is_coarser(rows: Array, sample: Array) -> Array:
    """Whether the sample has only whole and half points, and a row has other fractions."""
    return np.nan_to_num(rows * 2 % 1).any(axis=-1) & ~np.nan_to_num(sample * 2 % 1).any()


def _summarises(row: Array, body: Sums, n_rows: int, sample: Array, hint: str) -> bool:
    """Whether `row` is a statistic of the body's columns, as a spreadsheet would round it."""
    given = ~np.isnan(row) & (~np.isnan(sample)).any(axis=0)
    if given.sum() < 2 or n_rows < 3:
        return False
    row = row[given]
    sample = sample[:, given]
    count, total, squares = (s[given] for s in body)
    low = np.nanmin(sample, 0)
    high = np.nanmax(sample, 0)
    mean = total / count
    if hint.startswith(("min", "max")):
        return bool((row <= low).all() if hint.startswith("min") else (row >= high).all())
    sd = np.sqrt(np.maximum(squares / count - mean**2, 0))
    share = mean / np.maximum(high, 1e-300)
    statistics = [total, mean, total / n_rows, sd, sd * np.sqrt(count / np.maximum(count - 1, 1))]
    decimals = next((d for d in range(6) if (np.round(row, d) == row).all()), 6)
    statistics += [count, 100 * mean, 100 * share]
    if decimals:
        statistics.append(share)
    tolerance = np.maximum(0.5001 * 10.0**-decimals, 1e-5 * np.abs(row))
    matches = max((np.abs(row - values) <= tolerance).mean() for values in statistics)
    far = (row > high + (high - low) / 2) | (row < low - (high - low) / 2)
    impossible = far.mean() >= 0.5 or _is_coarser(row, sample)
    # On a coarse scale, an average person matches the rounded means.
    chance = np.median(tolerance / np.maximum(sd, 1e-300))
    unlikely = chance < 0.02 and chance ** (matches * len(row)) < 1e-6
    return bool((matches >= 0.7 and (impossible or unlikely)) or (hint and matches == 1))


def _stand_out(rows: Array, sample: Array) -> Array:
    """A cheap look that spares a plain table the reading of all its rows."""
    if len(sample) <= 2 * EDGE_ROWS:
        return np.ones(len(rows), dtype=bool)
    high = np.fmax.reduce(sample, 0)
    fractional = (rows % 1 > 0).any(axis=1)
    outside = ((rows > high) | (rows < np.fmin.reduce(sample, 0))).mean(axis=1) >= 0.5
    if not fractional.any():
        return outside
    count, total, squares = Sums.of(sample)
    mean = total / count
    sd = np.sqrt(squares / count - mean**2)
    tolerance = (0.1 + 3 / np.sqrt(count)) * sd
    near = [(np.abs(rows - v) < tolerance).mean(axis=1) >= 0.7 for v in (mean, sd, mean / high)]
    return outside | (fractional & (np.any(near, axis=0) | _is_coarser(rows, sample)))


def edges_of(n_rows: int) -> list[int]:
    return sorted({*range(min(EDGE_ROWS, n_rows)), *range(max(n_rows - EDGE_ROWS, 0), n_rows)})


def summary_rows(
    n_rows: int,
    rows_at: Callable[[Sequence[int]], Array],
    everything: Callable[[], tuple[int, Sums]],
    labelled: Collection[int],
    hints: Mapping[int, str],
) -> list[int]:
    """The `labelled` rows, and the runs at the bottom and the top that sum up the others.

    `rows_at` gives some of the `n_rows` that are at hand, and `everything` the number and the sums
    of all rows.
    """
    found, everything = set(labelled), cache(everything)
    edges = [i for i in edges_of(n_rows) if i not in found]
    inner = range(EDGE_ROWS, min(n_rows - EDGE_ROWS, EDGE_ROWS + SAMPLE_ROWS))
    at = [*edges, *sorted(found), *(i for i in inner if i not in found)]
    values = np.asarray(rows_at(at), dtype=float)
    slot = {row: k for k, row in enumerate(at)}

    def are_summaries(run: Sequence[int]) -> bool:
        n, sums = everything()
        out = [slot[i] for i in (*found, *run)]
        body = Sums(*(a - b for a, b in zip(sums, Sums.of(values[out]), strict=True)))
        facts = body, n - len(out), np.delete(values, out, axis=0)
        return all(_summarises(values[slot[i]], *facts, hints.get(i, "")) for i in reversed(run))

    with np.errstate(all="ignore"):
        odd = _stand_out(values[: len(edges)], values[len(edges) + len(found) :])
        for end in (range(n_rows - 1, -1, -1), range(n_rows)):
            rows = [i for i in end[:EDGE_ROWS] if i not in found]
            # The innermost row decides quickly whether this many could all be summaries.
            runs = (rows[: k + 1] for k, i in enumerate(rows) if odd[slot[i]] or hints.get(i))
            found |= set(next(filter(are_summaries, reversed(list(runs))), ()))
    return sorted(found)
