"""`curve_csem_<t>` in a G study."""

import numpy as np
import pandas as pd
import pytest
from support import as_strata, likert, mixed, rubric

import csem

CURVES = ["curve_csem_absolute", "curve_csem_relative"]


@pytest.mark.parametrize("length", [None, 30])
def test_persons_by_items_take_the_curve_of_csem_gt(length, backend):
    x = backend.array(likert())
    got = csem.g_study(x, "p x i", sizes_d=length and {"i": length}).arrays
    for name in CURVES:
        backend.close(got[name], csem.csem_gt(x, n_items_d=length).arrays[name])


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("sizes", [None, {"choice": 20, "essay": 4}])
def test_strata_add_their_squares(missing, sizes, backend):
    x, weights = mixed(60, 10, 5), {"choice": 3, "essay": 0.5}
    holes = np.random.default_rng(1).random(x.shape) < missing
    holes[:, [0, 1, -2, -1]] = False
    x[holes] = np.nan
    data = dict(as_strata(x)) | {"score": backend.array(x.ravel())}
    options = {"fixed": "h", "weights": weights, "sizes_d": sizes and {"i": sizes}}
    got = csem.g_study(data, "p x (i:h)", **options).arrays
    want = sum(
        (
            weights[h]
            * csem.csem_gt(part, na_action="available", n_items_d=sizes and sizes[h]).estimates[
                CURVES
            ]
        )
        ** 2
        for h, part in (("choice", x[:, :10]), ("essay", x[:, 10:]))
    )
    for name in CURVES:
        assert backend.holds(got[name])
        backend.close(got[name], np.sqrt(want[name]), rtol=1e-8)


def test_one_response_in_a_stratum_means_more_error(backend):
    x = mixed(60, 10, 3)
    x[1] = x[0]
    x[:2, -3:] = [[5, 5, 5], [5, np.nan, np.nan]]
    data = dict(as_strata(x)) | {"score": backend.array(x.ravel())}
    curves = csem.g_study(data, "p x (i:h)", fixed="h").estimates[CURVES]
    assert curves.notna().all(axis=None)
    assert (curves.iloc[1] / curves.iloc[0]).between(1.2, 3**0.5).all()


def by_hand(score, own, expected):
    knots, known, theta = score.mean() + score.std(ddof=0) * np.arange(-2, 3), own.notna(), []
    y, h = own[known], (expected + 0 * score)[known]
    for peak in np.eye(5):
        tent = np.interp(score[known], knots, peak)
        near = tent @ y / (tent @ h) if tent.any() else 0
        theta.append((tent.sum() * near + 20 * y.sum() / h.sum()) / (tent.sum() + 20))
    return np.sqrt(np.maximum(np.interp(score, knots, theta), 0.05) * expected)


def test_a_projection_has_the_weights_of_the_d_study():
    fit = csem.g_study(rubric(60), "p x t x r", sizes_d={"t": 6, "r": 1})
    sigma2, persons = fit.anova.sigma2.clip(lower=0), fit.estimates
    relative = sigma2["p x t"] / 6 + sigma2["p x r"] + sigma2["p x t x r"] / 6
    absolute = relative + sigma2["t"] / 6 + sigma2["r"] + sigma2["t x r"] / 6
    for name, own, x in zip(
        CURVES, ("absolute", "relative_full"), (absolute, relative), strict=True
    ):
        want = by_hand(persons.observed_score, persons[f"error_var_{own}"], x)
        np.testing.assert_allclose(persons[name], want)


def test_a_fixed_facet_adds_no_error_and_one_rater_has_a_curve():
    x = rubric(60, 3, 3)
    x[:10, :, 1:] = np.nan
    fit = csem.g_study(x, "p x t x r", fixed="t")
    sigma2, persons = fit.anova.sigma2.clip(lower=0), fit.estimates
    of_one = sigma2["r"] + sigma2["p x r"] + (sigma2["t x r"] + sigma2["p x t x r"]) / 3
    expected = pd.Series(of_one / np.where(np.arange(60) < 10, 1, 3), persons.index)
    assert persons.error_var_absolute[:10].isna().all()
    want = by_hand(persons.observed_score, persons.error_var_absolute, expected)
    np.testing.assert_allclose(persons.curve_csem_absolute, want)


def test_small_studies_leave_nobody_without_a_curve():
    fits = [csem.g_study(rubric(seed=seed), "p x t x r").estimates for seed in range(30)]
    assert sum(persons.filter(like="smoothed_csem").isna().any(axis=None) for persons in fits) > 5
    assert all((persons[CURVES] > 0).all(axis=None) for persons in fits)
