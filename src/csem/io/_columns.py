"""Which columns are items, and which one labels the persons."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from csem._data.non_items import named_like_id
from csem._doubts import doubt
from csem._errors import DataError, counted, listing, quoted
from csem._options import one_or_more
from csem.io._cells import Parsed
from csem.io._source import Source


def _expand_one(pattern: str, source: Source, option: str) -> list[str]:
    columns = source.columns
    if pattern in columns:
        return [pattern]
    for dash in re.finditer(r"\s*[-:]\s*|\s+(to|TO)\s+", pattern):
        first, last = pattern[: dash.start()], pattern[dash.end() :]
        if first in columns and last in columns:
            if (i := columns.index(first)) > (j := columns.index(last)):
                raise DataError(f"{option}: {last!r} comes before {first!r}; write {last}-{first}.")
            return columns[i : j + 1]
    if matches := [name for name in columns if fnmatchcase(name, pattern)]:
        return matches
    if len(words := pattern.split()) > 1 and pattern.lower() not in map(str.lower, columns):
        return [name for word in words for name in _expand_one(word, source, option)]
    first, is_range, last = pattern.partition("-")
    if is_range and pattern.lower() not in map(str.lower, columns):
        ends = source.find(first, option), source.find(last, option)
        return _expand_one("-".join(ends), source, option)
    return [source.find(pattern, option)]


def expand(patterns: str | Sequence[str], source: Source, option: str) -> list[str]:
    """Names, ranges in file order (`q1-q10`) and globs (`q*`), split at commas, as columns."""
    names = []
    for pattern in map(str, one_or_more(patterns)):
        for piece in [pattern] if pattern in source.columns else pattern.split(","):
            names += _expand_one(piece.strip(), source, option) if piece.strip() else []
    return list(dict.fromkeys(names))


def _counts_persons(name: str, parsed: Mapping[str, Parsed]) -> bool:
    """Whether a numeric column is all distinct integers, and unlike the other columns."""
    values = parsed[name].values
    n, head = len(values), values[:1000]
    if n < 3 or (head % 1 != 0).any() or len(set(head)) < len(head) or len(np.unique(values)) < n:
        return False
    others = [p.values[:100_000].astype(float) for other, p in parsed.items() if other != name][:20]
    others = [given for values in others if (given := values[~np.isnan(values)]).size]
    if not others:
        return False
    span, level = np.median([np.ptp(v) for v in others]), np.median([v.max() for v in others])
    values = values.astype(float)
    if np.ptp(values) == n - 1 and n > 5 and (np.diff(values) == 1).all():
        return True
    return bool(values.min() > 10 * abs(level) + 10 or (n >= 12 and np.ptp(values) > 5 * span))


def _doubt_repeats(source: Source, name: str, labels: pd.Index, named: bool) -> None:
    """A column that tells most rows apart, but not all, probably holds persons who appear twice."""
    given = labels != ""
    again, n_distinct = labels.duplicated() & given, labels[given].nunique()
    if not again.any() or n_distinct < 0.4 * given.sum():
        return
    # Names and dates may coincide by chance, but then not with the whole row.
    if named or source.table[labels.isin(labels[again])].duplicated().any():
        doubt(
            f"{source.place(int(again.argmax()), name)}: {listing(labels[again].unique())} "
            f"occurs again, so {counted(int(again.sum()), 'row')} may repeat a person, as in "
            "overlapping exports. All were used; remove the repeats, or leave them out with "
            "--skip-lines."
        )


def find_id(source: Source, parsed: Mapping[str, Parsed], among_items: bool) -> str | None:
    """The column of `parsed` that labels the persons.

    `among_items` says that the other columns will be items, so that a doubt must stop the run.
    """
    sure, doubtful = [], []
    for name, column in parsed.items():
        first_unnamed = name == source.columns[0] and (
            name in source.unnamed or name in ("Unnamed: 0", "...1", "X")
        )
        # Where no column has a name, the lack of one says nothing.
        marked = named_like_id(name) or (first_unnamed and source.columns[-1] not in source.unnamed)
        counts = not column.mostly_text and _counts_persons(name, parsed)
        if not (marked or column.mostly_text or counts):
            continue
        labels = source.any_labels(name)
        if labels.is_unique and (marked or column.mostly_text or first_unnamed):
            sure.append(name)
        elif marked and among_items:
            repeat = int(labels.duplicated().argmax())
            raise DataError(
                f"{source.place(repeat, name)} looks like an id, but {quoted(labels[repeat])} "
                "occurs twice. For a long table give --person, --item and --score. Otherwise use "
                f"--id {name} to label persons with it, or --items to choose the items."
            )
        elif not among_items:
            _doubt_repeats(source, name, labels, named=named_like_id(name))
        elif counts:
            doubtful.append(name)
    if not among_items:
        return next(iter([name for name in sure if named_like_id(name)] or sure), None)
    if len(sure) > 1:
        raise DataError(
            f"{source.name}: each of {listing(sure)} could label the persons. Choose one with "
            "--id, and the items with --items or --exclude."
        )
    if doubtful:
        raise DataError(
            f"{source.name}: column {quoted(doubtful[0])} has a different whole number in every "
            f"row, like an id. Use --id {doubtful[0]} if it is one, or --items to choose the items."
        )
    return next(iter(sure), None)
