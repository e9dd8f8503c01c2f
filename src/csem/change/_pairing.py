"""Two occasions as tables of the same persons and items, paired, and who among them is stable."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, block_length, map_blocks, precise, to_host
from csem._backend.parts import Parts
from csem._calls import (
    About,
    DataError,
    Doubt,
    Gravity,
    Remedy,
    doubt,
    gathering,
    hand_in,
    listing,
    personal,
    quoted,
)
from csem._data import AllChoices, Responses, load_responses
from csem._data.checks.keying import item_rest
from csem._data.choosing import chosen_columns, columns_at, recoded
from csem._data.ids import OTHER_LABEL
from csem._data.loading import require_responses
from csem._data.matching import only_counts_rows
from csem._data.missing import count_answers
from csem._data.names import Names, as_text
from csem._data.subsets import (
    column_or_vector,
    named_rows,
    one_for_each_row,
    refuse_distributed,
    rows_at,
    two_dimensional,
)
from csem._data.tables import Table, as_pandas, is_pandas
from csem.change import _kernels as k

_SAME_ITEMS = "Both occasions need the same items"


def _shared_start(texts: Sequence[str]) -> str:
    """Short of a number, which may go on."""
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in same).rstrip("0123456789")


def _stems(names: Sequence[Hashable]) -> list[str]:
    """Strip what all names begin and end with: pre_q1_a and pre_q2_a become 1 and 2."""
    texts = [as_text(name).casefold() for name in names]
    start = _shared_start(texts)
    end = _shared_start([text[::-1] for text in texts])[::-1]
    return [text.removeprefix(start).removesuffix(end).lstrip("0") for text in texts]


def _by_position(first: Sequence[Hashable], second: Sequence[Hashable]) -> list[int]:
    """Pair by position, unless the names show another order, as in pre_1, pre_10, pre_2."""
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
    """Pair the columns by name, or by position if no name is shared."""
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
    """Whether the labels only number the rows, as pandas or `read_responses` does."""
    if labels.name is None:
        return only_counts_rows(labels)
    return labels.name == "person" and only_counts_rows(labels, 1)


def paired_rows(first: Table, second: Table) -> Array:
    """Pair rows by label, with −1 for a person whom the second lacks; arrays pair by position."""
    n, _ = first.values.shape
    m, _ = second.values.shape
    a = first.rows
    b = second.rows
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
            who = personal(listing(labels[labels.duplicated()].unique().tolist()))
            raise DataError(
                f"The {occasion} occasion has the label {who} more than once, so its "
                "rows cannot be paired. Give each person one row, and a label of their own.",
                Remedy("If the ids restart in each site, give both columns to {}.", id=...),
            )
    found = b.get_indexer(a)
    if n and m and found.max() < 0:
        raise DataError(
            f"The occasions share no row label: {personal(listing(a[:4].tolist(), 3))} against "
            f"{personal(listing(b[:4].tolist(), 3))}.",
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


FEWEST_PERSONS, FEWEST_STABLE = 20, 30


class Occasions(NamedTuple):
    first: Responses
    second: Responses
    stable: Array | None
    """A mask, on the host."""
    kept: Array
    """The persons' positions in the first table."""
    n_dropped: int


def _tables(first: Any, second: Any, id: Any, exclude: Any) -> list[Table]:
    """A column to leave out may be in either."""
    named = {"first": as_pandas(first), "second": as_pandas(second)}
    given: list[Any] = [
        t if is_pandas(t) else two_dimensional(t, name) for name, t in named.items()
    ]
    every = dict.fromkeys(name for table in given for name in table.columns)
    left = Names(every, "The pair of tables").expand(exclude, "exclude")
    return [
        two_dimensional(chosen_columns(t, id, [n for n in left if n in t.columns] or None), name)
        for name, t in zip(named, given, strict=True)
    ]


def _recoded(first: Table, second: Table, choices: AllChoices) -> Sequence[Table]:
    """An item that is named at either occasion is reversed at both, on one scale."""
    a, b = list(first.columns or ()), list(second.columns or ())
    turned = Names(dict.fromkeys(a + b), "The items").expand(choices.get("reverse"), "reverse")
    both: Any = choices | {"reverse": [x for x, y in zip(a, b, strict=True) if {x, y} & {*turned}]}
    return recoded(Parts([first, second]), Names(a, "first"), both).items


def _stable_rows(stable: Any, first: Table) -> Array | None:
    if stable is None or isinstance(stable, bool | np.bool_):
        return np.ones(first.values.shape[0], bool) if stable else None
    values = one_for_each_row(stable, first, "stable")
    if (odd := ~values.isin([0, 1, False, True]).to_numpy(bool)).any():
        (value,) = values[odd][:1].tolist()
        row = named_rows(first, np.arange(len(odd)) == odd.argmax())
        raise DataError(
            About("stable"),
            f"row {row} has {quoted(value)}. Give true or 1 for a person who is known not to have "
            "changed, and false or 0 for every other.",
        )
    return values.to_numpy(bool)


