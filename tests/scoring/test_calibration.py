"""`fit_irt`, against brute force and the identities of the models."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp
from validity.irt_data import adaptive_log, answers, item_table, probabilities

import csem
from csem.scoring._fit import maximise

LONG = {"person": "person", "item": "item", "score": "score"}
MODELS = ["2pl", "3pl", "graded", "gpcm", "2pl", "graded"]
Z = np.linspace(-6, 6, 121)


def simulated(models=MODELS, n=500, seed=1, missing=0.0, **options):
    rng = np.random.default_rng(seed)
    data = answers(rng, item_table(rng, models, **options), rng.normal(size=n))
    return data.mask(rng.random(data.shape) < missing) if missing else data


MIXED = dict(zip(simulated(n=1), MODELS, strict=True))


def parameters(fit):
    return fit.items.filter(regex=r"^(a|b\d*|c)$")


def numbers(table):
    return table.select_dtypes("number")


def joint(data, items, sd):
    total = np.tile(-(Z**2) / 2 - logsumexp(-(Z**2) / 2), (len(data), 1))
    for name, item in items.iterrows():
        given = data[name].notna().to_numpy()
        total[given] += np.log(probabilities(item, sd * Z)).T[data[name][given].astype(int)]
    return total


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="error", category=csem.CsemWarning):
        return function(*args, **options)


@pytest.mark.parametrize("model", [MIXED, "rasch"], ids=["mixed", "rasch"])
def test_it_is_the_maximum_and_its_errors_are_those_of_the_curvature(model):
    data = simulated(["2pl", "3pl", "graded", "gpcm"], 400, missing=0.1, n_steps=2, slope=1.6)
    data = data.dropna(how="all")
    model = model if model == "rasch" else {"q2": "3pl", "q3": "graded"}
    fit = csem.fit_irt(data, model, n_nodes=len(Z))
    table = parameters(fit).drop(columns=["a"] if model == "rasch" else [])
    free = table.notna().to_numpy()
    best = np.r_[table.to_numpy()[free], [fit.population_sd] if model == "rasch" else []]

    def at(values):
        items, cells = fit.items.copy(), table.to_numpy(copy=True)
        cells[free] = values[: free.sum()]
        items[table.columns] = cells
        sd = values[-1] if model == "rasch" else 1
        logs, c = joint(data, items, sd), items["c"].dropna()
        prior = -(((np.log(c / (1 - c)) + 1.4) / 0.5) ** 2).sum() / 2
        each = logsumexp(logs, axis=1)
        return each.sum(), prior, np.exp(logs - each[:, None]) @ (sd * Z)

    steps = 1e-4 * np.eye(len(best))

    def gradient(values):
        return np.array([sum(at(values + h)[:2]) - sum(at(values - h)[:2]) for h in steps]) / 2e-4

    assert (fit.loglik, fit.n_parameters) == (pytest.approx(at(best)[0], abs=1e-8), len(best))
    assert fit.aic == pytest.approx(2 * len(best) - 2 * fit.loglik)
    assert fit.bic == pytest.approx(np.log(len(data)) * len(best) - 2 * fit.loglik)
    assert np.abs(gradient(best)).max() < 2e-3
    covariance = np.linalg.inv(-approx_fprime(best, gradient, 1e-5))
    errors = fit.items[table.add_prefix("se_").columns].to_numpy()[free]
    np.testing.assert_allclose(errors, np.diag(covariance)[: free.sum()] ** 0.5, rtol=3e-3)
    np.testing.assert_allclose(fit.estimates.theta, at(best)[2], atol=1e-10)
    g = approx_fprime(best, lambda values: at(values)[2], 1e-7)
    want = np.sum(g @ covariance * g, axis=1) ** 0.5
    np.testing.assert_allclose(fit.estimates.calibration_se, want, rtol=3e-3)


def test_rmsd_is_the_distance_of_the_expected_counts_from_the_curve():
    data = simulated(missing=0.2).dropna(how="all")
    fit = csem.fit_irt(data, MIXED, n_nodes=len(Z))
    logs = joint(data, fit.items, 1)
    posterior = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    for name, item in fit.items.iterrows():
        n, p = data[name].notna() @ posterior, probabilities(item, Z)
        distance = data[name].fillna(0) @ posterior / n - p @ np.arange(p.shape[1])
        assert item.rmsd == pytest.approx((n @ distance**2 / n.sum()) ** 0.5 / (p.shape[1] - 1))
        assert item.n == data[name].count()


@pytest.mark.parametrize("missing", [0.1, 0.75], ids=["by item", "by answer"])
def test_every_backend_agrees_and_keeps_its_arrays(backend, missing):
    data = simulated(["2pl", "graded"] * 6, 1500, missing=missing, n_steps=2, slope=1.6)
    want, fit = (csem.fit_irt(x, n_nodes=61) for x in (data.to_numpy(), backend.array(data)))
    assert fit.converged
    assert all(map(backend.holds, fit.arrays.values()))
    for name in numbers(want.items):
        backend.close(fit.items[name], want.items[name], atol=1e-6)
    for name in want.estimates:
        backend.close(fit.estimates[name], want.estimates[name], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "binary", "others"),
    [
        (None, "2pl", "gpcm"),
        ("2PL", "2pl", "gpcm"),
        ("3pl", "3pl", "gpcm"),
        ("graded", "2pl", "graded"),
        ("gpcm", "2pl", "gpcm"),
        ("rasch", "rasch", "rasch"),
        ({"q1-q2": "3pl", "q5": "3pl", "q3,q4,q6": "graded"}, "3pl", "graded"),
    ],
)
def test_each_item_gets_the_model_for_its_categories(model, binary, others):
    got = csem.fit_irt(simulated(), model).items.model.tolist()
    assert got == [binary, binary, others, others, binary, others]


def test_items_with_several_categories_alone_are_graded():
    assert set(csem.fit_irt(simulated(["gpcm"] * 4)).items.model) == {"graded"}


def test_the_2pl_is_the_many_facet_gpcm():
    data = simulated(["2pl"] * 6, 300)
    long = data.rename_axis("person").reset_index().melt("person", var_name="item")
    options = {"model": "GPCM", "method": "MML", "step_facet": "item"}
    other = csem.fit_mfrm(long, "person", ["item"], "value", **options)
    assert csem.fit_irt(data).loglik == pytest.approx(other.loglik, abs=1e-4)


@pytest.mark.parametrize("model", [MIXED, "rasch"], ids=["mixed", "rasch"])
def test_theta_and_its_error_add_up_to_the_populations_variance(model):
    fit = csem.fit_irt(simulated(missing=0.1), model)
    total = (fit.estimates.theta**2 + fit.estimates.se**2).mean()
    assert total == pytest.approx(fit.population_sd**2, rel=1e-5)


def test_under_the_rasch_model_the_total_decides_and_the_table_gives_it():
    fit = csem.fit_irt(simulated() + 1, "rasch")
    assert (fit.items.a == 1).all()
    got = csem.sum_score_table(fit).loc[fit.estimates.total]
    np.testing.assert_allclose(got, fit.estimates[["theta", "se"]], atol=1e-6)


def test_reversing_an_item_negates_its_slope_and_changes_no_theta():
    data, models = simulated(), MIXED | {"q2": "2pl"}
    turned = data.assign(q3=3 - data.q3, q5=1 - data.q5)
    with pytest.warns(csem.CsemWarning, match=r'negatively.*reverse=\["q3", "q5"\]'):
        got = csem.fit_irt(turned, models)
    want = quietly(csem.fit_irt, data, models)
    np.testing.assert_allclose(got.items.a * [1, 1, -1, 1, -1, 1], want.items.a, atol=1e-4)
    np.testing.assert_allclose(got.estimates.theta, want.estimates.theta, atol=1e-4)
    everything = csem.fit_irt(data.max() - data, models)
    np.testing.assert_allclose(everything.estimates.theta, -want.estimates.theta, atol=1e-4)
    assert csem.fit_irt((data.max() - data).assign(q1=data.q1), models).items.a.sum() > 0


def test_the_order_of_rows_and_columns_and_the_blocks_change_nothing():
    data = simulated(missing=0.1)
    want, got = csem.fit_irt(data, MIXED), csem.fit_irt(data.iloc[::-1, ::-1], MIXED, batch=37)
    pd.testing.assert_frame_equal(got.items[::-1], want.items, atol=1e-6)
    pd.testing.assert_frame_equal(got.estimates[::-1], want.estimates, atol=1e-6)


def test_the_default_grid_is_fine_enough_for_steep_items_and_a_coarse_one_is_named():
    data = simulated(["graded"] * 25, 700, n_steps=4, slope=3)
    fit = quietly(csem.fit_irt, data)
    finer = csem.fit_irt(data, n_nodes=2 * fit.n_nodes - 1)
    assert (parameters(fit) - parameters(finer)).abs().max(axis=None) < 2e-4
    with pytest.warns(csem.CsemWarning, match=r"41 nodes are too few.*n_nodes=\d+"):
        coarse = csem.fit_irt(data, n_nodes=41)
    assert (parameters(coarse) - parameters(finer)).abs().max(axis=None) > 2e-3


def test_the_priors_pull_and_stay_out_of_the_likelihood():
    data = simulated(["3pl"] * 8, 400)
    tight = csem.fit_irt(data, "3pl", guessing_prior=(-2, 1e-3), slope_prior=(0.5, 1e-3))
    np.testing.assert_allclose(tight.items[["a", "c"]], [[np.exp(0.5), 0.1192]] * 8, atol=1e-3)
    assert tight.loglik == pytest.approx(logsumexp(joint(data, tight.items, 1), axis=1).sum())
    assert (tight.items.se_a < 2e-3).all()
    free = csem.fit_irt(simulated(["2pl"] * 8, 2000), "3pl", guessing_prior=None)
    assert free.converged
    assert free.items.c.min() < 1e-4
    assert free.items[["se_a", "se_b"]].notna().all(axis=None)


def test_an_adaptive_test_is_calibrated_from_its_log_as_from_its_table():
    rng = np.random.default_rng(1)
    pool = item_table(rng, ["2pl"] * 60).assign(b=np.linspace(-1.5, 1.5, 60))
    log = adaptive_log(rng, pool, rng.normal(size=2000), 12).sample(frac=0.9, random_state=1)
    fit = csem.fit_irt(log, **LONG)
    wide = csem.fit_irt(log.astype({"item": str}).pivot(index="person", columns="item")["score"])
    pd.testing.assert_frame_equal(
        fit.items.sort_index(), wide.items, atol=1e-5, check_index_type=False
    )
    pd.testing.assert_frame_equal(fit.estimates.sort_index(), wide.estimates, atol=1e-5)
    z = (fit.items[["a", "b"]] - pool[["a", "b"]]) / fit.items[["se_a", "se_b"]].values[
        fit.items.index.argsort()
    ]
    assert 0.7 < z.stack().std() < 1.3


def test_both_codings_of_the_answers_give_one_result(monkeypatch):
    data = simulated(MODELS * 3, 900, missing=0.72)
    listed = csem.fit_irt(data, slope_prior=(0, 0.5), n_nodes=41)
    monkeypatch.setattr("csem.scoring._answers._SPARSE_SHARE", 0)
    by_item = csem.fit_irt(data, slope_prior=(0, 0.5), n_nodes=41)
    assert type(listed._answers.value.coding) is not type(by_item._answers.value.coding)
    pd.testing.assert_frame_equal(listed.items, by_item.items, atol=1e-7)
    pd.testing.assert_frame_equal(listed.estimates, by_item.estimates, atol=1e-7)


def test_a_long_table_takes_no_memory_for_the_items_that_a_person_was_not_given():
    import tracemalloc

    rng, n, pool = np.random.default_rng(1), 30_000, 2000
    items = (np.arange(n)[:, None] * 7 + np.arange(10) * 191) % pool
    scores = rng.normal(size=(n, 1)) > rng.logistic(size=items.shape)
    log = {"person": np.arange(n).repeat(10), "item": items.ravel(), "score": scores.ravel()}
    bank = pd.DataFrame({"item": range(pool), "b": 0.0})
    tracemalloc.start()
    try:
        assert csem.fit_irt(log, "rasch", **LONG).population_sd == pytest.approx(1, abs=0.05)
        assert csem.score_irt(log, bank, scaling=1, **LONG).n_persons == n
        assert tracemalloc.get_traced_memory()[1] < n * pool
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("missing", [0.1, 0.75])
def test_dask_gives_the_same_part_by_part(missing):
    import dask.dataframe as dd

    data = simulated(["2pl"] * 10, 1200, missing=missing, slope=1.6).set_axis(range(5, 1205))
    data.iloc[300:600] = np.nan  # A whole part is dropped.
    lazy, options = dd.from_pandas(data, 4), {"slope_prior": (0, 0.5)}
    want, got = csem.fit_irt(data, **options), csem.fit_irt(lazy, **options)
    pd.testing.assert_frame_equal(got.items, want.items, atol=1e-7)
    pd.testing.assert_frame_equal(got.estimates, want.estimates, atol=1e-7)
    scores = [csem.score_irt(x, want, estimator="WLE") for x in (data, lazy.to_dask_array(True))]
    np.testing.assert_allclose(scores[1].estimates, scores[0].estimates)
    tables = [csem.empirical_reliability(s, groups=np.arange(1200) % 2).by_group for s in scores]
    pd.testing.assert_frame_equal(*tables)


def test_a_fit_stands_for_its_items_and_so_does_its_table_in_a_file(tmp_path):
    data = simulated() + 1
    data["q3"] = data.q3.clip(lower=2)
    for model in (MIXED, "rasch"):
        fit = csem.fit_irt(data, model)
        csem.write_table(fit.items, tmp_path / "items.csv", replace=True)
        read = quietly(csem.read_items, tmp_path / "items.csv")
        assert fit.items.lowest.tolist() == [1, 1, 2, 1, 1, 1]
        for items in (fit, fit.items, read, pd.read_csv(tmp_path / "items.csv")):
            got = quietly(csem.score_irt, data, items).estimates
            pd.testing.assert_frame_equal(got.iloc[:, :4], fit.estimates.iloc[:, :4], atol=1e-6)
            options = {} if items is fit else {"scaling": 1}
            result = quietly(csem.rel_test, items, **options)
            assert result.raw.reliability == pytest.approx(csem.rel_test(fit).raw.reliability)
            assert result.by_score.index[[0, -1]].tolist() == [7, 18]
        shifted = csem.score_irt(data - 1, fit, lowest=0).estimates
        np.testing.assert_allclose(shifted.theta, fit.estimates.theta, atol=1e-6)
    assert 0.5 < csem.classification_irt(fit, 12).accuracy < 1
    assert csem.info(0, fit) == pytest.approx(csem.info(0, read, scaling=1))


def test_a_stored_fit_has_its_errors_and_not_the_responses():
    data = simulated()
    x = data.to_numpy(float, copy=True)
    fit, want = csem.fit_irt(x), csem.fit_irt(data.to_numpy())
    x[:] = 0
    again = pickle.loads(pickle.dumps(fit))
    assert again._answers is None
    pd.testing.assert_frame_equal(again.items, want.items)
    pd.testing.assert_frame_equal(*(csem.score_irt(data, f).estimates for f in (again, want)))


DATA = simulated()


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.iloc[:, :2], {}, "at least 3 items"),
        (DATA.assign(q3=DATA.q3 / 2), {}, "column 'q3'. Responses must be whole"),
        (DATA.assign(q1=1), {}, r"'q1' has only one category.*exclude=\[\"q1\"\]"),
        (
            DATA.assign(q3=DATA.q3.replace(2, 1)),
            {},
            r"category 2 of item 'q3'.*replace\(\{3: 2\}\)",
        ),
        (DATA.assign(q3=DATA.q3 * 20), {}, "limit is 51 categories"),
        (DATA.assign(q1=np.nan), {}, "'q1' has no responses"),
        (DATA - 1, {}, r"missing=\[-1\].*lowest=-1"),
        (DATA + 1, {"lowest": 0}, "lowest=1"),
        (DATA, {"model": "4pl"}, "Choose from"),
        (DATA, {"model": {"q9": "3pl"}}, "no item 'q9'"),
        (DATA, {"model": {"q1": "rasch"}}, "Choose from"),
        (DATA, {"model": {"q1": "3pl", "q*": "2pl"}}, "'q1' is given two models"),
        (DATA, {"model": "rasch", "slope_prior": (0, 1)}, "has no slopes"),
        (DATA, {"slope_prior": (0, 0)}, "SD of slope_prior"),
        (DATA, {"guessing_prior": 0.2}, "must be a pair"),
        (DATA, {"person": "q1"}, "needs a person, an item and a score"),
        (DATA, {"person": "q1", "item": "q2", "score": "q3"}, "has two scores on item"),
        (np.tile([[0], [1]], 5001), {}, "limits are 10,000"),
    ],
)
def test_what_cannot_be_calibrated_is_named(data, options, words):
    with pytest.raises(csem.DataError, match=words):
        csem.fit_irt(data, **options)


def test_a_slope_that_runs_away_is_named_and_a_prior_holds_it():
    data = DATA.assign(copy=DATA.q1)
    with pytest.warns(csem.CsemWarning, match=r"'q1', 'copy' runs away.*slope_prior=\(0, 0.5\)"):
        fit = csem.fit_irt(data)
    assert not fit.converged
    assert "do not rely" in str(fit)
    assert fit.items.se_a.isna().tolist() == [True, *[False] * 5, True]
    assert csem.fit_irt(data, slope_prior=(0, 0.1)).converged


def test_the_other_doubts(monkeypatch):
    quietly(csem.fit_irt, DATA)
    with pytest.warns(csem.CsemWarning, match="60 persons are few for 18 parameters"):
        csem.fit_irt(DATA[:60])
    rng = np.random.default_rng(1)
    theta = rng.normal(size=800)
    data = answers(rng, item_table(rng, ["2pl"] * 20), theta).assign(middle=(abs(theta) < 0.7) * 1)
    with pytest.warns(csem.CsemWarning, match=r"'middle' \(0\.\d+\) has an RMSD above 0.1"):
        csem.fit_irt(data)
    apart = data.iloc[:, :8].mask((np.arange(800)[:, None] < 400) == (np.arange(8) < 4))
    with pytest.warns(csem.CsemWarning, match="No person links item 'q5', 'q6', 'q7', 'q8' to"):
        csem.fit_irt(apart)
    apart.iloc[0] = data.iloc[0, :8]
    quietly(csem.fit_irt, apart)
    monkeypatch.setattr(maximise, "MOST_PASSES", 3)
    with pytest.warns(csem.CsemWarning, match="did not converge in 3 passes"):
        assert not csem.fit_irt(DATA).converged


def test_a_person_with_one_answer_counts_and_one_with_none_is_named():
    data = DATA.astype(float)
    data.iloc[0, 1:], data.iloc[1] = np.nan, np.nan
    with pytest.warns(csem.CsemWarning, match="Dropped 1 of 500 rows with no response: 1"):
        fit = csem.fit_irt(data)
    assert (fit.n_dropped, fit.estimates.n_answered[0], fit.estimates.index[1]) == (1, 1, 2)


def test_the_figure_of_the_items_has_a_panel_for_each():
    data = DATA.set_axis(["$x^", *DATA.columns[1:]], axis=1)
    panels = csem.fit_irt(data).plot(kind="items")
    assert [panel.get_title() for panel in panels] == list(data)
    panels[0].figure.canvas.draw()
    for panel in panels:
        points, line = panel.collections[0].get_offsets(), panel.lines[0].get_xydata()
        assert np.abs(points[:, 1] - np.interp(points[:, 0], *line.T)).max() < 0.25
