"""The item models, the bank and the E-step, against formulas written out in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp, softmax

import csem
from csem._backend import Place, precise, to_host
from csem._backend.segments import Sparse
from csem._models.bank import stored_form, stored_models
from csem._models.curves import PartialCredit, ThreeParameter
from csem._models.marginal import e_step
from csem.irt import load_bank

THETA = np.linspace(-4, 4, 9)
ITEMS = pd.DataFrame(
    {
        "item": ["essay", "choice", "mood", "blank", "proof"],
        "model": ["gpcm", "3PL", "graded", "2PL", "gpcm"],
        "a": [0.8, 1.2, -1.1, 0.7, 1.3],
        "b": [None, 0.3, None, -0.5, None],
        "c": [None, 0.2, None, None, None],
        "b1": [-1.0, None, 1.2, None, 0.4],
        "b2": [0.5, None, 0.1, None, -0.2],
        "b3": [None, None, None, None, 1.0],
    }
)


def plain_curves(item, theta):
    steps = np.array([b for b in (item.b1, item.b2, item.b3) if b == b])
    if item.model == "gpcm":
        return softmax(np.cumsum(np.c_[0 * theta, item.a * (theta[:, None] - steps)], 1), axis=1)
    if item.model == "graded":
        at_least = expit(item.a * (theta[:, None] - steps))
    else:
        c = np.nan_to_num(item.c)
        at_least = c + (1 - c) * expit(item.a * (theta - item.b))
    return -np.diff(np.c_[np.ones_like(theta), at_least, np.zeros_like(theta)])


def log_probabilities(bank, theta):
    return bank.by_outcome(lambda model: model.log_probabilities(theta))


def test_a_bank_keeps_the_names_order_and_categories_of_its_items(backend):
    theta = backend.array(THETA)
    with precise(theta):
        bank = load_bank(ITEMS, 1, theta)
        logs = bank.by_outcome(lambda model: to_host(model.log_probabilities(theta)))
    assert backend.holds(bank.models[0].a)
    assert list(bank.names) == list(ITEMS.item)
    assert (bank.n_categories.tolist(), bank.highest_total) == ([3, 2, 3, 2, 4], 9)
    curves = [plain_curves(item, THETA).T for item in ITEMS.itertuples()]
    backend.close(logs, np.log(np.concatenate(curves)))
    some = bank.on_host().take(np.array([4, 1, 0]))
    assert some.names == ["proof", "choice", "essay"]
    backend.close(log_probabilities(some, THETA), np.log(np.r_[curves[4], curves[1], curves[0]]))


def test_the_derivatives_in_theta_are_those_of_the_curves():
    bank, step = load_bank(ITEMS, 1), 1e-4
    below, at, above = (log_probabilities(bank, THETA + shift) for shift in (-step, 0, step))
    first = bank.by_outcome(lambda m: m.a[:, None] * m.log_derivatives(THETA).first)
    second = bank.by_outcome(lambda m: m.a[:, None] ** 2 * m.log_derivatives(THETA).second)
    np.testing.assert_allclose(first, (above - below) / (2 * step), atol=1e-7)
    np.testing.assert_allclose(second, (above - 2 * at + below) / step**2, atol=1e-5)


def test_each_items_information_is_the_variance_of_its_score_function():
    bank, step = load_bank(ITEMS, 1), 1e-5
    for model, positions in zip(bank.models, bank.positions, strict=True):
        for own, item in enumerate(ITEMS.iloc[positions].itertuples()):
            slope = (plain_curves(item, THETA + step) - plain_curves(item, THETA - step)) / step / 2
            want = (slope**2 / plain_curves(item, THETA)).sum(axis=1)
            np.testing.assert_allclose(model.curves(THETA).information[:, own], want, rtol=1e-6)


def test_log_probabilities_keep_their_digits_far_out():
    one, far = np.ones(1), np.array([-100.0, 100.0])
    for model in (ThreeParameter(0 * one, one, 0 * one), PartialCredit(one, np.zeros((1, 2)))):
        np.testing.assert_allclose(
            model.log_probabilities(far)[:, 0], [[0, -100], [-100, 0]], atol=1e-12
        )


def test_the_stored_form_gives_the_models_back():
    models = load_bank(ITEMS, 1).models
    again = stored_models(dict(sorted(stored_form(models).items())))
    assert list(map(type, again)) == list(map(type, models))
    np.testing.assert_equal(again, models)


def test_a_rasch_fit_is_a_bank_of_its_items():
    data = csem.datasets.simulate_partial_credit(200, (2, 2), n_categories=3, rng=1)
    fit = csem.fit_rasch(data)
    bank = load_bank(fit, 1.702)
    assert (list(bank.names), bank.n_categories.tolist()) == (list(data.columns), [3] * 4)
    steps = -np.diff(log_probabilities(bank, np.zeros(1)).reshape(4, 3))
    np.testing.assert_allclose(steps.ravel(), fit.thresholds.estimate)


@pytest.mark.parametrize("sparse", [False, True])
def test_the_e_step_is_bayes_rule_and_a_weight_repeats_a_person(backend, sparse):
    rng = np.random.default_rng(1)
    x = np.eye(4)[rng.integers(0, 4, (7, 5))][..., :3].reshape(7, 15)  # A fourth are missing.
    log_p = np.log(rng.dirichlet(np.ones(3), (5, 6))).swapaxes(1, 2).reshape(15, 6)
    log_prior, weights = np.log(rng.dirichlet(np.ones(6))), np.array([1, 0, 3, 1, 2, 1, 5])
    repeated = x.repeat(weights, axis=0)
    joint = np.array([log_p[row > 0].sum(axis=0) + log_prior for row in repeated])
    posterior = softmax(joint, axis=1)

    def run(table, *more):
        arrays = [backend.array(values) for values in (table, log_p, log_prior, *more)]
        if sparse:
            rows, columns = np.nonzero(table)
            arrays[0] = Sparse(Place.of(arrays[1]), rows, columns, table[table > 0], table.shape)
        with precise(arrays[1]):
            return e_step(*arrays)

    for found in (run(repeated), run(x, weights)):
        backend.close(found.loglik, logsumexp(joint, axis=1).sum())
        backend.close(found.counts, sum(map(np.outer, repeated, posterior)))
    backend.close(run(repeated).posterior, posterior)
