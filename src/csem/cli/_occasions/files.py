"""Two occasions from files: side by side, in two files, or as a row for each person and visit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

from csem._calls import DataError, Gravity, Remedy, counted, doubt, listing, quoted
from csem._data.labels import levels_of
from csem._data.names import Names, as_text
from csem.cli._occasions.pairing import check_pairing
from csem.cli._occasions.visits import chosen_visits
from csem.cli._run import Run
from csem.io import Selection, Source, TableLayout, used_rows

Patterns = Sequence[str]
Aside = Callable[[Source, TableLayout], list[str]]
"""Gives a file's columns that serve another purpose, and so are no items."""


class Occasion(NamedTuple):
    source: Source
    selection: Selection
    responses: pd.DataFrame


def _read(
    run: Run, source: Source, layout: TableLayout, aside: Aside, rows: Any = None
) -> Occasion:
    layout = replace(layout, aside=[*layout.aside, *aside(source, layout)])
    selection = run.read_responses(source if rows is None else source.keep(rows), layout)
    return Occasion(source, selection, selection.responses)


def _items(source: Source, layout: TableLayout, patterns: Patterns, option: str) -> Patterns:
    """In a long table they are no columns, and are looked for when it has been read."""
    return patterns if layout.item else source.names.expand(patterns, option)


def side_by_side(
    run: Run, source: Source, layout: TableLayout, aside: Aside, first: Patterns, second: Patterns
) -> tuple[Occasion, Occasion]:
    if not (first and second):
        raise click.UsageError(
            "Say where the occasions are: their columns, as in --first 'pre_*' --second 'post_*'; "
            "a second file; or --occasion, if each visit has a row."
        )
    if layout.items:
        raise click.UsageError("--first and --second name the items here; leave out --items.")
    chosen = _items(source, layout, first, "first"), _items(source, layout, second, "second")
    both = _read(run, source, replace(layout, items=[*first, *second]), aside)
    names = Names(both.responses.columns, "The choice of items")
    a, b = (
        names.expand(own, "items") if layout.item else [n for n in own if n in names.position]
        for own in chosen
    )
    if twice := [name for name in a if name in b]:
        raise DataError(f"--first and --second both name {listing(twice)}. Make them narrower.")
    return both._replace(responses=both.responses[a]), both._replace(responses=both.responses[b])


def _read_apart(
    run: Run, layout: TableLayout, first: Occasion, second: Occasion
) -> tuple[Occasion, Occasion]:
    """They need ids. The run's facts so far are of the second alone."""
    del run.facts["Rows filtered out or blank"], run.facts["Persons with missing responses"]
    run.facts["Persons"] = f"{len(first.responses):,} at first, then {len(second.responses):,}"
    is_unique = all(each.responses.index.is_unique for each in (first, second))
    if not (is_unique and first.selection.ids and second.selection.ids):
        run.withhold("repeated persons")  # The run will stop, and no row will be used.
    for each in (first, second):
        if not each.selection.ids:
            raise DataError(
                f"{each.source.name}: no column was found that labels the persons, with another "
                "value for each, so the occasions cannot be paired.",
                Remedy("Name it with {}.", id=...),
            )
    if (a := first.selection.ids) != (b := second.selection.ids):
        doubt(f"The persons were paired by {listing(a)} at first and {listing(b)} at the second.")
    is_named = bool(layout.id or layout.person)
    if is_named or first.source is second.source:
        run.withhold("row numbers")
    if is_unique and not layout.score:
        check_pairing((first.source, first.selection), (second.source, second.selection), is_named)
    return first, second


def in_two_files(
    run: Run, sources: Sequence[Source], layout: TableLayout, aside: Aside, *chosen: Patterns
) -> tuple[Occasion, Occasion]:
    """A column to leave out may be in either."""
    every = Names(dict.fromkeys(sources[0].columns + sources[1].columns), "The pair of files")
    left, found = [] if layout.item else every.expand(layout.exclude, "exclude"), []
    for source, patterns, option in zip(sources, chosen, ("first", "second"), strict=True):
        is_chosen = _items(source, layout, patterns, option)
        own = replace(layout, items=patterns) if is_chosen else layout
        own = replace(own, exclude=[n for n in left if n in source.columns]) if left else own
        found.append(_read(run, source, own, aside))
    return _read_apart(run, layout, *found)


def by_visit(
    run: Run, source: Source, layout: TableLayout, aside: Aside, column: str, *chosen: Patterns
) -> tuple[Occasion, Occasion]:
    source = used_rows(source, None, layout.all_rows)
    column = source.find(column, "occasion")
    _, codes, labels = levels_of(source.categories(column), column)
    if (blank := codes < 0).any():
        doubt(
            f"{source.place(int(blank.argmax()), column)} is empty. Left out "
            f"{counted(int(blank.sum()), 'row')} without an occasion."
        )
    visits = chosen_visits(labels.tolist(), column, *chosen)
    a, b = (", ".join(map(as_text, own)) for own in visits)
    doubt(f"The change is from {a} to {b}, in column {quoted(column)}.", gravity=Gravity.NOTE)
    run.facts["Occasions"] = f"from {a} to {b}, in column {column}"
    if layout.person and not layout.item and not layout.score:
        layout = replace(layout, id=layout.person, person=None)
    layout = replace(layout, aside=[column])
    first, second = (
        _read(run, source, layout, aside, np.isin(codes, labels.get_indexer(own))) for own in visits
    )
    return _read_apart(run, layout, first, second)
