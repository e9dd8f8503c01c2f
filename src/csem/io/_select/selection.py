"""Finding the responses in a table: its persons, its items and their scores."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._backend.parts import Parts
from csem._calls import About, DataError, Remedy, doubt, hand_in, listing, personal, quoted
from csem._data.choosing import recoded
from csem._data.names import Names
from csem._data.tables import Table
from csem.io._cells.meaning import Parsed
from csem.io._cells.source import Source, from_frame
from csem.io._select.hints import of_layout, of_points
from csem.io._select.ids import id_columns, repeats_in
from csem.io._select.keys import keyed, refuse_response_strings, split_strings, take_key_row
from csem.io._select.layout import Key, TableLayout, candidates, label_columns
from csem.io._select.long import listed, widened
from csem.io._select.row_filter import filter_rows
from csem.io._select.scoring import scores_of
from csem.io._select.shuffled import by_question, of_shuffling
from csem.io._select.summaries import Everything, refuse_key_row, without_summaries


class Selection(NamedTuple):
    """The responses, and how they map onto the rows of the source."""

    responses: pd.DataFrame
    person_of_row: pd.Series
    """Index: data rows of the source that were used. Values: positions in `responses`."""
    conditioning: Array = None
    ids: Sequence[str] = ()
    """The columns that label the persons."""
    offered: Sequence[str] = ()
    """For a part of a file: the chosen items in order, with those that this part never met."""
    unmet: Collection[str] = ()

    def met(self, patterns: Any, option: str) -> Any:
        """An option that names items, without those that were never met."""
        if not self.unmet or not patterns:
            return patterns
        named = Names(self.offered, "The choice of items").expand(patterns, option)
        return [name for name in named if name not in self.unmet]

    def per_person(self, values: pd.Series, name: str, option: str) -> pd.Series:
        """Each person's one value in column `name`, from `values` by data row; else NaN."""
        own = values.loc[self.person_of_row.index].groupby(self.person_of_row.to_numpy())
        if (varies := own.nunique() > 1).any():
            (person,) = self.responses.index[[varies.idxmax()]].tolist()
            raise DataError(
                About(option),
                f"{name!r} varies within a person, such as {personal(quoted(person))}.",
            )
        return own.first()


def _filtered(source: Source, where: str | None, whole: bool) -> tuple[Source, list[str]]:
    """The rows that pass the filter, and the columns that it names."""
    passed, named = filter_rows(source, where) if where else (source, [])
    source = source if source.whole else passed
    if whole and source.table.empty:
        if where:
            raise DataError(About("where"), f"{source.name} has no rows for which {where}.")
        raise DataError(f"{source.name} has no rows.")
    return source, named


def used_rows(source: Source, where: str | None, all_rows: bool) -> Source:
    """The rows of any table that are no blank or summary, and pass the filter."""
    source = source.without_blank_rows()
    return _filtered(source if all_rows else without_summaries(source), where, whole=True)[0]


def rows_of(table: pd.DataFrame, name: str, where: str | None) -> pd.DataFrame:
    """The rows that pass the filter."""
    return _filtered(from_frame(table, name), where, whole=True)[0].table


def _is_empty(column: Parsed) -> bool:
    values, is_text = column
    return bool(np.isnan(values[0]) and np.isnan(values).all() and not is_text.any())


def _items_and_id(
    source: Source, layout: TableLayout, in_filter: Sequence[str]
) -> tuple[dict[str, Parsed], list[str]]:
    names = candidates(source, layout, in_filter)
    if len(names) <= 8:
        refuse_response_strings(source, names)
    if layout.items is None:
        first = layout.parse(source.at([0]), names)
        late = layout.parse(source, [name for name in names if _is_empty(first[name])])
        if source.whole:
            late = {n: p for n, p in late.items() if _is_empty(p) and source.whole.is_blank(n)}
        if empty := dict.fromkeys(name for name, column in late.items() if _is_empty(column)):
            doubt(f"Column {listing(empty)} has no values and was left out.")
        names = [name for name in names if name not in empty]
    ids = id_columns(source, layout, names, bool(in_filter))
    return layout.parse(source, [name for name in names if name not in ids]), ids


def _wide(
    source: Source, layout: TableLayout, in_filter: Sequence[str], key: Key
) -> tuple[pd.DataFrame, list[str]]:
    parsed, ids = _items_and_id(source, layout, in_filter)
    if key is None:
        columns = scores_of(source, layout, parsed)
        hand_in(of_points(source, parsed))
    else:
        columns = keyed(source, key, list(parsed), layout.codes)
    stray = [name for name in parsed if name in source.unnamed]
    if stray and layout.items is None and len(stray) < len(parsed):
        raise DataError(
            f"{source.name}: {listing(stray)} has values but no name in the header. Name it.",
            Remedy("Or leave it out with {}.", exclude=stray),
        )
    index = source.joint_labels(ids) if ids else pd.Index(source.table.index + 1)
    if ids:
        hand_in(repeats_in(source, ids, parsed))
    # Column by column, so that a large table is never held twice.
    small = {column.dtype for column in columns.values()} == {np.dtype(np.int8)}
    values = np.empty((len(columns), len(index)), np.int8 if small else float)
    names = list(columns)
    parsed.clear()
    for j, name in enumerate(names):
        values[j] = columns.pop(name)
    return pd.DataFrame(values.T, index.rename("person"), names, copy=False), ids


