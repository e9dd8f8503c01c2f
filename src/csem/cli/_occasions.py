"""Two occasions from files: side by side, in two files, or as a row for each person and visit."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

from csem._data.labels import levels_of
from csem._data.names import Names, as_text
from csem._doubts import Gravity, doubt
from csem._errors import DataError, counted, listing, quoted
from csem._remedies import Remedy
from csem.cli._run import Run
from csem.io import Selection, Source, TableLayout, used_rows

_EARLY = re.compile(r"(pre|pretest|test|before|baseline|intake|admission)(?![a-z])", re.I)
_LATE = re.compile(r"post|retest|after|follow|discharge|end|final|(\d+_)?(day|week|month)", re.I)
Patterns = Sequence[str]
Aside = Callable[[Source], list[str]]
"""Gives a file's columns that serve another purpose, and so are no items."""


class Occasion(NamedTuple):
    source: Source
    selection: Selection
    responses: pd.DataFrame


def _read(
    run: Run, source: Source, layout: TableLayout, aside: Aside, rows: Any = None
) -> Occasion:
    layout = replace(layout, aside=[*layout.aside, *aside(source)])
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
    both = _read(run, source, replace(layout, items=[*chosen[0], *chosen[1]]), aside)
    names = Names(both.responses.columns, "The choice of items")
    a, b = (
        names.expand(own, "items") if layout.item else [n for n in own if n in names.position]
        for own in chosen
    )
    if twice := [name for name in a if name in b]:
        raise DataError(f"--first and --second both name {listing(twice)}. Make them narrower.")
    return both._replace(responses=both.responses[a]), both._replace(responses=both.responses[b])


def _read_apart(run: Run, first: Occasion, second: Occasion) -> tuple[Occasion, Occasion]:
    """They need ids. The run's facts so far are of the second alone."""
    del run.facts["Rows filtered out or blank"], run.facts["Persons with missing responses"]
    run.facts["Persons"] = f"{len(first.responses):,} at first, then {len(second.responses):,}"
    for each in (first, second):
        if each.selection.id is None:
            raise DataError(
                f"{each.source.name}: no column was found that labels the persons, so the "
                "occasions cannot be paired.",
                Remedy("Name it with {}.", id=...),
            )
    if (a := first.selection.id) != (b := second.selection.id):
        doubt(f"The persons were paired by {quoted(a)} at first and {quoted(b)} at the second.")
    return first, second


def in_two_files(
    run: Run, sources: Sequence[Source], layout: TableLayout, aside: Aside, *chosen: Patterns
) -> tuple[Occasion, Occasion]:
    """A column to leave out may be in either."""
    every = Names(dict.fromkeys(sources[0].columns + sources[1].columns), "The pair of files")
    left, found = [] if layout.item else every.expand(layout.exclude, "exclude"), []
    for source, patterns, option in zip(sources, chosen, ("first", "second"), strict=True):
        own = replace(layout, items=_items(source, layout, patterns, option) or layout.items)
        own = replace(own, exclude=[n for n in left if n in source.columns]) if left else own
        found.append(_read(run, source, own, aside))
    return _read_apart(run, *found)


def _in_time_order(visits: Sequence[Any]) -> list[Any] | None:
    """Two visits, if their labels tell the order: 1 and 2, week 2 and week 10, pre and post."""
    texts = list(map(as_text, visits))
    for early, late in (visits, visits[::-1]):
        if _EARLY.match(as_text(early)) and _LATE.match(as_text(late)):
            return [early, late]
    if all(isinstance(visit, int | float) for visit in visits):
        return sorted(visits)
    numbers = [list(map(int, re.findall(r"\d+", text))) for text in texts]
    alike = len({re.sub(r"\d+", "0", text) for text in texts}) == 1
    if alike and (sum(a != b for a, b in zip(*numbers, strict=True)) == 1 or numbers[0][0] > 1900):
        return list(visits) if numbers[0] < numbers[1] else list(visits)[::-1]
    return None


def _chosen_visits(visits: list[Any], column: str, first: Patterns, second: Patterns) -> list[Any]:
    names = Names(visits, f"Column {quoted(column)}", "value")
    a, b = names.expand(first, "first"), names.expand(second, "second")
    if len(visits) == 2 and len(a + b) == 1:
        other = [visit for visit in visits if visit not in a + b]
        a, b = a or other, b or other
    elif len(visits) == 2 and not a + b and (ordered := _in_time_order(visits)):
        a, b = ordered[:1], ordered[1:]
    found = f"Column {quoted(column)} has {counted(len(visits), 'occasion')}"
    if len(visits) < 2:
        raise DataError(f"{found}, and it takes two. Check that it is the right column.")
    if not (a and b) or {*a} & {*b}:
        raise DataError(
            f"{found}: {listing(visits)}. Say which is the first, and which the second.",
            Remedy("For example, use {}.", first=visits[0], second=visits[-1]),
        )
    return [a, b]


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
    visits = _chosen_visits(labels.tolist(), column, *chosen)
    a, b = (", ".join(map(as_text, own)) for own in visits)
    doubt(f"The change is from {a} to {b}, in column {quoted(column)}.", gravity=Gravity.NOTE)
    run.facts["Occasions"] = f"from {a} to {b}, in column {column}"
    if layout.person and not layout.item and not layout.score:
        layout = replace(layout, id=layout.person, person=None)
    layout = replace(layout, aside=[column])
    first, second = (
        _read(run, source, layout, aside, np.isin(codes, labels.get_indexer(own))) for own in visits
    )
    return _read_apart(run, first, second)
