"""A file in parts: one for each combination of the labels in some columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import About, DataError, counted, doubt, listing, quoted
from csem._data.labels import in_sorted_order, levels_of
from csem.io._cells.meaning import distinct_cells
from csem.io._cells.source import Source
from csem.io._select.keys import rows_labelled
from csem.io._select.layout import TableLayout
from csem.io._select.selection import used_rows

MOST_PARTS = 1000
_SMALL = re.compile("[1-9]?[0-9]|")


def _rows_by_labels(
    source: Source, columns: Sequence[str], codes: Sequence[Any]
) -> dict[tuple[Any, ...], Array]:
    """The data rows of each combination, in sorted order. Rows that lack a label are in none."""
    levels = [in_sorted_order(levels_of(source.categories(name, codes), name)) for name in columns]
    table = pd.DataFrame({j: each.codes for j, each in enumerate(levels)}, source.table.index)
    groups = table[(table >= 0).all(axis=1)].groupby(list(table))
    if groups.ngroups > MOST_PARTS:
        raise DataError(
            About("each"),
            f"{listing(columns)} would give {groups.ngroups:,} analyses; the limit is "
            f"{MOST_PARTS:,}. Check that no column labels the persons.",
        )

    def labels_of(own: Sequence[int]) -> tuple[Any, ...]:
        return tuple(each.labels[code] for each, code in zip(levels, own, strict=True))

    return {labels_of(own): rows.index.to_numpy() for own, rows in groups}


def _as_numbers(column: pd.Series) -> pd.Series | Array:
    """A column of text that holds only small whole numbers and gaps, as those. Else itself."""
    if column.dtype != "category":
        return column
    codes, cells = distinct_cells(column)
    if not all(isinstance(cell, str) and _SMALL.fullmatch(cell) for cell in cells):
        return column
    values = np.array([float(cell or "nan") for cell in cells])[codes]
    return values if np.isnan(values).any() else values.astype(np.int8)


def _in_rows(source: Source, rows: Array, whole: Source, columns: Sequence[str]) -> Source:
    table = source.table.loc[rows]
    if source.declared:  # A category that only other parts have is no level of this one.
        categories = table.select_dtypes("category").items()
        table = table.assign(
            **{n: column.cat.remove_unused_categories() for n, column in categories}
        )
    return replace(source, table=table, whole=whole, no_items=source.no_items.union(columns))


def in_parts(
    source: Source, columns: Sequence[str], layout: TableLayout
) -> dict[tuple[Any, ...], Source]:
    """The rows that pass the filter, by their labels. Each has its own key row, or else all."""
    if not source.declared:  # Every part would pay again for each column that is kept as text.
        plain = {name: _as_numbers(column) for name, column in source.table.items()}
        source = replace(source, table=pd.DataFrame(plain, source.table.index))
    keys = rows_labelled(source, layout.key_row) if layout.key_row else np.zeros(0, int)
    persons = source.keep(~np.isin(np.arange(len(source.table)), keys))
    whole = used_rows(persons, layout.where, layout.all_rows)
    parts = _rows_by_labels(whole, columns, layout.codes)
    if not parts:
        raise DataError(
            About("each"), f"no row of {source.name} has a value of {listing(columns)}."
        )
    if not (labelled := whole.table.index.isin(np.concatenate(list(parts.values())))).all():
        rows, either = counted(int((~labelled).sum()), "row"), " or of ".join(map(quoted, columns))
        doubt(
            f"{source.name}: left out {rows} with no value of {either}. The first is "
            f"{whole.line(int(labelled.argmin()))}."
        )
    own_keys = _rows_by_labels(source.at(keys), columns, layout.codes) if len(keys) else {}
    every_key = source.table.index[keys].to_numpy()
    return {
        labels: _in_rows(source, np.r_[own_keys.get(labels, every_key), rows], whole, columns)
        for labels, rows in parts.items()
    }
