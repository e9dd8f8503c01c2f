"""Two occasions as tables of the same persons and items, paired, and who among them is stable."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, namespace, precise
from csem._backend.parts import Parts
from csem._calls import (
    About,
    DataError,
    Doubt,
    Gravity,
    Remedy,
    doubt,
    hand_in,
    listing,
    personal,
    quoted,
)
from csem._calls import options as check
from csem._data import AllChoices
from csem._data.choosing import chosen_columns, columns_at, recoded
from csem._data.ids import OTHER_LABEL
from csem._data.matching import only_counts_rows
from csem._data.names import Names, as_text
from csem._data.subsets import (
    column_or_vector,
    named_rows,
    one_for_each_row,
    refuse_distributed,
    rows_at,
    two_dimensional,
)
from csem._data.tables import Table, as_numbers, as_pandas, is_pandas

TOTAL = "total"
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


class Paired(NamedTuple):
    """Two tables with the same persons in their rows, and the same items or totals as columns."""

    first: Table
    second: Table
    are_totals: bool
    stable: Array | None
    """A mask, on the host."""
    kept: Array
    """The persons' positions in the first table that was given."""
    n_given: int
    """The persons at either occasion."""

    @property
    def n_dropped(self) -> int:
        return self.n_given - len(self.kept)

    def in_rows(self, mask: Array) -> "Paired":
        positions = np.flatnonzero(mask)
        return self._replace(
            first=rows_at(self.first, positions),
            second=rows_at(self.second, positions),
            stable=None if self.stable is None else self.stable[mask],
            kept=self.kept[mask],
        )

    def in_columns(self, positions: Sequence[int]) -> "Paired":
        first, second = (columns_at(table, positions) for table in (self.first, self.second))
        return self._replace(first=first, second=second)


def _as_table(data: Any, name: str) -> tuple[Any, bool]:
    """`data` with rows and columns, and whether it was a vector or a single number."""
    if is_pandas(data := as_pandas(data)):
        return data, False
    if is_pandas(data, "Series"):
        return data.to_frame(TOTAL if data.name is None else data.name), True
    if (table := as_numbers(data, name)).values.ndim > 1:
        return table, False
    with precise(table.values):
        return Table(
            namespace(table.values).reshape(table.values, (-1, 1)), table.rows, [TOTAL]
        ), True


def _tables(first: Any, second: Any, id: Any, exclude: Any) -> list[Table]:
    """A column to leave out may be in either."""
    named = {"first": first, "second": second}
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


def _check_totals(table: Table, totals: bool, choices: AllChoices) -> None:
    if (n_columns := table.values.shape[1]) < (1 if totals else 2):
        raise DataError(
            f"At least {'1 total is' if totals else '2 items are'} needed; first has {n_columns}.",
            Remedy("If that column is a total, say so with {}.", totals=True) if n_columns else "",
        )
    if totals and choices.get("reverse") is not None:
        raise DataError(About("reverse"), "this is for items, and these are totals. Leave it out.")


def load_paired(
    first: Any, second: Any, stable: Any, totals: bool, choices: AllChoices, analysis: str
) -> Paired:
    """The persons who have a row at both occasions. Their answers have not been looked at."""
    refuse_distributed(analysis, first, second, stable)
    hand_in(_of_running_numbers(first, second) if choices.get("id") is None else [])
    (first, is_vector), (second, _) = _as_table(first, "first"), _as_table(second, "second")
    totals = check.flag("totals", totals) or is_vector
    first, stable = column_or_vector(first, stable, choices.get("id"), "stable")
    a, b = _tables(first, second, choices.get("id"), choices.get("exclude"))
    _check_totals(a, totals, choices)
    with precise(a.values, b.values):
        place = Place.of(*sorted((a.values, b.values), key=lambda x: Place.of(x).epsilon))
        a, b = (table._replace(values=place.floats(table.values)) for table in (a, b))
    a, b = _recoded(a, columns_at(b, paired_columns(a.columns or (), b.columns or ())), choices)
    marked = _stable_rows(stable, a)
    partner = paired_rows(a, b)
    hand_in(_of_lone_rows(a, b, partner))
    kept = np.flatnonzero(partner >= 0)
    return Paired(
        first=rows_at(a, kept),
        second=rows_at(b, partner[kept]),
        are_totals=totals,
        stable=None if marked is None else marked[kept],
        kept=kept,
        n_given=len(partner) + b.values.shape[0] - len(kept),
    )
