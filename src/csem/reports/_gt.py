"""The table that a technical manual needs: a fit's CSEMs beside the true-score band."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from csem._backend import Array
from csem._maths.variances import root, snap
from csem._present import Lead, Section
from csem._present.words import where_largest
from csem.decisions import TrueScoreBand, band_at, band_methods
from csem.gt import GTFit, error_curves

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _GROUPED_ROWS = 201, 40
_HEADINGS = {
    "count": "persons",
    "csem_absolute": "absolute CSEM",
    "csem_relative": "relative CSEM",
    "band_low": "band from",
    "band_up": "to",
    "scale_score": "scale score",
    "scale_low": "band from",
    "scale_up": "to",
}


def _totals(means: Array, n_items: int) -> Array:
    """Whole where they differ from that by the rounding of a mean."""
    totals = n_items * means
    return snap(totals, totals.round(), 1e-6 * np.abs(totals).max())


def _step(values: Array, prorated: bool) -> float | None:
    """What to round the totals to; None if each can have a row of its own."""
    whole = values % 1 == 0
    if len(values) < 2 or whole.all() or (len(values) <= _MOST_ROWS and not prorated):
        return None
    if prorated and 10 <= np.ptp(values) < _MOST_ROWS:
        return 1.0
    least = np.ptp(values) / _GROUPED_ROWS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(m * power for m in (1, 2, 5, 10) if m * power >= least)
    # A short test of whole responses has few totals, and those are the ones to show.
    return max(step, 1.0) if prorated and whole.sum() > np.ptp(values) >= 2 else step


def _rows(by_value: pd.DataFrame, step: float | None, smoothed: bool) -> pd.DataFrame:
    """`count` and the error variances by rounded value."""
    values, variances = by_value.index.to_numpy(), by_value.drop(columns="count")
    if step is None:
        return by_value
    rounded = (step * np.floor(values / step + 0.5 + 1e-9)).round(10)
    table = by_value[["count"]].groupby(rounded).sum()
    for name, variance in variances.items():
        if smoothed:
            table[name] = np.interp(table.index, values, variance)
        else:
            weights = by_value["count"] * variance.notna()
            sums = (weights * variance).groupby(rounded).sum()
            table[name] = sums / weights.groupby(rounded).sum()
    return table


def _csems(fit: GTFit, curves: pd.DataFrame, step: float | None) -> pd.DataFrame:
    """`count` and the CSEMs in points of the total."""
    table = _rows(curves, step, smoothed=fit.settings["smooth_degree"] is not None)
    csems = {
        f"csem_{name}": fit.n_items * root(variance.to_numpy(), truncate=False)
        for name, variance in table.drop(columns="count").items()
    }
    return table[["count"]].assign(**csems)


def _note(fit: GTFit, band: TrueScoreBand, step: float | None, holes: bool) -> str:
    n, planned = fit.n_items, round(fit.n_items_d, 1)
    note = f"The band holds the true total with {100 * band.ci_level:g}% confidence."
    if not fit.settings["custom_conditioning"]:
        kind = (
            "pooled over the persons there" if fit.settings["smooth_degree"] is None else "smoothed"
        )
        note = f"CSEMs are {kind}, and in points of the total. {note}"
    if band._n_strata > 1:
        note += " It allows for the strata; the CSEMs do not, and csem g-study gives ones that do."
    if holes:
        note += (
            f" Totals are prorated to {n:,} items. CSEMs and bands are for a person with "
            f"{planned:,g} responses; those with fewer have more error."
        )
    elif planned != n:
        note += f" CSEMs and bands are for {planned:,g} items, on the scale of the {n:,} given."
    return note + (f" Totals are rounded to steps of {step:g}." if step else "")


def _section(fit: GTFit, title: str, table: pd.DataFrame, note: str) -> Section:
    if table.isna().to_numpy().any():
        note += " A dash marks a score with no positive error variance, as at an end of the scale."
    sem = fit.n_items * fit.absolute_sem
    decimals = 2 if not 0 < sem < 0.5 else 2 - math.floor(math.log10(sem))
    return Section(title, table.round(decimals), note, _MOST_ROWS, headings=_HEADINGS)


def _by_total(fit: GTFit, band: TrueScoreBand, curves: pd.DataFrame) -> Section:
    holes = bool(fit.n_missing) and fit.settings["na_action"] == "available"
    step = _step(curves.index.to_numpy(), holes)
    table = _csems(fit, curves, step).rename_axis("total")
    limits = band_at(band, table.index.to_numpy(), fit.n_items_d).filter(regex="total_|scale_")
    table = table.assign(**{name.replace("total", "band"): limits[name].array for name in limits})
    return _section(fit, "Precision by total score", table, _note(fit, band, step, holes))


def gt_lead(fit: GTFit, band: TrueScoreBand) -> Lead:
    lead, curves = fit._lead(), error_curves(fit)
    values = curves.index.to_numpy()
    if fit.settings["custom_conditioning"]:
        table = _csems(fit, curves, _step(values, False)).rename_axis("conditioning_value")
        note = "CSEMs are in points of the total score."
        main = _section(fit, "Precision by conditioning value", table, note)
        counts = band.by_score[["count"]]
        counts = counts.set_axis(_totals(counts.index.to_numpy(), 1))
        sections, scale = [main, _by_total(fit, band, counts)], "a conditioning value"
    else:
        main = _by_total(fit, band, curves.set_axis(_totals(values, fit.n_items)))
        sections, scale = [main], "a total"
    peak = where_largest(cast("pd.DataFrame", main.body).iloc[:, 1], scale)
    answer = [*lead.answer[:2], peak, *lead.answer[2:]]
    methods = f"{lead.methods} {band_methods(band._n_strata)}"
    return Lead(lead.title, answer, [*sections, *lead.tables], methods)
