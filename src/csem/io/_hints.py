"""Tables that read as persons × items, but are probably laid out otherwise."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from csem._doubts import Doubt
from csem._remedies import Remedy

_ITEM = re.compile(r"(q|item|question|task|frage|aufgabe)[ _.-]?\d+[a-z]?", re.I)
_PERSON = re.compile(
    r"(p|s|id|person|student|subject|subj|pupil|participant|respondent|resp)[ _.-]?\d+", re.I
)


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
