"""Any layout: a vector of scores, each with its level of every facet."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, segment_sum, to_host
from csem._backend.segments import Sparse
from csem.designs._formula import Formula, members
from csem.designs._layout.cells import AxisCells, Cells, CodedCells
from csem.designs._layout.counting import DesignLayout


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


@kernel
def _cell_sizes(one: Array, codes: tuple[Array, ...], *, counts: tuple[int, ...]) -> list[Array]:
    return [segment_sum(one, own, n) for own, n in zip(codes, counts, strict=True)]


@kernel
def _columns_of(x: Array, positions: tuple[Array, ...]) -> tuple[Array, ...]:
    """Tables of the scores at these `positions`. One past the last is a missing answer."""
    xp = namespace(x)
    padded = xp.concat([x, Place.of(x).full((1,), xp.nan)])
    return tuple(xp.reshape(xp.take(padded, xp.reshape(p, (-1,))), p.shape) for p in positions)


class ListedLayout(DesignLayout):
    """`layout[facets]` are the cells of any set of facets, made on first use."""

    def __init__(
        self, formula: Formula, codes: Sequence[Array], labels: Sequence[Array], place: Place
    ) -> None:
        super().__init__(formula, labels, place, len(codes[0]))
        self.codes = codes
        self._known = {0: self._counted(np.zeros(self.n, np.intp))}
        self._sparse: dict[tuple[int, int, int], Sparse] = {}

    def _counted(self, codes: Array) -> EffectCells:
        sizes = np.bincount(codes).astype(float)
        example = np.empty(len(sizes), np.intp)
        example[codes] = np.arange(self.n)
        return EffectCells(codes, sizes, example)

    def __getitem__(self, facets: int) -> EffectCells:
        if facets not in self._known:
            last = max(members(facets), key=lambda f: (self.formula.parents[f].bit_count(), f))
            rest, levels = self[facets & ~(1 << last)], len(self.labels[last])
            keys = rest.codes * levels + self.codes[last]
            self._known[facets] = self._counted(_renumbered(keys, len(rest.sizes) * levels))
        return self._known[facets]

    def count(self, facets: int) -> int:
        return len(self[facets].sizes)

    def sizes(self, facets: int) -> Array:
        return self[facets].sizes

    def owner(self, fine: int, coarse: int) -> Array:
        return self[coarse].codes[self[fine].example]

    def rolled_up(self, values: Array, fine: int, coarse: int) -> Array:
        return np.bincount(self.owner(fine, coarse), values, self.count(coarse))

    def handed_down(self, values: Array, coarse: int, fine: int) -> Array:
        return values[self.owner(fine, coarse)]

    def level_names(self, facet: int, cells: int) -> Array:
        return self.labels[facet][self.codes[facet][self[cells].example]]

    @cached_property
    def cells(self) -> Mapping[int, Cells]:
        """Codes go to the device once. The mean and the last effect, with all facets, need none."""
        place, (*coded, last) = self.place, self.effects
        codes = tuple(place.codes(self[effect].codes) for effect in coded)
        if place.xp is np:
            sizes = [place.floats(self.sizes(effect)) for effect in coded]
        else:
            sizes = _cell_sizes(place.full((1,), 1.0), codes, counts=tuple(map(self.count, coded)))
        return {
            0: AxisCells.of(place, (1,), self.n),
            **dict(zip(coded, map(CodedCells, codes, sizes), strict=True)),
            last: AxisCells.of(place, (self.n,), 1),
        }

    def as_tables(self, x: Array, person: int, fixed: int = 0) -> tuple[Array, ...]:
        """Persons × items for each level of `fixed`, with NaN for a missing answer."""
        items = self.effects[-1] & ~person
        order = np.full((self.count(person), self.count(items)), self.n)
        order[self[person].codes, self[items].codes] = np.arange(self.n)
        owner = self.owner(items, fixed)
        orders = (order[:, owner == level] for level in range(self.count(fixed)))
        return _columns_of(x, tuple(map(self.place.codes, orders)))

    def as_table(self, x: Array, person: int) -> Array:
        return self.as_tables(x, person)[0]

    def totals_by_unit(self, totals: Array, effect: int, unit: int) -> Any:
        both, totals = effect | unit, to_host(totals)
        if both == self.effects[-1]:  # Its sums are the scores, in their own order.
            totals = totals[self[both].example]
        return self.table(totals, both, effect, unit)

    def table(self, values: Array, cells: int, rows: int, columns: int) -> Any:
        """Sparse tables of the same cells share their positions on the device."""
        if alike := self._sparse.get((cells, rows, columns)):
            return alike.with_weights(values)
        if isinstance(table := super().table(values, cells, rows, columns), Sparse):
            self._sparse[cells, rows, columns] = table
        return table
