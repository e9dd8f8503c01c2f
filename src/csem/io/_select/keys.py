"""Response strings, and scoring answers by a key."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import About, DataError, Remedy, doubt, listing, personal, quoted
from csem._data.ids import named_like_id
from csem.io._cells.meaning import distinct_cells, folded, tidy, to_number
from csem.io._cells.source import Source, check_shape, with_own_names


def _is_response_string(source: Source, name: str) -> bool:
    """Whether cells are equally long runs of a few digits or option letters."""
    cells = source.table[name].iloc[:200].tolist()
    cells = [cell if isinstance(cell, str) else tidy(cell) for cell in cells]
    lengths = Counter(map(len, cells))
    signs = set("".join(cells)) - set(" .*-")
    length = max(lengths, default=0)
    if len(cells) < 5 or length < 5 or not signs or named_like_id(name):
        return False
    # A spreadsheet drops the leading zeros of 0/1 strings.
    even = lengths[length] >= (0.2 if signs == {"0", "1"} else 0.9) * len(cells)
    letters = {sign.upper() for sign in signs} <= set("ABCDETF")
    varying = sum(
        len(set(signs_at)) > 1 for signs_at in zip(*(c.rjust(length) for c in cells), strict=True)
    )
    return (
        even
        and varying >= 0.8 * length
        and (letters or (signs <= set("0123456789") and len(signs) <= 7))
    )


def refuse_response_strings(source: Source, names: Sequence[str]) -> None:
    for name in (n for n in names if _is_response_string(source, n)):
        cell = personal(quoted(tidy(source.table[name].iloc[0])))  # It may be an id.
        raise DataError(
            f"{source.place(0, name)} holds {cell}, which looks like a string of responses.",
            Remedy("Turn it into items with {}.", split=name),
            Remedy("Or leave it out with {}.", exclude=[name]),
        )


def split_strings(source: Source, names: Sequence[str]) -> tuple[Source, list[str]]:
    """The source with a column for each character of those columns, and the new columns' names."""
    table, new = source.table.drop(columns=list(names)), {}
    for name, column in source.table[list(names)].items():
        cells = [
            c if isinstance(c, str) and c == c.strip('="') else tidy(c) for c in column.tolist()
        ]
        if len({len(cell) for cell in cells if cell.strip()}) > 1:
            cells = [cell.strip() for cell in cells]
        length = max(map(len, cells))
        short = [i for i, cell in enumerate(cells) if 0 < len(cell) < length]
        if short and all(not isinstance(column.iloc[i], str) for i in short):
            doubt(
                f"Column {quoted(name)} is stored as numbers; its strings got their leading zeros "
                f"back."
            )
            cells = [cell and cell.zfill(length) for cell in cells]
        elif short:
            raise DataError(
                f"{source.place(short[0], name)}: {quoted(cells[short[0]])} has "
                f"{len(cells[short[0]])} characters and the longest string {length}, so its "
                f"responses have no sure place. "
                'Mark omitted items with ".", and restore any leading zeros.'
            )
        check_shape(source.name, len(cells), length)
        signs = np.array([cell.ljust(length) for cell in cells]).view("U1").reshape(-1, length)
        # A column of blanks at either end is padding.
        used = np.flatnonzero((signs != " ").any(axis=0))
        for i, j in enumerate(range(used[0], used[-1] + 1) if len(used) else (), 1):
            new[f"{name}_{i}"] = pd.Series(pd.Categorical(signs[:, j].astype(object)), table.index)
    source = replace(source, table=pd.concat([table, pd.DataFrame(new)], axis=1))
    return with_own_names(source), list(new)


def rows_labelled(source: Source, label: str) -> Array:
    """Their positions, by the first column that has the label."""
    for name in source.columns:
        codes, cells = distinct_cells(source.table[name])
        rows = np.flatnonzero(np.array([folded(cell) == folded(label) for cell in cells])[codes])
        if len(rows):
            return rows
    raise DataError(About("key_row"), f"no row of {source.name} is labelled {quoted(label)}.")


def take_key_row(source: Source, label: str) -> tuple[Source, dict[str, Any]]:
    """The source without the row that has this label, and that row's other cells by column."""
    if len(rows := rows_labelled(source, label)) > 1:
        raise DataError(
            About("key_row"),
            f"{quoted(label)} labels {source.line(rows[0])} and "
            f"{source.line(rows[1])}. Analyse one form at a time.",
            Remedy("Choose its rows with {}.", skip_lines=...),
            Remedy("Or name the column of the forms in {}.", each=...),
        )
    key = source.table.iloc[rows[0]].items()
    rest = source.keep(np.arange(len(source.table)) != rows[0])
    return rest, {n: cell for n, cell in key if folded(cell) not in ("", folded(label))}


def _key_by_item(key: Any, names: Sequence[str]) -> dict[str, object]:
    if isinstance(key, Mapping):
        if lacking := [name for name in names if name not in key]:
            raise DataError(
                f"The key has no answer for {listing(lacking)}.",
                Remedy("Leave it out with {}.", exclude=lacking),
            )
        return {name: key[name] for name in names}
    if isinstance(key, str):
        words = re.split(r"[,;\s]+", key.strip())
        key = words if len(words) == len(names) else list("".join(words))
    if len(key) != len(names):
        raise DataError(
            f"The key has {len(key)} answers for {len(names)} items ({listing(names)}). Give one "
            "for each.",
            Remedy("Or choose the items with {}.", items=...),
        )
    return dict(zip(names, key, strict=True))


def keyed(source: Source, key: Any, names: Sequence[str], missing: Any) -> dict[str, Array]:
    """1 for the key's answer, 0 for any other, and NaN for none."""
    columns = {}
    never = []
    if source.whole and isinstance(key, Mapping):  # A form's key lacks the other forms' items.
        key = {name: "" for name in names if source.is_blank(name)} | dict(key)
    key = _key_by_item(key, names)
    for name, right in key.items():
        values, is_text = source.parse(name, missing)
        if (number := to_number(right, source.decimal)) is None:
            codes, cells = distinct_cells(source.table[name])
            correct = np.array([folded(cell) == folded(right) for cell in cells])[codes]
        else:
            correct = values == number
        columns[name] = np.where(np.isnan(values) & ~is_text, np.nan, correct)
        if not correct.any() and not (source.whole and np.isnan(columns[name]).all()):
            never.append(name)
    if never and not any(np.any(column == 1) for column in columns.values()) and len(source.table):
        raise DataError(
            f"No answer matches the key ({listing(map(tidy, key.values()))}). Write it as the "
            "answers are written: letters for letters, and numbers for option numbers."
        )
    if never:
        doubt(f"Nobody gave the key's answer to item {listing(never)}. Check the key.")
    return columns
