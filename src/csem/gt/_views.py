"""What the analyses above `gt` may ask of a fit, beyond its public members."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csem._backend import Array
from csem._backend.parts import Parts
from csem._data.tables import RowLabels
from csem._maths.bands import BandModel
from csem._maths.score_groups import Groups
from csem._stored import stored
from csem.gt._estimate.pooled import phi_lambda
from csem.gt._estimate.rows import RowStatistics
from csem.gt._result import GTFit
from csem.gt._tables.totals import curves_at, total_table

if TYPE_CHECKING:
    import pandas as pd


def columns_together(fit: GTFit, names: Sequence[str]) -> tuple[Array, ...]:
    """Of a fit in one part. Each of `arrays` would be compiled by itself."""
    (columns,) = fit._persons.derive(names).collect()
    return columns


def by_total(fit: GTFit, band: BandModel) -> pd.DataFrame:
    """`score_table` without scale scores."""
    return total_table(fit._persons, band)


def total_range(fit: GTFit) -> tuple[float, float]:
    return fit._persons.pooled.total_range


def at_totals(fit: GTFit, totals: Array) -> pd.DataFrame | None:
    """By `total`, the curve's CSEMs in points, and Φ(λ). None for a fit that has no curve."""
    import pandas as pd

    if not fit._persons.shrinks:
        return None
    means = np.asarray(totals) / fit.n_items
    curves = curves_at(fit._persons, means)
    columns = {f"curve_csem_{t}": fit.n_items * csem for t, csem in curves.items()}
    columns["phi_lambda"] = phi_lambda(fit._persons.pooled, means, fit.absolute_error_var)
    return pd.DataFrame(columns, pd.Index(totals, name="total"))


def observed_curve(fit: GTFit) -> pd.Series:
    """By `total`, the absolute CSEM in points, from the lowest total that occurs to the highest."""
    low, high = fit._persons.by_own_score.distribution.groups.scores[[0, -1]] * fit.n_items
    table = at_totals(fit, np.linspace(low, high, 101))
    assert table is not None
    return table["curve_csem_absolute"]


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
    return spread, persons.decile_sums, persons.by_own_score.distribution.groups
