import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import as_strata, binary, likert, mixed

import csem
from csem import CsemWarning, DataError, subscores

NAMES = {"a": [0, 1, 2, 3], "b": [4, 5, 6, 7], "c": [8, 9, 10, 11]}
COMPOSITES = {"sum": {"a": 2, "b": 1}, "gap": {"a": 1, "c": -1}}
WEIGHTS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [2, 1, 0], [1, 0, -1]])


def three_traits(n=80, seed=1):
    rng = np.random.default_rng(seed)
    traits = np.repeat(rng.normal(size=(n, 1)) + rng.normal(size=(n, 3)), 4, axis=1)
    leaning = np.tile(rng.normal(0, 0.5, (n, 4)), 3)
    return np.clip(np.rint(3 + 0.6 * traits + leaning + rng.normal(0, 0.8, (n, 12))), 1, 5)


X = three_traits()


def of(result, score):
    return result.estimates.xs(score, level="score")


def by_the_book(x, linked):
    """The totals and each person's A and E, one person at a time."""
    n, x = len(x), x.reshape(len(x), 3, 4)
    u = x - x.mean(axis=2, keepdims=True)
    b = u.mean(axis=0)
    s = np.array([own @ own.T for own in u]) / 3
    c = np.array([own @ b.T + b @ own.T for own in u]) / 3
    i = b @ b.T / 3 - (s.mean(axis=0) - b @ b.T / 3) / (n - 1)
    mask = 1 if linked else np.eye(3)
    return x.sum(axis=2), 4 * s * mask, 4 * (((n + 1) * s - n * c) / (n - 1) + i) * mask


@pytest.mark.parametrize("linked", [False, True])
def test_persons_errors_are_the_quadratic_forms(backend, linked):
    result = subscores(backend.array(X), NAMES, composites=COMPOSITES, linked=linked)
    totals, *errors = by_the_book(X, linked)
    backend.close(result.arrays["total"], totals @ WEIGHTS.T)
    for name, e in zip(("csem_absolute", "csem_relative_full"), errors, strict=True):
        want = np.einsum("kh,phg,kg->pk", WEIGHTS, e, WEIGHTS)
        backend.close(result.arrays[name] ** 2, np.where(want < -1e-9, np.nan, want))
    backend.close(result.error_cov, errors[1].mean(axis=0))
    assert all(map(backend.holds, result.arrays.values()))


@pytest.mark.parametrize("linked", [False, True])
def test_limits_are_those_of_a_jackknife_in_a_loop(linked):
    (totals, _, errors), n = by_the_book(X, linked), len(X)

    def statistics(rows):
        o = np.cov(totals[rows].T, ddof=0) * n / (n - 1)
        t = o - errors[rows].mean(axis=0)
        added = t[0, 0] / o[0, 0] - t[0].sum() ** 2 / (t[0, 0] * o.sum())
        erho2, sem = t.sum() / o.sum(), np.sqrt((o - t).sum())
        return [erho2, sem, added, t[0, 2] / np.sqrt(t[0, 0] * t[2, 2])]

    erho2, sem, added, r = estimates = np.array(statistics(np.arange(n)))
    left_out = np.array([statistics(np.arange(n) != p) for p in range(n)])
    h = stats.t.ppf(0.95, n - 1) * np.sqrt((n - 1) / n * ((left_out - estimates) ** 2).sum(axis=0))
    result = subscores(X, NAMES, linked=linked, ci_level=0.9)
    got = [
        result.table.ci_low_erho2["total"],
        result.table.ci_up_relative_sem["total"],
        result.table.ci_low_value_added["a"],
        result.correlations.ci_up["a", "c"],
    ]
    want = 1 - (1 - erho2) * np.exp(h[0] / (1 - erho2)), sem * np.exp(h[1] / sem)
    np.testing.assert_allclose(got, [*want, added - h[2], r + h[3]], rtol=1e-10)


def test_prmse_of_both_is_the_r_squared_of_a_regression():
    result = subscores(X, NAMES)
    t, o = result.universe_cov.to_numpy(), np.cov(X.reshape(-1, 3, 4).sum(axis=2).T)
    predictors = np.array([[0, 1, 0], [1, 1, 1]])
    covariances = predictors @ t[1]
    explained = covariances @ np.linalg.solve(predictors @ o @ predictors.T, covariances)
    assert result.table.prmse_both["b"] == pytest.approx(explained / t[1, 1], rel=1e-12)


@pytest.mark.parametrize(
    "x", [X, binary(80), mixed(200, 8, 4, top=4)], ids=["Likert", "0/1", "mixed"]
)
def test_the_total_is_stratified_alpha_and_has_the_stratified_band(x):
    result, band = subscores(x, [8, 4]), csem.true_score_band(x, strata=[8, 4]).table
    assert result.table.erho2["total"] == pytest.approx(csem.stratified_alpha(x, [8, 4]), rel=1e-13)
    limits = ["total", "total_low", "total_up"]
    np.testing.assert_allclose(of(result, "total")[limits], band[limits], atol=1e-12)


