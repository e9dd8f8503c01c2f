"""Henderson's equations for a block of resamples of the units, given as weights W."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, kernel, namespace
from csem._backend.segments import Sparse
from csem._maths.resampling import Features
from csem.designs._checks import SINGULAR
from csem.designs._formula import within
from csem.designs._layout import Cells, DesignLayout


class UnitSums(NamedTuple):
    """By effect. Times the weights W, they give the sums of each replicate."""

    own: dict[int, Array]
    """A unit's row of A and its T, for each effect within it."""
    counts: dict[int, Any]
    totals: dict[int, Any]
    squares: dict[tuple[int, int], Any]


@kernel
def _unit_sums(
    x: Array, cells: Mapping[int, Cells], overlaps: Mapping[int, Array], *, unit: int
) -> tuple[dict[int, Array], dict[int, Array]]:
    """For an effect within the units, each unit's `overlaps` and its T. For any other, the sums in
    its cells within each unit.
    """
    xp, own = namespace(x), {}
    for a, rows in overlaps.items():
        t = cells[unit].sums(cells[a].means(x) ** 2)[None, :]
        own[a] = xp.concat([xp.broadcast_to(rows, (rows.shape[0], t.shape[1])), t])
    return own, {a: cells[a | unit].sums(x) for a in cells if not a & unit}


def _sums(
    weights: Array, tables: UnitSums, *, effects: tuple[int, ...], unit: int
) -> dict[int, Array]:
    xp, w = namespace(weights), weights.mT
    rows = {a: parts @ w for a, parts in tables.own.items()}
    counts, w2 = {a: table @ w for a, table in tables.counts.items()}, w * w
    for a, count in counts.items():
        squares = {
            g: table @ (w2 if g & unit else counts[g] ** 2)
            for (coarse, g), table in tables.squares.items()
            if coarse == a
        }
        tops = [*(squares[a | b] for b in effects), (tables.totals[a] @ w) ** 2]
        share = 1 / xp.maximum(count, 1.0)
        rows[a] = xp.stack([xp.sum(top * share, axis=0) for top in tops])
    return rows


@kernel
def _dense_sums(
    weights: Array, tables: UnitSums, *, effects: tuple[int, ...], unit: int
) -> dict[int, Array]:
    """As one program, which a `Sparse` table cannot enter."""
    return _sums(weights, tables, effects=effects, unit=unit)


@kernel
def _systems(sums: dict[int, Array], *, effects: tuple[int, ...]) -> Array:
    xp = namespace(sums[0])
    return xp.permute_dims(xp.stack([sums[a] - sums[0] for a in effects]), (2, 0, 1))


class HendersonSums(Features):
    """The uncorrected sum of squares T and its expectation's row, for the mean and each effect."""

    def __init__(self, layout: DesignLayout, x: Array, unit: int) -> None:
        self.place, self.n_persons = layout.place, layout.count(unit)
        self._layout, self._unit = layout, unit
        effects = layout.effects
        overlaps = {
            a: self.place.floats(np.array([layout.overlap(a, b, unit) for b in effects]))
            for a in effects
            if a & unit
        }
        own, sums = _unit_sums(x, layout.cells, overlaps, unit=unit)
        counts, totals, squares = {}, {}, {}
        for a, total in sums.items():
            both = a | unit
            counts[a] = layout.table(layout.sizes(both), both, a, unit)
            totals[a] = layout.totals_by_unit(total, a, unit)
            for g in (g for g in effects if within(a, g)):
                if g & unit:
                    by_unit = layout.rolled_up(layout.sizes(g) ** 2, g, both)
                    squares[a, g] = layout.table(by_unit, both, a, unit)
                else:
                    squares[a, g] = layout.table(np.ones_like(layout.sizes(g)), g, a, g)
        self._tables = UnitSums(own, counts, totals, squares)
        self._dense = not any(isinstance(t, Sparse) for t in (*counts.values(), *squares.values()))
        self.width = max(map(layout.count, [unit, *counts]))

    def sums(self, weights: Array) -> dict[int, Array]:
        sums = _dense_sums if self._dense else _sums
        return sums(weights, self._tables, effects=tuple(self._layout.effects), unit=self._unit)

    def systems(self, sums: dict[int, Array], n: int) -> Array:
        """Each replicate's A, with T as a last column."""
        return _systems(sums, effects=tuple(self._layout.effects))


def solved(systems: Array, epsilon: float) -> Array:
    """σ² of each replicate; NaN for a singular one."""
    equations, sigma2 = systems[..., :-1], np.full(systems.shape[:-1], np.nan)
    sound = np.linalg.cond(equations) <= min(SINGULAR, 1 / epsilon)
    sigma2[sound] = np.linalg.solve(equations[sound], systems[sound][..., -1:])[..., 0]
    return sigma2
