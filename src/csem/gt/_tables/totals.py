"""A fit by total score, in points of the total: the table that a technical manual needs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csem._backend import Array, bounded
from csem._maths.bands import BandModel, band_limits, band_model
from csem._maths.smoother import smoothed_at
from csem._maths.variances import root, snap
from csem.gt._columns.person_table import PersonTable
from csem.gt._columns.shrinkage import curve_variances
from csem.gt._kernels import ERROR_TYPES

if TYPE_CHECKING:
    import pandas as pd

MOST_TOTALS = 1001
_MOST_FRACTIONAL, _GROUPED_ROWS = 201, 40


class TotalRows(NamedTuple):
    values: Array
    of_group: Array
    """The row of each score group."""
    step: float | None
    """What the values were rounded to, if they were."""
    every_total: bool = False


def _step(values: Array, prorated: bool) -> float | None:
    """What to round the totals to; None if each can have a row of its own."""
    whole = values % 1 == 0
    if len(values) < 2 or whole.all() or (len(values) <= _MOST_FRACTIONAL and not prorated):
        return None
    if prorated and 10 <= np.ptp(values) < _MOST_FRACTIONAL:
        return 1.0
    least = np.ptp(values) / _GROUPED_ROWS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(m * power for m in (1, 2, 5, 10) if m * power >= least)
    # A short test of whole responses has few totals, and those are the ones to show.
    return max(step, 1.0) if prorated and whole.sum() > np.ptp(values) >= 2 else step


def _rounded(values: Array, step: float) -> Array:
    return (step * np.floor(values / step + 0.5 + 1e-9)).round(10)


def _observed_rows(values: Array, prorated: bool) -> TotalRows:
    step = _step(values, prorated)
    shown = values if step is None else _rounded(values, step)
    distinct, of_group = np.unique(shown, return_inverse=True)
    return TotalRows(distinct, of_group, step)


def as_totals(n_items: int, means: Array) -> Array:
    """Whole where they differ from that by the rounding of a mean."""
    totals = n_items * means
    return snap(totals, totals.round(), 1e-6 * np.abs(totals).max())


def total_rows(persons: PersonTable) -> TotalRows:
    """Every possible total of whole responses; otherwise, or if those are too many, those seen."""
    totals = as_totals(persons.pooled.n_items, persons.by_own_score.groups.scores)
    low, high = persons.pooled.total_range
    prorated = bool(persons.pooled.missing_answers)
    if not persons.shrinks or persons.distribution.n_fractional or high - low >= MOST_TOTALS:
        return _observed_rows(totals, prorated)
    # On mixed scales, prorating can pass the ends.
    rows = (np.clip(_rounded(totals, 1), low, high) - low).astype(int)
    return TotalRows(
        np.arange(int(low), int(high) + 1), rows, step=1.0 if prorated else None, every_total=True
    )


def _published(persons: PersonTable, estimator: str, rows: TotalRows, unit: float) -> Array:
    """The smoother's error variance, or the pooled one. `unit` takes a score to a row's value."""
    pooled = persons.pooled
    scores, sizes = persons.groups.scores, persons.groups.sizes
    if persons.settings.smooth_degree is None:
        variance = persons.tally(f"error_var_{estimator}").mean
        sums, counts = (
            np.bincount(rows.of_group, np.nan_to_num(sizes * values), len(rows.values))
            for values in (variance, ~np.isnan(variance))
        )
        return sums / np.where(counts > 0, counts, np.nan)
    smoother, at = persons.smoothers[estimator], rows.values / unit
    if not rows.every_total:
        one_each = rows.step is None and len(at) == len(scores)  # Huge totals may round alike.
        return smoother.variance if one_each else np.interp(at, scores, smoother.variance)
    left_out = np.isin(at, [pooled.low, pooled.high]) & persons.settings.exclude_extremes
    return np.where(left_out, np.nan, smoothed_at(smoother, scores, at, pooled.epsilon))


def _table(persons: PersonTable, rows: TotalRows, name: str, unit: float) -> pd.DataFrame:
    """`count`, and each error type's CSEM by the first of its estimators."""
    import pandas as pd

    count = np.bincount(rows.of_group, persons.groups.sizes, len(rows.values))
    first = {e.partition("_")[0]: e for e in reversed(persons.settings.estimators)}
    csems = {
        f"csem_{t}": persons.pooled.n_items
        * root(_published(persons, e, rows, unit), truncate=False)
        for t, e in sorted(first.items())
    }
    return pd.DataFrame({"count": count.astype(int), **csems}, pd.Index(rows.values, name=name))


def by_conditioning(persons: PersonTable) -> pd.DataFrame:
    rows = _observed_rows(persons.groups.scores, prorated=False)
    return _table(persons, rows, "conditioning_value", 1)


def curves_at(persons: PersonTable, means: Array) -> dict[str, Array]:
    """By error type, the curve CSEM of a mean score, for a usual number of responses."""
    pooled, model = persons.pooled, persons.shrinkage
    means = bounded(np.asarray(means, float), pooled.low, pooled.high)
    variances = curve_variances(means, model.usual_length[0], model.usual_spread[0], model)
    return dict(zip(ERROR_TYPES, np.sqrt(variances / pooled.n_items_d), strict=True))


def _own_band(persons: PersonTable) -> BandModel:
    pooled = persons.pooled
    scale = pooled.low, pooled.high, pooled.two_valued, pooled.mixed_range
    one_stratum = np.ones((pooled.n_items, 1))
    level = pooled.settings.ci_level
    return band_model(persons.decile_sums, pooled.item_effects, one_stratum, scale, level)[0]


def total_table(persons: PersonTable, band: BandModel | None = None) -> pd.DataFrame:
    """count, csem_<t>, band_low, band_up and curve_csem_<t>."""
    n = persons.pooled.n_items
    rows = total_rows(persons)
    band = band or _own_band(persons)
    table = _table(persons.by_own_score, rows, "total", n)
    means = rows.values / n
    inside = bounded(means, band.low, band.high)
    # A stratum whose items all lack the highest response narrows the band's scale.
    known = (table["count"].to_numpy() > 0) | (abs(means - inside) * n < 0.5)
    limits = n * np.where(known, band_limits(inside, persons.pooled.n_items_d, band), np.nan)
    table = table.assign(band_low=limits[0], band_up=limits[1])
    if not persons.shrinks:
        return table
    curves = curves_at(persons, means)
    types = sorted(persons.settings.error_type)
    return table.assign(**{f"curve_csem_{t}": n * curves[t] for t in types})
