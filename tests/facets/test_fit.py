import numpy as np
import pandas as pd
import pytest
from scipy import special

import csem
from csem import CsemWarning, DataError, datasets, fair_average_table
from csem.facets import _kernels
from csem.facets._fit import blocks, solver

DATA = datasets.simulate_ratings(60, 4, 3, sd=0.7, rng=2)


def fit(data=DATA, **options):
    return csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score", **options)


def measures(result, facet):
    return result.measures.query("facet == @facet").set_index("level").measure


def assert_same(a, b, atol=1e-7, without=()):
    tables = (
        fair_average_table(f).table.sort_values("level").select_dtypes("number") for f in (a, b)
    )
    np.testing.assert_allclose(*(t.drop(columns=list(without)) for t in tables), atol=atol)


@pytest.mark.parametrize("method", ["JML", "MML"])
def test_every_backend_fits_slopes_and_the_population(backend, method):
    options = {"model": "GPCM", "step_facet": "Criterion", "method": method, "n_nodes": 21}
    got, want = fit(dict(DATA) | {"Score": backend.array(DATA.Score)}, **options), fit(**options)
    assert got.converged
    backend.close(
        got.measures[["measure", "se"]].to_numpy(), want.measures[["measure", "se"]], atol=1e-7
    )
    backend.close(got.slopes.slope.to_numpy(), want.slopes.slope, atol=1e-7)


def test_converged_means_that_the_likelihood_equations_hold():
    result = fit()
    eta = sum(
        sign * DATA[f].map(measures(result, f)) for f, sign in zip(DATA, (1, -1, -1), strict=False)
    )
    logits = np.c_[0 * eta, eta.to_numpy()[:, None] - result.steps.threshold.to_numpy()].cumsum(1)
    p = special.softmax(logits, axis=1)
    assert result.n_extreme == 0
    for facet in ("Person", "Rater", "Criterion"):
        assert (DATA.Score - 1 - p @ range(5)).groupby(DATA[facet]).sum().abs().max() < 1e-6
    assert result.loglik == pytest.approx(np.log(p[range(len(p)), DATA.Score - 1]).sum())


@pytest.mark.parametrize("method", ["JML", "MML"])
def test_gpcm_with_equal_slopes_is_pcm(method):
    # Criteria that are copies of each other must get one slope.
    one = DATA[DATA.Criterion == "C01"]
    copies = pd.concat([one.assign(Criterion=name) for name in ("A", "B", "C")])
    gpcm, pcm = (
        fit(copies, model=m, step_facet="Criterion", method=method) for m in ("GPCM", "PCM")
    )
    np.testing.assert_allclose(gpcm.slopes.slope, 1, atol=1e-7)
    assert gpcm.loglik == pytest.approx(pcm.loglik)
    # Under MML, estimating the slopes adds a little to the SEs.
    assert_same(gpcm, pcm, atol=1e-6, without=["model_se", "real_se"] * (method == "MML"))


@pytest.mark.slow
def test_a_sample_with_mean_1_5_recovers_its_parameters():
    data = datasets.simulate_ratings(30_000, 6, 4, model="GPCM", mean=1.5, sd=0.8, rng=1)
    result = fit(data, model="GPCM", method="MML", step_facet="Criterion")
    assert (result.population_mean, result.population_sd) == pytest.approx((1.5, 0.8), abs=0.05)
    np.testing.assert_allclose(measures(result, "Rater"), data.attrs["Rater"], atol=0.08)
    np.testing.assert_allclose(result.slopes.slope, data.attrs["slopes"], atol=0.06)
    np.testing.assert_allclose(
        result.steps.threshold, np.ravel(data.attrs["thresholds"]), atol=0.25
    )
    standard = fit(data, model="GPCM", method="MML", step_facet="Criterion", population="standard")
    assert standard.loglik < result.loglik - 100


