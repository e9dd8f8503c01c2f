"""The Fourier transform over patterns, against the recursion on each pattern's own items."""

import numpy as np
import pytest

import csem
from csem._backend import Place, precise, to_host
from csem._maths.polynomials import LOG_ZERO, is_possible
from csem.rasch import _kernels as k
from csem.rasch import _solver
from csem.rasch._missing import IncompleteLikelihood


def weights(kind, rng):
    if kind == "long":  # Fewer nodes than totals.
        return np.c_[np.zeros(120), rng.normal(0, 1.5, 120)]
    if kind == "even":  # At θ = 0, φ is 0 at a node.
        return np.zeros((4, 3))
    if kind == "unused categories":
        return np.where(np.eye(7, 5, dtype=bool), LOG_ZERO, rng.normal(size=(7, 5)))
    beta = np.full((25, 22), LOG_ZERO)  # One item scores 0 or 21: no θ suits the middle totals.
    beta[:, 0] = beta[1:, 1] = beta[0, 21] = 0
    return beta


@pytest.mark.parametrize("kind", ["long", "even", "unused categories", "gap"])
def test_likelihood_gradient_and_information_are_those_of_the_recursion(kind, backend):
    rng = np.random.default_rng(1)
    beta = weights(kind, rng)
    (n_items, n), used = beta.shape, is_possible(beta)
    highest = (used * np.arange(n)).max(axis=1)
    value, gradient, information = 0, np.zeros(beta.shape), np.zeros((n_items * (n - 1),) * 2)
    cells = []
    for present in (np.ones(n_items, bool), rng.random(n_items) < 0.7, np.arange(n_items) == 1):
        own, size = beta[present], highest[present].sum() + 1
        totals = is_possible(k.gamma(own, size)[0]) * rng.integers(1, 4, size).astype(float)
        found = k.likelihood(own, k.Counts(0 * own, totals))
        value += found.value
        gradient[present] += found.gradient
        information[np.ix_(*[present.repeat(n - 1)] * 2)] += _solver.information(own, totals)
        cells += [(present, t, totals[t]) for t in np.flatnonzero(totals)]
    arrays = [backend.array(np.array(a, float)) for a in zip(*cells, strict=True)]
    with precise(arrays[0]):
        place = Place.of(arrays[0])
        table = IncompleteLikelihood(place.full(beta.shape, 0.0), *arrays, highest)
        found = to_host(table.evaluate(place.floats(beta[None])))
        pairs = (found.value[0], value), (found.gradient[0], gradient)
        pairs += ((table.information(place.floats(beta)), information),)
    for ours, expected in pairs:
        scale = np.abs(expected).max()
        backend.close(ours / scale, expected / scale)


def test_a_table_with_holes_and_no_finite_solution_is_refused():
    x = csem.datasets.simulate_binary(200, 6, rng=1).to_numpy(float).copy()
    x[:, 0] = x[:, 1:].max(axis=1)
    x[::7, 0] = np.nan
    with pytest.raises(csem.DataError, match="no finite solution"):
        csem.fit_rasch(x, na_action="available")