def test_an_unlinked_composite_is_a_weighted_g_study():
    row = subscores(X, NAMES, composites={"z": {"a": 2, "b": 1, "c": 1}}).table.loc["z"]
    long = as_strata(X).assign(h=lambda cells: np.array(list("abc"))[cells.i // 4])
    fit = csem.g_study(long, "p x (i:h)", fixed="h", weights={"a": 0.5, "b": 0.25, "c": 0.25})
    got = row.erho2, row.relative_sem / 16, row.absolute_sem / 16
    np.testing.assert_allclose(got, [fit.erho2, fit.relative_sem, fit.absolute_sem], rtol=1e-13)


def test_a_differences_band_on_right_and_wrong_is_newcombes_interval():
    """Newcombe (1998), table II, method 10: 56/70 − 48/80 has the limits 0.0524 and 0.3339."""
    x = binary(60, 150)
    x[0] = np.r_[np.arange(70) < 56, np.arange(80) < 48]
    gap = {"gap": {"subscale_1": 1 / 70, "subscale_2": -1 / 80}}
    got = of(subscores(x, [70, 80], composites=gap), "gap")[["total_low", "total_up"]]
    np.testing.assert_allclose(got.iloc[0], [0.0524, 0.3339], atol=5e-5)
    for row, limits in zip(x, got.to_numpy(), strict=True):
        tests = [stats.binomtest(int(part.sum()), len(part)) for part in (row[:70], row[70:])]
        (a, b), (ci_a, ci_b) = (
            [t.statistic for t in tests],
            [t.proportion_ci(method="wilson") for t in tests],
        )
        reach = -np.hypot(a - ci_a.low, ci_b.high - b), np.hypot(ci_a.high - a, b - ci_b.low)
        np.testing.assert_allclose(limits, a - b + np.array(reach), atol=1e-13)


def test_the_band_of_a_linked_difference_allows_for_the_errors_correlation():
    result = subscores(X, NAMES, composites={"gap": {"a": 2, "c": -1}}, linked=True)
    errors = np.mean([np.cov(row[:4], row[8:]) for row in X], axis=0)
    r = errors[0, 1] / np.sqrt(errors[0, 0] * errors[1, 1])
    assert r > 0.2
    a, c, gap = (of(result, score) for score in ("a", "c", "gap"))
    for own, other, sign in (("total_low", "total_up", -1), ("total_up", "total_low", 1)):
        of_a, of_c = 2 * abs(a[own] - a.total), abs(c[other] - c.total)
        half_width = np.sqrt(of_a**2 + of_c**2 - 2 * r * of_a * of_c)
        np.testing.assert_allclose(gap[own], gap.total + sign * half_width, rtol=1e-9)


def test_a_subscale_is_its_own_fit_and_shrunk_variances_add_up():
    result = subscores(X, NAMES, composites=COMPOSITES)
    shrunk = {
        name: 4 * csem.csem_gt(X[:, c]).arrays["shrunk_csem_absolute"] for name, c in NAMES.items()
    }
    np.testing.assert_allclose(of(result, "b").shrunk_csem_absolute, shrunk["b"])
    want = np.hypot(2 * shrunk["a"], shrunk["b"])
    np.testing.assert_allclose(of(result, "sum").shrunk_csem_absolute, want)
    assert result.fits["c"].to_dict() == csem.csem_gt(X[:, 8:]).to_dict()
    assert result.table.n_items.tolist() == [4, 4, 4, 12, 8, 8]


def test_with_holes_the_errors_are_the_fits_own_and_only_subscales_have_bands(backend):
    x = np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X)
    x[3, :3] = np.nan
    kept = (~np.isnan(x)).reshape(-1, 3, 4).sum(axis=2).min(axis=1) >= 2
    with pytest.warns(CsemWarning, match=f"Dropped {(~kept).sum()} of 80 rows .* some subscale"):
        result = subscores(backend.array(x), NAMES, na_action="available")
    fit, own = csem.csem_gt(x[kept, 4:8], na_action="available"), of(result, "b")
    assert (own.index.tolist(), result.n_dropped) == (np.flatnonzero(kept).tolist(), (~kept).sum())
    backend.close(own.total, 4 * fit.estimates.adjusted_score)
    backend.close(own.csem_absolute, 4 * fit.estimates.csem_absolute)
    backend.close(own.total_up, csem.true_score_band(fit).table.total_up)
    assert of(result, "total").total_low.isna().all()


def test_rows_are_dropped_once_and_only_for_the_subscales_columns():
    table = (
        pd.DataFrame(X, [f"p{i}" for i in range(80)]).add_prefix("q").assign(note="x", age=np.nan)
    )
    table.iloc[5, 0] = np.nan
    with pytest.warns(CsemWarning) as heard:
        result = subscores(table, {"a": "q0-q3", "b": "q4-q7", "c": "q8,q9,q1?"})
    assert [str(w.message)[:24] for w in heard] == [
        "Column 'note', 'age' is ",
        "Listwise deletion droppe",
    ]
    assert {fit.n_persons for fit in result.fits.values()} == {79}
    assert result.estimates.index[:5].tolist() == [
        *(("p0", n) for n in [*NAMES, "total"]),
        ("p1", "a"),
    ]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).estimates, result.estimates)


