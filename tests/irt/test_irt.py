import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import open_backend

import csem
from csem import DataError, datasets

ITEMS = datasets.simulate_items(6, model="3PL", rng=1)
FUNCTIONS = {
    "info": lambda items: csem.info([-1, 0.5], items)[..., 0],
    "csem_info": lambda items: csem.csem_info(0.3, items, estimator="EAP"),
    "rel_info": csem.rel_info,
    "rel_test": lambda items: csem.rel_test(items, [1, 1, 2, 4, 5, 5, 9]).scale.reliability,
}


def test_lord_wingersky_is_the_enumeration(backend):
    probs = np.random.default_rng(1).random((2, 6))
    patterns = np.array(list(itertools.product([0, 1], repeat=6)))
    want = [np.bincount(patterns.sum(1), np.where(patterns, p, 1 - p).prod(1)) for p in probs]
    backend.close(csem.lord_wingersky(backend.array(probs)), want)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_batches_and_devices(backend, name):
    tables = [ITEMS.to_numpy(), ITEMS.to_numpy() * 0.9]
    got = FUNCTIONS[name](backend.array(tables))
    assert backend.holds(got)
    backend.close(got, list(map(FUNCTIONS[name], tables)))


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("precision", ["jax32", "jax64"])
def test_derivatives_under_jit_match_finite_differences(name, precision):
    function, items = FUNCTIONS[name], ITEMS.to_numpy()
    steps = 1e-6 * np.eye(18).reshape(6, 3, 6, 3)
    want = (function(items + steps) - function(items - steps)) / 2e-6
    with open_backend(precision) as backend:
        backend.close(jax.jit(jax.grad(function))(backend.array(items)), want, rtol=1e-5, atol=1e-8)


def test_steep_items_far_out_have_finite_derivatives():
    gradient = jax.grad(csem.rel_info)({"b": np.array([-9.0, 9]), "a": np.array([6.0, 6])})
    assert np.isfinite(list(gradient.values())).all()


def test_2000_items(backend):
    result = csem.rel_test(backend.array(np.zeros(2000)), n_nodes=21)
    grid = csem.normal_quadra(21, 5)
    p = special.expit(1.702 * grid.nodes)
    backend.close(result.raw.csem, np.sqrt(2000 * p * (1 - p)))
    backend.close(result.probability, grid.weights @ stats.binom.pmf(range(2001), 2000, p[:, None]))


def test_the_default_nodes_are_enough():
    items = datasets.simulate_items(40, rng=1)
    default, fine, coarse = (
        csem.rel_test(items, **n).probability for n in ({}, {"n_nodes": 801}, {"n_nodes": 11})
    )
    assert np.abs(default / fine - 1).max() < 1e-3 < 0.1 < np.abs(coarse / fine - 1).max()


def test_one_value_per_theta_in_the_order_given():
    want = [float(csem.info(theta, ITEMS)) for theta in (1, -1, 1)]
    np.testing.assert_allclose(csem.info([1, -1, 1], ITEMS), want)


def test_columns_are_read_by_name():
    assert csem.rel_info(ITEMS[["c", "a", "b"]]) == csem.rel_info(ITEMS.to_numpy())
    assert csem.rel_info(ITEMS[["b"]]) == csem.rel_info(ITEMS.assign(a=1, c=0))
    with pytest.warns(csem.CsemWarning, match="'loading' of items was not used"):
        csem.rel_info(ITEMS.assign(loading=ITEMS.a / 2))


def test_the_mean_error_variance_is_less_optimistic():
    grid = csem.normal_quadra(41, 5)
    want = 1 / (1 + grid.weights @ csem.csem_info(grid.nodes, ITEMS) ** 2)
    assert csem.rel_info(ITEMS, average="error_variance") == pytest.approx(want)
    assert want < csem.rel_info(ITEMS)


def test_simulated_responses_have_the_models_variance():
    total = datasets.simulate_irt(100_000, ITEMS, rng=1).sum(axis=1)
    assert total.var() == pytest.approx(csem.rel_test(ITEMS).raw.observed_variance, rel=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: csem.info(0, ITEMS.assign(c=1)), "guessing parameter c is 1 at position 0"),
        (lambda: csem.info(0, ITEMS.assign(a=0)), "discrimination"),
        (lambda: csem.info(np.nan, ITEMS), "theta"),
        (lambda: csem.info(0, ITEMS.drop(columns="b")), "column 'b'"),
        (lambda: csem.info(0, ITEMS, estimator="map"), "'MLE', 'EAP'"),
        (lambda: csem.lord_wingersky([0.5, 1.5]), "1.5 at position 1"),
        (lambda: csem.normal_quadra(1, 5), "n_nodes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_rel_test_also_tells_the_precision_of_theta(backend):
    result = csem.rel_test(backend.array(ITEMS), scaling=1.3)
    options = {"estimator": "EAP", "scaling": 1.3}
    want = csem.csem_info(np.linspace(-5, 5, 101), ITEMS, **options)
    backend.close(result.information.csem_eap.to_numpy(), want)
    backend.close(result.to_dict()["theta_reliability_eap"], csem.rel_info(ITEMS, **options))
    assert len(result.plot(kind="theta").lines) == 2


def test_a_batch_of_tests_has_arrays_but_no_table():
    result = csem.rel_test(np.stack([ITEMS, ITEMS]))
    assert "each test in the batch" in str(result)
    with pytest.raises(DataError, match="this is a batch"):
        result.to_frame()


@pytest.mark.parametrize(("slope", "place"), [(25, 0.0), (25, 0.125), (400, 0.3)])
def test_a_very_steep_item_is_resolved(backend, slope, place):
    b, a = np.array([-1, -0.5, 0, 0.3, 0.8, place]), np.array([1.2, 1, 0.8, 1.4, 1.1, slope])
    theta = np.linspace(-5, 5, 40_001)
    p, weights = special.expit(a * (theta[:, None] - b)), special.softmax(-(theta**2) / 2)
    information = (p * (1 - p)) @ a**2
    wanted = {
        "MLE": 1 - 1 / (1 + weights @ information),
        "EAP": 1 - weights @ (1 / (1 + information)),
    }
    for estimator, want in wanted.items():
        got = csem.rel_info(backend.array(np.c_[b, a]), scaling=1, estimator=estimator)
        assert float(got) == pytest.approx(want, abs=5e-4)
