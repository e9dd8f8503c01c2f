"""`score_table`: a fit's CSEMs at every total, beside the true-score band and the scale score."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._calls import DataError, doubt
from csem._calls import options as check
from csem._data.score_scale import checked_cuts
from csem._data.tables import TableLike
from csem._maths.variances import doubt_impossible
from csem.decisions._band import covering_conversion, true_score_band
from csem.decisions._band_result import TrueScoreBand
from csem.gt import GTFit, at_totals, by_total, total_range

if TYPE_CHECKING:
    import pandas as pd


def _check_band(band: Any, fit: GTFit) -> None:
    if not isinstance(band, TrueScoreBand):
        raise DataError(f"band must come from true_score_band; got {type(band).__name__}.")
    if band.n_items != fit.n_items:
        raise DataError(
            f"The band is for {band.n_items:,} items and the fit for {fit.n_items:,}. Make both "
            "from the same responses."
        )
    if band.n_persons != fit.n_persons:
        doubt(
            f"The band comes from {band.n_persons:,} persons and the fit from {fit.n_persons:,}. "
            "Check that both are of the same test."
        )


@check.public
def score_table(
    fit: GTFit, conversion: TableLike | None = None, *, band: TrueScoreBand | None = None
) -> pd.DataFrame:
    """The precision at every total score: the table for a technical manual.

    Parameters
    ----------
    fit : GTFit
        From `csem_gt`.
    conversion : table or vector, optional
        Raw scores `x` and their scale scores `ss`; by default that of `band`.
    band : TrueScoreBand, optional
        For the band's columns, such as one with strata. By default it is that of `fit`.

    Returns
    -------
    DataFrame
        By `total`, from the lowest possible to the highest. If responses are not whole numbers,
        or that takes more than 1,001 rows, it has the totals that occur, grouped if they are many.

        - `count`: the persons with that total, prorated and rounded if responses are missing.
        - `curve_csem_absolute`, `curve_csem_relative`: the CSEMs to report, in points of the total.
        - `csem_absolute`, `csem_relative`: the smoother's, by default Brennan's quadratic; NaN
          where that is negative.
        - `band_low`, `band_up`: the band for the true total.
        - With a conversion, `scale_score`, its `scale_csem`, and the band as `scale_low` and
          `scale_up`; NaN for a total that the conversion lacks.

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Examples
    --------
    >>> import csem
    >>> table = csem.score_table(csem.csem_gt(csem.datasets.iowa_like()))
    >>> len(table), round(float(table.loc[20, "curve_csem_absolute"]), 1)
    (41, 3.1)
    """
    if not isinstance(fit, GTFit):
        raise DataError(f"fit must come from csem_gt; got {type(fit).__name__}.")
    if band is None:
        band = true_score_band(fit, ci_level=fit.settings["ci_level"])
    _check_band(band, fit)
    table = by_total(fit, band._model)
    totals = table.index.to_numpy(float)
    if (curves := at_totals(fit, totals)) is None:
        doubt("This fit was stored without what the curve needs. Run csem_gt again to get it.")
    scores = band._groups.scores * band.n_items
    scale = band._conversion if conversion is None else covering_conversion(conversion, scores)
    if scale is None:
        return table
    named = {"scale_score": totals, "scale_low": table["band_low"], "scale_up": table["band_up"]}
    columns = {name: np.interp(values, *scale) for name, values in named.items()}
    listed = (table["count"] > 0) | table.index.isin(scale.raw)
    columns = {name: np.where(listed, values, np.nan) for name, values in columns.items()}
    later = list(table.filter(like="curve_"))
    table = table.drop(columns=later).assign(**columns).join(table[later])
    if curves is not None:
        csem = scale.scale_csem(totals, curves["curve_csem_absolute"].to_numpy())
        table["scale_csem"] = np.where(listed, csem, np.nan)
    return table


def score_tables(fits: Mapping[Any, GTFit], name: str) -> pd.DataFrame:
    """Each one's `score_table`, one below the other, by `name` and total."""
    import pandas as pd

    return pd.concat({label: score_table(fit) for label, fit in fits.items()}, names=[name])


def cut_table(fit: GTFit, cuts: Any, band: TrueScoreBand) -> pd.DataFrame:
    """By `total`: the curve's CSEMs and Φ(λ) at each cut, and the scale score and its CSEM."""
    totals = checked_cuts(cuts, "cuts", *total_range(fit))
    table = at_totals(fit, totals)
    assert table is not None
    if fit.sigma2_p >= 0 and fit.sigma2_pi > 0:
        doubt_impossible({"phi_lambda": table["phi_lambda"].min(skipna=False)}, np.inf)
    if scale := band._conversion:
        csem = scale.scale_csem(totals, table["curve_csem_absolute"].to_numpy())
        listed = (totals >= scale.raw[0]) & (totals <= scale.raw[-1])
        if listed.all():
            table = table.assign(scale_score=np.interp(totals, *scale), scale_csem=csem)
    return table
