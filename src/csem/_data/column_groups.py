"""Strata and subscales: groups of a table's columns, in any of the forms that users write."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import accumulate, pairwise
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from csem._backend import Array, SupportsArray, is_array, to_host
from csem._calls import DataError, listing, quoted
from csem._calls.options import is_list, suggestion
from csem._data.names import Names
from csem._data.tables import is_pandas

Grouping: TypeAlias = Sequence[object] | Mapping[Any, object] | SupportsArray
"""Lists of columns, one label per column, or the sizes of consecutive blocks."""


def _as_list(value: Any) -> list[Any]:
    return to_host(value).tolist() if is_array(value) else list(value)


def _position(column: Hashable, items: Sequence[Hashable], name: str) -> int:
    """A name wins over a position, for tables whose names are numbers."""
    if column in items:
        return items.index(column)
    numbered = any(isinstance(item, Integral) for item in items)
    if isinstance(column, int | Integral) and not numbered and 0 <= int(column) < len(items):
        return int(column)
    raise DataError(
        f"{name} names {quoted(column)}, which is not a column.{suggestion(column, items)} Give "
        f"names ({listing(items, 4)}) or positions from 0 to {len(items) - 1}."
    )


def _from_vector(values: list[Any], n: int, name: str, sizes: bool) -> list[list[int]]:
    if len(values) == n:
        groups: dict[Any, list[int]] = {}
        for position, label in enumerate(values):
            if label is not None and label == label:  # None and NaN mean: in no group
                groups.setdefault(label, []).append(position)
        numeric = all(isinstance(label, int | float) for label in groups)
        return [groups[label] for label in (sorted(groups) if numeric else groups)]
    if not sizes or not all(isinstance(v, int | float | Integral) and v % 1 == 0 for v in values):
        raise DataError(
            f"{name} has {len(values)} labels for {n} columns. Give one label per column, or "
            "one list of columns per group."
        )
    if sum(values) != n or min(values) < 1:
        raise DataError(
            f"The sizes in {name} ({listing(values)}) add up to {sum(values)}, but the data have "
            f"{n} items. Give positive sizes that add up to that."
        )
    return [list(range(a, b)) for a, b in pairwise(accumulate(map(int, values), initial=0))]


def _is_patterns(spec: Any, items: Sequence[Hashable]) -> bool:
    """{"mood": "q1-q5"}, unlike {"q1": "mood"} and {0: "mood"}."""
    return isinstance(spec, Mapping) and all(
        isinstance(name, str) and isinstance(text, str) and name not in items
        for name, text in spec.items()
    )


def _is_labelled_otherwise(spec: Any, items: Sequence[Hashable]) -> bool:
    """Whether a Series has a value for each named column, but under names of its own."""
    if not is_pandas(spec, "Series") or len(spec) != len(items):
        return False
    return isinstance(items[0], str) and isinstance(spec.index[0], str)


def column_groups(
    spec: Any, items: Sequence[Hashable], name: str, *, sizes: bool
) -> list[list[int]]:
    """The positions in each group. Groups do not overlap, and each has at least 2 items.

    `spec` is lists of names or positions, a dict of such lists or of ranges ("q1-q5"), one label
    per column, or, if `sizes`, the lengths of consecutive blocks.
    """
    items = list(items)
    if _is_patterns(spec, items):
        spec = {group: Names(items, "data").expand(text, name) for group, text in spec.items()}
    if is_pandas(spec, "Series") and spec.index.is_unique and set(spec.index) == set(items):
        spec = spec[items]
    elif _is_labelled_otherwise(spec, items):
        raise DataError(
            f"The labels of {name} ({listing(spec.index, 3)}) do not match the columns "
            f"({listing(items, 3)}) one to one. Correct them, or pass a list in column order."
        )
    values = list(spec.values()) if isinstance(spec, Mapping) else is_list(spec) and _as_list(spec)
    if not values or len({is_list(value) for value in values}) > 1:
        raise DataError(f"{name} must be lists of columns, or one label per column; got {spec!r}.")
    if is_list(values[0]):
        groups = [[_position(c, items, name) for c in _as_list(group)] for group in values]
    elif isinstance(spec, Mapping):
        positions = {_position(column, items, name): label for column, label in spec.items()}
        groups = _from_vector(
            [positions.get(j) for j in range(len(items))], len(items), name, False
        )
    else:
        groups = _from_vector(values, len(items), name, sizes)
    seen: set[int] = set()
    for number, group in enumerate(groups, 1):
        for j in group:
            if j in seen:
                raise DataError(
                    f"{name} has column {quoted(items[j])} twice. Groups must not overlap."
                )
            seen.add(j)
        if len(group) < 2:
            has = f"only {quoted(items[group[0]])}" if group else "no item"
            raise DataError(
                f"Group {number} of {name} has {has}. Each needs at least 2 items; merge it with "
                "another."
            )
    return groups


def group_names(spec: Any, items: Sequence[Hashable], groups: list[list[int]]) -> list[str] | None:
    """What `spec` calls its `groups`; None if it gives them no names, or only numbers."""
    if is_pandas(spec, "Series") and set(spec.index) == set(items):
        spec = spec.to_dict()
    if isinstance(spec, Mapping):
        if is_list(next(iter(spec.values()))) or _is_patterns(spec, items):
            return list(map(str, spec))
        labels = [spec.get(item, spec.get(j)) for j, item in enumerate(items)]
    elif len(labels := _as_list(spec)) != len(items):
        return None
    names = [labels[group[0]] for group in groups]
    return list(map(str, names)) if all(isinstance(name, str) for name in names) else None


def numbered_subscales(n: int) -> list[str]:
    """The names of subscales that were given none."""
    return [f"subscale_{h}" for h in range(1, n + 1)]


def membership_of(strata: Any, items: Sequence[Hashable]) -> Array:
    """(n, H): 1 where item j is in stratum h. Without strata, one column."""
    if strata is None:
        return np.ones((len(items), 1))
    groups = column_groups(strata, items, "strata", sizes=True)
    membership = np.zeros((len(items), len(groups)))
    for h, group in enumerate(groups):
        membership[group, h] = 1
    if left := np.flatnonzero(membership.sum(axis=1) == 0).tolist():
        raise DataError(
            f"strata leaves out column {listing(items[j] for j in left)}. Put every item in a "
            "stratum, or drop it from the data."
        )
    return membership
