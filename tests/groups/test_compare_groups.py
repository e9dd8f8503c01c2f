import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import binary, continuous, likert

import csem
from csem import CsemWarning, DataError, compare_groups

X, LABELS = likert(150, 6), np.array(["west", "east", "north"] * 50)
NAMES = ["erho2", "phi", "relative_sem", "absolute_sem"]


def test_a_row_is_the_fit_of_its_persons(backend):
    result = compare_groups(backend.array(X), LABELS)
    assert result.table.index.tolist() == ["all", "east", "north", "west"]
    for label, row in result.table.iterrows():
        x = X if label == "all" else X[label == LABELS]
        fit, totals = csem.csem_gt(x), x.sum(axis=1)
        want = [len(x), totals.mean(), totals.std(ddof=1), fit.erho2, fit.phi]
        backend.close(row[:7], [*want, 6 * fit.relative_sem, 6 * fit.absolute_sem])
    assert backend.holds(result.fits["east"].arrays["observed_score"])


def test_limits_are_those_of_a_jackknife_in_a_loop():
    x, (n, j) = X[LABELS == "east"], (50, 6)

    def statistics(y):
        """N stays in the formulas."""
        m = y.mean(axis=1)
        u = y - m[:, None]
        b = u.mean(axis=0)
        residual = ((u * u).sum(axis=1).mean() - b @ b) * n / ((n - 1) * (j - 1))
        person, item = m.var() * n / (n - 1) - residual / j, b @ b / (j - 1) - residual / n
        errors = np.array([residual, residual + item]) / j
        return np.r_[errors / (person + errors), j * np.sqrt(errors)]

    estimates, left_out = statistics(x), [statistics(np.delete(x, p, 0)) for p in range(n)]
    h = stats.t.ppf(0.975, n - 1) * np.sqrt((n - 1) / n * ((left_out - estimates) ** 2).sum(axis=0))
    row = compare_groups(X, LABELS).table.loc["east"]
    got = [1 - row.ci_low_erho2, 1 - row.ci_low_phi, row.ci_up_relative_sem, row.ci_up_absolute_sem]
    np.testing.assert_allclose(got, estimates * np.exp(h / estimates), rtol=1e-10)


@pytest.mark.parametrize("x", [X, continuous(600, 6)], ids=["few scores", "merged levels"])
def test_the_ratio_is_mantel_and_haenszels_and_its_limits_solve_their_equation(x):
    labels, v = np.resize(LABELS, len(x)), csem.csem_gt(x).arrays["error_var_relative_full"]
    level = x.sum(axis=1)
    if len(set(level)) > 200:
        level = 100 * (2 * stats.rankdata(level, "min") - 1) // len(x)
    sides = [
        (v[(level == at) & (labels == "east")], v[(level == at) & (labels == "west")])
        for at in set(level)
    ]
    sides = [(a, b) for a, b in sides if len(a) and len(b)]

    def contrast(r):
        """A − RB, and its variance when each level's values are shuffled."""
        both = [(np.r_[a, r * b], len(a), len(b)) for a, b in sides]
        value = sum(y[:n1].sum() - n1 * y.mean() for y, n1, _ in both)
        return value, sum(n1 * n0 / (n1 + n0) * y.var(ddof=1) for y, n1, n0 in both)

    row = compare_groups(x, labels, reference="west").ratios.loc["east"]
    assert row.n_compared == sum(len(a) for a, _ in sides)
    assert contrast(row.ratio**2)[0] == pytest.approx(0, abs=1e-12)
    for limit, sign in ((row.ci_low, 1), (row.ci_up, -1)):
        value, variance = contrast(limit**2)
        assert value / variance**0.5 == pytest.approx(sign * stats.norm.ppf(0.975))


def test_two_groups_have_reciprocal_ratios_and_the_scale_plays_no_part():
    ratios = compare_groups(X, LABELS == "east").ratios
    np.testing.assert_allclose(ratios.iloc[0, 1:], 1 / ratios.iloc[1, [1, 3, 2]])
    pd.testing.assert_frame_equal(compare_groups(0.1 * X + 7, LABELS == "east").ratios, ratios)


def test_by_score_pools_the_one_fit():
    table, fit = compare_groups(X, LABELS).by_score, csem.csem_gt(X).estimates
    own = fit[(LABELS == "north") & (X.sum(axis=1) == 18)]
    want = [len(own), *(6 * own[["error_var_absolute", "error_var_relative_full"]].mean() ** 0.5)]
    np.testing.assert_allclose(table.loc["north", 18], want)
    assert table["count"].sum() == 150


