"""What the analyses above `gt` may ask of a fit, beyond its public members."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._maths.bands import BandModel
from csem.gt import _totals
from csem.gt._pooled import phi_lambda
from csem.gt._result import GTFit

if TYPE_CHECKING:
    import pandas as pd


def columns_together(fit: GTFit, names: Sequence[str]) -> tuple[Array, ...]:
    """Of a fit in one part. Each of `arrays` would be compiled by itself."""
    (columns,) = fit._persons.derive(names).collect()
    return columns


def by_total(fit: GTFit, band: BandModel) -> pd.DataFrame:
    """`score_table` without scale scores."""
    return _totals.by_total(fit._persons, band)


def total_range(fit: GTFit) -> tuple[float, float]:
    return fit._persons.pooled.total_range


def at_totals(fit: GTFit, totals: Array) -> pd.DataFrame | None:
    """By `total`, the curve's CSEMs in points, and Φ(λ). None for a fit that has no curve."""
    import pandas as pd

    if not fit._persons.shrinks:
        return None
    means = np.asarray(totals) / fit.n_items
    curves = _totals.curves_at(fit._persons, means)
    columns = {f"curve_csem_{t}": fit.n_items * csem for t, csem in curves.items()}
    columns["phi_lambda"] = phi_lambda(fit._persons.pooled, means, fit.absolute_error_var)
    return pd.DataFrame(columns, pd.Index(totals, name="total"))


def observed_curve(fit: GTFit) -> pd.Series:
    """By `total`, the absolute CSEM in points, from the lowest total that occurs to the highest."""
    low, high = fit._persons.by_own_score.census.groups.scores[[0, -1]] * fit.n_items
    table = at_totals(fit, np.linspace(low, high, 101))
    assert table is not None
    return table["curve_csem_absolute"]
