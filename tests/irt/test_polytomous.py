import itertools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from support import likert

import csem

THETA, NAN = np.linspace(-3, 3, 7), np.nan
ITEMS = pd.DataFrame(
    {
        "a": [1.2, 0.7, 1.0],
        "b": [NAN, NAN, 0.3],
        "b1": [-1, 0.5, NAN],
        "b2": [0.4, -0.2, NAN],
        "b3": [1.5, NAN, NAN],
        "model": ["graded", "gpcm", None],
    }
)


@pytest.mark.parametrize("model", ["graded", "gpcm"])
def test_one_threshold_is_a_2pl_item(model, backend):
    a, b = backend.array([0.8, 1.5]), backend.array([-1, 0.5])
    stepped, plain = {"a": a, "b1": b, "model": model}, {"a": a, "b": b}
    backend.close(csem.info(THETA, stepped), csem.info(THETA, plain))
    backend.close(csem.rel_test(stepped).probability, csem.rel_test(plain).probability)


def test_the_distribution_is_that_of_all_patterns():
    probs, want = np.random.default_rng(1).dirichlet([1, 1, 1], 4), np.zeros(9)
    for pattern in itertools.product(range(3), repeat=4):
        want[sum(pattern)] += probs[range(4), pattern].prod()
    np.testing.assert_allclose(csem.lord_wingersky(probs, categories=True), want)


def test_rescaling_everything_changes_no_reliability():
    moved = ITEMS.assign(a=ITEMS.a / 10, **{n: 50 + 10 * ITEMS[n] for n in ("b", "b1", "b2", "b3")})
    got = csem.rel_test(moved, mean=50, sd=10).to_dict()
    assert got == pytest.approx(csem.rel_test(ITEMS).to_dict())
    assert (got["n_items"], got["max_score"]) == (3, 6)


def test_a_location_with_steps_is_its_thresholds():
    steps = {"b": [0.5], "d1": [1.5], "d2": [-1.0], "model": "graded"}
    want = csem.info(THETA, {"b1": [-1], "b2": [1.5], "model": "graded"})
    np.testing.assert_allclose(csem.info(THETA, steps), want)


def test_information_at_a_rasch_fits_theta_gives_its_se(backend):
    fit = csem.fit_rasch(backend.array(likert(200, 5) - 1))
    backend.close(csem.csem_info(fit.arrays["theta"], fit), fit.arrays["se"])


def test_the_population_is_recovered_also_with_holes():
    rng = np.random.default_rng(1)
    x = 1.0 * (
        rng.normal(0.5, 1.4, (8000, 1)) - np.linspace(-1, 1, 10) > rng.logistic(size=(8000, 10))
    )
    x[::2, :4] = NAN
    fit = csem.fit_rasch(x, na_action="available")
    assert (fit.population_mean, fit.population_sd) == pytest.approx((0.5, 1.4), abs=0.06)


@pytest.mark.parametrize("model", ["graded", "gpcm"])
def test_batches_and_derivatives(model):
    def reliability(b1):
        return csem.rel_info({"b1": b1, "b2": b1 + 1, "model": model})

    b1 = np.array([[-1.0, 0.0], [-0.99, 0.0]])
    first, second = reliability(b1)
    slope = jax.jit(jax.grad(reliability))(b1.mean(axis=0))[0]
    assert slope == pytest.approx((second - first) / 0.01, rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": None}, "needs a column model"),
        ({"b2": NAN}, "gap"),
        ({"b3": [0, NAN, NAN]}, "must ascend"),
        ({"b": 0.0}, "has b1 and also b"),
        ({"a": [-1, 1, 1]}, "descend under a negative slope"),
        ({"a": [1, 0, 1]}, "slope a other than 0"),
        ({"c": 0.2}, "guessing"),
        ({"b": NAN}, "Item 3 has no difficulty"),
    ],
)
def test_bad_items(change, message):
    with pytest.raises(csem.DataError, match=message):
        csem.rel_test(ITEMS.assign(**change))


def test_the_command_takes_steps_and_cuts(cli):
    ITEMS.to_csv("items.csv", index=False)
    got = json.loads(cli("irt", "items.csv", "--cuts", 3, "--sd", 2, "--json")[1])
    assert got["accuracy"] == pytest.approx(csem.classification_irt(ITEMS, 3, sd=2).accuracy)
