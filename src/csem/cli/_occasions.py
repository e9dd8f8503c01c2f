"""Two occasions from files: side by side, in two files, or as a row for each person and visit.

The column that pairs the rows is checked against the others. The data cannot confirm which visit
is the first, so that is read only from labels that leave no doubt.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import DataError, Gravity, Remedy, Words, counted, doubt, listing, quoted
from csem._data.ids import SAMPLE_ROWS
from csem._data.labels import levels_of, spelling_key
from csem._data.names import Names, as_text
from csem.cli._run import Run
from csem.io import Selection, Source, TableLayout, used_rows

Read = tuple[Source, Selection]


def _other_labels(source: Source, selection: Selection) -> dict[tuple[str, bool], pd.Series]:
    """The columns in which most persons differ, by name and whether they hold text.

    Each has the labels that one person alone has, by that person's position.
    """
    rows = source.table.index.get_indexer(selection.person_of_row.index)
    head, found = source.at(rows[:SAMPLE_ROWS]), {}
    for name in source.columns:
        is_other = name not in selection.ids and name not in selection.responses
        if is_other and 2 * head.any_labels(name).nunique() > len(head.table):
            labels = pd.Series(source.any_labels(name)[rows]).map(spelling_key)
            own = labels[labels != ""].drop_duplicates(keep=False)
            found[name, head.parse(name).mostly_text] = own
    return found


def _better_pairing(first: Read, second: Read) -> list[str]:
    """A column of each that pairs the rows otherwise than the ids do, and to better agreement."""
    tables = first[1].responses, second[1].responses
    x, y = (table.mean(axis=1).reset_index(drop=True) for table in tables)
    by_id = tables[1].index.map(as_text).get_indexer(tables[0].index.map(as_text))

    def agreement(rows: Array, partners: Array) -> float:
        with np.errstate(all="ignore"):
            return float(x[rows].corr(y.reindex(partners).set_axis(rows), min_periods=3))

    pairs = product(_other_labels(*first).items(), _other_labels(*second).items())
    for ((name, is_text), a), ((other_name, other_is_text), b) in pairs:
        if name != other_name and not (is_text and other_is_text):
            continue
        found = pd.Index(b).get_indexer(a)
        rows, partners = a.index.to_numpy()[found >= 0], b.index.to_numpy()[found[found >= 0]]
        differs = (by_id[rows] >= 0) & (by_id[rows] != partners)
        is_rival = 2 * len(rows) >= min(len(x), len(y)) and differs.any()
        if is_rival and agreement(rows, partners) > agreement(rows, by_id[rows]):
            return list(dict.fromkeys([name, other_name]))
    return []


def check_pairing(first: Read, second: Read, is_named: bool) -> None:
    """If another column pairs the rows better, a guessed id is an error and a named one a doubt."""
    if not (rival := _better_pairing(first, second)):
        return
    words: Words = [
        f"Column {listing(rival)} pairs the rows otherwise than {listing(first[1].ids)} does, and "
        "the totals then agree better.",
        Remedy("If it labels the persons, use {} instead.", id=rival[0])
        if len(rival) == 1
        else Remedy("If it labels the persons, give it one name, and that to {}.", id=...),
    ]
    if not is_named:
        raise DataError(*words)
    doubt(*words, gravity=Gravity.GRAVE)


_UNIT = "(?:minute|hour|day|week|month|year)s?"
_EVENT = "(?: ?(?:test|treatment|intervention|therapy|training|op|assessment|survey|visit))?"
_EARLY = re.compile(f"(?:pre|before|baseline|intake|admission){_EVENT}")
_LATE = re.compile(
    rf"(?:post|after|retest|discharge|final|end(?:line| of(?: study)?)?"
    rf"|follow ?up(?: ?\d+(?: ?{_UNIT})?)?|(?:{_UNIT} ?\d+|\d+ ?{_UNIT})(?: follow ?up)?){_EVENT}"
)
_ELAPSED = re.compile(rf"({_UNIT} |)(-?\d+(?:\.\d+)?)( ?{_UNIT}|)")
_COUNTS_BACK = re.compile(r"before|pre(?![a-z])|prior|ago|minus|until|left|vor\b|\d ?[ap]m\b")
_HYPHEN = re.compile(r"(?<=[a-z])-(?=[a-z])|(?<=\d)-(?=[a-z])")
_COUNTER = re.compile(r"\b(visit|wave|session|round|occasion|time ?point|time|assessment)-")


def _plain(visit: Any) -> str:
    """The label in lower case, without REDCap's arm or any dash that is surely a hyphen."""
    text = re.sub(r"_arm_\d+$", "", as_text(visit).lower()).replace("_", " ")
    return _COUNTER.sub(r"\1 ", _HYPHEN.sub(" ", re.sub("[−–]", "-", text)))


def _by_words(early: str, late: str) -> bool:
    """Whether they are pre and post, or baseline and week 6, in this order."""
    one_event = re.fullmatch(r"(pre|before)(.*)\n(post|after)\2|test\nre ?test", f"{early}\n{late}")
    return bool(one_event or (_EARLY.fullmatch(early) and _LATE.fullmatch(late)))


