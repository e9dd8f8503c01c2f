import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import binary, likert, mixed

import csem


def test_on_binary_items_the_band_is_wilsons(backend):
    band = csem.true_score_band(backend.array(binary()))
    want = [binomtest(int(t), 12).proportion_ci(method="wilson") for t in binary().sum(axis=1)]
    backend.close(band.table[["low", "up"]], want)
    assert backend.holds(band.arrays["total_up"])


def test_with_holes_it_is_wilsons_for_each_persons_own_items(backend):
    x = binary(200)
    x[::2, :5] = np.nan
    band = csem.true_score_band(csem.csem_gt(backend.array(x), na_action="available"))
    counts = zip(np.nansum(x, axis=1).astype(int), np.isfinite(x).sum(axis=1), strict=True)
    backend.close(
        band.table[["low", "up"]], [binomtest(*c).proportion_ci(method="wilson") for c in counts]
    )


def test_a_fit_and_its_table_give_one_band_inside_the_scale():
    x = np.r_[likert(), np.ones((1, 12)), np.full((1, 12), 5)]
    a, b = (csem.true_score_band(data).table for data in (x, csem.csem_gt(x, n_items_d=30)))
    pd.testing.assert_frame_equal(a, b)
    assert (a.low.min(), a.up.max()) == (1, 5)
    assert (a.up - a.low).min() > 0.1


def test_dask_data_give_the_same_band():
    import dask.array as da

    got = csem.true_score_band(csem.csem_gt(da.from_array(likert(), (25, 12))))
    want = csem.true_score_band(likert())
    pd.testing.assert_frame_equal(got.by_score, want.by_score)
    np.testing.assert_allclose(got.table.compute(), want.table)


def test_bad_input():
    with pytest.raises(csem.DataError, match="pass the table"):
        csem.true_score_band(csem.csem_gt(likert()), strata=[6, 6])
    with pytest.raises(csem.DataError, match="at least 2 items"):
        csem.true_score_band(likert(), strata=[1, 11])
    with pytest.raises(csem.DataError, match="covers raw scores 0 to 12"):
        csem.true_score_band(likert(), np.arange(13))


FORMATS = ["choice"] * 30 + ["essay"] * 2


@pytest.mark.parametrize("fitted", [False, True])
def test_mixed_formats_without_strata_warn_and_stay_inside_the_scale(fitted, backend):
    x = backend.array(mixed(300))
    with pytest.warns(csem.CsemWarning) as said:
        band = csem.true_score_band(csem.csem_gt(x) if fitted else x)
    assert "possible totals, 0 to 50. Give a stratum" in str(said[-1].message)
    for table in (band.table, band.by_score):
        assert table.total_up.max() == pytest.approx(50)


def test_with_strata_the_band_ends_where_the_items_do():
    x = mixed(300)
    x[0], x[:, -1] = x.max(axis=0), np.minimum(x[:, -1], 7)
    table = csem.true_score_band(x, strata=FORMATS).table
    assert table.total_up.max() == pytest.approx(47)


def test_a_prorated_total_beyond_the_scale_stays_in_its_band():
    x = mixed(300)
    x[:20, :28] = np.nan
    with pytest.warns(csem.CsemWarning):
        table = csem.true_score_band(csem.csem_gt(x, na_action="available")).table
    assert table.total.max() > 50
    assert table.total.between(table.total_low, table.total_up).all()
    assert (table.total_up <= np.maximum(table.total, 50) + 1e-9).all()


@pytest.mark.parametrize(
    "command", [["classify", "t.csv", "--cuts", 25], ["gt", "t.csv"], ["gt", "parts"]]
)
def test_the_commands_take_strata_for_the_band(command, cli, tmp_path):
    table = pd.DataFrame(mixed(300)).add_prefix("q")
    table.iloc[3, 3] = np.nan
    table.to_csv("t.csv", index=False)
    (tmp_path / "parts").mkdir()
    table.to_parquet("parts/0.parquet")
    assert "The true-score band takes items on different scales" in cli(*command)[2]
    code, _, said = cli(*command, "--strata", "q0-q29; q30,q31", "--out", "o", "--no-plots")
    assert (code, said.count("Listwise"), "true-score band" in said) == (0, 1, False)
    got = pd.read_parquet("o/bands") if "parts" in command else pd.read_csv("o/bands.csv")
    want = csem.true_score_band(table.dropna(), strata=FORMATS).table
    np.testing.assert_allclose(got[want.columns], want)
    assert "within 2 fixed strata" in (tmp_path / "o/report.html").read_text()


def test_strata_are_refused_where_they_would_not_be_heeded(cli):
    table = pd.DataFrame(mixed(300)).add_prefix("q")
    table.iloc[3, 3] = np.nan
    table.to_csv("t.csv", index=False)
    assert "complete rows" in cli("gt", "t.csv", "--strata", "30,2", "--na-action", "available")[2]
    totals = cli("classify", "t.csv", "--cuts", 5, "--totals", "q31", "--strata", "30,2")
    assert "--strata is for a table of responses" in totals[2]