def test_keying_and_reversing_go_by_subscale():
    x = np.c_[binary(300, 6), 6 - likert(300, 6)]
    x[:, 6:] = x[np.argsort(np.argsort(-x[:, :6].sum(axis=1))), 6:]
    turned = np.c_[1 - x[:, :1], x[:, 1:7], 6 - x[:, 7:8], x[:, 8:]]
    with pytest.warns(CsemWarning, match=r"rest of its subscale.*reverse=\[0, 7\]"):
        subscores(turned, [6, 6])
    got = subscores(turned, [6, 6], reverse=[0, 7])
    pd.testing.assert_frame_equal(got.table, subscores(x, [6, 6]).table)


def test_zero_must_be_a_score_in_the_subscale_that_has_the_gap():
    x = np.c_[binary(80, 6), X[:, :6]]
    x[2, 1] = np.nan
    assert subscores(x, [6, 6], na_action="zero").fits["subscale_1"].n_missing == 1
    x[2, 7] = np.nan
    with pytest.warns(CsemWarning, match="lowest response is 1.*rating scale"):
        subscores(x, [6, 6], na_action="zero")


def test_a_subscale_without_true_variance_has_no_correlations():
    x = np.c_[X[:, :8], X[:, 8], 6 - X[:, 8], X[:, 9]]
    with pytest.warns(CsemWarning, match="variance of the subscale 'subscale_3' is not positive"):
        result = subscores(x, [4, 4, 3])
    assert result.correlations.disattenuated.isna().tolist() == [False, True, True]
    assert result.table.filter(regex="prmse|value").loc["subscale_3"].isna().all()


def test_a_correlation_above_1_is_kept_with_a_warning():
    with pytest.warns(CsemWarning, match="disattenuated correlation .* above 1"):
        result = subscores(
            np.c_[X[:, :4], X[:, :4]], [4, 4], composites={"0": {"subscale_1": 1, "subscale_2": -1}}
        )
    assert result.correlations.disattenuated.item() > 1
    assert "read it as 1" in " ".join(str(result.summary()).split())
    assert "above 1" not in " ".join(str(subscores(X, NAMES).summary()).split())


@pytest.mark.parametrize(
    ("x", "subscales", "options", "words"),
    [
        (X, [12], {}, "at least 2 subscales"),
        (X, {"a": [0], "b": [1, 2]}, {}, "only 0"),
        (X, {"a": [0, 1], "b": [1, 2]}, {}, "twice"),
        (X, {"a": [0, 1], "total": [2, 3]}, {}, "'total' is their sum"),
        (np.c_[X[:, :3], 6 - X[:, 2]], [2, 2], {}, "same total on the subscale 'subscale_2'"),
        (X, [8, 4], {"linked": True}, "as many columns"),
        (
            np.where(X == 5, np.nan, X),
            NAMES,
            {"linked": True, "na_action": "available"},
            "complete",
        ),
        (X, NAMES, {"composites": {"z": {"d": 1}}}, "no subscale 'd'"),
        (X, NAMES, {"composites": {"z": {"a": 0}}}, "Every weight"),
        (X, NAMES, {"composites": {"z": {"a": np.nan}}}, "finite"),
        (X, NAMES, {"composites": {"a": {"a": 2}}}, "named like"),
        (X, NAMES, {"composites": {"a": 1, "b": -1}}, "as in"),
    ],
)
def test_bad_input(x, subscales, options, words):
    with pytest.raises(DataError, match=words):
        subscores(x, subscales, **options)


def test_a_profile_shows_the_persons_bands_and_names_stay_text():
    result = subscores(X, {"$a": [0, 1, 2, 3], "_<b>": [4, 5, 6, 7]})
    ax = result.plot(person=3)
    ax.figure.canvas.draw()
    own = result.estimates.loc[3].iloc[:2]
    drawn = np.array(ax.collections[1].get_segments())[..., 0]
    np.testing.assert_allclose(4 + 16 * drawn / 100, own[["total_low", "total_up"]])
    assert [t.get_text().strip() for t in result.plot().get_legend().get_texts()] == ["$a", "_<b>"]
    assert "<b>" not in result._repr_html_()
    with pytest.raises(DataError, match="on 0 rows"):
        result.plot(person=80)
