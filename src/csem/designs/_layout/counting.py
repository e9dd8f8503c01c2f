"""What follows from counting the scores in cells, in any layout. All of it is on the host."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csem._backend import Array, Place
from csem._backend.segments import Sparse
from csem.designs._formula import Formula, members
from csem.designs._layout.cells import Cells

_SMALL_TABLE = 2**14


class DesignLayout(ABC):
    """The cells of any set of facets. Persons are in the order of their groups and their labels.

    An array by cell may hold a single value, which then stands for every cell.
    """

    def __init__(self, formula: Formula, labels: Sequence[Array], place: Place, n: int) -> None:
        self.formula = formula
        self.labels = labels
        self.place = place
        self.n = n
        self.effects = formula.effects()

    @abstractmethod
    def count(self, facets: int) -> int:
        """The number of cells."""

    @abstractmethod
    def sizes(self, facets: int) -> Array:
        """The number of scores in each cell."""

    @abstractmethod
    def owner(self, fine: int, coarse: int) -> Array:
        """The cell of `coarse` in which each cell of `fine` lies."""

    @abstractmethod
    def rolled_up(self, values: Array, fine: int, coarse: int) -> Array:
        """Sums of a value for each cell of `fine`, by the cells of `coarse`."""

    @abstractmethod
    def handed_down(self, values: Array, coarse: int, fine: int) -> Array:
        """For each cell of `fine`, the value of the cell of `coarse` in which it lies."""

    @abstractmethod
    def level_names(self, facet: int, cells: int) -> Array:
        """The facet's label in each of those cells."""

    @property
    @abstractmethod
    def cells(self) -> Mapping[int, Cells]:
        """The cells of the grand mean and of each effect, beside the scores."""

    @abstractmethod
    def as_table(self, x: Array, person: int) -> Array:
        """The scores of a complete persons × items design, as that table."""

    @abstractmethod
    def totals_by_unit(self, totals: Array, effect: int, unit: int) -> Any:
        """The sums in the cells of `effect` and `unit` together, as a matrix like `table`'s."""

    def table(self, values: Array, cells: int, rows: int, columns: int) -> Any:
        """A value for each of `cells` as a matrix, dense unless it is large and mostly empty."""
        i, j = self.owner(cells, rows), self.owner(cells, columns)
        values = np.broadcast_to(values, i.shape)
        shape = self.count(rows), self.count(columns)
        if shape[0] * shape[1] > max(8 * len(i), _SMALL_TABLE):
            return Sparse(self.place, i, j, values, shape)
        dense = np.bincount(i * shape[1] + j, values, shape[0] * shape[1])
        return self.place.floats(dense.reshape(shape))

    def n_within(self, fine: int, coarse: int) -> Array:
        """How many cells of `fine` each cell of `coarse` holds."""
        return self.rolled_up(np.ones_like(self.sizes(fine)), fine, coarse)

    def overlap(self, alpha: int, beta: int, by: int = 0) -> Array:
        """Σ n_(α∪β)/n_α over the observations in each cell of `by`, which α holds."""
        both = alpha | beta
        if both == alpha:
            return self.sizes(by)
        squares = self.rolled_up(self.sizes(both) ** 2, both, alpha)
        return self.rolled_up(squares / self.sizes(alpha), alpha, by)

    def equations(self, effects: Sequence[int], by: int = 0) -> Array:
        """Henderson's A within each cell of `by`: (cell, α, β)."""
        pairs = {(a, a | b) for a in (by, *effects) for b in effects}
        k = {pair: self.overlap(*pair, by) for pair in pairs}
        rows = [[k[a, a | b] - k[by, by | b] for b in effects] for a in effects]
        return np.moveaxis(np.array(rows), -1, 0)

    def shares(self, person: int, effect: int) -> tuple[Array, Array]:
        """w_p and s_p: how far an effect averages out of a score, and how much others share."""
        both, unit = person | effect, self.unit(person)
        a = self.sizes(both) / self.handed_down(self.sizes(person), person, both)
        w = self.rolled_up(a * a, both, person)
        if effect & person:
            return w, np.zeros_like(w)
        everyone, own = (
            self.handed_down(self.rolled_up(a, both, cells), cells, both)
            for cells in (effect, effect | unit)
        )
        others = self.count(person) - self.handed_down(self.n_within(person, unit), unit, person)
        return w, self.rolled_up(a * (everyone - own), both, person) / others

    def levels_met(self, person: int, facets: int) -> Array:
        """How many cells of `facets` each person has a score in."""
        return self.n_within(person | facets, person)

    def unit(self, person: int) -> int:
        """The outermost of the person facet and its parents."""
        return next(1 << f for f in members(person) if not self.formula.parents[f])
