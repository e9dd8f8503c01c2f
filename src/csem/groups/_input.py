"""Complete responses, and the group of each person."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array
from csem._calls import About, DataError, Remedy, doubt, listing
from csem._data import AllChoices, Responses, load_responses
from csem._data.choosing import chosen_columns, codes_of
from csem._data.labels import Levels, in_sorted_order, levels_of
from csem._data.names import Names
from csem._data.subsets import (
    column_or_vector,
    named_rows,
    one_for_each_row,
    refuse_distributed,
    rows_at,
    rows_kept,
    two_dimensional,
)

EVERYBODY = "all"
MOST_GROUPS = 200
"""A person's group must fit in a byte."""
_ONE_LENGTH = "Groups are compared at equal totals, which needs complete rows."


class Grouped(NamedTuple):
    responses: Responses
    codes: Array
    """Each person's position in `labels`."""
    labels: list[Hashable]
    reference: int | None


def _check_labels(levels: Levels) -> None:
    if not 2 <= (n := len(levels.labels)) <= MOST_GROUPS:
        raise DataError(
            f"It takes 2 to {MOST_GROUPS} groups, and {levels.name!r} gives {n:,} among the rows "
            f"that can be used{': ' if n else ''}{listing(levels.labels.tolist(), 4)}.",
            "Merge them, or cut a measure such as age into bands." if n > 2 else "",
        )
    if EVERYBODY in levels.labels.tolist():
        raise DataError(f"A group is named {EVERYBODY!r}, which stands for everybody. Rename it.")


def load_groups(data: Any, groups: Any, reference: Hashable, choices: AllChoices) -> Grouped:
    refuse_distributed("compare_groups", data, groups)
    if choices.get("na_action") == "available":
        raise DataError(
            About("na_action"),
            f"'available' is not possible here. {_ONE_LENGTH}",
            Remedy("Use {} instead.", na_action="listwise"),
        )
    name = groups if isinstance(groups, str) else getattr(groups, "name", None) or "groups"
    missing = codes_of(choices.get("missing")) if isinstance(groups, str) else []
    data, groups = column_or_vector(data, groups, choices.get("id"), "groups")
    data = chosen_columns(data, choices.pop("id", None), choices.pop("exclude", None))
    table = two_dimensional(data, "data")
    groups = one_for_each_row(groups, table, "groups")
    levels = levels_of(groups.mask(groups.isin(missing)), name)
    if (unlabelled := levels.codes < 0).any():
        doubt(
            f"Dropped {unlabelled.sum():,} of {len(unlabelled):,} rows that have no group, also "
            f"from {EVERYBODY!r}: {named_rows(table, unlabelled)}."
        )
    _check_labels(levels := levels.in_rows(~unlabelled))
    labelled = rows_at(table, np.flatnonzero(~unlabelled))
    responses = load_responses(labelled, why_listwise=[_ONE_LENGTH], scales="g-study", **choices)
    before, levels = levels.labels, levels.in_rows(rows_kept(responses))
    if len(lost := before[~before.isin(levels.labels)]):
        doubt(f"Group {listing(lost.tolist())} has no row that can be used, and is not shown.")
        _check_labels(levels)
    levels = in_sorted_order(levels)
    codes, labels = levels.codes, levels.labels.tolist()
    if reference is not None:
        reference = Names(labels, "The comparison", "group").find(reference, "reference")
    responses = replace(responses, input_sizes=[len(unlabelled)])
    return Grouped(responses, codes, labels, None if reference is None else labels.index(reference))
