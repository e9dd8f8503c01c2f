"""Which observations share a cell of each effect. All of this is counting, on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place
from csem.designs._formula import Formula, members


class EffectCells(NamedTuple):
    codes: Array
    """Each observation's cell; cells are in the order of their labels."""
    sizes: Array
    example: Array
    """One observation of each cell."""


def _renumbered(keys: Array, bound: int) -> Array:
    if bound > 8 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    seen = np.zeros(bound, bool)
    seen[keys] = True
    return keys if seen.all() else (np.cumsum(seen) - 1)[keys]


class DesignLayout:
    """`layout[facets]` are the cells of any set of facets, made on first use."""

    def __init__(
        self, formula: Formula, codes: Sequence[Array], labels: Sequence[Array], place: Place
    ) -> None:
        self.formula, self.codes, self.labels, self.place = formula, codes, labels, place
        self.n, self.effects = len(codes[0]), formula.effects()
        self._cells = {0: self._counted(np.zeros(self.n, np.intp))}
        self._placed: dict[int, tuple[Array, Array]] = {}

    def _counted(self, codes: Array) -> EffectCells:
        sizes = np.bincount(codes).astype(float)
        example = np.empty(len(sizes), np.intp)
        example[codes] = np.arange(self.n)
        return EffectCells(codes, sizes, example)

    def __getitem__(self, facets: int) -> EffectCells:
        if facets not in self._cells:
            last = max(members(facets), key=lambda f: (self.formula.parents[f].bit_count(), f))
            rest, levels = self[facets & ~(1 << last)], len(self.labels[last])
            keys = rest.codes * levels + self.codes[last]
            self._cells[facets] = self._counted(_renumbered(keys, len(rest.sizes) * levels))
        return self._cells[facets]

    def count(self, facets: int) -> int:
        return len(self[facets].sizes)

    def placed(self, facets: int) -> tuple[Array, Array]:
        """The codes and sizes, beside the scores."""
        if facets not in self._placed:
            codes, sizes, _ = self[facets]
            self._placed[facets] = self.place.indices(codes), self.place.floats(sizes)
        return self._placed[facets]

    def owner(self, fine: int, coarse: int) -> Array:
        """The cell of `coarse` in which each cell of `fine` lies."""
        return self[coarse].codes[self[fine].example]

    def rolled_up(self, values: Array, fine: int, coarse: int) -> Array:
        """Sums of a value for each cell of `fine`, by the cells of `coarse`."""
        return np.bincount(self.owner(fine, coarse), values, self.count(coarse))

    def overlap(self, alpha: int, beta: int, by: int = 0) -> Array:
        """Σ n_(α∪β)/n_α over the observations in each cell of `by`, which α holds."""
        both = alpha | beta
        if both == alpha:
            return self[by].sizes
        squares = self.rolled_up(self[both].sizes ** 2, both, alpha)
        return self.rolled_up(squares / self[alpha].sizes, alpha, by)

    def equations(self, effects: Sequence[int], by: int = 0) -> Array:
        """Henderson's A within each cell of `by`: (cell, α, β)."""
        pairs = {(a, a | b) for a in (by, *effects) for b in effects}
        k = {pair: self.overlap(*pair, by) for pair in pairs}
        rows = [[k[a, a | b] - k[by, by | b] for b in effects] for a in effects]
        return np.moveaxis(np.array(rows), -1, 0)

    def level_names(self, facet: int, cells: int) -> Array:
        """The facet's label in each of those cells."""
        return self.labels[facet][self.codes[facet][self[cells].example]]

    def shares(self, person: int, effect: int) -> tuple[Array, Array]:
        """w_p and s_p: how far an effect averages out of a score, and how much others share."""
        both, unit = person | effect, self.unit(person)
        a = self[both].sizes / self[person].sizes[self.owner(both, person)]
        w = self.rolled_up(a * a, both, person)
        if effect & person:
            return w, np.zeros_like(w)
        everyone, own = (
            self.rolled_up(a, both, cells)[self.owner(both, cells)]
            for cells in (effect, effect | unit)
        )
        units = self.owner(person, unit)
        others = len(w) - np.bincount(units)[units]
        return w, self.rolled_up(a * (everyone - own), both, person) / others

    def levels_met(self, person: int, facets: int) -> Array:
        """How many cells of `facets` each person has a score in."""
        return np.bincount(self.owner(person | facets, person))

    def unit(self, person: int) -> int:
        """The outermost of the person facet and its parents."""
        return next(1 << f for f in members(person) if not self.formula.parents[f])