def _reversed(responses: pd.DataFrame, layout: TableLayout, source: Source) -> pd.DataFrame:
    names = Names(responses.columns, f"The choice of items from {source.name}")
    names.repeated = {old: new for old, new in source.repeated.items() if new[0] in names.position}
    table = Parts([Table(responses.to_numpy(float))])
    (turned,) = recoded(table, names, {"reverse": layout.reverse, "scale": layout.scale}).items
    return pd.DataFrame(turned.values, responses.index, responses.columns, copy=False)


def persons_only(
    source: Source, layout: TableLayout, everything: Everything | None = None
) -> Source:
    """A wide table without its summary rows."""
    if layout.all_rows or not len(source.table):
        return source
    refuse_key_row(source)
    names = candidates(source, layout, [])

    def numbers(rows: Source) -> Array:
        columns = [column.values for column in layout.parse(rows, names).values()]
        return np.reshape(columns, (len(names), len(rows.table))).T

    return without_summaries(source, numbers, everything)


def _prepared(source: Source, layout: TableLayout) -> tuple[Source, TableLayout, Key]:
    """A wide table with its strings split, and without its key."""
    source = source.without_blank_rows()
    key = cast("Key", layout.key)
    if layout.split and len(source.table):
        source, items = split_strings(source, source.names.expand(layout.split, "split"))
        layout = layout if layout.items else replace(layout, items=items)
    if layout.key_row is not None:
        if layout.key is not None:
            raise DataError(About("key_row"), "a key was given as well. Give one of the two.")
        source, key = take_key_row(source, layout.key_row)
    return source, layout, key


def is_long(source: Source, layout: TableLayout) -> bool:
    """Whether the options say that there is a row for each response."""
    if not layout.item:
        n_scores = len(source.names.expand(layout.score, "score"))
        return n_scores == 1 or bool(layout.person and not n_scores)
    return bool(layout.person or layout.score or not layout.items)


def _long_rows(source: Source, layout: TableLayout) -> Source:
    for option in ("key", "key_row", "split"):
        if getattr(layout, option):
            raise DataError(About(option), "this is for a table with one row per person.")
    return used_rows(source, layout.where, layout.all_rows)


def select_long(source: Source, layout: TableLayout) -> tuple[pd.DataFrame, Selection]:
    """A long source as the columns person, item and score, by line. Nothing is reversed.

    The `responses` of its selection have the persons, and no columns.
    """
    source = _long_rows(source, layout)
    persons, items, scores, chosen = listed(source, layout)
    columns = {
        name: pd.Categorical.from_codes(levels.codes, levels.labels)
        for name, levels in (("person", persons), ("item", items))
    }
    table = pd.DataFrame(columns | {"score": scores}, source.lines[source.table.index])
    nobody = pd.DataFrame(index=persons.labels.rename("person"))
    selection = Selection(nobody, pd.Series(persons.codes, source.table.index))
    if source.whole:
        answered = set(items.labels[np.unique(items.codes[~np.isnan(scores)])])
        unmet = [name for name in chosen if name not in answered]
        selection, chosen = selection._replace(offered=chosen, unmet=unmet), [*answered & {*chosen}]
    return table[table["item"].isin(chosen)], selection


def select(source: Source, layout: TableLayout, whole: bool = True) -> Selection:
    """The responses in `source`. Unless it is the `whole` table, no row need pass the filter."""
    if not layout.item and len(scores := source.names.expand(layout.score, "score")) > 1:
        layout = replace(
            layout, items=scores, id=layout.person or layout.id, person=None, score=None
        )
    if is_long(source, layout):
        source = _long_rows(source, layout)
        responses, person_of_row = widened(source, layout)
        ids = label_columns(source, layout.person, "person")
    else:
        source, layout, key = _prepared(source, layout)
        source, in_filter = _filtered(persons_only(source, layout), layout.where, whole)
        responses, ids = _wide(source, layout, in_filter, key)
        person_of_row = np.arange(len(source.table))
        if layout.item:  # A shuffled quiz.
            responses = by_question(responses, source, source.names.expand(layout.item, "item"))
        elif whole and responses.size:
            hand_in([*of_layout(responses, source.name), *of_shuffling(responses, source)])
    if responses.shape[1] < (1 if layout.are_totals else 2):
        raise DataError(
            f"At least {'1 total is' if layout.are_totals else '2 items are'} needed, and "
            f"{source.name} gave {responses.shape[1]} (its columns: {listing(source.columns)}).",
            Remedy("If those should be several, set {}.", delimiter=...)
            if len(source.columns) == 1
            else "The error is estimated from the answers to single items; totals are not enough.",
            Remedy("To analyse totals all the same, use {}.", totals=True)
            if responses.shape[1]
            else "",
        )
    if layout.reverse:
        responses = _reversed(responses, layout, source)
    found = Selection(responses, pd.Series(person_of_row, source.table.index), None, ids)
    if source.whole:
        unmet = responses.columns[responses.count() == 0].tolist()
        offered, responses = list(responses), responses.drop(columns=unmet)
        found = found._replace(responses=responses, offered=offered, unmet=unmet)
    if not layout.conditioning:
        return found
    name = source.find(layout.conditioning, "conditioning")
    values = pd.Series(source.numbers(name), source.table.index)
    if len(codes := values[np.isnan(source.parse(name, layout.codes).values)].dropna()):
        doubt(
            f"Column {quoted(name)} holds {codes.iloc[0]:g}, which is a missing code for the "
            "items. It was used as a value to condition on.",
            Remedy("To leave those rows out, use {}.", where=f"`{name}` != {codes.iloc[0]:g}"),
        )
    return found._replace(conditioning=found.per_person(values, name, "conditioning").to_numpy())
