"""Examining a long table, or an array with facets. Each facet in turn is taken as the items."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csem._backend import HOST, Array, Place, is_gpu, kernel, namespace, precise, to_host
from csem._calls import Doubt, Words
from csem._data.checked import Responses, as_responses
from csem._data.checks.codes import of_codes
from csem._data.checks.keying import of_keying
from csem._data.checks.non_items import non_levels, of_non_items
from csem._data.checks.scales import MOST_LEVELS_ON_SCALES, unequal_scales
from csem._data.labels import Levels, stray_labels
from csem._data.long import Long, ranks_within

_MOST_SCORES, _MOST_LEVELS, _MOST_CELLS = 100_000, 300, 4_000_000
_FEW_SCORES = 10_000
"""So few are examined on the host, wherever they are."""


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
    on_scales: Callable[[Hashable], Words] | None,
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
    pooled = [] if tables else [as_responses(long.scores[:, None], ["score"], long.rows)]
    yield from _of_facets(tables, pooled, [facet.name for facet in long.facets], on_scales, apart)


@kernel
def _extreme_positions(values: Array) -> Array:
    xp = namespace(values)
    values = Place.of(values).floats(values)
    return xp.stack([xp.argmin(values), xp.argmax(values)])


@kernel
def _levels_as_columns(values: Array, *, person: int, facet: int) -> Array:
    xp = namespace(values)
    moved = xp.moveaxis(Place.of(values).floats(values), (person, facet), (0, values.ndim - 1))
    return xp.reshape(moved, (-1, values.shape[facet]))


def _sampled_persons(values: Array, person: int) -> Array:
    """The positions of those whom `_sample` would keep."""
    step = math.prod(values.shape) // _MOST_SCORES
    kept = np.arange(0, values.shape[person], max(step, 1))
    if step < 2:
        return kept
    extremes = np.unravel_index(to_host(_extreme_positions(values)), values.shape)[person]
    return np.union1d(kept, extremes)


def examine_array(
    values: Array,
    labels: Mapping[str, Any],
    person: int,
    on_scales: Callable[[Hashable], Words] | None,
    apart: Collection[int] = (),
    groups: Collection[int] = (),
) -> list[Doubt]:
    """`examine_long` for a complete array, with the `labels` of each axis. It stays on a GPU."""
    names, place = list(labels), Place.of(values)
    if not is_gpu(place) or math.prod(values.shape) <= _FEW_SCORES:
        values, place = to_host(values).astype(float, copy=False), HOST
    with precise(values):
        shape, kept = values.shape, _sampled_persons(values, person)
        if len(kept) < shape[person]:
            values = place.xp.take(values, place.codes(kept), axis=person)
        n_scores, tables = math.prod(values.shape), {}
        for f, (name, levels) in enumerate(labels.items()):
            n_rows = n_scores // len(levels)
            fits = 2 <= len(levels) <= _MOST_LEVELS and n_rows >= 2 and n_scores <= _MOST_CELLS
            if fits and f not in (person, *groups):
                rows = labels[names[person]][kept].repeat(n_rows // len(kept))
                table = _levels_as_columns(values, person=person, facet=f)
                found = as_responses(table, levels.tolist(), rows)
                tables[f] = replace(found, nouns=(names[person], name))
        pooled = []
        if not tables:
            positions = np.ix_(*(kept if f == person else range(n) for f, n in enumerate(shape)))
            scores = place.floats(place.xp.reshape(values, (-1, 1)))
            pooled = [
                as_responses(scores, ["score"], np.ravel_multi_index(positions, shape).ravel())
            ]
        return list(_of_facets(tables, pooled, names, on_scales, apart))


def _of_facets(
    tables: Mapping[int, Responses],
    pooled: Sequence[Responses],
    names: Sequence[Hashable],
    on_scales: Callable[[Hashable], Words] | None,
    apart: Collection[int],
) -> Iterator[Doubt]:
    """`tables` have a facet's levels as their items. If there is none, all scores are `pooled`."""
    for f, table in tables.items():
        if odd := non_levels(table):
            yield from of_non_items(table, odd, item=names[f])
            return
    # An essay's marks look like codes beside 0/1 items, unless the items are the columns.
    found = (of_codes(table, np.arange(table.n_items)) for table in (*tables.values(), *pooled))
    if codes := min(found, key=len):
        yield from codes
        return
    for f, table in tables.items():
        yield from of_keying(table, surely=True, item=names[f])
        if on_scales and f not in apart and table.n_items <= MOST_LEVELS_ON_SCALES:
            scales = unequal_scales(table.spread, table.items)
            if scales:
                finding = f"The levels of {table.nouns[1]!r} are on different scales: {scales}."
                yield Doubt(finding, *on_scales(names[f]), topic="scales")
