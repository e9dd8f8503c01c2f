"""`score_irt` and `sum_score_table`, against brute force."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import softmax
from validity.irt_data import answers, item_table, probabilities

import csem

RNG = np.random.default_rng(2)
ITEMS = item_table(RNG, ["2pl", "3pl", "graded", "gpcm", "3pl", "2pl", "gpcm"])
ITEMS.loc["q6", "a"] *= -0.5
DATA = answers(RNG, ITEMS, 1.5 * RNG.normal(size=60)).mask(RNG.random((60, 7)) < 0.15)
GRID = np.linspace(-25, 25, 5001)


def terms(items, theta, h=1e-3):
    """For each item: ln P, P′/P, I and J at θ, by differences."""
    found = {}
    for name, item in items.items():
        below, p, above = (probabilities(item, theta + step) for step in (-h, 0, h))
        first, second, p = (above - below) / (2 * h), (above - 2 * p + below) / h**2, p.clip(1e-300)
        found[name] = np.log(p), first / p, (first**2 / p).sum(1), (first * second / p).sum(1)
    return found


def sums(by_item, row):
    given = [(by_item[name], int(x)) for name, x in row.dropna().items()]
    return np.sum([[t[0][:, x], t[1][:, x], t[2], t[3]] for t, x in given], axis=0)


def brute_force(data, items, estimator, mean=0.0, sd=1.0):
    grid, items = GRID[abs(GRID) <= 12], items.to_dict("index")
    on_grid, found = terms(items, grid), []
    precision = sd**-2 if estimator in ("EAP", "MAP") else 0

    def equation(at, theta):
        warm = at[3] / (2 * at[2] + 1e-12) if estimator == "WLE" else 0
        return at[1] + warm - precision * (theta - mean)

    for _, row in data.iterrows():
        at = sums(on_grid, row)
        if estimator == "EAP":
            weights = softmax(at[0] - precision * (grid - mean) ** 2 / 2)
            found.append([weights @ grid, (weights @ grid**2 - (weights @ grid) ** 2) ** 0.5])
            continue
        best = np.cumsum(equation(at, grid)).argmax()
        if abs(grid[best]) > 11:
            found.append([np.sign(grid[best]) * np.inf, np.inf])
            continue

        def near(theta, row=row):
            return sums(terms(items, np.array([theta])), row)[:, 0]

        theta = brentq(lambda t: equation(near(t), t), grid[best - 1], grid[best + 2], xtol=1e-8)
        found.append([theta, (near(theta)[2] + precision) ** -0.5])
    return np.array(found)


@pytest.mark.parametrize("estimator", ["EAP", "MAP", "WLE", "ML"])
def test_each_estimator_is_what_its_equation_says(estimator):
    got = csem.score_irt(DATA, ITEMS, estimator=estimator, scaling=1, mean=0.4, sd=1.3).estimates
    want = brute_force(DATA, ITEMS, estimator, 0.4, 1.3)
    np.testing.assert_allclose(got[["theta", "se"]], want, atol=1e-5, rtol=1e-5)
    assert np.isinf(want).any() == (estimator == "ML")
    np.testing.assert_array_equal(
        got[["n_answered", "total"]], np.c_[DATA.count(axis=1), DATA.sum(axis=1)]
    )


@pytest.mark.parametrize("estimator", ["EAP", "WLE", "ML"])
def test_every_backend_agrees(backend, estimator):
    options = {"estimator": estimator, "scaling": 1, "transform": (10, 50), "score_range": (15, 80)}
    got = csem.score_irt(backend.array(DATA), ITEMS, **options)
    assert all(map(backend.holds, got.arrays.values()))
    for name, want in csem.score_irt(DATA, ITEMS, **options).estimates.items():
        backend.close(got.arrays[name], want)


def test_of_several_maxima_the_highest_is_taken():
    items = pd.DataFrame({"a": [3.0] * 8, "b": [-1.5] * 3 + [1.5] * 5, "c": 0.15, "model": "3pl"})
    items = items.set_axis(list("stuvwxyz"))
    data = pd.DataFrame([[1, 1, 0, 1, 1, 1, 1, 0], [1, 0, 0, 1, 1, 1, 0, 0], [1, 1, 0] + [1] * 5])
    data = data.set_axis(items.index, axis=1)
    scores = [
        sums(terms(items.to_dict("index"), GRID[2000:3000]), row)[1] for _, row in data.iterrows()
    ]
    assert max(((s[:-1] > 0) & (s[1:] < 0)).sum() for s in scores) == 2
    for estimator in ("ML", "MAP", "WLE"):
        got = csem.score_irt(data, items, estimator=estimator, scaling=1).estimates
        np.testing.assert_allclose(
            got[["theta", "se"]], brute_force(data, items, estimator), rtol=1e-4
        )


def test_a_person_far_outside_the_prior_and_weak_items_are_scored_too():
    hard = pd.DataFrame(
        {"a": 2.0, "b": np.linspace(5, 9, 30), "model": "2pl"}, [f"q{j}" for j in range(30)]
    )
    data = pd.DataFrame([np.ones(30), np.arange(30) < 20], columns=hard.index, dtype=float)
    got = csem.score_irt(data, hard, scaling=1).estimates[["theta", "se"]]
    np.testing.assert_allclose(got, brute_force(data, hard, "EAP"), atol=1e-6)
    assert got.theta.min() > 6
    weak = csem.score_irt([[1, 1, 0]], {"a": [0.01] * 3, "b": 0}, estimator="ML", scaling=1)
    assert weak.estimates.theta[0] == pytest.approx(100 * np.log(2))


def test_the_scaling_multiplies_the_slopes_and_has_no_default():
    want = csem.score_irt(DATA, ITEMS, scaling=1).estimates
    got = csem.score_irt(DATA, ITEMS.assign(a=ITEMS.a / 1.702), scaling=1.702).estimates
    pd.testing.assert_frame_equal(got, want)
    for call in (lambda: csem.score_irt(DATA, ITEMS), lambda: csem.sum_score_table(ITEMS)):
        with pytest.raises(csem.DataError, match=r"scaling=1\..*scaling=1.702"):
            call()
    of_mirt = pd.DataFrame({"a1": [1.5, 0.7], "d": [0.3, -1.0], "g": 0.0, "u": 1.0})
    plain = {"a": of_mirt.a1, "b": -of_mirt.d / of_mirt.a1}
    pd.testing.assert_frame_equal(
        csem.sum_score_table(of_mirt), csem.sum_score_table(plain, scaling=1)
    )


def test_items_are_matched_by_name_and_else_by_position():
    def theta(data, items=ITEMS):
        return csem.score_irt(data, items, scaling=1).estimates.theta.to_numpy()

    want, numbered = theta(DATA), ITEMS.reset_index().assign(item=np.arange(107, 100, -1))
    for got in (
        theta(DATA.iloc[:, ::-1]),
        theta(DATA.rename(columns=str.upper)),
        theta(DATA.to_numpy()),
        theta(DATA.set_axis(range(1, 8), axis=1).iloc[:, ::-1], numbered.assign(item=range(1, 8))),
        theta(DATA, ITEMS.reset_index(drop=True)),
        theta(DATA.set_axis(numbered.item.astype(str), axis=1).iloc[:, ::-1], numbered),
    ):
        np.testing.assert_allclose(got, want)
    some = DATA.drop(columns="q3")
    np.testing.assert_allclose(theta(some), theta(some.assign(q3=np.nan)), atol=1e-7)
    np.testing.assert_allclose(theta(some), theta(some, ITEMS.drop("q3")))
    np.testing.assert_allclose(theta(DATA[:1]), want[:1], atol=1e-7)


@pytest.mark.parametrize(
    ("data", "items", "options", "words"),
    [
        (DATA.assign(age=3), ITEMS, {}, r"no parameters for 'age'.*exclude=\[\"age\"\]"),
        (DATA.to_numpy()[:, 1:], ITEMS, {}, "6 columns and there are 7 items"),
        (DATA.set_axis(range(7), axis=1).iloc[:, 1:], ITEMS.reset_index(drop=True), {}, "6 col"),
        (DATA.set_axis(list("2345678"), axis=1), ITEMS.reset_index(drop=True), {}, "for '8'"),
        (DATA.assign(Q1=DATA.q1), ITEMS, {}, "'q1', 'Q1' name one item"),
        (DATA.assign(q3=DATA.q3 + 1), ITEMS, {}, "holds 4 in row .*'q3'.* from 0 to 3"),
        (DATA + 1, ITEMS, {}, "lowest=1"),
        (DATA.fillna(9), ITEMS, {}, r"missing=\[9\]"),
        (DATA / 2, ITEMS, {}, "holds 0.5"),
        (DATA, ITEMS, {"estimator": "TCC"}, "Choose from"),
        (DATA, ITEMS, {"transform": (0, 50)}, "slope of transform"),
        (DATA, ITEMS, {"score_range": (3, -3)}, "upper end of score_range"),
        (DATA, pd.concat([ITEMS, ITEMS[:1]]), {}, "'q1'"),
    ],
)
def test_what_cannot_be_scored_is_named(data, items, options, words):
    with pytest.raises(csem.DataError, match=words):
        csem.score_irt(data, items, scaling=1, **options)


@pytest.mark.parametrize("estimator", ["EAP", "MAP", "WLE", "ML"])
def test_a_score_beyond_the_range_gets_its_end_and_the_error_there(estimator):
    options = {"estimator": estimator, "scaling": 1, "transform": (100 / 3, 500)}
    free = csem.score_irt(DATA, ITEMS, **options).estimates
    got = csem.score_irt(DATA, ITEMS, score_range=(470, 541), **options).estimates
    np.testing.assert_allclose(free.scale_score, 100 / 3 * free.theta + 500)
    np.testing.assert_allclose(got.scale_se, 100 / 3 * got.se)
    np.testing.assert_array_equal(got.scale_score, free.scale_score.clip(470, 541))
    beyond = got.scale_score != free.scale_score
    assert beyond.sum() > 10
    pd.testing.assert_frame_equal(got[~beyond], free[~beyond])
    for person, row in got[beyond].iterrows():
        information = csem.info(row.theta, ITEMS[DATA.loc[person].notna()], scaling=1)
        assert row.se == pytest.approx((information + (estimator in ("EAP", "MAP"))) ** -0.5)


@pytest.mark.parametrize("model", [{"q2": "3pl", "q3": "graded"}, "rasch"], ids=["mixed", "rasch"])
@pytest.mark.parametrize("estimator", ["EAP", "MAP", "WLE", "ML"])
def test_calibration_se_is_how_far_theta_moves_with_the_parameters(model, estimator):
    rng = np.random.default_rng(3)
    fit = csem.fit_irt(answers(rng, ITEMS, rng.normal(size=800)), model)
    data, own = DATA[:20].drop(columns="q1"), fit._parameters

    def theta(step):
        values = own.values.copy()
        values[own.exists] += step
        moved = vars(fit) | {"_items": fit._items | {"values": values}}
        other = csem.IRTFit(**{name: moved[name] for name in fit.__dataclass_fields__})
        sd = other._parameters.population_sd
        return csem.score_irt(data, other, estimator=estimator, sd=sd).estimates.theta

    variances, directions = np.linalg.eigh(fit._errors_of(np.arange(7), True).covariance)
    steps = (directions * variances.clip(0) ** 0.5).T
    want = np.linalg.norm([(theta(1e-3 * s) - theta(-1e-3 * s)) / 2e-3 for s in steps], axis=0)
    got = csem.score_irt(data, fit, estimator=estimator).estimates.calibration_se
    np.testing.assert_allclose(got, want, rtol=2e-3)
    assert "calibration_se" not in csem.score_irt(data, fit.items).estimates


def test_a_rasch_fit_scores_its_own_persons_as_it_measured_them():
    data = csem.datasets.simulate_partial_credit(200, (5,), rng=1)
    fit = csem.fit_rasch(data)
    got = csem.score_irt(data, fit, estimator="WLE")
    np.testing.assert_allclose(
        got.estimates[["theta", "se"]], fit.estimates[["theta", "se"]], atol=1e-6
    )
    assert got.reliability == pytest.approx(fit.reliability)
    assert csem.empirical_reliability(fit).reliability == pytest.approx(fit.reliability)
    without = csem.fit_rasch(data.assign(item01=data.item01.replace(1, 2)))
    with pytest.raises(csem.DataError, match="response 1 to item 'item01', which nobody gave"):
        csem.score_irt(data, without)


def test_scores_print_as_their_reliability_does_and_warn_of_infinite_ones():
    scores = csem.score_irt(DATA, ITEMS, scaling=1, transform=(10, 50))
    own = str(csem.empirical_reliability(scores))
    assert str(scores).startswith(own)
    assert scores.reliability == pytest.approx(csem.score_irt(DATA, ITEMS, scaling=1).reliability)
    with pytest.warns(csem.CsemWarning, match=r'not finite.*score_range=.*estimator="WLE"'):
        csem.score_irt(DATA, ITEMS, scaling=1, estimator="ML")
    nobody = csem.score_irt([[1, 1]], {"b": [0, 1]}, scaling=1, estimator="ML")
    assert "Nobody has a finite score" in str(nobody)
    assert "1 person" in str(csem.score_irt([[1, 0]], {"b": [0, 1]}, scaling=1))


def test_the_eap_of_a_total_is_the_mean_over_its_patterns():
    curves = [probabilities(item, GRID).T for _, item in ITEMS[:5].iterrows()]
    joint = np.zeros((sum(map(len, curves)) - 4, len(GRID)))
    for pattern in itertools.product(*(range(len(p)) for p in curves)):
        joint[sum(pattern)] += np.prod([p[x] for p, x in zip(curves, pattern, strict=True)], axis=0)
    joint *= np.exp(-(((GRID - 0.5) / 2) ** 2) / 2)
    mean, square = (joint @ GRID**k / joint.sum(axis=1) for k in (1, 2))
    got = csem.sum_score_table(ITEMS[:5], scaling=1, mean=0.5, sd=2, lowest=1, transform=(10, 50))
    se = (square - mean**2) ** 0.5
    np.testing.assert_allclose(got, np.c_[mean, se, 50 + 10 * mean, 10 * se], atol=2e-5)
    assert (got.index.name, got.index[0], got.index[-1]) == ("total", 5, 14)


def test_tcc_inverts_the_expected_total():
    items = ITEMS.drop("q6").assign(c=[0, 0.6, 0, 0, 0.4, 0])
    table = csem.sum_score_table(items, estimator="TCC", scaling=1)
    assert table.isna().all(axis=1).tolist() == [True, True] + [False] * 11
    theta = table.theta[2:].to_numpy()
    curves = [probabilities(item, theta) for _, item in items.iterrows()]
    expected = sum(p @ np.arange(p.shape[1]) for p in curves)
    np.testing.assert_allclose(expected, [*range(2, 12), 11.7], atol=1e-8)
    np.testing.assert_allclose(table.se[2:], csem.csem_info(theta, items, scaling=1))
    held = csem.sum_score_table(items, estimator="TCC", scaling=1, score_range=(-3, 2))
    np.testing.assert_allclose(held.theta, table.theta.fillna(-3).clip(-3, 2))
    np.testing.assert_allclose(held.se, csem.csem_info(held.theta, items, scaling=1))
    plain = csem.sum_score_table({"b": [0, 0, 0]}, estimator="TCC", scaling=1)
    np.testing.assert_allclose(plain.theta, np.log([1 / 9, 1 / 2, 2, 9]))


def test_a_total_that_negative_slopes_leave_without_one_theta_is_named():
    items = {"a": [3, 3, -3, -3, 3, 3], "b": [-3, -3, 0, 0, 3, 3]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = csem.sum_score_table(items, estimator="TCC", scaling=1)
    assert any("total 3 has no single θ" in str(warning.message) for warning in caught)
    assert np.isnan(table.theta[3])


@pytest.mark.parametrize("sd", [1e-9, 0.05, 1, 30])
def test_a_flat_item_and_any_prior_leave_the_grids_in_order(sd):
    items, data = ITEMS.copy(), DATA[:8]
    items.loc["q1", ["a", "b"]] = 1e-10, 1e10
    for estimator in ("EAP", "MAP", "WLE"):
        options = {"estimator": estimator, "scaling": 1, "mean": 0.5}
        got = csem.score_irt(data, items, sd=sd, **options).estimates
        other_sd = 1 if estimator == "WLE" else sd
        want = csem.score_irt(data.drop(columns="q1"), items, sd=other_sd, **options).estimates
        np.testing.assert_allclose(
            got[["theta", "se"]], want[["theta", "se"]], rtol=1e-5, atol=1e-5
        )


def test_answers_that_may_count_from_1_are_questioned():
    promis = pd.DataFrame(
        {"item_id": ["x", "y"], "a": [2.0, 3.0], "cb1": 0.1, "cb2": 0.9, "cb3": 1.7}
    )
    plain = promis.rename(columns=lambda name: name.replace("cb", "b")).assign(model="graded")
    patient = pd.DataFrame({"x": [1], "y": [2]})
    with pytest.raises(csem.DataError, match=r"PROMIS.*lowest=1.*lowest=0"):
        csem.score_irt(patient, promis)
    with pytest.warns(csem.CsemWarning, match="none is 0.*lowest=1"):
        csem.score_irt(patient, plain, scaling=1)
    with pytest.warns(csem.CsemWarning, match="PROMIS answers usually count from 1"):
        csem.sum_score_table(promis)
    with warnings.catch_warnings(action="error"):
        got, want = csem.score_irt(patient, promis, lowest=1), csem.score_irt(patient - 1, promis)
    assert (got.estimates.theta[0], got.estimates.total[0]) == (want.estimates.theta[0], 3)
    assert got.by_total.index.tolist() == list(range(2, 9))


def test_a_reliability_that_the_floor_makes_negative_is_named():
    rng = np.random.default_rng(1)
    items = item_table(rng, ["3pl"] * 12, slope=2)
    data = answers(rng, items, rng.normal(-1, 1, 200))
    with pytest.warns(csem.CsemWarning, match='Not a possible.*score_range=.*estimator="EAP"'):
        scores = csem.score_irt(data, items, estimator="ML", scaling=1, score_range=(-5, 5))
    assert "do not report it" in str(scores)


def test_one_patient_can_be_put_in_a_level_without_a_warning():
    with warnings.catch_warnings(action="error"):
        scores = csem.score_irt([[1, 0, 1]], {"b": [-1, 0, 1]}, scaling=1, transform=(10, 50))
        result = csem.empirical_reliability(scores, cuts=70, levels=["low", "high"])
    assert result.estimates.level.tolist() == ["low"]
