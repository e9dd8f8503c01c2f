"""From one row a response to persons × items."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._data.labels import merged_labels
from csem._errors import DataError, quoted
from csem.io._cells import distinct_cells, tidy
from csem.io._formats import from_frame
from csem.io._layout import CELL_REMEDY, Layout, candidates
from csem.io._source import Source, check_shape


def _further_facet(source: Source, cells: pd.Index, used: Sequence[str]) -> str | None:
    """A column that tells apart rows of one person and item."""
    repeated, found = cells.duplicated(keep=False), []
    for name in (n for n in source.columns if n not in used):
        codes, distinct = distinct_cells(source.table[name][repeated])
        if pd.MultiIndex.from_arrays([cells[repeated], codes]).is_unique:
            found.append((len(distinct), name))
    return min(found)[1] if found else None


def widened(source: Source, layout: Layout) -> tuple[pd.DataFrame, Array]:
    given = {"--person": layout.person, "--item": layout.item, "--score": layout.score}
    if absent := [option for option, name in given.items() if name is None]:
        raise DataError(f"A long table needs --person, --item and --score; {absent[0]} is missing.")
    person, item, score = (source.find(name, option) for option, name in given.items())
    rows, persons = pd.factorize(merged_labels(source.labels(person), person))
    columns, items = pd.factorize(merged_labels(source.labels(item), item))
    check_shape(f"{source.name}, as a wide table,", len(persons), len(items))
    cells = pd.Index(rows * len(items) + columns)
    if not cells.is_unique:
        again, remedy = int(cells.duplicated().argmax()), "Remove one, or choose rows with --if."
        if facet := _further_facet(source, cells, (person, item, score)):
            level = source.any_labels(facet)[again]
            test = f"`{facet}` == " + (f'"{level}"' if isinstance(level, str) else str(level))
            remedy = (
                f"They differ in column {quoted(facet)}, so that is a further facet. Take one of "
                f"its levels with --if {shlex.quote(test)}, or all of them with csem g-study."
            )
        raise DataError(
            f"{source.name}, {source.line(int((cells == cells[again]).argmax()))} and "
            f"{source.line(again)} both score person {quoted(persons[rows[again]])} on item "
            f"{quoted(items[columns[again]])}. {remedy}"
        )
    values = np.full((len(persons), len(items)), np.nan)
    remedy = f"{CELL_REMEDY} Score text answers with --labels."
    values[rows, columns] = source.numbers(score, layout.parse(source, score), remedy)
    wide = from_frame(pd.DataFrame(values, columns=[tidy(name) for name in items]), source.name)
    names = candidates(wide, replace(layout, conditioning=None), [])
    return wide.table[names].set_axis(persons.rename("person")), rows
