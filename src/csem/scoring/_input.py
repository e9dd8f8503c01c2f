"""From a wide or a long table to `CodedAnswers`, without ever widening a sparse one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, precise, to_host
from csem._backend.parts import Parts, is_dask
from csem._calls import DataError, Doubt, Remedy, hand_in, personal, quoted
from csem._calls import options as check
from csem._data import NA_ACTIONS, Choices, NaAction, Responses, Rows
from csem._data.checks.keying import MOST_ITEMS_PAIRED
from csem._data.labels import stray_labels
from csem._data.loading import Needs, checked_table
from csem._data.long import Long, chosen, long_of, score_ranges
from csem._data.tables import RowLabels, Table, columns_of
from csem.scoring._answers import CodedAnswers, by_answer, by_item, is_sparse, listed


class Persons(NamedTuple):
    """Who was scored."""

    labels: RowLabels
    kept: Array
    """Their positions among the rows of a wide table; None if those are all, or it was long."""
    n_dropped: int


@dataclass(frozen=True)
class Given:
    """The responses as they were given, with each item's count and range."""

    items: Sequence[Hashable]
    answered: Array
    low: Array
    high: Array
    persons: Persons
    most_answered: int
    source: Responses | Long
    dropped: Doubt | None = None
    is_long: bool = False

    @property
    def n_persons(self) -> int:
        return len(self.persons.labels)

    @property
    def is_one_form(self) -> bool:
        """Whether most persons were given most items, unlike with booklets or an adaptive test."""
        return bool(self.answered.sum() > self.n_missing)

    @property
    def n_missing(self) -> int:
        """Among the items that somebody answered."""
        return int(self.n_persons * np.count_nonzero(self.answered) - self.answered.sum())

    @property
    def has_moments(self) -> bool:
        """Whether the checks that compare columns can be made."""
        return isinstance(self.source, Responses) and self.source.moments is not None

    def first_offence(self, low: Array, high: Array) -> tuple[str, int, float] | None:
        """The place, item and value of the first response that is no whole number in its range."""
        if isinstance(self.source, Long):
            long = self.source
            person, item = long.facets
            offends = ~_is_category(long.scores, low[item.codes], high[item.codes])
            if not offends.any():
                return None
            i = int(offends.argmax())
            j, who = item.codes[i], personal(quoted(person.labels[person.codes[i]]))
            return f"person {who}, item {quoted(self.items[j])}", j, long.scores[i]
        table, in_range = self.source, (self.low >= low).all() and (self.high <= high).all()
        if in_range and table.at_hand and table.parts.items[0].values.dtype.kind in "biu":
            return None
        found = table.first_offence(partial(_are_categories, low=low, high=high))
        return found and (table.cell(found[0], found[1]), found[1], found[2])

    def coded(self, lowest: Array, n_categories: Array, batch: int | None) -> CodedAnswers:
        """No response may be outside its item's categories."""
        source, n_outcomes = self.source, int(n_categories.sum())
        offsets = np.cumsum(n_categories) - n_categories - lowest
        if isinstance(source, Long):
            person, item = (facet.codes for facet in source.facets)
            order = np.argsort(person, kind="stable")
            outcome = (source.scores + offsets[item]).astype(np.int32)
            with precise(source.like):
                parts = Parts([by_answer(source.like, person[order], outcome[order], n_outcomes)])
        elif is_sparse(self.answered.sum(), self.n_persons, len(self.items)):
            parts = source.parts.map(partial(listed, offsets=offsets, n_outcomes=n_outcomes))
        else:
            parts = source.parts.map(partial(by_item, lowest=lowest))
            return CodedAnswers.coded_by_item(parts, source.like, n_categories, batch)
        return CodedAnswers.coded_by_answer(
            parts, source.like, n_outcomes, self.most_answered, batch
        )

    @property
    def complete(self) -> Array:
        """Which items everybody answered."""
        return self.answered == self.n_persons


@kernel
def _is_category(x: Array, low: Array, high: Array) -> Array:
    x = Place.of(low).floats(x)
    return (x >= low) & (x <= high) & (x == namespace(x).round(x))


def _are_categories(block: Array, *, low: Array, high: Array) -> Array:
    place = Place.of(block)
    return _is_category(block, place.floats(low), place.floats(high))


def _labels_and_positions(rows: Rows, start: int) -> tuple[RowLabels, Array]:
    own = np.arange(len(rows.labels)) if rows.kept is None else to_host(rows.kept)
    return rows.labels, start + own


