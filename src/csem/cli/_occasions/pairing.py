"""Checking the column by which the rows of two occasions are paired, against the other columns."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import DataError, Gravity, Remedy, Words, doubt, listing
from csem._data.ids import SAMPLE_ROWS
from csem._data.labels import spelling_key
from csem._data.names import as_text
from csem.io import Selection, Source

Read = tuple[Source, Selection]


def _other_labels(source: Source, selection: Selection) -> dict[tuple[str, bool], pd.Series]:
    """The columns in which most persons differ, by name and whether they hold text.

    Each has the labels that one person alone has, by that person's position.
    """
    rows = source.table.index.get_indexer(selection.person_of_row.index)
    head, found = source.at(rows[:SAMPLE_ROWS]), {}
    for name in source.columns:
        is_other = name not in selection.ids and name not in selection.responses
        if is_other and 2 * head.any_labels(name).nunique() > len(head.table):
            labels = pd.Series(source.any_labels(name)[rows]).map(spelling_key)
            own = labels[labels != ""].drop_duplicates(keep=False)
            found[name, head.parse(name).mostly_text] = own
    return found


def _better_pairing(first: Read, second: Read) -> list[str]:
    """A column of each that pairs the rows otherwise than the ids do, and to better agreement."""
    tables = first[1].responses, second[1].responses
    x, y = (table.mean(axis=1).reset_index(drop=True) for table in tables)
    by_id = tables[1].index.map(as_text).get_indexer(tables[0].index.map(as_text))

    def agreement(rows: Array, partners: Array) -> float:
        with np.errstate(all="ignore"):
            return float(x[rows].corr(y.reindex(partners).set_axis(rows), min_periods=3))

    pairs = product(_other_labels(*first).items(), _other_labels(*second).items())
    for ((name, is_text), a), ((other_name, other_is_text), b) in pairs:
        if name != other_name and not (is_text and other_is_text):
            continue
        found = pd.Index(b).get_indexer(a)
        rows, partners = a.index.to_numpy()[found >= 0], b.index.to_numpy()[found[found >= 0]]
        differs = (by_id[rows] >= 0) & (by_id[rows] != partners)
        is_rival = 2 * len(rows) >= min(len(x), len(y)) and differs.any()
        if is_rival and agreement(rows, partners) > agreement(rows, by_id[rows]):
            return list(dict.fromkeys([name, other_name]))
    return []


def check_pairing(first: Read, second: Read, is_named: bool) -> None:
    """If another column pairs the rows better, a guessed id is an error and a named one a doubt."""
    if not (rival := _better_pairing(first, second)):
        return
    words: Words = [
        f"Column {listing(rival)} pairs the rows otherwise than {listing(first[1].ids)} does, and "
        "the totals then agree better.",
        Remedy("If it labels the persons, use {} instead.", id=rival[0])
        if len(rival) == 1
        else Remedy("If it labels the persons, give it one name, and that to {}.", id=...),
    ]
    if not is_named:
        raise DataError(*words)
    doubt(*words, gravity=Gravity.GRAVE)