def _usable(first: Table, second: Table, na_action: str) -> Array:
    x = first.values
    y = second.values
    n, j = first.values.shape
    if na_action == "fail" or not n:
        return np.ones(n, bool)
    with precise(x):
        length = block_length(Place.of(x), j)
        at_first, at_second, both = to_host(map_blocks(k.answered_both, x, y, length=length)).T
    if na_action == "zero":
        return (at_first > 0) & (at_second > 0)
    return both >= (j if na_action == "listwise" else 2)


def _of_lone_rows(first: Table, second: Table, partner: Array) -> Iterator[Doubt]:
    unpaired = np.bincount(partner + 1, minlength=second.values.shape[0] + 1)[1:] == 0
    for table, alone, other in ((first, partner < 0, "second"), (second, unpaired, "first")):
        if alone.any():
            yield Doubt(
                f"Dropped {alone.sum():,} of {len(alone):,} persons who lack the {other} occasion: "
                f"{named_rows(table, alone)}."
            )


def _of_running_numbers(*tables: Any) -> Iterator[Doubt]:
    """`read_responses` guessed their labels, and can no longer check them against its files."""
    others = [table.attrs.get(OTHER_LABEL) if is_pandas(table) else None for table in tables]
    if all(others) and all(table.index.name == "person" for table in tables):
        yield Doubt(
            f"The rows were paired by a running number, although the files also have column "
            f"{quoted(others[0])}. If that labels the persons, read them with id={others[0]!r}.",
            gravity=Gravity.GRAVE,
        )


def _of_recoding(first: Responses, second: Responses) -> Iterator[Doubt]:
    """A form that was scored otherwise the second time makes everybody change."""
    ends = np.array([(each.low.min(), each.high.max()) for each in (first, second)])
    low_shift, high_shift = ends[1] - ends[0]
    if low_shift == high_shift != 0 and not (ends % 1).any() and np.ptp(ends[0]) <= 10:
        yield Doubt(
            f"Responses run from {ends[0, 0]:g} to {ends[0, 1]:g} at the first occasion, and from "
            f"{ends[1, 0]:g} to {ends[1, 1]:g} at the second. If they were scored differently, "
            "that was taken for change: score both alike.",
            gravity=Gravity.GRAVE,
        )
    r = np.array([item_rest(each).correlation for each in (first, second)])
    sure = 2.5 / first.n_persons**0.5
    if turned := np.flatnonzero((r.min(axis=0) < -sure) & (r.max(axis=0) > sure)).tolist():
        yield Doubt(
            f"Item {listing(first.items[j] for j in turned)} correlates negatively with the rest "
            "at one occasion only. If it was reversed only once, that was taken for change: score "
            "both alike.",
            gravity=Gravity.GRAVE,
            topic="keying",
        )


def _require(n: int, fewest: int, who: str) -> None:
    if n < fewest:
        raise DataError(
            f"The error is estimated from the sample, which takes {fewest} {who} with both "
            f"occasions; there are {n}. To judge one patient, append their row to a retest sample."
        )


def load_occasions(first: Any, second: Any, stable: Any, choices: AllChoices) -> Occasions:
    refuse_distributed("reliable_change", first, second, stable)
    hand_in(_of_running_numbers(first, second) if choices.get("id") is None else [])
    first, stable = column_or_vector(first, stable, choices.get("id"), "stable")
    a, b = _tables(first, second, choices.get("id"), choices.get("exclude"))
    if (n_items := a.values.shape[1]) < 2:
        raise DataError(f"At least 2 items are needed, not their total; first has {n_items}.")
    with precise(a.values, b.values):
        place = Place.of(*sorted((a.values, b.values), key=lambda x: Place.of(x).epsilon))
        a, b = (table._replace(values=place.floats(table.values)) for table in (a, b))
    a, b = _recoded(a, columns_at(b, paired_columns(a.columns or (), b.columns or ())), choices)
    marked = _stable_rows(stable, a)
    partner = paired_rows(a, b)
    na_action = choices["na_action"]
    hand_in(_of_lone_rows(a, b, partner))
    kept = np.flatnonzero(partner >= 0)
    n_persons = len(partner) + b.values.shape[0] - len(kept)
    a, b = rows_at(a, kept), rows_at(b, partner[kept])
    if not (usable := _usable(a, b, na_action)).all():
        for table in (a, b):
            require_responses(count_answers(table.values, 1, None)[1], table.columns or ())
        lack = {"available": "fewer than 2 items answered both times", "zero": "an empty occasion"}
        doubt(
            f"Dropped {(~usable).sum():,} of {len(usable):,} persons with "
            f"{lack.get(na_action, 'missing responses')}: {named_rows(a, ~usable)}."
        )
    kept, marked = kept[usable], None if marked is None else marked[kept[usable]]
    _require(len(kept), FEWEST_PERSONS, "persons")
    _require(FEWEST_STABLE if marked is None else marked.sum(), FEWEST_STABLE, "stable persons")
    with gathering() as doubts:
        one, two = (
            load_responses(
                rows_at(table, np.flatnonzero(usable)),
                na_action=na_action,
                scale=choices.get("scale"),
            )
            for table in (a, b)
        )
    hand_in([*_of_recoding(one, two), *doubts])
    return Occasions(one, two, marked, kept, n_persons - len(kept))
