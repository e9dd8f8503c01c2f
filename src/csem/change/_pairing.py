"""Which column and which row of the second occasion goes with each of the first."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Remedy, doubt, listing, quoted
from csem._data.matching import only_counts_rows
from csem._data.names import as_text
from csem._data.tables import Table

_SAME_ITEMS = "Both occasions need the same items"


def _shared_start(texts: Sequence[str]) -> str:
    """Short of a number, which may go on."""
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in same).rstrip("0123456789")


def _stems(names: Sequence[Hashable]) -> list[str]:
    """Without what all begin and end with: pre_q1_a and pre_q2_a are 1 and 2."""
    texts = [as_text(name).casefold() for name in names]
    start, end = _shared_start(texts), _shared_start([text[::-1] for text in texts])[::-1]
    return [text.removeprefix(start).removesuffix(end).lstrip("0") for text in texts]


def _by_position(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[int]:
    """Unless the names show that the order differs, as after sorting pre_1, pre_10, pre_2."""
    a, b = _stems(first), _stems(second)
    if len(a) != len(b):
        pairs = zip((*first, *second), a + b, strict=True)
        alone = [name for name, stem in pairs if (stem in a) != (stem in b)]
        raise DataError(
            f"{_SAME_ITEMS}, but the first has {len(a):,} ({listing(first, 4)}) and the second "
            f"{len(b):,} ({listing(second, 4)}).",
            Remedy(
                "Leave out those that only one has, with {}.",
                exclude=alone if len(alone) == abs(len(a) - len(b)) else ...,
            ),
        )
    if a == b or 2 * len({*a} & {*b}) <= len(a) or all(isinstance(n, int) for n in first):
        return list(range(len(a)))
    j = next(j for j in range(len(a)) if a[j] != b[j])
    if len({*a}) == len(a) and {*a} == {*b}:
        order = [b.index(stem) for stem in a]
        doubt(
            "The occasions have their items in different orders, so they were paired by name, as "
            f"{quoted(first[j])} with {quoted(second[order[j]])}."
        )
        return order
    doubt(
        f"Items were paired by position, and so {quoted(first[j])} with {quoted(second[j])}. If "
        "those are different items, choose the columns so that they match."
    )
    return list(range(len(a)))


def paired_columns(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[int]:
    """By name, or by position if no name is shared."""
    position = {name: j for j, name in enumerate(second)}
    if not any(name in position for name in first):
        return _by_position(first, second)
    if list(first) == list(second):
        return list(range(len(first)))
    if alone := [name for name in (*first, *second) if (name in first) != (name in position)]:
        raise DataError(
            f"{_SAME_ITEMS}, but only one has {listing(alone)}.",
            Remedy("Leave those out with {}.", exclude=alone),
        )
    if not len(first) == len(second) == len(position):
        raise DataError("Some columns share a name, and so cannot be paired. Give each its own.")
    return [position[name] for name in first]


def _are_row_numbers(labels: Any) -> bool:
    """As pandas numbers rows, or as `read_responses` does."""
    if labels.name is None:
        return only_counts_rows(labels)
    return labels.name == "person" and only_counts_rows(labels, 1)


def paired_rows(first: Table, second: Table) -> Array:
    """By label, with −1 for a person whom the second lacks; arrays pair by position."""
    (n, _), (m, _), a, b = first.values.shape, second.values.shape, first.rows, second.rows
    if a is None or b is None:
        if n != m:
            raise DataError(
                f"first has {n:,} rows and second {m:,}. Without labels they pair by position, so "
                "give both the same persons in the same order.",
                Remedy("Or name a column that labels the persons, with {}.", id=...),
            )
        return np.arange(n)
    if a.dtype.kind != b.dtype.kind:  # One file may have read 7 as a number and the other as text.
        a, b = (labels.map(as_text, na_action="ignore") for labels in (a, b))
    for occasion, labels in (("first", a), ("second", b)):
        if labels.nlevels == 1 and labels.hasnans:
            raise DataError(
                f"A row of the {occasion} occasion has no label. Fill it in, or drop it."
            )
        if not labels.is_unique:
            raise DataError(
                f"The {occasion} occasion has the label "
                f"{listing(labels[labels.duplicated()].unique().tolist())} more than once, so its "
                "rows cannot be paired. Give each person one row, and a label of their own.",
                Remedy("If the ids restart in each site, give both columns to {}.", id=...),
            )
    found = b.get_indexer(a)
    if n and m and found.max() < 0:
        raise DataError(
            f"The occasions share no row label: {listing(a[:4].tolist(), 3)} against "
            f"{listing(b[:4].tolist(), 3)}.",
            Remedy("Name the column that labels the persons, with {}.", id=...),
        )
    if n != m and all(map(_are_row_numbers, (a, b))):
        doubt(
            f"The occasions have {n:,} and {m:,} rows, and their labels are only row numbers. If "
            "one lacks a person in the middle, all later rows were paired wrongly.",
            Remedy("Name the column that labels the persons, with {}.", id=...),
            topic="row numbers",
        )
    return found