@pytest.mark.parametrize("method", ["JML", "MML"])
def test_row_order_and_id_types_never_matter(method):
    numbers = DATA.assign(Person=DATA.Person.str[1:].astype(int)).sample(frac=1, random_state=1)
    want = fair_average_table(fit(method=method)).table.drop(columns="level")
    for kind in (int, str, float, "category"):
        table = fair_average_table(fit(numbers.astype({"Person": kind}), method=method)).table
        pd.testing.assert_frame_equal(table.drop(columns="level"), want, check_exact=True)


@pytest.mark.parametrize("method", ["JML", "MML"])
def test_weights_are_repeats_and_blocks_change_nothing(method, monkeypatch):
    weights = np.arange(len(DATA)) % 4
    with pytest.warns(CsemWarning, match="duplicate ratings"):
        repeated = fit(DATA.loc[DATA.index.repeat(weights)], method=method)
    monkeypatch.setattr(blocks, "_MOST_VALUES", 320)
    assert_same(fit(DATA.assign(w=weights), weight="w", method=method), repeated)


def test_missing_scores_equal_absent_rows():
    missing = (DATA.index % 7 == 0) | (DATA.Person == "P05")
    with pytest.warns(CsemWarning, match="57 missing scores"):
        result = fit(DATA.assign(Score=DATA.Score.mask(missing).astype("Int64")))
    assert_same(result, fit(DATA[~missing]), atol=0)


def test_anchors_move_the_origin_only():
    free = fit()
    moved = fit(
        anchors={"Rater": {"R01": measures(free, "Rater")["R01"] + 1}}, step_anchors=free.steps
    )
    np.testing.assert_allclose(measures(moved, "Person"), measures(free, "Person") + 1, atol=1e-7)
    by_person = fit(anchors=free.measures[:1].assign(measure=lambda t: t.measure + 2))
    np.testing.assert_allclose(measures(by_person, "Rater"), measures(free, "Rater") + 2, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"model": "PCM", "method": "MML"}], ids=str)
def test_an_unused_middle_category_keeps_the_users_scale(options):
    data = DATA.assign(Score=DATA.Score.replace(4, 5))
    with pytest.warns(CsemWarning, match="has the score 4"):
        result = fit(data, **options)
    raters = fair_average_table(result).by_facet["Rater"].set_index("level").sort_index()
    assert result.converged
    np.testing.assert_allclose(raters.observed_average, data.groupby("Rater").Score.mean())
    assert abs(raters.fair_m.mean() - data.Score.mean()) < 0.2
    assert fair_average_table(result).table.fair_m.max() > 4  # out of reach on a renumbered scale


def test_a_rater_who_never_uses_the_top_category_under_pcm():
    data = DATA.assign(Score=DATA.Score.mask((DATA.Rater == "R02") & (DATA.Score == 5), 4))
    with pytest.warns(CsemWarning, match="5 for Rater 'R02'"):
        result = fit(data, model="PCM")
    assert result.converged
    assert result.steps[result.steps.threshold.isna()].to_numpy()[:, :2].tolist() == [["R02", 4]]


def test_a_disconnected_design_is_named_subset_by_subset():
    apart = pd.concat([DATA, DATA.assign(Person=DATA.Person + "x", Rater=DATA.Rater + "x")])
    for method in ("JML", "MML"):
        with pytest.raises(
            DataError, match=r"(?s)subset 1: Rater 'R01'.*subset 2: Rater 'R01x'.*anchor"
        ):
            fit(apart, method=method)
    for options in (
        {"anchors": {"Rater": {"R01": 0, "R01x": 0}}},
        {"method": "MML", "link": "population"},
    ):
        raters = measures(fit(apart, **options), "Rater")
        assert raters["R03"] == pytest.approx(raters["R03x"], abs=1e-6)
    with pytest.raises(DataError, match="Criterion and Rater fall into 4 subsets"):
        fit(DATA.assign(Criterion=DATA.Rater + DATA.Criterion))