def test_cuts_classify_each_group_on_everybodys_range():
    x = likert(600, 10)
    labels = np.where(x[:, 0] == 5, "top", np.where(np.arange(600) < 40, "flat", "rest"))
    x[labels == "flat"] = 3
    with pytest.warns(CsemWarning, match="classification of group 'flat' has no fit"):
        table = compare_groups(x, labels, cuts=30).table
    want = csem.classification(x[labels == "rest"], 30, score_range=(10, 50), n_resamples=0)
    assert table.loc["rest", "accuracy":].tolist() == [want.accuracy, want.consistency, want.kappa]
    assert table.loc["flat", "accuracy":].isna().all()


def test_the_opening_calls_a_difference_only_beyond_the_margin():
    rng, labels = np.random.default_rng(1), np.repeat(["a", "b"], 10_000)
    for noise, words in (
        (1.03, "no group's error differs clearly"),
        (1.2, "less precise in group b"),
    ):
        x = rng.normal(size=(20_000, 1)) + rng.normal(size=(20_000, 10)) * np.repeat(
            [[1], [noise]], 10_000, 0
        )
        result = compare_groups(x, labels, reference="a")
        assert result.ratios.ci_low["b"] > 1
        assert words in " ".join(str(result).split())


def test_small_groups_and_missing_labels():
    labels = pd.Series([1.0] * 100 + [10.0] * 20 + [2.0] * 9 + [np.nan] * 21)
    with pytest.warns(CsemWarning) as heard:
        result = compare_groups(X, labels)
    said = " ".join(str(warning.message) for warning in heard)
    for words in (
        "21 of 150 rows that have no group",
        "2 has fewer than 10",
        "10 has fewer than 30",
    ):
        assert words in said
    assert (result.n_persons, result.n_dropped, result.n_groups) == (129, 21, 3)
    assert list(map(str, result.table.index)) == ["all", "1", "2", "10"]
    assert result.table.loc[2].dropna().to_dict() == {"n_persons": 9}
    assert result.ratios.loc[2].dropna().index.tolist() == ["n_compared"]
    assert len(result.plot().lines) == 2


@pytest.mark.parametrize("labels", [[True, False], [("a", 1), ("a", 2)], [1, "<b>"]])
def test_labels_of_any_kind(labels):
    result = compare_groups(X, labels * 75, reference=labels[1])
    assert result.ratios.index.tolist() == labels[:1]
    assert f"({labels[0]})" in " ".join(str(result).split())
    assert result.by_score["count"].sum() == 150
    assert "<b>" not in result.summary()._repr_html_()


def test_no_ratio_without_shared_scores_or_without_scatter():
    x = binary(200, 8)
    assert compare_groups(x, x.sum(axis=1) > 4).ratios.ratio.isna().all()
    alike = np.array([np.roll([1, 1, 0, 0.0], i) for i in range(80)])
    result = compare_groups(alike, np.arange(80) < 40)
    assert result.ratios.ratio.isna().all()
    assert "could not be compared" in " ".join(str(result).split())


def test_labels_follow_their_rows():
    table = pd.DataFrame(X, [f"p{i}" for i in range(150)])
    table.iloc[[4, 9], 2] = np.nan
    want = compare_groups(np.delete(X, [4, 9], 0), np.delete(LABELS, [4, 9])).table
    spelt = pd.Series(LABELS, table.index).mask(np.arange(150) == 1, " East")
    for data, groups in ((table, spelt[::-1]), (table.assign(site=LABELS), "site")):
        pd.testing.assert_frame_equal(compare_groups(data, groups).table, want)


@pytest.mark.parametrize(
    ("labels", "options", "words"),
    [
        (LABELS[1:], {}, "149 values but the data have 150"),
        (["a"] * 150, {}, "2 to 200 groups"),
        ([None] * 150, {}, "2 to 200 groups"),
        (["all", "b"] * 75, {}, "named 'all'"),
        (LABELS, {"reference": "south"}, "no group 'south'"),
        (LABELS, {"na_action": "available"}, "not possible"),
        (LABELS, {"cuts": 31}, "scores run from 6 to 30"),
        (3, {}, "must be a vector"),
    ],
)
def test_bad_input(labels, options, words):
    with pytest.raises(DataError, match=words):
        compare_groups(X, labels, **options)


def test_too_many_groups():
    with pytest.raises(DataError, match="gives 201"):
        compare_groups(likert(201), np.arange(201))
