"""Persons by the items that they answered and their total on those."""

from typing import Any, NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    cross_product,
    kernel,
    namespace,
    precise,
    row_sums,
    segment_sum,
    to_host,
)
from csem._backend.segments import distinct_rows
from csem._data.missing import require_links
from csem._stored import stored
from csem.rasch._categories import Categories
from csem.rasch._missing import IncompleteLikelihood
from csem.rasch._solution import warm_by_cell


@stored
class Cells(NamedTuple):
    """The distinct pairs of pattern and total, and each person's."""

    present: Array
    """(patterns, items)"""
    pattern: Array
    score: Array
    of_person: Array


@kernel
def _answered(x: Array) -> Array:
    return Place.of(x).floats(x == x)


@kernel
def _side_by_side(pattern: Array, score: Array, *, dtype: Any) -> Array:
    xp = namespace(pattern)
    return xp.astype(xp.stack([pattern, score], axis=1), dtype)


@kernel
def _pattern_and_score(pairs: Array) -> tuple[Array, Array]:
    return Place.of(pairs).indices(pairs[:, 0]), pairs[:, 1]


def cells_of(table: Categories) -> Cells:
    place, n_items = Place.of(table.x), len(table.highest)
    size, scores = int(table.highest.sum()) + 1, table.totals(np.ones(n_items))
    if not table.responses.missing_answers:
        return Cells(
            place.full((1, n_items), 1.0), place.indices(np.zeros(size)), place.arange(size), scores
        )
    present, pattern = distinct_rows(_answered(table.x), [2] * n_items)
    require_links(to_host(cross_product(present, present)), table.responses.items)
    by_person = _side_by_side(pattern, scores, dtype=place.dtype)
    pairs, cell = distinct_rows(by_person, [present.shape[0], size])
    return Cells(present, *_pattern_and_score(pairs), cell)


@kernel
def _by_cell(cells: Cells) -> tuple[Array, Array]:
    """Each cell's answered items, and its number of persons."""
    place, n_cells = Place.of(cells.present), cells.score.shape[0]
    persons = segment_sum(place.full(cells.of_person.shape, 1.0), cells.of_person, n_cells)
    return place.xp.take(cells.present, cells.pattern, axis=0), persons


def likelihood_of(cells: Cells, table: Categories) -> IncompleteLikelihood:
    present, persons = _by_cell(cells)
    return IncompleteLikelihood(table.counts, present, cells.score, persons, table.highest)


@kernel
def complete_totals(cells: Cells, *, size: int) -> Array:
    """How many persons who answered every item have each total."""
    place, xp = Place.of(cells.present), namespace(cells.present)
    complete = xp.take(xp.min(cells.present, axis=1), xp.take(cells.pattern, cells.of_person))
    return segment_sum(complete, place.indices(xp.take(cells.score, cells.of_person)), size)


def person_estimates(cells: Cells, beta: Array, highest: Array) -> dict[str, Array]:
    """Each cell is solved once."""
    place, xp = Place.of(beta), namespace(beta)
    with precise(beta):
        present = xp.take(cells.present, cells.pattern, axis=0)
        theta, se = warm_by_cell(beta, cells.score, present)
        counts = {
            "n_answered": row_sums(present),
            "score": cells.score,
            "max_score": present @ place.floats(highest),
        }
        by_cell = {name: place.indices(values) for name, values in counts.items()} | {
            "theta": theta,
            "se": se,
        }
        return {name: xp.take(values, cells.of_person) for name, values in by_cell.items()}
