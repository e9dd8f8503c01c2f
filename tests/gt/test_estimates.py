import pickle

import array_api_strict
import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support import binary, continuous, likert

import csem
from csem import csem_gt
from csem._backend import to_host


def test_mean_conditional_variances_are_the_overall_ones(backend):
    fit = csem_gt(backend.array(likert()), n_items_d=20)
    backend.close(to_host(fit.arrays["error_var_absolute"]).mean(), fit.absolute_error_var)
    backend.close(to_host(fit.arrays["error_var_relative_full"]).mean(), fit.relative_error_var)


def test_erho2_is_alpha(backend):
    x = likert()
    alpha = 12 / 11 * (1 - x.var(axis=0).sum() / x.sum(axis=1).var())
    backend.close(csem_gt(backend.array(x)).erho2, alpha)


def test_binary_data_give_lord_and_kr21(backend):
    x = binary()
    total = x.sum(axis=1)
    fit = csem_gt(backend.array(x), cutpoint=x.mean())
    backend.close(fit.arrays["csem_absolute"], np.sqrt(total * (12 - total) / 11) / 12)
    kr21 = 12 / 11 * (1 - total.mean() * (12 - total.mean()) / (12 * total.var()))
    backend.close(fit.phi_lambda, kr21)


def test_every_column_stays_on_the_device_and_survives_pickling(backend):
    fit = csem_gt(backend.array(likert()), bootstrap="item", n_resamples=100, rng=1)
    copy = pickle.loads(pickle.dumps(fit))
    assert all(backend.holds(column) and column.shape == (60,) for column in fit.arrays.values())
    pd.testing.assert_frame_equal(copy.estimates, fit.estimates)


def test_integers_take_the_widest_float_of_the_device():
    xp, device = array_api_strict, "no_float64"
    fit = csem_gt(
        xp.asarray(likert().astype(np.int8), device=xp.Device(device)), bootstrap="person"
    )
    assert fit.arrays["se_boot_absolute"].dtype == xp.float32
    np.testing.assert_allclose(fit.by_score.cov_xim, csem_gt(likert()).by_score.cov_xim, atol=1e-5)


@pytest.mark.slow
def test_float64_made_inside_enable_x64_stays_float64_outside():
    with jax.enable_x64(True):
        x = jax.numpy.asarray(continuous())
    got = csem_gt(x).estimates
    pd.testing.assert_frame_equal(got, csem_gt(continuous()).estimates, rtol=1e-10)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.parametrize("xp", [np, jax.numpy], ids=["numpy", "jax"])
@pytest.mark.parametrize("bootstrap", ["item", "exact"])
def test_float32_holds_for_scores_around_500(xp, bootstrap):
    x = csem.datasets.simulate_continuous(5000, 40, mean=500, sigma2_p=6, sigma2_pi=10, rng=1)
    single, double = (
        csem_gt(data, bootstrap=bootstrap, rng=1, cutpoint=501)
        for data in (xp.asarray(x.to_numpy(np.float32)), x)
    )
    assert single.to_dict() == pytest.approx(double.to_dict(), rel=1e-3)
    for name in double.arrays:
        if name.startswith(("csem", "se_", "error", "smoothed")):
            assert single.arrays[name].dtype == np.float32
            np.testing.assert_allclose(single.arrays[name], double.arrays[name], rtol=1e-3)


@pytest.mark.parametrize("degree", [0, 1, 2, 5])
def test_smoother_and_model_band_are_least_squares(degree):
    x = likert(200)
    x[:3], x[3] = 5, 1
    fit = csem_gt(x, smooth_degree=degree, exclude_extremes=True)
    used = fit.estimates[~fit.estimates.extreme]
    design = np.vander(used.observed_score, degree + 1, increasing=True)
    beta, (sse,), *_ = np.linalg.lstsq(design, used.error_var_relative_full)
    row = fit.smooth_fits.loc["relative_full"]
    np.testing.assert_allclose(row.iloc[: degree + 1], beta, rtol=1e-6)
    assert (row.n, fit.n_floor, fit.n_ceiling) == (196, 1, 3)
    assert fit.estimates.smoothed_csem_absolute[:4].isna().all()
    band = fit.band("relative_full", "model", ci_level=0.9)
    grid = np.vander(band.score, degree + 1, increasing=True)
    h = np.sqrt(((grid @ np.linalg.pinv(design)) ** 2).sum(axis=1) * sse / (196 - degree - 1))
    np.testing.assert_allclose(band.hi - band.center, 1.6448536 * h / (2 * band.center), rtol=1e-6)


def test_by_score_averages_the_estimates():
    fit = csem_gt(
        binary(), bootstrap="exact", exclude_extremes=True, conditioning=np.arange(60) % 7
    )
    means = fit.estimates.astype(float).groupby("conditioning_value").mean()
    np.testing.assert_allclose(fit.by_score[means.columns], means, atol=1e-14)
    pooled = np.sqrt(means.error_var_relative_full)
    np.testing.assert_allclose(fit.by_score.pooled_csem_relative_full, pooled)