def test_non_convergence_is_reported(monkeypatch):
    # A always gives a point more than B, so their distance has no finite estimate.
    ordered = pd.DataFrame({"p": np.arange(20) // 2, "r": ["A", "B"] * 10, "x": [2, 1, 1, 0] * 5})
    with pytest.warns(CsemWarning, match="did not converge.*do not determine (r |threshold)"):
        assert not csem.fit_mfrm(ordered, "p", ["r"], "x").converged
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    with pytest.warns(CsemWarning, match="stopped after 1 iterations"):
        assert not fit().converged


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.rename(columns={"Rater": "rater"}), {}, "no column 'Rater'.*Did you mean 'rater'"),
        (DATA.assign(Score=DATA.Score / 2), {}, "row \\d+.*whole numbers"),
        (DATA.assign(Rater=DATA.Rater.mask(DATA.index == 7)), {}, "'Rater' is empty in row 7"),
        (DATA.assign(Score=3), {}, "Every score is 3"),
        (DATA.assign(Score=DATA.Score.replace(5, 999)), {}, "missing codes"),
        (DATA.assign(w=-1), {"weight": "w"}, "not negative"),
        (DATA, {"step_facet": "Task"}, "not a facet"),
        (DATA, {"anchors": {"Rater": {"R9": 0}}}, "the levels are 'R01'"),
        (DATA, {"step_anchors": [0, 1]}, "4 finite thresholds"),
        (DATA, {"model": "pcm"}, "Did you mean 'PCM'"),
        (DATA.to_numpy(), {}, "DataFrame or a mapping"),
    ],
    ids=range(11),
)
def test_bad_input(data, options, message):
    with pytest.raises(DataError, match=message):
        fit(data, **options)


AWKWARD = DATA.assign(w=1 + DATA.index % 3 / 2, Score=DATA.Score.mask(DATA.Person == "P01", 5))
AWKWARD.loc[(AWKWARD.Criterion == "C02") & (AWKWARD.Score == 2), "Score"] = 1


@pytest.mark.parametrize("method", ["JML", "MML"])
@pytest.mark.slow
def test_derivatives_match_jax_with_weights_anchors_and_gaps(method):
    options = {"model": "GPCM", "step_facet": "Criterion", "weight": "w", "n_nodes": 21}
    result = csem.autodiff.check_mfrm(
        fit(AWKWARD, method=method, anchors={"Rater": {"R01": 0.2}}, **options)
    )
    assert result.passed
    assert len(result.table) == (2 if method == "JML" else 7)


@pytest.mark.slow
def test_a_wrong_derivative_fails_the_check(monkeypatch):
    right = _kernels.expected_score_gradient
    monkeypatch.setattr(
        _kernels, "expected_score_gradient", lambda *a: tuple(1.01 * g for g in right(*a))
    )
    table = csem.autodiff.check_mfrm(fit(method="MML", n_nodes=21)).table
    assert list(table.passed) == [True, True, True, False, False]


def test_facets_may_be_any_list_of_names_and_weight_must_be_a_name():
    assert csem.fit_mfrm(DATA, "Person", DATA.columns[1:3], "Score").loglik == fit().loglik
    with pytest.raises(DataError, match="names of columns"):
        fit(weight=np.ones(len(DATA)))


@pytest.mark.parametrize(("n_criteria", "factor"), [(1, "2.00"), (3, "1.20")])
def test_jml_warns_of_the_stretch_that_it_has(n_criteria, factor):
    data = datasets.simulate_ratings(3000, 8, n_criteria, rng=1)
    with pytest.warns(CsemWarning, match=f"about {factor}.*MML"):
        joint = measures(fit(data), "Rater")
    slope = np.polyfit(data.attrs["Rater"], joint, 1)[0]
    assert slope == pytest.approx(float(factor), rel=0.1)


@pytest.mark.filterwarnings("error")
def test_many_ratings_or_mml_draw_no_warning_of_stretch():
    assert fit(datasets.simulate_ratings(40, 4, 5, raters_per_person=4, rng=1)).converged
    assert fit(method="MML").converged