def _times(a: str, b: str) -> Sequence[Any] | None:
    """Numbers that order two labels of one form: day -7 and day 1, T2 and T10, or dates."""
    first, second = _ELAPSED.fullmatch(a), _ELAPSED.fullmatch(b)
    if first and second:
        units = {(found[1] + found[3]).strip().removesuffix("s") for found in (first, second)}
        return [float(first[2]), float(second[2])] if len(units) == 1 else None
    if re.sub(r"\d+", "0", a) != re.sub(r"\d+", "0", b) or _COUNTS_BACK.search(a):
        return None
    numbers = [list(map(int, re.findall(r"\d+", text))) for text in (a, b)]
    n_different = sum(x != y for x, y in zip(*numbers, strict=True))
    if re.match(r"(19|20)\d\d\D\d", a):
        return numbers
    is_date = re.fullmatch(r"\d+([-./])\d+\1\d+", a)
    # In any other label, a dash may be a minus, and a mark may start decimals.
    is_plain = is_date or not re.search(r"- ?\d|\d[.,]\d", a)
    return numbers if n_different == 1 and is_plain else None


def _in_time_order(visits: Sequence[Any]) -> list[Any] | None:
    """Two visits, if their labels tell the order."""
    if all(isinstance(visit, int | float) for visit in visits):
        return sorted(visits)
    a, b = map(_plain, visits)
    times = _times(a, b) or (0, 0)
    if _by_words(a, b) or times[0] < times[1]:
        return list(visits)
    return list(visits)[::-1] if _by_words(b, a) or times[0] > times[1] else None


def chosen_visits(
    visits: list[Any], column: str, first: Sequence[str], second: Sequence[str]
) -> list[Any]:
    """The values of the first occasion, and those of the second."""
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


Patterns = Sequence[str]
Aside = Callable[[Source, TableLayout], list[str]]
"""Gives a file's columns that serve another purpose, and so are no items."""


class Occasion(NamedTuple):
    source: Source
    selection: Selection

    @property
    def responses(self) -> pd.DataFrame:
        return self.selection.responses


def _read(
    run: Run, source: Source, layout: TableLayout, aside: Aside, rows: Any = None
) -> Occasion:
    layout = replace(layout, aside=[*layout.aside, *aside(source, layout)])
    selection = run.read_responses(source if rows is None else source.keep(rows), layout)
    return Occasion(source, selection)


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
    selection = both.selection
    names = Names(selection.offered or both.responses.columns, "The choice of items")
    a, b = (
        names.expand(own, "items") if layout.item else [n for n in own if n in names.position]
        for own in chosen
    )
    if twice := [name for name in a if name in b]:
        raise DataError(f"--first and --second both name {listing(twice)}. Make them narrower.")

    def occasion(items: list[str]) -> Occasion:
        responses = both.responses[[name for name in items if name not in selection.unmet]]
        return both._replace(selection=selection._replace(responses=responses, offered=items))

    return occasion(a), occasion(b)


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


def _of_persons(source: Source, first: Occasion) -> Source:
    """The rows of a second file for the persons of a part of the first, by the same id columns."""
    ids = first.selection.ids
    if not (ids and all(map(source.names.has, ids))):
        raise DataError(
            f"{source.name} has neither the columns of --each nor the id column of "
            f"{first.source.name}.",
            Remedy("Name one that both have, with {}.", id=...),
        )
    persons = first.responses.index.map(spelling_key)

    def are_theirs(table: Source) -> Array:
        labels = table.joint_labels([table.find(name, "id") for name in ids], complete=False)
        return labels.map(spelling_key).isin(persons)

    assert first.source.whole
    if are_theirs(first.source.whole).sum() > are_theirs(first.source).sum():
        raise DataError(
            f"Its values of {listing(ids)} occur in other parts too, so they do not tell which "
            f"rows of {source.name} are its own. Give that file the columns of --each."
        )
    return replace(source.keep(are_theirs(source)), whole=source)


def in_two_files(
    run: Run, sources: Sequence[Source], layout: TableLayout, aside: Aside, *chosen: Patterns
) -> tuple[Occasion, Occasion]:
    """A column to leave out may be in either."""
    every = Names(dict.fromkeys(sources[0].columns + sources[1].columns), "The pair of files")
    left = [] if layout.item else every.expand(layout.exclude, "exclude")
    found: list[Occasion] = []
    for source, patterns, option in zip(sources, chosen, ("first", "second"), strict=True):
        is_chosen = _items(source, layout, patterns, option)
        own = replace(layout, items=patterns) if is_chosen else layout
        own = replace(own, exclude=[n for n in left if n in source.columns]) if left else own
        if found and run.is_part and not source.whole:
            source = _of_persons(source, found[0])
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
    layout = replace(layout, aside=[*layout.aside, column])
    first, second = (
        _read(run, source, layout, aside, np.isin(codes, labels.get_indexer(own))) for own in visits
    )
    return _read_apart(run, layout, first, second)
