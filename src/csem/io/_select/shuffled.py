"""Quizzes in which each person met the questions in another order.

Their score columns are positions, and a column beside each names the question that stood there.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import About, DataError, Doubt, Gravity, Remedy, listing, quoted
from csem._data.ids import SAMPLE_ROWS
from csem.io._cells.source import Source, check_shape

_WORD = r"question|item|task|problem|prompt|stimulus|frage|aufgabe|q|id|text|name|title|no|number"
_NAMES_A_QUESTION = re.compile(rf"(?:{_WORD}|slot|position|shown|[\W\d_])+", re.I)


def _questions(source: Source, columns: Sequence[str]) -> tuple[Array, pd.Index]:
    """(row, position): the number of the question that stood there, or −1. And their names."""
    cells = pd.Index(np.ravel([source.any_labels(name).astype(str) for name in columns], "F"))
    codes, names = cells.where(cells != "").factorize()
    return codes.reshape(-1, len(columns)), names


def _occurs_twice(codes: Array) -> Array:
    """The rows that have some question at two positions."""
    ordered = np.sort(codes, axis=1)
    return ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] >= 0)).any(axis=1)


def _numbers_in(names: Iterable[str]) -> set[int]:
    return {int(number) for name in names for number in re.findall(r"\d+", name)}


def _are_shuffled_questions(head: Source, columns: Sequence[str]) -> bool:
    """Whether a question moves between the columns. Unlike an answer, none recurs in a row."""
    if not (head.parse(columns[0]).mostly_text or re.search("id|no|number", columns[0], re.I)):
        return False  # These may be ranks.
    codes, names = _questions(head, columns)
    n_placed = sum(len(np.unique(column[column >= 0])) for column in codes.T)
    return bool(n_placed > len(names) and _occurs_twice(codes).mean() < 0.2)


def of_shuffling(responses: pd.DataFrame, source: Source) -> Iterator[Doubt]:
    """Looks at columns that are numbered like the items, and named like Question 1."""
    series = defaultdict(list)
    for name in source.columns:
        if name not in responses.columns and _NAMES_A_QUESTION.fullmatch(name):
            series[re.sub(r"\d+", "[0-9]*", name)].append(name)
    for pattern, columns in series.items():
        beside = len(columns) > 1 and set() < _numbers_in(responses) <= _numbers_in(columns)
        if not (beside and _are_shuffled_questions(source.at(slice(SAMPLE_ROWS)), columns)):
            continue
        way = Remedy("Choose one score column for each of them, and name them in {}.", item=...)
        if len(columns) == responses.shape[1]:
            item = pattern if source.names.expand(pattern, "item") == columns else columns
            way = Remedy("Match the scores by question with {}.", item=item)
        yield Doubt(
            f"{source.name}: columns {listing(columns, 2)} show that persons met the questions in "
            f"different orders. So {quoted(responses.columns[0])} and the other scores are "
            "positions, but were used as items.",
            way,
            gravity=Gravity.GRAVE,
            topic="shuffled questions",
        )


def by_question(responses: pd.DataFrame, source: Source, columns: Sequence[str]) -> pd.DataFrame:
    """Give each question a column. `columns` go with the scores by number, or else in order."""
    if len(columns) != responses.shape[1]:
        raise DataError(
            About("item"),
            f"give a column of questions for each of the {responses.shape[1]} columns of scores; "
            f"got {listing(columns)}.",
            Remedy("For a table with one score a row, add {}.", person=..., score=...),
        )
    by_number = {frozenset(_numbers_in([name])): name for name in columns}
    matched = [by_number.get(frozenset(_numbers_in([name])), "") for name in responses.columns]
    columns = matched if set(matched) == set(columns) else columns
    codes, names = _questions(source, columns)
    scores = responses.to_numpy(float)
    for faulty, problem in (
        (_occurs_twice(codes), "a question twice"),
        (((codes < 0) & ~np.isnan(scores)).any(axis=1), "a score without its question"),
    ):
        if faulty.any():
            line = source.line(int(faulty.argmax()))
            raise DataError(f"{source.name}, {line} has {problem}. Correct it, or leave it out.")
    check_shape(f"{source.name}, by question,", len(scores), len(names))
    values = np.full((len(scores), len(names)), np.nan)
    values[np.nonzero(codes >= 0)[0], codes[codes >= 0]] = scores[codes >= 0]
    return pd.DataFrame(values, responses.index, names)
