import numpy as np
import pandas as pd
import pytest
from support import binary, likert

import csem
from csem.datasets import simulate_design

pytestmark = pytest.mark.filterwarnings("ignore::csem.CsemWarning")
DESIGNS = ["p x i x r", "p x (i:h)", "(r:p) x t", "r:(p x t)", "r:t:p", "p x (r:t) x o"]


def thinned(design, seed=1):
    data = simulate_design(design, {"p": 12}, rng=seed)
    return data.sample(frac=0.75, random_state=seed)


@pytest.mark.parametrize("make", [binary, likert])
@pytest.mark.parametrize("truncate", [False, True])
def test_persons_by_items_is_csem_gt(make, truncate, backend):
    x, options = make(), {"cutpoint": 0.9, "truncate_vc": truncate}
    got = csem.g_study(backend.array(x), "p x i", sizes_d={"i": 20}, **options)
    want = csem.csem_gt(x, n_items_d=20, **options)
    for name in got.to_dict().keys() & want.to_dict().keys():
        backend.close(getattr(got, name), getattr(want, name))
    for name in got.arrays.keys() - {"n_observations"}:
        assert backend.holds(got.arrays[name])
        backend.close(got.arrays[name], want.arrays[name], atol=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
def test_persons_average_to_the_overall_error(design):
    fit = csem.g_study(simulate_design(design, {"p": 30}, rng=2), design)
    means = fit.estimates.mean()
    assert means.error_var_absolute == pytest.approx(fit.absolute_error_var)
    assert means.error_var_relative_full == pytest.approx(fit.relative_error_var)
    assert fit.estimates.observed_score.var() == pytest.approx(
        fit.universe_var + fit.relative_error_var
    )


@pytest.mark.slow
@pytest.mark.parametrize("design", ["p x i x r", "(p:g) x i"])
def test_unbiased_for_any_layout(design):
    data = thinned(design).query("p <= 5")
    sources = csem.g_study(data, design).anova.index
    for source in sources:
        cell = data.groupby(source.replace(":", " x ").split(" x ")).ngroup()
        total = sum(
            csem.g_study(data.assign(score=1.0 * (cell == c)), design).anova.sigma2
            for c in range(cell.max() + 1)
        )
        np.testing.assert_allclose(total, sources == source, atol=1e-9)


def test_fixing_a_crossed_facet_is_averaging_over_it():
    x = likert().reshape(60, 4, 3)
    fixed, mean = csem.g_study(x, "p x i x r", fixed="r"), csem.csem_gt(x.mean(axis=2))
    assert (fixed.erho2, fixed.phi) == pytest.approx((mean.erho2, mean.phi))
    for name in ("error_var_absolute", "error_var_relative_full"):
        np.testing.assert_allclose(fixed.arrays[name], mean.arrays[name], atol=1e-12)


def test_sparse_raters_give_putkas_g():
    data = thinned("p x r")
    fit, met = csem.g_study(data, "p x r"), pd.crosstab(data.p, data.r).to_numpy()
    k, n = met.sum(axis=1), len(met)
    shared = met @ met.T / np.outer(k, k)
    q = (1 / k).mean() - (shared.sum() - shared.trace()) / (n * (n - 1))
    person, rater, residual = fit.anova.sigma2
    assert fit.erho2 == pytest.approx(person / (person + q * rater + residual * (1 / k).mean()))


def test_strata_give_stratified_alpha_and_the_compound_binomial():
    x = binary().reshape(60, 3, 4)
    fit, y = csem.g_study(x.swapaxes(1, 2), "p x (i:h)", fixed="h"), x.sum(axis=2)
    assert fit.erho2 == pytest.approx(csem.stratified_alpha(binary(), [4, 4, 4]))
    np.testing.assert_allclose(
        144 * fit.arrays["error_var_absolute"], (y * (4 - y)).sum(1) / 3, atol=1e-9
    )


def test_the_intraclass_correlations_of_shrout_and_fleiss():
    """Their table 2 (1979), and the values that they print."""
    x = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    crossed = csem.g_study(x, "p x r").d_study({"r": [1, 4]})
    nested = csem.g_study(np.transpose(x), "r:p").d_study({"r": [1, 4]})
    got = [*nested.erho2, *crossed.phi, *crossed.erho2]
    assert got == pytest.approx([0.17, 0.44, 0.29, 0.62, 0.71, 0.91], abs=0.005)


def test_the_smallest_sizes_are_those_of_a_full_search():
    fit = csem.g_study(simulate_design("p x t x r", rng=1), "p x t x r")
    grid = fit.d_study({"t": range(1, 30), "r": range(1, 30)}).query("phi >= 0.9")
    best = fit.smallest_sizes(0.9).loc["phi"]
    assert best.n_t * best.n_r == (grid.n_t * grid.n_r).min()


def test_row_order_labels_and_batch_change_nothing():
    data, options = thinned("p x i x r"), {"bootstrap": "person", "n_resamples": 30, "rng": 1}
    renamed = data.sort_index().assign(r=lambda d: "rater " + d.r.astype(str))
    a = csem.g_study(data, "p x i x r", **options)
    b = csem.g_study(renamed, "p*i×r", batch=7, **options)
    pd.testing.assert_frame_equal(a.anova, b.anova)
    pd.testing.assert_frame_equal(a.estimates, b.estimates)


def test_constant_scores_have_no_error_and_no_coefficient():
    fit = csem.g_study(np.full((5, 3, 2), 0.1), "p x i x r")
    assert fit.absolute_sem == 0
    assert fit.coefficients.loc["erho2"].isna().all()
    assert "p x i x r" in repr(fit)
