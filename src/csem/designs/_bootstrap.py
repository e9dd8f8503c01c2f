"""Henderson's equations for a block of resamples of the units, given as counts W."""

from __future__ import annotations

from typing import Any

import numpy as np

from csem._backend import Array, segment_sum
from csem._backend.sparse import Sparse
from csem.designs._formula import within
from csem.designs._input import SINGULAR
from csem.designs._layout import Layout


class Replicator:
    """Called with W (replicate, unit), it gives each replicate's A, with T as a last column."""

    def __init__(self, layout: Layout, x: Array, unit: int) -> None:
        self._layout, self._unit, place, effects = layout, unit, layout.place, layout.effects
        self._shared = [a for a in (0, *effects) if not a & unit]
        self._own, self._counts, self._totals, self._squares = {}, {}, {}, {}
        for a in (0, *effects):
            both = a | unit
            codes, sizes = layout.placed(both)
            totals = segment_sum(x, codes, layout.count(both))
            if a & unit:
                owner = place.indices(layout.owner(a, unit))
                sums = segment_sum(totals * totals / sizes, owner, layout.count(unit))
                overlaps = place.floats(np.array([layout.overlap(a, b, unit) for b in effects]))
                self._own[a] = place.xp.concat([overlaps, sums[None, :]])
                continue
            self._counts[a] = self._table(both, a, unit, sizes)
            self._totals[a] = self._table(both, a, unit, totals)
            for g in (g for g in effects if within(a, g)):
                if g & unit:
                    squares = layout.rolled_up(layout[g].sizes ** 2, g, both)
                    self._squares[a, g] = self._table(both, a, unit, place.floats(squares))
                else:
                    self._squares[a, g] = self._table(g, a, g, place.full((layout.count(g),), 1.0))
        self.width = max(map(layout.count, [unit, *self._shared]))

    def _table(self, cells: int, rows: int, columns: int, values: Array) -> Any:
        """A value for each of `cells` as a matrix, dense unless it is mostly empty."""
        layout, place = self._layout, self._layout.place
        i, j = layout.owner(cells, rows), layout.owner(cells, columns)
        shape = layout.count(rows), layout.count(columns)
        if shape[0] * shape[1] > 8 * len(i):
            return Sparse(place, i, j, values, shape)
        flat = segment_sum(values, place.indices(i * shape[1] + j), shape[0] * shape[1])
        return place.xp.reshape(flat, shape)

    def __call__(self, drawn: Array) -> Array:
        xp, effects, w = self._layout.place.xp, self._layout.effects, drawn.mT
        rows = {a: parts @ w for a, parts in self._own.items()}
        counts, w2 = {a: table @ w for a, table in self._counts.items()}, w * w
        for a in self._shared:
            squares = {
                g: table @ (w2 if g & self._unit else counts[g] ** 2)
                for (coarse, g), table in self._squares.items()
                if coarse == a
            }
            tops = [*(squares[a | b] for b in effects), (self._totals[a] @ w) ** 2]
            share = 1 / xp.maximum(counts[a], 1.0)
            rows[a] = xp.stack([xp.sum(top * share, axis=0) for top in tops])
        return xp.permute_dims(xp.stack([rows[a] - rows[0] for a in effects]), (2, 0, 1))


def solved(systems: Array, epsilon: float) -> Array:
    """σ² of each replicate; NaN for a singular one."""
    equations, sigma2 = systems[..., :-1], np.full(systems.shape[:-1], np.nan)
    sound = np.linalg.cond(equations) <= min(SINGULAR, 1 / epsilon)
    sigma2[sound] = np.linalg.solve(equations[sound], systems[sound][..., -1:])[..., 0]
    return sigma2
