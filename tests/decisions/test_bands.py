import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import binary, likert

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
