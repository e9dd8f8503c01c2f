"""The fast cells of the validity study. Each is seeded, and bounded as the study is."""

import numpy as np
import pytest
from validity import (
    change,
    coefficients,
    csems,
    designs,
    estimates,
    groups,
    holes,
    irt,
    named,
    rasch,
    raters,
    retest,
    strata,
    subscores,
)
from validity.tables import AT_LEAST_90, COVERS, REJECTS

pytestmark = pytest.mark.slow


def within(value, bounds=COVERS):
    return bounds[0] <= value <= bounds[1]


@pytest.mark.parametrize("scenario", ["symptoms 0–3", "three categories", "sliders", "lognormal"])
@pytest.mark.parametrize(("n_persons", "n_items"), [(200, 5), (50, 6)])
def test_csem_limits_on_short_tests(scenario, n_persons, n_items):
    results = csems.study(scenario, n_items, ["calibrated"], 6000 // n_persons, n_persons)
    assert all(within(cover) for cover, _ in results.values())


@pytest.mark.parametrize("design", holes.DESIGNS)
@pytest.mark.parametrize("scenario", ["0/1", "sliders", "symptoms 0–3"])
def test_csem_limits_with_holes(scenario, design):
    assert all(map(within, holes.study(scenario, design, n_tests=10)))


@pytest.mark.parametrize("scenario", ["0/1, easy", "symptoms 0–3", "sliders", "unequal variances"])
def test_the_shrunk_csem_is_nearer_the_truth_than_the_published_ones_and_one_sem(scenario):
    for rmse in estimates.study(scenario, 10, n_tests=15).values():
        assert rmse["shrunk"] < 0.95 * min(rmse["own"], 1)
        assert rmse["shrunk"] < rmse["quadratic"]


def test_the_curve_of_a_small_g_study_is_nearer_the_truth_than_the_quadratic():
    rmse, gaps = estimates.design_study("p x t x r, 30 persons", "rubric 1–4", 40)
    assert rmse["curve"] < rmse["quadratic"] < rmse["own"]
    assert gaps > 0.2


def test_the_smoothers_band_holds_for_the_same_items_only():
    assert within(estimates.model_band("sliders", 20, new_items=False, n_tests=60))
    assert estimates.model_band("sliders", 20, new_items=True, n_tests=60) < 0.7


def test_mixed_formats_miss_and_say_so():
    cover, warned = csems.study("mixed formats", 10, ["calibrated"], 15)["calibrated", "absolute"]
    assert cover < COVERS[0]
    assert warned > 0.75


def test_the_studentized_interval_mends_a_miss_that_the_default_warns_of():
    found = coefficients.study("symptoms 0–3", 50, ["percentile", "studentized"])
    assert found["percentile"][0] < COVERS[0] < found["studentized"][0]
    assert found["percentile"][-1] > 0.9


def test_rasch_thresholds():
    assert within(rasch.threshold_coverage(60, 8, 5, False, n_tests=60))


def test_martin_lof_holds_its_level_in_a_sparse_table():
    p, familywise, correlation = rasch.martin_lof_rates(60, 8, 5, False, 300, 39)
    assert within(p, REJECTS)
    assert within(familywise, REJECTS)
    assert within(correlation)


def test_raters_with_dense_ratings():
    measures, fair, _ = raters.study(60, 5, 8, 2.0, "MML")
    assert within(measures)
    assert within(fair)


def test_jml_misses_with_few_ratings_and_says_so():
    measures, _, warned = raters.study(50, 3, 2, 1.0, "JML", n_tests=30)
    assert measures < COVERS[0]
    assert warned == 1


def assert_g_study_covers(rates):
    *variances, erho2, phi, persons = rates
    assert all(within(rate, AT_LEAST_90) for rate in (*variances, persons))
    assert within(erho2)
    assert within(phi)


@pytest.mark.parametrize(
    ("design", "scores"),
    [("p x t x r, 2 of 8 raters", "0/1"), ("p x r, 2 of 6 raters", "rubric 1–4")],
)
def test_g_study_with_sparse_raters(design, scores):
    assert_g_study_covers(designs.study(design, scores))


@pytest.mark.parametrize(
    ("test", "missing"),
    [("30 choice items, 3 essays 0–4", 0.1), ("3 × 5 items 1–5, 500 persons", 0.0)],
)
def test_g_study_with_strata(test, missing):
    assert_g_study_covers(strata.study(test, missing))


@pytest.mark.parametrize("linked", [False, True])
def test_bands_of_composites_and_differences(linked):
    assert all(map(within, subscores.bands("three categories", 8, linked, n_tests=40).flat))


def test_unchanged_persons_are_flagged_rarely_at_both_ends_unlike_with_one_sem():
    ours, theirs = change.study("symptoms 0–3", 0.3, 100, n_tests=40)
    assert within(ours[0], REJECTS)
    assert ours.max() < REJECTS[1] < theirs[2]


def test_the_limits_of_a_retests_sem_allow_for_heavy_tails_and_those_of_icc_c_do_not():
    population = retest.totals("normal", True, np.random.default_rng(1))
    _, consistency, sem, difference = retest.coverage(*population, 300, n_samples=300)
    assert within(sem)
    assert within(difference)
    assert consistency < 0.9


def test_limits_of_two_raters_with_a_few_missing_scores():
    covers, width = named.two_raters(0.5, 0.03, n_tests=150)
    assert within(covers)
    assert width < 0.08


def test_a_groups_limits_and_its_ratio():
    *covers, called = groups.study("three categories", 100, 1.0, n_tests=200)
    assert all(map(within, covers))
    assert called < 0.02


def test_intraclass_correlations():
    assert all(map(within, named.icc("three categories", "r:p", 30, 3, n_tests=200)))


@pytest.mark.parametrize("test", ["12 steep graded items", "adaptive, 15 of 300"])
def test_the_band_of_theta(test):
    assert all(map(within, irt.band(test, n=4000)))


def test_the_items_errors_cover_and_calibration_se_mends_a_small_samples_band():
    *items, alone, both, left_out = irt.calibration("12 steep graded items", 150, n_tests=25)
    assert all(map(within, [*items, both]))
    assert alone < both - 0.015
    assert left_out < 0.5


def test_calibration_se_is_the_spread_of_theta_over_refits():
    assert within(irt.against_refits("10 items, 2PL", 1000, "WLE", 40), (0.85, 1.15))


def test_the_limits_of_an_empirical_reliability():
    assert all(map(within, irt.reliability_limits("10 items, 2PL", "EAP", [100, 1000], 300)))
