"""What a true-score band needs of a table or a fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from csem._backend import Array
from csem._backend.parts import Parts
from csem._data.groups import Groups
from csem._data.tables import RowLabels
from csem._stored import stored
from csem.gt._result import GTFit
from csem.gt._rows import RowStatistics


@stored
class RowSpread(NamedTuple):
    rows: Parts[tuple[Array, Array, Array]]
    """Each person's mean, variance and number of responses."""
    labels: Parts[RowLabels]
    sizes: Sequence[int]
    like: Array
    item_means: Array
    """Up to a constant."""
    mean: float
    sd: float
    low: float
    high: float
    two_valued: bool
    mixed_range: tuple[float, float] | None = None


def _three(rows: RowStatistics, *, n_items: float) -> tuple[Array, Array, Array]:
    return rows.score, rows.s2, n_items if rows.own is None else rows.own.n


def row_spread(fit: GTFit) -> tuple[RowSpread, Array, Groups]:
    """With the decile sums, and the distinct mean scores."""
    persons, pooled = fit._persons, fit._persons.pooled
    rows = persons.rows.map(partial(_three, n_items=float(fit.n_items)))
    scale = pooled.low, pooled.high, pooled.two_valued, pooled.mixed_range
    facts = pooled.grand_mean, pooled.score_sd, *scale
    spread = RowSpread(
        rows, persons.labels, persons.sizes, persons.like, pooled.item_effects, *facts
    )
    return spread, persons.decile_sums, persons.by_own_score.census.groups
