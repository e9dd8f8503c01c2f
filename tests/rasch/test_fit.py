import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import DATA

import csem
from csem import CsemWarning, DataError, datasets
from csem._backend import Place, to_host
from csem._maths.polynomials import LOG_ZERO
from csem.rasch import _kernels, _solver

# Three items: four categories, two, and three of which the middle one is unused.
BETA = np.array([[0, 0.5, -0.2, -1], [0, 1, LOG_ZERO, LOG_ZERO], [0, LOG_ZERO, 0.3, LOG_ZERO]])
PATTERNS = np.array(list(itertools.product(range(4), range(2), (0, 2))))
WEIGHTS = np.exp(BETA[np.arange(3), PATTERNS].sum(axis=1))
TOTALS = np.array([3.0, 5, 9, 12, 8, 4, 2])
GAMMA = np.bincount(PATTERNS.sum(1), WEIGHTS)
EXPECTED = (TOTALS / GAMMA)[PATTERNS.sum(1)] * WEIGHTS


def test_gamma_and_information_are_the_enumeration(backend):
    beta = backend.array(BETA)
    backend.close(_kernels.gamma(beta, 7)[0], np.log(GAMMA))
    indicators = np.eye(4)[PATTERNS][..., 1:].reshape(-1, 9)
    want = sum(
        n * np.cov(indicators[at].T, aweights=WEIGHTS[at], ddof=0)
        for n, at in ((n, PATTERNS.sum(1) == t) for t, n in enumerate(TOTALS))
    )
    backend.close(_solver.information(beta, backend.array(TOTALS)), want)


def test_the_sampler_draws_each_pattern_as_often_as_it_should(backend):
    uniforms = backend.array(1 - np.random.default_rng(1).random((3, 2, 30_100)))
    tables = _kernels.sampler_tables(
        backend.array(BETA), backend.array(700 * TOTALS), n_persons=30_100
    )
    codes, counts = to_host(
        _kernels.sample(uniforms, tables, Place.of(uniforms).indices([100, 10, 1]))
    )
    drawn, observed = np.unique(codes, return_counts=True)
    assert list(drawn) == list(PATTERNS @ [100, 10, 1])
    assert stats.chisquare(observed, 1400 * EXPECTED, ddof=6).pvalue > 0.01
    np.testing.assert_array_equal(counts[1, 0], np.bincount(codes[1] // 100))


def test_warm_estimates_maximise_the_weighted_likelihood(backend):
    data = datasets.simulate_partial_credit(300, [4], n_categories=3, rng=1)
    fit = csem.fit_rasch(backend.array(data))
    beta = -np.c_[np.zeros(4), fit.thresholds.estimate.to_numpy().reshape(4, 2)].cumsum(axis=1)
    grid, x = np.linspace(-7, 7, 140_001), np.arange(3)
    logits = beta + grid[:, None, None] * x
    p = special.softmax(logits, axis=2)
    variance = (p @ x**2 - (p @ x) ** 2).sum(axis=1)
    base = 0.5 * np.log(variance) - special.logsumexp(logits, axis=2).sum(axis=1)
    best = (np.arange(9)[:, None] * grid + base).argmax(axis=1)
    assert backend.holds(fit.arrays["theta"])
    backend.close(fit.arrays["theta"], grid[best], atol=1e-4)
    backend.close(fit.arrays["se"], variance[best] ** -0.5, atol=1e-4)


@pytest.mark.slow
def test_400_items_recover_their_thresholds():
    data = datasets.simulate_partial_credit(1000, [400], n_categories=5, rng=1)
    fit = csem.fit_rasch(data)
    z = (fit.thresholds.estimate - np.ravel(data.attrs["thresholds"])) / fit.thresholds.se
    assert fit.converged
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.07)


def test_float32_holds_on_a_long_test():
    x = datasets.simulate_partial_credit(1000, [80], n_categories=5, rng=1).to_numpy()
    single, double = (csem.fit_rasch(x.astype(t)) for t in (np.float32, np.float64))
    assert single.converged
    np.testing.assert_allclose(single.thresholds.estimate, double.thresholds.estimate, atol=2e-3)


def test_an_unused_category_has_no_thresholds():
    with pytest.warns(CsemWarning, match="category 1 of item 'i02'"):
        table = csem.fit_rasch(
            pd.read_csv(DATA / "rasch/awkward/middle_category_empty.csv")
        ).thresholds
    assert table[table.estimate.isna()][["item", "threshold"]].to_numpy().tolist() == [
        ["i02", 1],
        ["i02", 2],
    ]


def test_data_with_no_finite_solution_are_explained(backend):
    # Items 2 and 3 are solved only by persons who solve both of the others.
    rows = [[1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 1, 0], [1, 1, 0, 1], [1, 1, 0, 0]] * 10
    with pytest.raises(DataError, match="no finite solution"):
        csem.fit_rasch(backend.array(rows))


def test_non_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(_solver, "MOST_ITERATIONS", 2)
    with pytest.warns(CsemWarning, match="did not converge"):
        assert not csem.fit_rasch(datasets.simulate_partial_credit(rng=1)).converged


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], [2, 1]], "start at 1.*lowest=1"),
        ([[0, 1], [0.5, 1]], "0.5 in row 1, column 0"),
        ([[0, 1], [1, -1]], "-1 in row 1, column 1"),
        ([[0, 1], [999, 1]], "missing code"),
        ([[0, 0], [0, 0]], "nothing to fit"),
        (np.eye(2, 3000), "5,000"),
    ],
)
def test_bad_responses(data, message):
    with pytest.raises(DataError, match=message):
        csem.fit_rasch(data)


def test_infit_outfit_and_separation_are_their_formulas(backend):
    x = csem.datasets.simulate_partial_credit(300, (6,), n_categories=3, rng=1).to_numpy(float)
    x = np.where(np.random.default_rng(1).random(x.shape) < 0.1, np.nan, x)
    fit, want = (csem.fit_rasch(data, na_action="available") for data in (backend.array(x), x))
    persons, steps = want.estimates, want.thresholds.estimate.to_numpy().reshape(6, 2)
    inner = ((persons.score > 0) & (persons.score < persons.max_score)).to_numpy()
    logits = np.cumsum(persons.theta.to_numpy()[inner, None, None] - steps, axis=2)
    p = np.exp(np.dstack([0 * logits[..., 0], logits]))
    p /= p.sum(axis=2, keepdims=True)
    squares = np.ma.masked_invalid((x[inner] - p @ [0, 1, 2]) ** 2)
    variance = p @ [0, 1, 4] - (p @ [0, 1, 2]) ** 2 + 0 * squares
    assert not inner.all()
    assert fit.item_fit.n.tolist() == squares.count(axis=0).tolist()
    backend.close(fit.item_fit.infit, squares.sum(axis=0) / variance.sum(axis=0))
    backend.close(fit.item_fit.outfit, (squares / variance).mean(axis=0))
    backend.close(fit.reliability, 1 - (persons.se**2).mean() / persons.theta.var())


def test_an_item_that_measures_nothing_is_named_as_a_misfit():
    data = csem.datasets.simulate_partial_credit(400, (12,), rng=1)
    data["noise"] = np.random.default_rng(1).integers(0, 4, 400)
    assert "item noise fits poorly" in " ".join(str(csem.fit_rasch(data)).split())
