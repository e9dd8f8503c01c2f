"""The doubts of a long table: those of persons × items, with each facet in turn as the items."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from csem._backend import Array
from csem._calls import Doubt, Words
from csem._data.checked import Responses, as_responses
from csem._data.checks.codes import of_codes
from csem._data.checks.keying import of_keying
from csem._data.checks.non_items import non_levels, of_non_items
from csem._data.checks.scales import unequal_scales
from csem._data.labels import Levels, stray_labels
from csem._data.long import Long, ranks_within

_MOST_SCORES, _MOST_LEVELS, _MOST_CELLS = 100_000, 300, 4_000_000
_MOST_LEVELS_ON_SCALES = 50
"""Among many raters, some are bound to lack the highest score."""


def _sample(long: Long, person: int) -> Long:
    """Evenly spaced persons of a large table, and two who have its extremes."""
    if (step := len(long.scores) // _MOST_SCORES) < 2:
        return long
    codes = long.facets[person].codes
    kept = np.arange(codes.max() + 1) % step == 0
    kept[codes[[long.scores.argmin(), long.scores.argmax()]]] = True
    return long.in_rows(kept[codes])


def _by_level(long: Long, persons: Levels, facet: Levels) -> Responses | None:
    """A column for each level. A person with several scores at one level takes several rows."""
    if not 2 <= (width := len(facet.labels)) <= _MOST_LEVELS:
        return None
    ranks = ranks_within(persons.codes * width + facet.codes)
    depth = np.zeros(len(persons.labels), np.intp)
    np.maximum.at(depth, persons.codes, ranks + 1)
    if not 2 <= depth.sum() <= _MOST_CELLS / width:
        return None
    table: Array = np.full((depth.sum(), width), np.nan)
    table[(np.cumsum(depth) - depth)[persons.codes] + ranks, facet.codes] = long.scores
    responses = as_responses(table, facet.labels.tolist(), persons.labels.repeat(depth))
    return replace(responses, nouns=(str(persons.name), str(facet.name)))


def examine_long(
    long: Long,
    person: int,
    on_scales: Callable[[Levels], Words] | None,
    apart: Collection[int] = (),
    groups: Collection[int] = (),
) -> Iterator[Doubt]:
    """Stray labels, totals, missing codes, reversed levels, and levels on different scales.

    `on_scales` says what to do about those. The facets that are `apart` may have them. The
    `groups` hold the persons, whose labels may start anew in each.
    """
    for f, facet in enumerate(long.facets):
        yield from stray_labels(facet, f in (person, *groups))
    long = _sample(long, person)
    persons = long.facets[person]
    others = {f: facet for f, facet in enumerate(long.facets) if f not in (person, *groups)}
    each = {f: _by_level(long, persons, facet) for f, facet in others.items()}
    tables = {f: table for f, table in each.items() if table}
    for f, table in tables.items():
        if odd := non_levels(table):
            yield from of_non_items(table, odd, item=long.facets[f].name)
            return
    pooled = [] if tables else [as_responses(long.scores[:, None], ["score"], long.rows)]
    # An essay's marks look like codes beside 0/1 items, unless the items are the columns.
    found = (of_codes(table, np.arange(table.n_items)) for table in (*tables.values(), *pooled))
    if codes := min(found, key=len):
        yield from codes
        return
    for f, table in tables.items():
        yield from of_keying(table, surely=True, item=long.facets[f].name)
        if on_scales and f not in apart and table.n_items <= _MOST_LEVELS_ON_SCALES:
            scales = unequal_scales(table.spread, table.items)
            if scales:
                finding = f"The levels of {table.nouns[1]!r} are on different scales: {scales}."
                yield Doubt(finding, *on_scales(long.facets[f]), topic="scales")
