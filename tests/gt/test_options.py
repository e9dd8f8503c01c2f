import numpy as np
import pandas as pd
import pytest
from support import likert

from csem import CsemWarning, DataError, csem_gt


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ful"}, "Did you mean 'full'.*large_a"),
        ({"error_type": []}, "error_type is empty"),
        ({"bootstrap": True}, "'item', 'person', 'exact'"),
        ({"n_resamples": 1}, "n_resamples must be a whole number, at least 2"),
        ({"n_items_d": 2.5}, "n_items_d"),
        ({"ci_level": 95}, "ci_level.*below 1"),
        ({"cutpoint": np.nan}, "cutpoint"),
        ({"smooth_degree": -1}, "smooth_degree"),
        ({"truncate_vc": "yes"}, "True or False"),
        ({"batch": 0}, "batch"),
        ({"rng": "seed"}, "rng must be"),
        ({"na_action": "pairwise"}, "'listwise', 'fail'"),
        ({"bootstrap": "exact", "ci_method": "bca"}, "needs replicates"),
        ({"keep_replicates": True}, "needs replicates"),
        ({"conditioning": [1, 2]}, "conditioning has 2 values but the data have 60 rows"),
        ({"conditioning": [np.nan] * 60}, "conditioning is nan in row 0"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(DataError, match=message):
        csem_gt(likert(), **options)


def test_a_misspelt_option_lists_the_valid_ones():
    with pytest.raises(TypeError, match=r"Did you mean 'n_items_d'.*smooth_degree"):
        csem_gt(likert(), n_items_D=5)


def test_a_cutpoint_on_the_total_scale_warns():
    with pytest.warns(CsemWarning, match="divided by 12"):
        csem_gt(likert(), cutpoint=36)


def test_conditioning_follows_dropped_rows_and_series_labels():
    data = pd.DataFrame(likert(), index=[f"p{i}" for i in range(60)])
    data.iloc[1, 0] = np.nan
    age = pd.Series(np.arange(60.0), index=data.index)
    fit = csem_gt(data, conditioning=age[::-1])
    assert fit.estimates.conditioning_value.equals(age.drop("p1"))
    np.testing.assert_allclose(fit.estimates.observed_score, data.dropna().mean(axis=1))


def test_only_the_chosen_estimators_appear():
    fit = csem_gt(likert(), error_type="relative", method="large_a", smooth_degree=None)
    assert fit.estimators == ("relative_large_a",)
    assert not [name for name in fit.arrays if "absolute" in name or "smoothed" in name]
    assert fit.smooth_fits is None
    with pytest.raises(DataError, match="smoother"):
        fit.band("relative_large_a", "model")
