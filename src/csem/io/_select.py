"""Finding the responses in a table: its persons, its items and their scores."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from csem import _options as check
from csem._backend import Array
from csem._doubts import doubt
from csem._errors import DataError, listing, quoted
from csem.io._cells import Parsed, tidy
from csem.io._columns import expand, find_id
from csem.io._filter import filter_rows
from csem.io._formats import from_frame
from csem.io._hints import doubt_layout
from csem.io._layout import CELL_REMEDY, Key, Layout, candidates
from csem.io._long import widened
from csem.io._scoring import (
    doubt_labelled_codes,
    doubt_leading_numbers,
    is_response_string,
    key_by_item,
    remedy_for_text,
    scored,
    split_strings,
    take_key_row,
)
from csem.io._source import Source
from csem.io._summaries import refuse_key_row, without_summaries

_COLUMN_REMEDY = (
    "The column is mostly text. If it is not an item, use --exclude or --items; if it labels the "
    "persons, --id; for a long table, --person, --item and --score."
)


class Selection(NamedTuple):
    """The responses, and how they map onto the rows of the source."""

    responses: pd.DataFrame
    person_of_row: pd.Series
    """Index: data rows of the source that were used. Values: positions in `responses`."""
    conditioning: Array = None
    id: str | None = None


def used_rows(
    source: Source, where: str | None, whole: bool = True, all_rows: bool = False
) -> tuple[Source, list[str]]:
    """The rows that are no blank or summary and pass the filter, and the columns that it names."""
    source = source.keep(~source.blank_rows())
    source = source if all_rows or not whole else without_summaries(source)
    source, named = filter_rows(source, where) if where else (source, [])
    if whole and source.table.empty:
        raise DataError(f"{source.name} has no rows" + (f" for --if {where!r}." if where else "."))
    return source, named


def _id_column(
    source: Source,
    layout: Layout,
    parsed: Mapping[str, Parsed],
    names: Sequence[str],
    in_filter: Sequence[str],
) -> str | None:
    if not isinstance(layout.id, bool | None):
        return source.find(layout.id, "--id")
    if layout.id is False:
        return None
    chosen = layout.items is not None
    label = None if chosen else find_id(source, parsed, among_items=True)
    if label is None and (chosen or in_filter or layout.exclude):
        others = [name for name in source.columns if name not in (*names, layout.conditioning)]
        label = find_id(source, {n: source.parse(n) for n in others}, among_items=False)
        label = label if chosen or in_filter else None
    if label:
        doubt(f"Column {quoted(label)} labels the persons and is not an item (see --id).")
    return label


def _item_columns(source: Source, layout: Layout, names: Sequence[str]) -> dict[str, Parsed]:
    parsed = {name: layout.parse(source, name) for name in names}
    for name in names if len(names) <= 8 else ():
        if name != layout.id and is_response_string(source, name):
            raise DataError(
                f"{source.place(0, name)} holds {quoted(tidy(source.table[name].iloc[0]))}, which "
                f"looks like a string of responses. Turn it into items with --split "
                f"{shlex.quote(name)}, or leave it out with --exclude."
            )
    if layout.items is not None:
        return parsed
    if empty := [
        n
        for n, p in parsed.items()
        if np.isnan(p.values[:1]).all() and np.isnan(p.values).all() and not p.is_text.any()
    ]:
        doubt(f"Column {listing(empty)} has no values and was left out.")
    return {name: column for name, column in parsed.items() if name not in empty}


def _scores(
    source: Source, layout: Layout, parsed: Mapping[str, Parsed], key: Key
) -> dict[str, Array]:
    if key is not None:
        if not isinstance(key, Mapping):
            return scored(source, key_by_item(key, list(parsed)), layout.codes)
        if lacking := [name for name in parsed if name not in key]:
            raise DataError(
                f"The key row has no answer for {listing(lacking)}. Leave it out (--exclude)."
            )
        return scored(source, {name: key[name] for name in parsed}, layout.codes)
    for name, column in parsed.items():
        if column.mostly_text:
            source.numbers(name, column, remedy_for_text(source, parsed, name) or _COLUMN_REMEDY)
    doubt_leading_numbers(source, parsed)
    remedy = (
        "Give it a score in --labels, or declare it missing (--missing)."
        if layout.labels
        else CELL_REMEDY
    )
    return {name: source.numbers(name, column, remedy) for name, column in parsed.items()}


def _wide(
    source: Source, layout: Layout, in_filter: Sequence[str], key: Key
) -> tuple[pd.DataFrame, str | None]:
    names, chosen = candidates(source, layout, in_filter), layout.items is not None
    parsed = _item_columns(source, layout, names)
    label = _id_column(source, layout, parsed, names, in_filter)
    parsed.pop(label or "", None)
    columns = _scores(source, layout, parsed, key)
    stray = [name for name in parsed if name in source.unnamed]
    if stray and not chosen and len(stray) < len(parsed):
        raise DataError(
            f"{source.name}: {listing(stray)} has values but no name in the header. Name it, or "
            "choose the items with --items or --exclude."
        )
    index = source.labels(label) if label else pd.Index(source.table.index + 1)
    if not index.is_unique:
        repeat = int(index.duplicated().argmax())
        doubt(f"{source.place(repeat, label or '')}: the id {quoted(index[repeat])} occurs again.")
    # Column by column, so that a large table is never held twice.
    small = {column.dtype for column in columns.values()} == {np.dtype(np.int8)}
    values, names = np.empty((len(columns), len(index)), np.int8 if small else float), list(columns)
    parsed.clear()
    for j, name in enumerate(names):
        values[j] = columns.pop(name)
    return pd.DataFrame(values.T, index.rename("person"), names, copy=False), label


def _reversed(responses: pd.DataFrame, layout: Layout, name: str) -> pd.DataFrame:
    names = expand(layout.reverse or [], from_frame(responses.iloc[:0], name), "--reverse")
    least, most = responses.min(axis=None), responses.max(axis=None)
    if layout.scale is None:
        low, high = least, most
        doubt(
            f"Reversed {listing(names)} as {low + high:g} − x, taking the scale to run from "
            f"{low:g} to {high:g}. If it does not, set --scale."
        )
    else:
        if np.shape(layout.scale) != (2,):
            raise DataError(f"scale must be a pair (lowest, highest); got {layout.scale!r}.")
        low, high = (check.number("scale", end) for end in layout.scale)
        if (outside := ((responses[names] < low) | (responses[names] > high)).any()).any():
            raise DataError(
                f"Column {quoted(outside.idxmax())} has values outside --scale {low:g} {high:g}. "
                "Correct the scale, or declare missing codes with --missing."
            )
    return responses.assign(**{name: low + high - responses[name] for name in names})


def _persons_only(source: Source, layout: Layout, whole: bool) -> tuple[Source, Layout, Key]:
    """A wide table with its strings split, and without its key and its summary rows."""
    source, key = source.keep(~source.blank_rows()), cast("Key", layout.key)
    if layout.split and len(source.table):
        source, items = split_strings(source, expand(layout.split, source, "--split"))
        layout = layout if layout.items else replace(layout, items=items)
    if layout.key_row is not None:
        if layout.key is not None:
            raise DataError("Give either --key or --key-row, not both.")
        source, key = take_key_row(source, layout.key_row)
    if whole and not layout.all_rows and len(source.table):
        refuse_key_row(source)
        names = [n for n in candidates(source, layout, []) if n != layout.id]

        def numbers(rows: Source) -> Array:
            return np.reshape(
                [layout.parse(rows, n).values for n in names], (-1, len(rows.table))
            ).T

        source = without_summaries(source, numbers)
    return source, layout, key


def select(source: Source, layout: Layout, whole: bool = True) -> Selection:
    """The responses in `source`. Unless it is the `whole` table, no row need pass the filter."""
    if layout.person or layout.item or layout.score:
        if layout.key or layout.key_row or layout.split:
            raise DataError("--key, --key-row and --split are for a table with one row per person.")
        source = used_rows(source, layout.where, whole, layout.all_rows)[0]
        (responses, person_of_row), label = widened(source, layout), layout.person
    else:
        source, layout, key = _persons_only(source, layout, whole)
        source, in_filter = used_rows(source, layout.where, whole, all_rows=True)
        responses, label = _wide(source, layout, in_filter, key)
        person_of_row = np.arange(len(source.table))
        if whole and responses.size:
            doubt_layout(responses, source.name)
            doubt_labelled_codes(source, responses)
    if responses.shape[1] < 2:
        raise DataError(
            f"At least 2 items are needed, and {source.name} gave {responses.shape[1]} "
            f"(its columns: {listing(source.columns)}). Check --items and --delimiter."
        )
    if layout.reverse:
        responses = _reversed(responses.astype(float), layout, source.name)
    conditioning = None
    if layout.conditioning:
        values = pd.Series(source.numbers(source.find(layout.conditioning, "--conditioning")))
        if (values.groupby(person_of_row).nunique() > 1).any():
            raise DataError(f"--conditioning: {layout.conditioning!r} varies within a person.")
        conditioning = values.groupby(person_of_row).first().to_numpy()
    return Selection(responses, pd.Series(person_of_row, source.table.index), conditioning, label)