def _persons_of(responses: Responses) -> Persons:
    starts = list(accumulate(responses.input_sizes, initial=0))[:-1]
    parts = responses.parts.map(_labels_and_positions, responses.parts.each(starts)).collect()
    (labels, *others), positions = zip(*parts, strict=True)
    if others:
        import pandas as pd

        first, *others = (
            each if isinstance(each, pd.Index) else pd.Index(each) for each, _ in parts
        )
        labels = first.append(others)
    return Persons(
        labels, np.concatenate(positions) if responses.n_dropped else None, responses.n_dropped
    )


def _worth_moments(answered: Array, n_persons: int) -> bool:
    """They take time for every pair of items, of which few meet in a large pool."""
    is_pool = len(answered) > MOST_ITEMS_PAIRED and is_sparse(
        answered.sum(), n_persons, len(answered)
    )
    return bool(answered.all()) and not is_pool


def _of_wide(data: Any, na_action: NaAction, needs: Needs, **more: Any) -> Given:
    needs = needs._replace(by_person=1, moments=_worth_moments)
    responses, dropped = checked_table(data, na_action, needs=needs, **more)
    counts = responses.missing_answers
    return Given(
        items=responses.items,
        answered=responses.answered,
        low=responses.low,
        high=responses.high,
        persons=_persons_of(responses),
        most_answered=int(np.flatnonzero(counts.rows_by_count)[-1])
        if counts
        else responses.n_items,
        source=responses,
        dropped=dropped,
    )


def _require_single_answers(long: Long) -> None:
    person, item = long.facets
    cells = person.codes.astype(np.int64) * len(item.labels) + item.codes
    order = np.argsort(cells, kind="stable")
    if len(again := np.flatnonzero(np.diff(cells[order]) == 0)):
        first, second = order[again[0]], order[again[0] + 1]
        raise DataError(
            f"Person {personal(quoted(person.labels[person.codes[first]]))} has two scores on item "
            f"{quoted(item.labels[item.codes[first]])}, in {long.row(first)} and "
            f"{long.row(second)}. Remove one."
        )


def _of_long(
    data: Any, names: dict[str, Any], na_action: NaAction, needs: Needs, choices: Choices
) -> Given:
    if absent := [option for option, name in names.items() if name is None]:
        raise DataError(
            "A long table needs a person, an item and a score column.",
            Remedy("Add {}.", **dict.fromkeys(absent, ...)),
        )
    if choices.get("id") is not None:
        raise DataError("In a long table, `person=` labels the persons. Leave `id=` out.")
    if is_dask(data) or (columns := columns_of(data)) is None:
        raise DataError(
            f"A long table must be a DataFrame or a mapping of columns; got {type(data).__name__}."
        )
    every = long_of(
        columns, [names["person"], names["item"]], [names["score"]], None, names["person"]
    )
    recoding: Any = {name: choices.get(name) for name in ("missing", "exclude", "reverse", "scale")}
    long = chosen(every, 0, recoding | {"na_action": na_action, "item": None})
    _require_single_answers(long)
    person, item = long.facets
    hand_in([*stray_labels(person, of_persons=True), *stray_labels(item, of_persons=False)])
    shape = len(person.labels), len(item.labels)
    persons = Persons(person.labels, None, len(every.facets[0].labels) - shape[0])
    if not is_sparse(len(long.scores), *shape):
        values = np.full(shape, np.nan)
        values[person.codes, item.codes] = long.scores
        with precise(long.like):
            table = Table(Place.of(long.like).floats(values), person.labels, item.labels.tolist())
        return replace(_of_wide(table, "available", needs), persons=persons, is_long=True)
    low, high = score_ranges(long, item)
    return Given(
        items=item.labels.tolist(),
        answered=np.bincount(item.codes),
        low=low,
        high=high,
        persons=persons,
        most_answered=int(np.bincount(person.codes).max()),
        source=long,
        is_long=True,
    )


def load_given(
    data: Any,
    long_names: dict[str, Any],
    na_action: NaAction,
    needs: Needs,
    choices: Choices,
    batch: int | None = None,
) -> Given:
    """`long_names` are the options person, item and score. One answer is enough for a person."""
    check.choice("na_action", na_action, NA_ACTIONS)
    if any(name is not None for name in long_names.values()):
        return _of_long(data, long_names, na_action, needs, choices)
    return _of_wide(data, na_action, needs, batch=batch, **choices)
