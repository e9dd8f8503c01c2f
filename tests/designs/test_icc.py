from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import as_strata, continuous, likert, rubric

import csem

JUDGES = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
)
"""Shrout and Fleiss (1979), table 2."""


def test_shrout_and_fleiss_table_4(backend):
    crossed = csem.g_study(backend.array(JUDGES), "p x r").icc
    nested = csem.g_study(backend.array(JUDGES.T), "r:p").icc
    assert nested.index.tolist() == ["ICC(1)", "ICC(k)"]
    assert crossed.index.tolist() == ["ICC(A,1)", "ICC(A,k)", "ICC(C,1)", "ICC(C,k)"]
    got = {
        row.shrout_fleiss: round(row.estimate, 2)
        for t in (nested, crossed)
        for row in t.itertuples()
    }
    names = [f"ICC({case},{size})" for case in "123" for size in "1k"]
    assert got == dict(zip(names, [0.17, 0.44, 0.29, 0.62, 0.71, 0.91], strict=True))


@pytest.mark.parametrize("missing", [0, 0.3])
def test_they_are_rows_of_the_d_study_whatever_the_fit_is_projected_to(missing):
    long = as_strata(likert(40, 5)).drop(columns="h").sample(frac=1 - missing, random_state=1)
    fit = csem.g_study(long, "p x i", sizes_d={"i": 9}, ci_level=0.9)
    k = 1 / (1 / long.groupby("p").size()).mean()
    table = fit.d_study({"i": [1, k]})
    want = [table[["n_i", name, f"ci_low_{name}", f"ci_up_{name}"]] for name in ("phi", "erho2")]
    np.testing.assert_allclose(
        fit.icc.loc[:, "n_raters":"ci_up"].to_numpy(float), np.vstack(want), rtol=1e-8
    )
    assert "ICC(A,k)" in str(fit)
    assert ("Not all persons had the same raters" in " ".join(str(fit).split())) == bool(missing)


def test_other_designs_have_none():
    x = likert(40, 6).reshape(40, 3, 2)
    for fit in (csem.g_study(x, "p x t x r"), csem.g_study(x, "p x (i:h)", fixed="h")):
        assert fit.icc is None
        assert "ICC" not in str(fit.summary())


def test_persons_in_rows_under_a_design_that_names_them_last_are_doubted():
    with pytest.warns(csem.CsemWarning, match=r"its 4 columns as the persons.*transpose"):
        csem.g_study(JUDGES, "r:p")


def test_the_published_limits_of_their_table(backend):
    """As psych's ICC prints them for these data."""
    crossed = csem.g_study(backend.array(JUDGES), "p x r")
    nested = csem.g_study(backend.array(JUDGES.T), "r:p")
    got = pd.concat([nested.icc, crossed.icc])[["f_low", "f_up"]]
    want = [[-0.13, 0.72], [-0.88, 0.91], [0.019, 0.76], [0.071, 0.93], [0.34, 0.95], [0.68, 0.99]]
    np.testing.assert_allclose(got, want, atol=0.005)
    text = " ".join(str(crossed).split())
    assert "ICC(A,1) is 0.29 (McGraw and Wong's 95% interval 0.02 to 0.76)" in text
    assert "0.715 [0.342, 0.946]" in text


def test_the_published_limits_are_those_of_f_and_of_a_retest():
    x = continuous(50, 2)
    icc = csem.g_study(x, "p x r", ci_level=0.9).icc
    f = x.sum(axis=1).var() / (x[:, 1] - x[:, 0]).var() / stats.f.ppf([0.95, 0.05], 49, 49)
    np.testing.assert_allclose(icc.loc["ICC(C,k)", ["f_low", "f_up"]].to_numpy(float), 1 - 1 / f)
    retest = csem.retest(*x.T, ci_level=0.9).table.filter(like="icc_agreement").iloc[0]
    np.testing.assert_allclose(icc.iloc[0][["estimate", "f_low", "f_up"]].to_numpy(float), retest)


def test_a_few_missing_scores_hardly_move_the_limits_of_consistency():
    rng = np.random.default_rng(1)
    x = rng.normal(0, 8.7, (312, 1)) + np.array([0, 2.7]) + rng.normal(0, 4.2, (312, 2))
    x[:4, 0] = x[4:9, 1] = np.nan
    some, complete = csem.g_study(x, "p x r"), csem.g_study(x[9:], "p x r")
    ends = ["ci_low", "ci_up"]
    np.testing.assert_allclose(some.icc[ends], complete.icc[ends], atol=0.01)
    errors = [fit.coefficients.loc["relative_error_var", "ci_up"] for fit in (some, complete)]
    assert errors[0] == pytest.approx(errors[1], rel=0.06)
    assert some.icc[["f_low", "f_up"]].isna().all(axis=None)


def by_pairs(x, same_raters=True):
    """Exact and adjacent agreement and kappa, from every pair of ratings in turn."""
    x = x[np.isfinite(x).sum(axis=1) > 1]
    own = [c[np.isfinite(c)] if same_raters else x[np.isfinite(x)] for c in x.T]
    gaps, by_chance = [], []
    for i, j in combinations(range(x.shape[1]), 2):
        found = abs(x[:, i] - x[:, j])
        gaps += list(found := found[np.isfinite(found)])
        by_chance += [np.mean(np.subtract.outer(own[i], own[j]) ** 2)] * len(found)
    gaps = np.array(gaps)
    return [np.mean(gaps == 0), np.mean(gaps <= 1), 1 - np.mean(gaps**2) / np.mean(by_chance)]


def agreement(fit):
    return [fit.exact_agreement, fit.adjacent_agreement, fit.weighted_kappa]


@pytest.mark.parametrize(("n_raters", "missing"), [(2, 0), (2, 0.1), (4, 0), (5, 0.4)])
def test_agreement_is_that_of_all_pairs(backend, n_raters, missing):
    x = rubric(60, 1, n_raters, top=5)[:, 0]
    x[np.random.default_rng(1).random(x.shape) < missing] = np.nan
    backend.close(agreement(csem.g_study(backend.array(x), "p x r")), by_pairs(x))
    backend.close(agreement(csem.g_study(backend.array(x.T / 2), "r:p")), by_pairs(x, False))


def test_weighted_kappa_of_two_raters_is_cohens():
    counts = np.array([[22, 2, 0], [5, 30, 6], [1, 4, 20]])
    x = np.repeat(np.indices((3, 3)).reshape(2, -1).T, counts.ravel(), axis=0)
    weights = np.subtract.outer(range(3), range(3)) ** 2
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / 90
    fit = csem.g_study(x, "p x rater")
    kappa = 1 - (weights * counts).sum() / (weights * expected).sum()
    assert agreement(fit) == pytest.approx([72 / 90, 89 / 90, kappa])
    assert "Adjacent agreement (%) 18.9" in " ".join(str(fit).split())


def test_there_is_no_agreement_without_raters_on_one_scale():
    x = rubric(200, 1, 2)[:, 0]
    fits = [csem.g_study(x, "p x item"), csem.g_study(continuous(60, 2), "p x r")]
    fits.append(csem.g_study(x * [1, 10], "p x r"))
    assert [agreement(fit) for fit in fits] == [[None] * 3] * 3
    assert not any("kappa" in str(fit) for fit in fits)
