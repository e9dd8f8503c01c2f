"""What is done with components that are estimated below 0."""

import numpy as np
import pandas as pd
import pytest
from support import as_strata, mixed

import csem

pytestmark = pytest.mark.filterwarnings("ignore::csem.CsemWarning")


def opposed_criteria(seed=1):
    """Persons × tasks × 2 criteria that pull apart, so that σ²(p) is far below 0."""
    rng = np.random.default_rng(seed)
    level = rng.normal(0, 0.5, (80, 1, 1)) + rng.normal(size=(80, 1, 1)) * [1, -1]
    return level + rng.normal(size=(80, 5, 1)) + rng.normal(size=(80, 5, 2))


def test_truncation_floors_the_universe_variance_as_a_whole():
    x, options = opposed_criteria(), {"truncate_vc": True, "bootstrap": "person", "rng": 1}
    fit = csem.g_study(x, "p x t x c", fixed="c", **options)
    averaged = csem.g_study(x.mean(axis=2), "p x t", **options)
    assert fit.anova.sigma2["p"] == 0
    columns = ["estimate", "se_boot", "ci_low_boot", "ci_up_boot"]
    pd.testing.assert_series_equal(*(f.coefficients[columns].iloc[0] for f in (fit, averaged)))


def test_truncation_leaves_strata_with_a_hole_their_universe_variance():
    data = as_strata(mixed()).iloc[1:]
    plain, floored = (
        csem.g_study(data, "p x (i:h)", fixed="h", truncate_vc=t) for t in (False, True)
    )
    assert floored.universe_var == plain.universe_var < floored.estimates.observed_score.var()
    assert floored.erho2 == pytest.approx(plain.erho2)


def test_truncation_leaves_no_negative_universe_variance_in_strata():
    x = opposed_criteria()
    x -= 0.9 * x.mean(axis=(1, 2), keepdims=True)
    assert csem.g_study(x, "p x (i:h)", fixed="h").universe_var < 0
    assert csem.g_study(x, "p x (i:h)", fixed="h", truncate_vc=True).universe_var == 0
