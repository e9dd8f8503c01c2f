"""What a result says in words holds for its numbers."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from situations import flags_after, heard

import csem
from csem.datasets import simulate_design
from csem.designs._study import ErrorTerms, fewest_scores


def opening(result):
    return " ".join(str(result).split("\n\n")[0].split())


@pytest.mark.parametrize(("n_facets", "most"), [(1, 5000), (2, 1000), (3, 90), (4, 30)])
def test_the_fewest_scores_are_those_of_a_full_search(n_facets, most):
    rng = np.random.default_rng(n_facets)
    facets = np.array(list(product([False, True], repeat=n_facets))[1:])
    grid = np.indices([most] * n_facets).reshape(n_facets, -1).T + 1.0
    shares = np.exp(-np.log(grid) @ facets.T)
    for _ in range(25):
        variances = rng.lognormal(0, 2, len(facets)) * (rng.random(len(facets)) < 0.6)
        variances[-1] += 0.1
        errors = shares @ variances
        allowed = 1.001 * errors[rng.integers(len(grid))]
        sizes = fewest_scores(error := ErrorTerms(variances, facets), allowed, least=1)
        assert error.each(sizes[None]).sum() <= allowed
        cheapest = grid[errors <= allowed].prod(axis=1).min()
        assert sizes.prod() == cheapest or (sizes.prod() < cheapest and sizes.max() > most)


@pytest.mark.parametrize("design", ["p x i", "p x t x r", "r:(p x t)", "p x t x r x o"])
@pytest.mark.parametrize("target", [0.5, 0.995, 0.9999])
def test_the_smallest_sizes_reach_any_target_and_no_size_can_shrink(design, target):
    fit = csem.g_study(simulate_design(design, rng=1), design, truncate_vc=True)
    for name, row in fit.smallest_sizes(target).iterrows():
        sizes = {facet[2:]: n for facet, n in row.filter(regex="^n_").items()}
        fewer = fit.d_study({facet: [n, max(n - 1, 0.5)] for facet, n in sizes.items()})
        enough = fewer[(fewer[name] >= target) & (fewer.filter(regex="^n_") >= 1).all(axis=1)]
        assert enough.index.tolist() == [0]


def test_no_size_is_enough_where_persons_do_not_differ():
    x = np.random.default_rng(0).normal(size=(30, 4))
    fit = csem.g_study(x - x.mean(axis=1, keepdims=True), "p x r")
    assert fit.smallest_sizes().isna().all(axis=None)


@pytest.mark.parametrize("design", ["p x r", "r:p"])
def test_a_negative_icc_has_limits_around_it(design):
    x = np.random.default_rng(0).normal(size=(40, 3))
    x -= 0.4 * x.mean(axis=1, keepdims=True)
    icc = csem.g_study(x if design == "p x r" else x.T, design).icc
    assert ((icc.ci_low < icc.estimate) & (icc.estimate < icc.ci_up) & (icc.estimate < 0)).all()
    # Shrout and Fleiss's limits of the last two rows.
    df, f = (39, 78 if design == "p x r" else 80), 1 / (1 - icc.estimate.iloc[-1])
    ends = f / stats.f.ppf([0.975, 0.025], *df)
    (low, up), published = icc[["ci_low", "ci_up"]].iloc[-2], (ends - 1) / (ends + 2)
    np.testing.assert_allclose(icc[["f_low", "f_up"]].iloc[-2], published)
    if design == "r:p":
        np.testing.assert_allclose([low, up], published, atol=0.02)
    else:  # Ours also let the three raters be a sample.
        assert low < published[0] < published[1] < up


def booklets():
    rng = np.random.default_rng(1)
    x = 1.0 * (
        rng.normal(size=(1000, 1)) - np.linspace(-2.5, 2.5, 60) > rng.logistic(size=(1000, 60))
    )
    for k in range(5):
        x[k::5, : 10 * k] = x[k::5, 10 * k + 20 :] = np.nan
    return x


def test_the_largest_error_is_never_below_the_overall_one():
    fit = csem.csem_gt(booklets(), na_action="available")
    assert csem.score_table(fit).curve_csem_absolute.max() < 60 * fit.absolute_sem - 0.01
    assert "largest" not in opening(fit)
    assert "stays below the overall error" in opening(fit)
    relative = csem.csem_gt(csem.datasets.iowa_like(), error_type="relative")
    assert "The relative error is largest" in opening(relative)


def test_the_rasch_opening_gives_errors_that_persons_have():
    fit = csem.fit_rasch(booklets(), na_action="available")
    low, high = map(float, re.search(r"run from (\S+) to (\S+),", opening(fit)).groups())
    assert (low, high) == pytest.approx(fit.estimates.se.agg(["min", "max"]).tolist(), abs=0.005)
    assert f"{fit.by_score.se.min():.2f}" not in opening(fit)


def test_weak_items_are_not_called_reversed_by_chance_and_a_reversed_one_is():
    rng = np.random.default_rng(0)
    slopes = np.r_[1.5, rng.uniform(0, 1, 2999)]
    x = 1.0 * (slopes * rng.normal(size=(150, 1)) > rng.logistic(size=(150, 3000)))
    assert "reverse=" not in " ".join(heard(csem.alpha, x)[1])
    x[:, 0] = 1 - x[:, 0]
    assert "reverse=[0]" in " ".join(heard(csem.alpha, x)[1])


def ratings(n_common, n_raters):
    rng = np.random.default_rng(1)
    each = np.where(np.arange(500) < n_common, n_raters, 2)
    person = np.repeat(np.arange(500), each)
    rater = np.concatenate([rng.permutation(n_raters)[:k] for k in each])
    score = np.rint(3 + rng.normal(size=500)[person] + rng.normal(size=len(person))).clip(1, 5)
    return pd.DataFrame({"person": [f"E{i}" for i in person], "rater": rater, "score": score})


def test_a_few_persons_whom_everybody_rated_draw_a_warning_with_a_way_out(run):
    line = "g-study r.csv --design 'person x rater'"
    ratings(5, 6).to_csv("r.csv", index=False)
    assert "leans" not in run(line)[1]
    ratings(5, 66).to_csv("r.csv", index=False)
    said = run(line)[1]
    assert "5 persons of 500 ('E0', 'E1', 'E2', …) hold 25% of the scores" in said
    got, said = run(line, *flags_after(said, "--if"))
    assert (got["n_persons"], "leans" in said) == (495, False)


def test_the_dictionary_tells_the_two_meanings_of_a_name(run):
    csem.datasets.simulate_likert(40, 5, rng=1).to_csv("t.csv")
    run("gt t.csv --out o --no-plots")
    meanings = (
        pd.read_csv("o/dictionary.csv").set_index(["column", "file"]).meaning["csem_absolute"]
    )
    assert "estimates.csv" in meanings["summary.csv"]
    assert "summary.csv" in meanings["estimates.csv"]
