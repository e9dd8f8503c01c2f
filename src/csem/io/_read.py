"""`read_responses` and `read_table`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csem import _options as check
from csem._backend import Array
from csem._errors import DataError, listing, quoted, warn
from csem._options import Readable
from csem.io._cells import tidy
from csem.io._columns import expand, find_id
from csem.io._filter import filter_rows
from csem.io._formats import Dialect, from_frame, open_source
from csem.io._source import Source, check_shape

Names = str | Sequence[str] | None
_COLUMN_REMEDY = (
    "The column is mostly text. If it is not an item, use --exclude or --items; if it labels the "
    "persons, --id; for a long table, --person, --item and --score."
)
_CELL_REMEDY = (
    "Correct the cell, declare it missing (--missing), or leave out its line (--skip-lines) or "
    "its column (--items, --exclude)."
)


@dataclass(frozen=True)
class Layout:
    """Where the responses are in a table; see `read_responses`."""

    items: Names = None
    exclude: Names = None
    id: str | bool | None = None
    missing: Any = ()
    reverse: Names = None
    scale: Sequence[float] | None = None
    where: str | None = None
    person: str | None = None
    item: str | None = None
    score: str | None = None
    conditioning: str | None = None

    @property
    def codes(self) -> list[Any]:
        return (
            [] if self.missing is None else np.atleast_1d(np.array(self.missing, object)).tolist()
        )


class Selection(NamedTuple):
    """The responses, and how they map onto the rows of the source."""

    responses: pd.DataFrame
    person_of_row: pd.Series
    """Index: data rows of the source that were used. Values: positions in `responses`."""
    conditioning: Array = None
    id: str | None = None


def used_rows(source: Source, where: str | None, whole: bool = True) -> tuple[Source, list[str]]:
    """The rows that are not blank and pass the filter, and the columns that the filter names."""
    source = source.keep(~source.blank_rows())
    source, named = filter_rows(source, where) if where else (source, [])
    if whole and source.table.empty:
        raise DataError(f"{source.name} has no rows" + (f" for --if {where!r}." if where else "."))
    return source, named


def _stem(name: str) -> str:
    return re.sub(r"\d+[a-z]?$", "", name)


def _candidates(source: Source, layout: Layout, in_filter: Sequence[str]) -> list[str]:
    """The columns that are items unless one of them is the id."""
    left_out = expand(layout.exclude or [], source, "--exclude")
    if layout.items is not None:
        return [name for name in expand(layout.items, source, "--items") if name not in left_out]
    stems = [_stem(name) for name in source.columns]
    # A filter on item3 leaves it an item; a filter on age does not make age one.
    filters = [name for name in dict.fromkeys(in_filter) if stems.count(_stem(name)) == 1]
    if filters := [name for name in filters if name not in left_out and name != layout.id]:
        warn(f"Column {listing(filters)} is used by the row filter and was not taken as an item.")
    if layout.conditioning:
        left_out.append(source.find(layout.conditioning, "--conditioning"))
    return [name for name in source.columns if name not in (*left_out, *filters)]


def _wide(
    source: Source, layout: Layout, in_filter: Sequence[str]
) -> tuple[pd.DataFrame, str | None]:
    names, chosen = _candidates(source, layout, in_filter), layout.items is not None
    parsed = {name: source.parse(name, layout.codes) for name in names}
    if not chosen:
        empty = [
            n for n in names if np.isnan(parsed[n].values).all() and not parsed[n].is_text.any()
        ]
        if empty:
            warn(f"Column {listing(empty)} has no values and was left out.")
        parsed = {name: column for name, column in parsed.items() if name not in empty}
    if isinstance(layout.id, bool | None):
        label = None
        if layout.id is not False:
            label = None if chosen else find_id(source, parsed, among_items=True)
            others = [name for name in source.columns if name not in names]
            if label is None and (chosen or in_filter):
                others = [name for name in others if name != layout.conditioning]
                label = find_id(source, {n: source.parse(n) for n in others}, among_items=False)
        if label:
            warn(f"Column {quoted(label)} labels the persons and is not an item (see --id).")
    else:
        label = source.find(layout.id, "--id")
    parsed.pop(label or "", None)
    for name, column in parsed.items():
        if column.mostly_text:
            source.numbers(name, column, _COLUMN_REMEDY)
    stray = [name for name in parsed if name in source.unnamed]
    if stray and not chosen and len(stray) < len(parsed):
        raise DataError(
            f"{source.name}: {listing(stray)} has values but no name in the header. Name it, or "
            "choose the items with --items or --exclude."
        )
    index = source.labels(label) if label else pd.Index(source.table.index + 1)
    if not index.is_unique:
        repeat = int(index.duplicated().argmax())
        warn(f"{source.place(repeat, label or '')}: the id {quoted(index[repeat])} occurs again.")
    columns = {name: source.numbers(name, column, _CELL_REMEDY) for name, column in parsed.items()}
    return pd.DataFrame(columns, index=index.rename("person")), label


def _long(source: Source, layout: Layout) -> tuple[pd.DataFrame, Array]:
    given = {"--person": layout.person, "--item": layout.item, "--score": layout.score}
    if absent := [option for option, name in given.items() if name is None]:
        raise DataError(f"A long table needs --person, --item and --score; {absent[0]} is missing.")
    person, item, score = (source.find(name, option) for option, name in given.items())
    rows, persons = pd.factorize(source.labels(person))
    columns, items = pd.factorize(source.labels(item))
    check_shape(f"{source.name}, as a wide table,", len(persons), len(items))
    cells = pd.Index(rows * len(items) + columns)
    if not cells.is_unique:
        again = int(cells.duplicated().argmax())
        raise DataError(
            f"{source.name}, {source.line(int((cells == cells[again]).argmax()))} and "
            f"{source.line(again)} both score person {quoted(persons[rows[again]])} on item "
            f"{quoted(items[columns[again]])}. Remove one, or choose rows with --if."
        )
    values = np.full((len(persons), len(items)), np.nan)
    values[rows, columns] = source.numbers(score, source.parse(score, layout.codes), _CELL_REMEDY)
    wide = from_frame(pd.DataFrame(values, columns=[tidy(name) for name in items]), source.name)
    names = _candidates(wide, replace(layout, conditioning=None), [])
    return wide.table[names].set_axis(persons.rename("person")), rows


def _reversed(responses: pd.DataFrame, layout: Layout, name: str) -> pd.DataFrame:
    names = expand(layout.reverse or [], from_frame(responses.iloc[:0], name), "--reverse")
    least, most = responses.min(axis=None), responses.max(axis=None)
    if layout.scale is None:
        low, high = least, most
        warn(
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


def select(source: Source, layout: Layout, whole: bool = True) -> Selection:
    """The responses in `source`. Unless it is the `whole` table, no row need pass the filter."""
    source, in_filter = used_rows(source, layout.where, whole)
    if layout.person or layout.item or layout.score:
        (responses, person_of_row), label = _long(source, layout), layout.person
    else:
        responses, label = _wide(source, layout, in_filter)
        person_of_row = np.arange(len(source.table))
    if responses.shape[1] < 2:
        raise DataError(
            f"At least 2 items are needed, and {source.name} gave {responses.shape[1]} "
            f"(its columns: {listing(source.columns)}). Check --items and --delimiter."
        )
    if layout.reverse:
        responses = _reversed(responses, layout, source.name)
    conditioning = None
    if layout.conditioning:
        values = pd.Series(source.numbers(source.find(layout.conditioning, "--conditioning")))
        if (values.groupby(person_of_row).nunique() > 1).any():
            raise DataError(f"--conditioning: {layout.conditioning!r} varies within a person.")
        conditioning = values.groupby(person_of_row).first().to_numpy()
    return Selection(responses, pd.Series(person_of_row, source.table.index), conditioning, label)


@check.public
def read_responses(
    path: Readable,
    *,
    items: Names = None,
    exclude: Names = None,
    id: str | bool | None = None,
    missing: Any = (),
    reverse: Names = None,
    scale: Sequence[float] | None = None,
    where: str | None = None,
    person: str | None = None,
    item: str | None = None,
    score: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    skip_lines: Sequence[int] = (),
) -> pd.DataFrame:
    """Read a persons × items table from text, a spreadsheet, Stata, SPSS, Parquet or .npy.

    What was inferred about the file is told in a `CsemWarning`. Messages spell options as the
    command line does: `--skip-lines` is `skip_lines` here, and `--if` is `where`.

    Parameters
    ----------
    path : path, "-" for standard input, or an open file
    items, exclude : str or list of str, optional
        Columns to use or to leave out: names, ranges in file order ("q1-q10") and globs ("q*").
    id : str or False, optional
        The column that labels persons. By default it is looked for; False numbers them from 1.
    missing : value or list
        Codes that mean a missing response, besides empty, NA, N/A and ".".
    reverse : str or list of str, optional
        Items to score as lowest + highest − x.
    scale : (lowest, highest), optional
        For `reverse`; by default the extremes of all items.
    where : str, optional
        Keep the rows for which this holds, as in Stata's `if`: "age >= 18 & site == 'north'".
    person, item, score : str, optional
        The three columns of a long table.
    sheet : str or int, optional
        A sheet's name, or its number from 1; by default the first that holds a table.
    encoding, delimiter, decimal : str, optional
        Found from the text by default.
    header : int or bool, optional
        The number of the line with the names, True for the first line, False for no names.
    skip_lines : list of int
        Numbers of lines (or sheet rows) to ignore.

    Returns
    -------
    DataFrame
        Floats, with NaN for missing responses, indexed by `person`.
    """
    source = open_source(path, Dialect(sheet, encoding, delimiter, decimal, header, skip_lines))
    layout = Layout(items, exclude, id, missing, reverse, scale, where, person, item, score)
    return select(source, layout).responses


@check.public
def read_table(
    path: Readable,
    *,
    where: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    skip_lines: Sequence[int] = (),
) -> pd.DataFrame:
    """Read any table whole, such as ratings, item parameters or a conversion table.

    The formats and options are those of `read_responses`. Columns that hold only numbers become
    numeric. The index counts the file's data rows from 1, as `read_responses(id=False)` does.
    """
    source = open_source(path, Dialect(sheet, encoding, delimiter, decimal, header, skip_lines))
    source = used_rows(source, where)[0]
    table = source.typed().assign(
        **{name: source.parse(name).values for name in source.user_missing}
    )
    return table.set_axis(table.index + 1)