@pytest.mark.parametrize(
    ("interval", "source"), [("analytical", "analytic"), ("bootstrap", "boot")]
)
def test_person_band_from_standard_errors(interval, source):
    fit = csem_gt(likert(), bootstrap="exact")
    half = 1.959963985 * fit.by_score[f"se_{source}_absolute"]
    band = fit.band("absolute", interval=interval)
    np.testing.assert_allclose(band.hi, fit.by_score.csem_absolute + half)
    np.testing.assert_allclose(band.lo, np.maximum(fit.by_score.csem_absolute - half, 0))


def test_d_study_matches_a_refit():
    table = csem_gt(likert(), cutpoint=3).d_study([5, 30])
    refit = csem_gt(likert(), cutpoint=3, n_items_d=30).to_dict()
    assert dict(table.loc[30]) == pytest.approx({name: refit[name] for name in table})


def test_equal_decimal_scores_form_one_group(backend):
    tenths = np.random.default_rng(0).integers(0, 10, (60, 12))
    fit = csem_gt(backend.array(tenths / 10))
    assert list(fit.by_score.group_size) == list(np.unique(tenths.sum(1), return_counts=True)[1])


def test_dense_float32_scores_do_not_chain_into_one_group():
    x = (500 + continuous(50_000, 4) / 10).astype(np.float32)
    estimates = csem_gt(x).estimates
    assert (estimates.observed_score - estimates.conditioning_value).abs().max() < 3e-4


def test_truncation_changes_the_csem_only():
    x = binary()
    x[0] = 1
    plain, cut = (
        csem_gt(x, truncate_negative_error_var=t).estimates.iloc[0] for t in (False, True)
    )
    assert np.isnan(plain.csem_relative_uncorrelated)
    assert cut.csem_relative_uncorrelated == 0
    assert cut.error_var_relative_uncorrelated == plain.error_var_relative_uncorrelated < 0


def test_a_negative_component_warns_unless_truncated():
    x = np.array([[1, 2, 3], [3, 2, 1], [2, 3, 1.5]])
    with pytest.warns(csem.CsemWarning, match="sigma2_p = -"):
        assert csem_gt(x).sigma2_p < 0
    assert csem_gt(x, truncate_vc=True).sigma2_p == 0


@pytest.mark.parametrize("bootstrap", ["item", "person", "exact"])
def test_constant_data_have_zero_error(backend, bootstrap):
    fit = csem_gt(backend.array(np.full((60, 12), 0.1)), bootstrap=bootstrap, n_resamples=100)
    assert (fit.sigma2_p, fit.sigma2_i, fit.sigma2_pi, fit.n_floor) == (0, 0, 0, 60)
    assert np.isnan(fit.erho2)
    assert (
        fit.estimates.filter(regex="^(smoothed_|shrunk_|curve_)?csem|^ci_up_[ar][be]") == 0
    ).all(axis=None)
    assert fit.estimates.filter(regex="^se_").isna().all(axis=None)
    assert "smoother" in str(fit.summary())
    assert "do not tell persons apart" in str(fit)


def test_later_changes_to_the_input_do_not_reach_the_fit():
    x, conditioning = likert(), np.arange(60.0)
    fit, want = (csem_gt(x, conditioning=conditioning) for _ in range(2))
    want = want.estimates
    np.testing.assert_array_equal(x, likert())
    x[:], conditioning[:] = 0, 0
    pd.testing.assert_frame_equal(fit.estimates, want)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    arrays(np.int8, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.integers(0, 4)),
    st.sampled_from(["item", "person", "exact"]),
)
def test_any_small_table_gives_results_that_follow_its_scale(x, bootstrap):
    fit, moved = (csem_gt(d, bootstrap=bootstrap, n_resamples=30, rng=1) for d in (x, 4.0 * x + 7))
    for name in ("error_var_absolute", "error_var_relative_full"):
        np.testing.assert_allclose(moved.arrays[name], 16 * fit.arrays[name], atol=1e-11)
    assert (fit.estimates.ci_low_relative <= fit.estimates.ci_up_relative).all()
    assert fit.summary().table.percentile.iloc[-1] == pytest.approx(100)


def test_text_and_html_show_the_results():
    fit = csem_gt(likert(), cutpoint=3, bootstrap="person", n_resamples=50)
    for shown in (str(fit.summary()), fit.summary()._repr_html_()):
        for part in (
            f"{fit.phi_lambda:.3f}",
            f"{fit.erho2:.3f}",
            "Residual",
            "RMSE",
            "the mean CSEM at a score",
        ):
            assert part in shown
    assert f"{fit.by_score.ci_up_absolute.iloc[0]:.3f}" in str(fit.summary())


def test_the_printed_table_pools_variances_and_by_score_averages_csems():
    x = likert(300, 5)
    fit, variances = csem_gt(x), x[x.sum(axis=1) == 15].var(axis=1, ddof=1) / 5
    row = next(row for row in fit.summary().sections[-1].grid().rows if row[0] == "3.0")
    assert row[3].startswith(f"{np.sqrt(variances.mean()):.3f} [")
    assert fit.by_score.csem_absolute[3.0] == pytest.approx(np.sqrt(variances).mean())
