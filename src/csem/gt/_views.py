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
    """Derive columns of a fit in one part together. Each of `arrays` would compile by itself."""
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
    low, high = score_groups(fit).scores[[0, -1]] * fit.n_items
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
    """The items' means, up to a constant."""
    mean: float
    sd: float
    low: float
    high: float
    two_valued: bool
    mixed_range: tuple[float, float] | None = None


def _mean_variance_and_length(rows: RowStatistics, *, n_items: float) -> tuple[Array, Array, Array]:
    return rows.score, rows.s2, n_items if rows.own is None else rows.own.n


def score_groups(fit: GTFit) -> Groups:
    """The distinct mean scores."""
    return fit._persons.by_own_score.groups


def row_spread(fit: GTFit) -> tuple[RowSpread, Array]:
    """What a true-score band needs: the rows, and the decile sums."""
    persons = fit._persons
    pooled = persons.pooled
    rows = persons.rows.map(partial(_mean_variance_and_length, n_items=float(fit.n_items)))
    spread = RowSpread(
        rows=rows,
        labels=persons.labels,
        sizes=persons.sizes,
        like=persons.like,
        item_means=pooled.item_effects,
        mean=pooled.grand_mean,
        sd=pooled.score_sd,
        low=pooled.low,
        high=pooled.high,
        two_valued=pooled.two_valued,
        mixed_range=pooled.mixed_range,
    )
    return spread, persons.decile_sums
