"""The table for a technical manual."""

import gzip
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import ROOT, binary, continuous, likert, mixed

import csem

PUBLISHED, CURVES = (
    ["csem_absolute", "csem_relative"],
    ["curve_csem_absolute", "curve_csem_relative"],
)
BAND, SCALE = ["band_low", "band_up"], ["scale_score", "scale_low", "scale_up"]
CONVERSION = pd.DataFrame({"x": range(13), "ss": [1, 1, 2, 4, 5, 6, 7, 8, 9, 10, 12, 14, 20]})


def test_every_total_has_a_row_and_a_seen_one_its_persons_values(backend):
    x = likert(30, 5)
    fit = csem.csem_gt(backend.array(x))
    table, totals = csem.score_table(fit), x.sum(axis=1)
    assert (table.index.name, list(table.index)) == ("total", list(range(5, 26)))
    assert list(table) == ["count", *PUBLISHED, *BAND, *CURVES]
    assert list(table["count"]) == [(totals == total).sum() for total in range(5, 26)]
    assert (table["count"] == 0).sum() > 3
    assert table[CURVES + BAND].notna().all(axis=None)
    seen, band = table.loc[totals], csem.true_score_band(fit).table
    backend.close(seen[CURVES], 5 * fit.estimates[CURVES])
    backend.close(seen[BAND], band[["total_low", "total_up"]])


@pytest.mark.parametrize("degree", [0, 2, 4])
def test_the_published_columns_are_the_polynomial_with_its_gaps(degree):
    fit = csem.csem_gt(np.clip(likert(40, 5) - 2, 0, 2), smooth_degree=degree, n_items_d=10)
    table = csem.score_table(fit)
    for name, estimator in zip(PUBLISHED, ("absolute", "relative_full"), strict=True):
        b = fit.smooth_fits.filter(regex="^b").loc[estimator]
        variance = pd.Series(np.polyval(b[::-1], table.index / 5))
        np.testing.assert_allclose(table[name], 5 * variance.where(variance >= 0) ** 0.5)


def test_on_right_and_wrong_answers_it_has_lords_error_and_wilsons_band_where_nobody_scored():
    table = csem.score_table(csem.csem_gt(binary(15, 30)))
    assert table["count"][0] == table["count"][30] == 0
    np.testing.assert_allclose(table.csem_absolute, csem.csem_lord(30).csem, atol=1e-9)
    wilson = [binomtest(total, 30).proportion_ci(method="wilson") for total in range(31)]
    np.testing.assert_allclose(table[BAND], 30 * np.array(wilson), atol=1e-9)
    assert table.curve_csem_absolute.min() > 1


def test_options_of_the_smoother_change_its_columns_alone():
    x = binary(200, 5)
    want = csem.score_table(csem.csem_gt(x))
    trimmed = csem.score_table(csem.csem_gt(x, exclude_extremes=True))
    assert list(trimmed.index[trimmed.csem_relative.isna()]) == [0, 5]
    pd.testing.assert_frame_equal(trimmed.drop(columns=PUBLISHED), want.drop(columns=PUBLISHED))
    pd.testing.assert_frame_equal(csem.score_table(csem.csem_gt(x, conditioning=x[:, 0])), want)
    fit = csem.csem_gt(likert(30, 5), smooth_degree=None)
    pooled = csem.score_table(fit).csem_absolute
    np.testing.assert_allclose(pooled.dropna(), 5 * fit.by_score.pooled_csem_absolute)


def test_with_holes_the_curve_is_for_the_harmonic_mean_of_the_lengths():
    x = likert(300)
    x[:100, 6:] = x[100:200, :6] = np.nan
    x[0, :] = [3, 2, 4, 3, 3, 3, 2, 4, *[np.nan] * 4]
    x[200:206, 8:] = np.nan
    x[206:299, 0] = np.nan
    fit = csem.csem_gt(x, na_action="available")
    table, persons = csem.score_table(fit), fit.estimates
    assert (list(table.index), table["count"].sum()) == (list(range(12, 61)), 300)
    at_36 = persons[np.isclose(persons.observed_score, 3)].groupby("n_answered").mean()
    by_length = 12 * at_36.curve_csem_absolute * at_36.index**0.5
    want = np.interp(fit.n_items_d, at_36.index, by_length) / fit.n_items_d**0.5
    assert table.curve_csem_absolute[36] == pytest.approx(want, rel=2e-3)


