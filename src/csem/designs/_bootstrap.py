"""Henderson's equations for a block of resamples of the units, given as weights W."""

from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, kernel, namespace, to_host
from csem._backend.segments import Sparse
from csem._maths.resampling import Features
from csem.designs._formula import within
from csem.designs._input import SINGULAR
from csem.designs._kernels import Placed, cell_sums
from csem.designs._layout import DesignLayout

_SMALL_TABLE = 2**14


class UnitSums(NamedTuple):
    """By effect. Times the weights W, they give the sums of each replicate."""

    own: dict[int, Array]
    """A unit's row of A and its T, for each effect within it."""
    counts: dict[int, Any]
    totals: dict[int, Any]
    squares: dict[tuple[int, int], Any]


@kernel
def _cell_totals(x: Array, cells: tuple[Placed, ...]) -> tuple[Array, ...]:
    return tuple(cell_sums(x, each) for each in cells)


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
        self._layout, self._unit, self._dense = layout, unit, True
        self._tables = own, counts, totals, squares = UnitSums({}, {}, {}, {})
        effects, every = layout.effects, (0, *layout.effects)
        sums = to_host(_cell_totals(x, tuple(layout.placed(a | unit) for a in every)))
        for a, total in zip(every, sums, strict=True):
            both = a | unit
            if a & unit:
                t = layout.rolled_up(total.astype(float) ** 2 / layout[a].sizes, a, unit)
                own[a] = layout.place.floats(
                    np.array([*(layout.overlap(a, b, unit) for b in effects), t])
                )
                continue
            counts[a] = self._table(both, a, unit, layout[both].sizes)
            totals[a] = self._table(both, a, unit, total)
            for g in (g for g in effects if within(a, g)):
                if g & unit:
                    squares[a, g] = self._table(
                        both, a, unit, layout.rolled_up(layout[g].sizes ** 2, g, both)
                    )
                else:
                    squares[a, g] = self._table(g, a, g, np.ones(layout.count(g)))
        self.width = max(map(layout.count, [unit, *counts]))

    def _table(self, cells: int, rows: int, columns: int, values: Array) -> Any:
        """A value for each of `cells` as a matrix, dense unless it is large and mostly empty."""
        layout, place = self._layout, self._layout.place
        i, j = layout.owner(cells, rows), layout.owner(cells, columns)
        shape = layout.count(rows), layout.count(columns)
        if shape[0] * shape[1] > max(8 * len(i), _SMALL_TABLE):
            self._dense = False
            return Sparse(place, i, j, values, shape)
        return place.floats(
            np.bincount(i * shape[1] + j, values, shape[0] * shape[1]).reshape(shape)
        )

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
