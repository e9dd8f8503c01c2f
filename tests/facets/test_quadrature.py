import numpy as np
import pytest
from scipy import special

import csem
from csem._backend import HOST
from csem._data.long import LongChoices
from csem.facets._design import Design, find_extremes
from csem.facets._fit.blocks import split_ratings
from csem.facets._ratings import load_ratings

DENSE = csem.datasets.simulate_ratings(40, 8, 5, raters_per_person=8, sd=2, rng=3)


def fit(data, **options):
    return csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score", method="MML", **options)


def by_brute_force(data, result):
    """The log likelihood and the posterior SDs at the estimates, on 8001 points."""
    d = result.measures.set_index("level").measure
    theta = np.linspace(-20, 20, 8001)
    steps = np.r_[0, result.steps.threshold.cumsum()]
    prior = -(((theta - result.population_mean) / result.population_sd) ** 2) / 2
    total, sds = 0, []
    for _, own in data.groupby("Person"):
        eta = theta - (d[own.Rater].to_numpy() + d[own.Criterion].to_numpy())[:, None]
        log_p = special.log_softmax(eta[..., None] * np.arange(len(steps)) - steps, axis=-1)
        logs = log_p[np.arange(len(own)), :, own.Score - 1].sum(0) + special.log_softmax(prior)
        total, p = total + special.logsumexp(logs), special.softmax(logs)
        sds.append(np.sqrt(p @ (theta - p @ theta) ** 2))
    return total, sds


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (DENSE[:800], {}),
        (csem.datasets.simulate_ratings(30, 3, 1, n_categories=3, sd=1.5, rng=1), {}),
        (DENSE.groupby(["Person", "Rater"]).head(4)[:480], {"population": "standard"}),
    ],
    ids=["dense", "sparse", "wider than the prior"],
)
def test_the_default_grid_gives_the_integral(data, options):
    result = fit(data, **options)
    loglik, sds = by_brute_force(data, result)
    assert result.converged
    assert result.loglik == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(result.measures.se[: result.n_persons], sds, rtol=1e-4)


def test_the_error_of_the_mean_is_at_least_that_of_a_mean():
    result = fit(DENSE)
    raters = csem.fair_average_table(result, fair_se=True).by_facet["Rater"]
    slope = np.polyfit(raters.measure, raters.fair_m, 1)[0]
    assert raters.fair_m_se.mean() > 0.9 * abs(slope) * result.population_sd / np.sqrt(40)


def test_an_explicit_number_of_nodes_is_kept_with_a_warning():
    with pytest.warns(csem.CsemWarning, match="The 61 quadrature nodes.*Leave out `n_nodes=`"):
        coarse = fit(DENSE, n_nodes=61)
    assert abs(coarse.loglik - fit(DENSE).loglik) > 0.1


def test_a_fine_grid_keeps_the_cells_of_many_raters_in_one_block():
    data = csem.datasets.simulate_ratings(2000, 2000, 5, raters_per_person=4, rng=1)
    choices = dict.fromkeys(LongChoices.__annotations__) | {"na_action": "available"}
    ratings = load_ratings(data, ["Person", "Rater", "Criterion"], ["Score"], None, True, choices)
    step, anchors = 0 * ratings.category, [np.full(size, np.nan) for size in ratings.sizes]
    stay = [np.zeros(size, bool) for size in ratings.sizes]
    extremes = find_extremes(ratings, step, np.zeros((1, 5), bool), stay)
    free = np.full((1, 4), np.nan)
    design = Design(ratings, "RSM", "MML", None, step, True, 151, anchors, free, extremes)
    assert len(list(split_ratings(design, 151, HOST))) == 1
