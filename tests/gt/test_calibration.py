import numpy as np
import pytest
from scipy import stats
from support import binary, continuous, likert
from validity.csems import study
from validity.responses import DEVELOPED_ON

from csem import csem_gt

COLUMNS = [f"ci_{side}_{error}" for error in ("absolute", "relative") for side in ("low", "up")]


@pytest.mark.parametrize("n_items", [10, 20, 40])
@pytest.mark.parametrize("scenario", DEVELOPED_ON)
@pytest.mark.slow
def test_a_nominal_95_covers(scenario, n_items):
    for cover, _ in study(scenario, n_items, ["calibrated"], n_tests=30, seed=7).values():
        assert 0.92 <= cover <= 0.985


def test_another_level_covers_too():
    for cover, _ in study("Gaussian", 20, ["calibrated"], n_tests=20, level=0.8).values():
        assert cover == pytest.approx(0.8, abs=0.025)


@pytest.mark.parametrize("simulate", [binary, likert, continuous])
def test_every_backend_agrees_and_a_constant_row_has_limits(backend, simulate):
    x = simulate()
    x[0] = x.max()
    want = csem_gt(x).estimates[COLUMNS]
    backend.close(csem_gt(backend.array(x)).estimates[COLUMNS].to_numpy(), want.to_numpy())
    assert want.notna().all(axis=None)
    assert want.ci_low_absolute[0] == 0 < want.ci_up_absolute[0]


def test_binary_limits_are_wilsons():
    x = binary(60, 40)
    x[0] = np.arange(40) < 6
    wilson = np.array(stats.binomtest(6, 40).proportion_ci(method="wilson"))
    got = csem_gt(x + 1, n_items_d=10).estimates.loc[0, COLUMNS[:2]].astype(float)
    np.testing.assert_allclose(got, np.sqrt(wilson * (1 - wilson) / 10))


def test_with_three_items_it_is_the_chi_square_interval():
    x = continuous(60, 3)
    x[:2] = [[-100, -99, -98], [98, 99, 100]]  # so wide a scale that its ceiling is out of reach
    fit = csem_gt(x).estimates[2:]
    want = fit.csem_absolute * np.sqrt(2 / stats.chi2.ppf(0.025, 2))
    np.testing.assert_allclose(fit.ci_up_absolute, want)


def test_the_default_band_is_calibrated_at_any_level():
    band = csem_gt(likert()).band("relative_full", ci_level=0.8)
    np.testing.assert_allclose(band.hi, csem_gt(likert(), ci_level=0.8).by_score.ci_up_relative)


def test_upper_limits_on_five_items_are_possible_values(backend):
    x = likert(400, 5)
    fit = csem_gt(backend.array(x)).estimates
    ceiling, item_sd = 2 / np.sqrt(5), x.mean(axis=0).std(ddof=1) / np.sqrt(5)
    for error, own, most in (
        ("absolute", fit.csem_absolute, ceiling),
        ("relative", fit.csem_relative_full, ceiling + item_sd),
    ):
        assert (fit[f"ci_up_{error}"] <= np.fmax(most, own) + 1e-6).all()
        assert not (fit[f"ci_up_{error}"] < own - 1e-6).any()
    assert fit.ci_up_absolute.median() == pytest.approx(ceiling, abs=0.1)
