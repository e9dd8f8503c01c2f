import numpy as np
import pandas as pd
import pytest

import csem


def scored(tops, n=200, shift=0.0, seed=1):
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n, 1)) + rng.normal(size=(n, len(tops))) + shift
    x = np.clip(np.rint((0.5 + latent / 5) * np.array(tops)), 0, tops)
    return pd.DataFrame(x).add_prefix("q")


@pytest.mark.parametrize("n", [40, 200, 2000])
@pytest.mark.parametrize(
    ("tops", "named"),
    [
        ([1] * 8 + [6, 6], r"'q8', 'q9' \(0 to 6\) against"),
        ([6] * 6 + [1, 1, 1], r"'q6', 'q7', 'q8' \(0 to 1\) against"),
        ([4] * 8 + [100], r"'q8' \(.*\) against"),
    ],
)
def test_items_on_another_scale_are_named(tops, named, n):
    with pytest.warns(csem.CsemWarning, match=f"different scales: {named}.*stratified"):
        csem.csem_gt(scored(tops, n))


def test_near_scales_and_continuous_ones_are_told_apart():
    for data in (scored([4] * 6 + [6] * 3), csem.datasets.simulate_continuous(rng=1)):
        data.iloc[:, -1] *= 1 if "q0" in data else 10
        with pytest.warns(csem.CsemWarning, match="different scales"):
            csem.csem_gt(data)


@pytest.mark.filterwarnings("error:Items are on different")
@pytest.mark.parametrize("shift", [3.2, -3.2])
def test_an_easy_or_hard_item_is_on_the_same_scale(shift):
    for seed in range(20):
        data = scored([4] * 8, 60, np.r_[shift, shift, np.zeros(6)], seed)
        assert np.ptp(data.q0) < 4 or np.ptp(data.q1) < 4
        csem.csem_gt(data)
