"""The ratings in the fit, cut into blocks of whole persons and indexed for the kernels."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from csem._backend import Array, Place, block_length, is_gpu
from csem._maths.polynomials import LOG_ZERO
from csem.facets import _kernels as k
from csem.facets._design import Design

_MOST_VALUES = 4_000_000
"""On a CPU, the most values in one array of a block."""
_VALUES_PER_RATING = 8
_SHARED_BLOCKS = 6
"""The table of all cells may be as large as so many blocks, which would each compute it again."""


def _distinct_columns(rows: Array) -> tuple[Array, Array]:
    """One position for each distinct column of `rows`, and which of them each column is."""
    key = np.zeros(rows.shape[1], dtype=np.int64)
    for row in rows:
        if key.max() > 2**40:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (row.max() + 1) + row
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first, inverse


class Block:
    """Some persons' ratings, in order. Ratings share cells, and a person's share parameters."""

    def __init__(self, design: Design, rows: Array, place: Place) -> None:
        ratings, shape = design.ratings, design.shape
        self.design, self.place = design, place
        self.persons, self.person = np.unique(ratings.codes[0, rows], return_inverse=True)
        self.category, self.weight = ratings.category[rows], ratings.weight[rows]
        first, self.cell = _distinct_columns(ratings.codes[1:, rows])
        starts = [design.levels_of(f).start for f in range(1, len(ratings.codes))]
        levels = ratings.codes[1:, rows[first]] + np.array(starts)[:, None]
        self.group = design.step[rows[first]]
        steps = (
            shape.thresholds.start + self.group * shape.n_steps + np.arange(shape.n_steps)[:, None]
        )
        parameters = [*levels, *steps]
        if shape.population:
            parameters += [np.full(len(first), shape.size - i) for i in (2, 1)]
        if shape.slopes:
            parameters.append(shape.log_slopes.start + self.group)
        self.parameters = np.stack(parameters, axis=1)
        self._parameters = place.indices(self.parameters)
        unused = place.floats(np.where(design.extremes.used, 0, LOG_ZERO))
        self._cells = place.indices(levels), place.indices(self.group), unused

    def terms(self, beta: Array) -> tuple[Array, k.Scale, Array]:
        """Each cell's μ − Σd, rating scale and loadings."""
        shape, n_facets = self.design.shape, self._cells[0].shape[0]
        offset, scale = k.cell_terms(beta, *self._cells, shape=shape)
        return offset, scale, k.loadings(offset, scale, beta[-1], n_facets=n_facets, shape=shape)

    def gradient(self, load: Array, residual: Array) -> Array:
        size = self.design.shape.size
        return k.gradient_by_parameter(load, residual, self._parameters, size=size)

    @cached_property
    def slots(self) -> tuple[Array, Array]:
        """The parameters that each person's ratings touch, (persons, slots), padded with 0, and
        the slot, counted through that table, of each rating's parameters (ratings, parameters).
        """
        n = len(self.persons)
        ranks = []
        taken = np.zeros(len(self.persons), int)
        known = {}
        for column in self.parameters.T:
            # The thresholds of one step group vary together, so their work is shared.
            pattern = (column - column[0]).tobytes()
            if pattern not in known:
                size = self.design.shape.size
                pairs, pair = np.unique(self.person * size + column[self.cell], return_inverse=True)
                counts = np.bincount(pairs // size, minlength=n)
                known[pattern] = pair - (np.cumsum(counts) - counts)[self.person], counts
            rank, counts = known[pattern]
            ranks.append(rank + taken[self.person])
            taken = taken + counts
        slot = np.stack(ranks, axis=1) + taken.max() * self.person[:, None]
        table = np.zeros(n * taken.max(), dtype=np.int32)
        table[slot] = self.parameters[self.cell]
        return table.reshape(n, -1), slot.astype(np.int32)


def split_ratings(design: Design, n_nodes: int, place: Place) -> Iterator[Array]:
    """The rows of each block. Persons with as many ratings go together, so little is padded."""
    ratings = design.ratings
    shape = design.shape
    rows = np.flatnonzero(design.in_fit)
    n_ratings = np.bincount(ratings.codes[0, rows])
    rows = rows[np.argsort(n_ratings[ratings.codes[0, rows]], kind="stable")]
    n_ratings = np.sort(n_ratings[n_ratings > 0])
    n_psi, ends = shape.n_steps + 2, np.cumsum(n_ratings)
    per_cell = (n_psi + len(ratings.codes)) * max(n_nodes, n_psi)
    # Each block makes a GPU wait for the host several times a step, so it takes all that it can.
    most_values = block_length(place, 4) if is_gpu(place) else _MOST_VALUES
    n_cells = len(_distinct_columns(ratings.codes[1:, rows])[0]) if n_nodes > 1 else math.inf
    shared = n_cells * per_cell < _SHARED_BLOCKS * most_values
    most = max(
        1, most_values // (_VALUES_PER_RATING if shared else max(per_cell, _VALUES_PER_RATING))
    )
    # An upper bound on a person's slots, which rises with their ratings.
    slots = sum(np.minimum(n_ratings, size) for size in ratings.sizes[1:])
    slots += np.minimum(n_ratings, shape.n_groups) * (shape.n_steps + 1) + 2
    by_person = slots**2 + 4 * n_nodes if design.method == "MML" else slots
    cost = np.cumsum(np.maximum(n_ratings / most, by_person / (8 * most_values)))
    # Doubling sizes start a new block too, or one much-rated person would pad all the others.
    label = np.floor(cost) + np.floor(np.log2(slots / slots[0]) / 2)
    yield from map(np.sort, np.split(rows, ends[np.flatnonzero(np.diff(label))]))
