"""Tables that read as persons × items, but are probably laid out otherwise."""

import itertools
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import islice

import numpy as np
import pandas as pd

from csem._calls import Doubt, Gravity, Remedy, Words, listing
from csem.io._cells.meaning import Parsed
from csem.io._cells.source import Source

_ITEM = re.compile(r"(q|item|question|task|frage|aufgabe)[ _.-]?\d+[a-z]?", re.I)
_PERSON = re.compile(
    r"(p|s|id|person|student|subject|subj|pupil|participant|respondent|resp)[ _.-]?\d+", re.I
)
_POINTS = re.compile(r"(?<![a-z])(points?|pts|scored?|marks?|correct|grade|punkte)(?![a-z])", re.I)


def _share_like(pattern: re.Pattern[str], labels: Iterable[Hashable]) -> float:
    return float(np.mean([bool(pattern.fullmatch(str(label))) for label in islice(labels, 200)]))


def _long_columns(responses: pd.DataFrame) -> tuple[str, str] | None:
    """Two columns whose pairs of values all differ and nearly fill their grid."""
    n, counts = len(responses), responses.nunique()
    for person, item in itertools.permutations(responses.columns, 2):
        crossed = counts[person] >= counts[item] >= 2 and n >= max(
            12, 0.6 * counts[person] * counts[item]
        )
        if crossed and not responses.duplicated([person, item]).any():
            return person, item
    return None


def points_among(source: Source, parsed: Mapping[str, Parsed]) -> Words:
    """The remedy for a file that has scored its answers: a pattern for its columns of points."""
    varying = {
        name
        for name, (values, is_text) in parsed.items()
        if not is_text.any() and np.fmin.reduce(values) < np.fmax.reduce(values)
    }
    worded = {name for name, column in parsed.items() if column.is_text.any()}
    words = filter(None, map(_POINTS.search, (name for name in parsed if name in varying)))
    patterns = {
        pattern
        for word in islice(words, 200)
        for pattern in (f"{word.string[: word.end()]}*", f"*{word.string[word.start() :]}")
    }
    columns = {pattern: source.names.expand(pattern, "items") for pattern in sorted(patterns)}
    n_varying = {
        pattern: len(varying.intersection(names))
        for pattern, names in columns.items()
        if worded.isdisjoint(names)
    }
    if max(n_varying.values(), default=0) < 2:
        return []
    best = max(n_varying, key=lambda pattern: (n_varying[pattern], -len(columns[pattern])))
    return [
        f"Columns {listing(columns[best], 2)} seem to hold the points for the answers.",
        Remedy("To take those as the items, use {}.", items=best),
    ]


def of_points(source: Source, parsed: Mapping[str, Parsed]) -> Iterator[Doubt]:
    """Numbered answers that stand beside their points, as Q1 beside Points - Q1."""
    scored = [name for name in parsed if _POINTS.search(name)]
    answers = [name for name in scored if _POINTS.sub("", name).strip(" -_.:[]()") in parsed]
    if len(answers) > 1 and (remedy := points_among(source, parsed)):
        yield Doubt(
            f"{source.name} seems to have answers beside their points. Both were used as items.",
            *remedy,
            gravity=Gravity.GRAVE,
        )


def of_layout(responses: pd.DataFrame, name: str) -> Iterator[Doubt]:
    n, width = responses.shape
    rows_are_items = (
        _share_like(_ITEM, responses.index) > 0.8 and _share_like(_ITEM, responses) < 0.2
    )
    if rows_are_items or (width > 2 * n and _share_like(_PERSON, responses) > 0.8):
        yield Doubt(
            f"{name} seems to have persons in columns and items in rows, and was read the other "
            "way round. Transpose it."
        )
    elif 3 <= width <= 5 and (found := _long_columns(responses.iloc[:50_000])):
        score = [column for column in responses if column not in found][-1]
        yield Doubt(
            f"{name} looks like a long table with one score a row, and was read as persons × "
            "items.",
            Remedy("If it is long, use {}.", person=found[0], item=found[1], score=score),
        )