def test_mixed_scales_run_between_the_sums_of_the_items_extremes():
    x = mixed()
    with pytest.warns(csem.CsemWarning, match="too wide"):
        table = csem.score_table(fit := csem.csem_gt(x))
    assert list(table.index) == list(range(int(x.min(axis=0).sum()), int(x.max(axis=0).sum()) + 1))
    band = csem.true_score_band(x, strata=[30, 2])
    stratified = csem.score_table(fit, band=band)
    np.testing.assert_allclose(stratified.band_up[x.sum(axis=1)], band.table.total_up)
    pd.testing.assert_frame_equal(stratified.drop(columns=BAND), table.drop(columns=BAND))
    x[0, :30], x[0, 30:] = np.nan, 9  # Prorated, that is far above the top.
    assert csem.score_table(csem.csem_gt(x, na_action="available"))["count"].sum() == len(x)


def test_fractions_or_too_many_totals_give_the_rows_that_occur(backend):
    halves = likert(30, 4)
    halves[0] = [2.5, 3.5, 2.5, 3.5]  # Every total is still whole.
    wide = np.minimum(likert(30, 4) * 51, 252)
    wide[0, 0] = 1
    for x in (halves, wide):
        table = csem.score_table(csem.csem_gt(backend.array(x)))
        assert list(table.index) == list(np.unique(x.sum(axis=1)))
    wide[0, 0] = 2
    assert len(csem.score_table(csem.csem_gt(backend.array(wide)))) == 1001
    grouped = csem.score_table(csem.csem_gt(backend.array(continuous(900))))
    assert (len(grouped) <= 42, grouped["count"].sum()) == (True, 900)
    assert (grouped[CURVES] > 0).all(axis=None)


@pytest.mark.parametrize("error_type", ["absolute", "relative"])
def test_the_scale_csem_is_the_curve_times_the_slope_around_the_total(error_type):
    curve = csem.score_table(csem.csem_gt(binary())).curve_csem_absolute
    table = csem.score_table(csem.csem_gt(binary(), error_type=error_type), CONVERSION)
    own = [f"csem_{error_type}", *BAND, *SCALE, f"curve_csem_{error_type}"]
    assert list(table) == ["count", *own, "scale_csem"]
    for total, error in curve.items():
        low, high = max(total - error, 0), min(total + error, 12)
        rise = np.diff(np.interp([low, high], CONVERSION.x, CONVERSION.ss))[0]
        assert table.scale_csem[total] == pytest.approx(error * rise / (high - low))
    linear = csem.score_table(csem.csem_gt(binary()), 100 - 2.5 * np.arange(13))
    np.testing.assert_allclose(linear.scale_csem, 2.5 * curve)


def test_totals_that_the_conversion_lacks_get_no_scale_score():
    x = likert(30, 5)
    seen = np.arange(x.sum(axis=1).min(), x.sum(axis=1).max() + 1)
    fit, conversion = csem.csem_gt(x), pd.DataFrame({"x": seen, "ss": 2 * seen})
    table = csem.score_table(fit, band=csem.true_score_band(fit, conversion))
    assert list(table[[*SCALE, "scale_csem"]].dropna(how="all").index) == list(seen)
    assert len(seen) < len(table)
    with pytest.raises(csem.DataError, match="Give one row for each"):
        csem.score_table(fit, conversion[1:])


def test_it_refuses_what_is_no_fit_or_another_tests_band():
    fit = csem.csem_gt(binary())
    with pytest.raises(csem.DataError, match="fit must come from csem_gt"):
        csem.score_table(binary())
    with pytest.raises(csem.DataError, match="band must come from true_score_band"):
        csem.score_table(fit, band="person")
    with pytest.raises(csem.DataError, match="for 10 items and the fit for 12"):
        csem.score_table(fit, band=csem.true_score_band(binary(60, 10)))
    with pytest.warns(csem.CsemWarning, match="from 50 persons"):
        csem.score_table(fit, band=csem.true_score_band(binary(50)))


def test_dask_and_a_pickle_give_the_same_table():
    x = csem.datasets.simulate_holes(likert(200), 0.1, rng=1).to_numpy()
    fit, lazy = (csem.csem_gt(v, na_action="available") for v in (x, da.from_array(x, (70, 12))))
    for other in (lazy, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(csem.score_table(other), csem.score_table(fit))


def test_an_older_stored_fit_keeps_its_table_and_says_what_it_lacks(tmp_path):
    stored = ROOT / "tests" / "promises" / "stored" / "form-1" / "csem_gt.pickle.gz"
    old = pickle.loads(gzip.decompress(stored.read_bytes()))
    with pytest.warns(csem.CsemWarning, match="Run csem_gt again"):
        table = csem.score_table(old)
    want = csem.score_table(csem.csem_gt(likert())).query("count > 0").drop(columns=CURVES)
    pd.testing.assert_frame_equal(table, want, check_index_type=False)
    csem.write_report(old, page := Path(tmp_path, "old.html"), figures={"CSEM": old.plot()})
    assert "shrunk" not in page.read_text("utf-8").partition("<img")[0] + str(old)
