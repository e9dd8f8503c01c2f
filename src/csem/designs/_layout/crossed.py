"""A complete layout, with one score for each combination of the facets' labels."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from csem._backend import Array, Place, kernel, namespace
from csem.designs._formula import Formula, members
from csem.designs._layout.cells import AxisCells, Cells
from csem.designs._layout.counting import DesignLayout


@kernel
def _reordered(values: Array, *, order: tuple[int, ...]) -> Array:
    xp = namespace(values)
    moved = xp.permute_dims(values, order)
    return xp.reshape(xp.reshape(moved, (-1,)), moved.shape)  # Flattening moves the memory too.


@kernel
def _in_rows(values: Array, *, n_rows: int, transposed: bool = False) -> Array:
    rows = namespace(values).reshape(values, (n_rows, -1))
    return rows.mT if transposed else rows


class CrossedLayout(DesignLayout):
    """The scores are an array with an axis for each facet, and all cells of an effect are alike.

    The persons' axes come last, since NumPy is slow along a short last axis.
    """

    def __init__(
        self, formula: Formula, labels: Sequence[Array], place: Place, person: int
    ) -> None:
        super().__init__(formula, labels, place, math.prod(map(len, labels)))
        self._order = tuple(
            sorted(
                range(len(labels)), key=lambda f: (person >> f & 1, formula.parents[f].bit_count())
            )
        )

    def arranged(self, values: Array) -> Array:
        """The scores, from an array whose axes follow the formula."""
        return _reordered(self.place.floats(values), order=self._order)

    def _shape(self, facets: int) -> tuple[int, ...]:
        return tuple(len(self.labels[f]) if facets >> f & 1 else 1 for f in self._order)

    def count(self, facets: int) -> int:
        return math.prod(len(self.labels[f]) for f in members(facets))

    def sizes(self, facets: int) -> Array:
        return np.array([self.n / self.count(facets)])

    def owner(self, fine: int, coarse: int) -> Array:
        numbers = np.arange(self.count(coarse)).reshape(self._shape(coarse))
        return np.broadcast_to(numbers, self._shape(fine)).ravel()

    def rolled_up(self, values: Array, fine: int, coarse: int) -> Array:
        return values * (self.count(fine) // self.count(coarse))

    def handed_down(self, values: Array, coarse: int, fine: int) -> Array:
        return values

    def level_names(self, facet: int, cells: int) -> Array:
        return self.labels[facet][self.owner(cells, 1 << facet)]

    @cached_property
    def cells(self) -> Mapping[int, Cells]:
        return {
            effect: AxisCells.of(self.place, self._shape(effect), self.n // self.count(effect))
            for effect in (0, *self.effects)
        }

    def as_table(self, x: Array, person: int) -> Array:
        return _in_rows(x, n_rows=self.n // self.count(person), transposed=True)

    def totals_by_unit(self, totals: Array, effect: int, unit: int) -> Any:
        return _in_rows(totals, n_rows=self.count(effect))

    def table(self, values: Array, cells: int, rows: int, columns: int) -> Any:
        if rows & columns:
            return super().table(values, cells, rows, columns)
        return self.place.full((self.count(rows), self.count(columns)), float(values[0]))
