"""The limits of `g_study`, against arithmetic that shares no code with it."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, f
from support import as_strata, mixed, rubric

import csem

pytestmark = pytest.mark.filterwarnings("ignore::csem.CsemWarning")


def chi_square_limits(variance, terms, df, u):
    """For each person's `variance` and centred scores `u`, and the mean `terms` of the variance."""
    typical, n = terms.sum(), u.shape[1]
    nu = max(1, typical**2 / (terms**2 / df).sum())
    allowed = 2 / ((u**4).sum(1) / (u**2).sum(1) ** 2 - (n - 3) / (n * (n - 1)))
    own, variance = np.clip(allowed, 1, nu), np.maximum(variance, 0)
    shrunk = np.maximum(variance, (nu * variance + typical) / (nu + 1))
    return np.sqrt([variance * own / chi2.ppf(0.975, own), shrunk * own / chi2.ppf(0.025, own)])


def test_a_persons_limits_follow_from_their_mean_squares(backend):
    rng, (n, t, r) = np.random.default_rng(1), (40, 9, 6)
    x = 3 * rng.normal(size=(n, 1, 1)) + rng.normal(size=(n, t, 1)) + rng.normal(size=(n, 1, r))
    x = x + rng.standard_t(5, (n, t, r))
    u = x - x.mean(axis=(1, 2), keepdims=True)
    tasks, raters = u.mean(2, keepdims=True), u.mean(1, keepdims=True)
    df = np.array([t - 1, r - 1, (t - 1) * (r - 1)])
    squares = [
        ((part + 0 * u) ** 2).sum(axis=(1, 2)) for part in (tasks, raters, u - tasks - raters)
    ]
    terms = np.transpose(squares) / df * [1, 1, -1] / (t * r)
    want = chi_square_limits(terms.sum(1), terms.mean(0), df, u.reshape(n, -1))
    got = csem.g_study(backend.array(x), "p x t x r").arrays
    backend.close(got["ci_low_absolute"], want[0], rtol=1e-4)
    backend.close(got["ci_up_absolute"], want[1], rtol=1e-4)


def test_a_persons_limits_in_strata_follow_from_their_variances():
    x = mixed(n_essays=6)
    parts, n = (x[:, :30], x[:, 30:]), np.array([30, 6])
    terms = np.transpose([part.var(axis=1, ddof=1) for part in parts]) * n / 36**2
    want = chi_square_limits(terms.sum(1), terms.mean(0), n - 1, x - x.mean(1, keepdims=True))
    got = csem.g_study(as_strata(x), "p x (i:h)", fixed="h").estimates
    np.testing.assert_allclose(got[["ci_low_absolute", "ci_up_absolute"]].T, want, rtol=1e-4)


def test_on_normal_scores_the_limits_of_erho2_are_close_to_feldts():
    rng = np.random.default_rng(1)
    fit = csem.g_study(rng.normal(size=(300, 1)) + rng.normal(size=(300, 8)), "p x i")
    exact = 1 - (1 - fit.erho2) * f.ppf([0.975, 0.025], 299, 299 * 7)
    got = fit.coefficients.loc["erho2", ["ci_low", "ci_up"]]
    np.testing.assert_allclose(got, exact, atol=0.05 * np.ptp(exact))


@pytest.mark.slow
def test_on_mixed_formats_the_limits_are_as_wide_as_the_estimate_varies():
    tests = (as_strata(mixed(n_essays=3, top=4, seed=seed)) for seed in range(150))
    rows = [csem.g_study(x, "p x (i:h)", fixed="h").coefficients.loc["erho2"] for x in tests]
    estimate, low, up = np.transpose(rows)
    assert np.median(up - low) == pytest.approx(2 * 1.96 * estimate.std(), rel=0.25)


def test_no_limit_passes_what_the_scale_allows(backend):
    fit = csem.g_study(backend.array(rubric()), "p x t x r")
    persons = fit.estimates
    assert persons.filter(like="ci_").max().max() == 1.5
    assert not (persons.csem_absolute > persons.ci_up_absolute).any()
    assert fit.coefficients.ci_up.max() == fit.anova.ci_up.max() == 1.5**2


def test_the_scale_of_strata_is_that_of_their_weighted_sum():
    fit = csem.g_study(as_strata(mixed(n_choice=4)), "p x (i:h)", fixed="h")
    assert fit.estimates.ci_up_absolute.max() == pytest.approx((4 * 1 + 2 * 10) / 6 / 2)


def test_a_csem_beyond_the_scale_comes_with_a_warning():
    x = rubric(tasks=2)
    x[0] = [[1, 1], [4, 4]]
    with pytest.warns(csem.CsemWarning, match="CSEM of 2 persons is estimated above 1.5"):
        csem.g_study(x, "p x t x r", sizes_d={"t": 1})


def two_of_six_raters(n=60):
    rows = [(p, (p + k) % 6) for p in range(n) for k in (0, 1 + p % 5)]
    return pd.DataFrame(rows, columns=["p", "r"]).assign(score=rubric(n, 1).ravel())


@pytest.mark.parametrize(
    ("data", "design", "reason"),
    [
        (two_of_six_raters(), "p x r", "different levels of 'r'"),
        (rubric(40, 8, 3), "(p:g) x i", "only 8 levels of 'g'"),
        (rubric(40), "p x t x r", None),
        (rubric(40).transpose(2, 0, 1), "(r:p) x t", None),
    ],
)
def test_the_bootstrap_says_where_its_limits_are_too_narrow(data, design, reason, recwarn):
    csem.g_study(data, design, bootstrap="person", n_resamples=20, rng=1)
    said = [str(w.message) for w in recwarn if "too narrow" in str(w.message)]
    assert [reason in message for message in said] == [True] * bool(reason)


def test_the_summary_doubts_limits_from_few_raters_who_share_the_work():
    def text(data, design):
        return " ".join(str(csem.g_study(data, design).summary()).split())

    assert "only 6 levels of r" in text(two_of_six_raters(), "p x r")
    assert "too narrow" not in text(rubric(40), "p x t x r")
