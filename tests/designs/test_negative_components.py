"""What is done with components that are estimated below 0."""

import numpy as np
import pandas as pd
import pytest
from support import as_strata, mixed, rubric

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


SIZES = {"t": [2, 4, 6, 8, 10], "r": [1, 2, 3, 4]}


def by_hand(fit, t, r, floor=True):
    """Eρ² and Φ of p x t x r."""
    p, task, rater, pt, pr, tr, ptr = fit.anova.sigma2.clip(lower=0 if floor else None)
    relative = pt / t + pr / r + ptr / (t * r)
    return p / (p + relative), p / (p + relative + task / t + rater / r + tr / (t * r))


@pytest.fixture(scope="module")
def passes_one():
    """A small study whose D study would pass 1."""
    studies = ((x, csem.g_study(x, "p x t x r")) for x in (rubric(seed=s) for s in range(100)))
    return next(s for s in studies if by_hand(s[1], 10, 1, floor=False)[0] > 1)


def test_an_impossible_d_study_is_floored_as_a_whole(passes_one):
    _, fit = passes_one
    with pytest.warns(csem.CsemWarning, match="taken as 0 in the whole D study"):
        table = fit.d_study(SIZES)
    np.testing.assert_allclose([table.erho2, table.phi], by_hand(fit, table.n_t, table.n_r))
    assert table.erho2.between(table.ci_low_erho2, table.ci_up_erho2).all()


@pytest.mark.filterwarnings("error::csem.CsemWarning")
def test_a_possible_d_study_keeps_its_negative_components(passes_one):
    _, fit = passes_one
    assert fit.d_study({"t": 3, "r": 2}).erho2[0] == pytest.approx(fit.erho2)


def test_impossible_sizes_d_are_floored_too(passes_one):
    x, fit = passes_one
    with pytest.warns(csem.CsemWarning, match="taken as 0"):
        got = csem.g_study(x, "p x t x r", sizes_d={"t": 10, "r": 1}, bootstrap="person", rng=1)
    assert (got.erho2, got.phi) == pytest.approx(by_hand(fit, 10, 1))
    assert got.coefficients.ci_low_boot["relative_error_var"] > 0


def test_advice_and_its_plot_count_no_negative_component(passes_one):
    _, fit = passes_one
    t, r = np.indices((100, 100)) + 1
    for name, values in zip(("erho2", "phi"), by_hand(fit, t, r), strict=True):
        best = fit.smallest_sizes(0.9).loc[name]
        assert best.n_t * best.n_r == (t * r)[values >= 0.9].min()
    ax = fit.plot_d_study({"t": [2, 6, 10], "r": 1})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), by_hand(fit, np.array([2, 6, 10]), 1)[0])
    assert "taken as 0" in ax.get_title()
    assert "count as 0" in str(fit)


def test_a_coefficient_above_1_comes_with_a_warning():
    x = np.arange(8)[:, None, None] + np.arange(8)[:, None, None] % 2 * np.array([[1, -1], [-1, 1]])
    with pytest.warns(csem.CsemWarning, match="Not a possible result: .*Eρ² is 1.05"):
        csem.g_study(x, "p x t x r")


def test_a_negative_phi_lambda_comes_with_a_warning():
    rng = np.random.default_rng(1)
    x = rng.normal(0, 0.5, (200, 1)) + 3 * np.arange(4) + rng.normal(size=(200, 4))
    for analysis in (csem.csem_gt, lambda x, **options: csem.g_study(x, "p x i", **options)):
        with pytest.warns(csem.CsemWarning, match=r"Not a possible result: Φ\(λ\) is -"):
            analysis(x, cutpoint=x.mean())
