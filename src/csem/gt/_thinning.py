"""Fewer points and smoother bands than the tables hold, for figures."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array, to_host
from csem._data.groups import Groups
from csem.gt._person_table import PersonTable
from csem.gt._rows import RowStatistics

if TYPE_CHECKING:
    import pandas as pd

MOST_POINTS = 10_000
_MOST_BAND_SCORES = 250


def _points_of_part(rows: RowStatistics, csem: tuple[Array], *, steps: Array) -> Array:
    """x, y and a count. With `steps`, persons in one cell of that size become one point."""
    x, y = to_host((rows.conditioning, *csem))
    points = np.stack([x, y, np.ones_like(x)])[:, ~np.isnan(y)]
    return points if steps is None else _merged(points, steps)


def _merged(points: Array, steps: Array) -> Array:
    import pandas as pd

    column, row = np.floor(points[:2] / steps[:, None]).astype(np.int64)
    cell = pd.factorize(column * 2**24 + row)[0]
    count = np.bincount(cell, points[2])
    return np.stack([*(np.bincount(cell, v * points[2]) / count for v in points[:2]), count])


def points(persons: PersonTable, column: str, sem: float) -> Array:
    """x, y and a count. Among very many persons, points that would overlap are merged."""
    steps = None
    if persons.pooled.n_persons > MOST_POINTS:
        steps = np.array([np.ptp(persons.census.groups.scores) / 260, sem / 80])
        steps[steps == 0] = 1
    parts = persons.rows.map(partial(_points_of_part, steps=steps), persons.derive([column]))
    found = np.concatenate(parts.collect(), axis=1)
    return found if steps is None else _merged(found, steps)


def thinned(n: int) -> Array:
    return np.unique(np.linspace(0, n - 1, min(n, 1000)).astype(int))


def _pooled_band(band: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """With holes, a rare score lies between every two common ones, and would make a saw."""
    if len(band) < 3:
        return band
    sizes, score = groups.sizes[np.searchsorted(groups.scores, band.score)], band.score.to_numpy()
    bins = np.rint(12 * (score - score[0]) / np.ptp(score)).astype(int)
    sums = band.mul(sizes, axis=0).groupby(bins).sum()
    pooled = sums.div(np.bincount(bins, sizes)[sums.index], axis=0)
    pooled.loc[bins[[0, -1]], "score"] = score[[0, -1]]
    return pooled


def person_band(band: pd.DataFrame, persons: PersonTable) -> pd.DataFrame:
    if persons.pooled.holes:
        return _pooled_band(band.dropna(), persons.census.groups)
    if len(band) <= _MOST_BAND_SCORES and 3 * len(band) < persons.pooled.n_persons:
        return band
    # Where nearly every person has a score of their own, neighbours are averaged.
    n_bins = int(np.clip(len(band) // 60, min(len(band), 4), 25))
    binned = band.groupby(np.arange(len(band)) * n_bins // max(len(band), 1)).mean()
    if len(binned) > 1:
        binned.loc[[0, n_bins - 1], "score"] = band.score.iloc[[0, -1]].to_numpy()
    return binned
