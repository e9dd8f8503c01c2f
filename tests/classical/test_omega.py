import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import binary, likert

import csem
from csem import CsemWarning, DataError, omega, reliability
from csem._maths.intervals import acceleration, replicate_interval


def by_an_optimizer(s):
    """The likelihood as it is written, over loadings and unique variances."""
    j, sd = len(s), np.sqrt(s.diagonal())

    def discrepancy(p):
        inverse = np.linalg.inv(sigma := np.outer(p[:j], p[:j]) + np.diag(p[j:]))
        slope = inverse @ (sigma - s) @ inverse
        value = np.linalg.slogdet(sigma)[1] + np.trace(s @ inverse)
        return value, np.r_[2 * slope @ p[:j], slope.diagonal()]

    bounds = [(None, None)] * j + [(0.005 * v, None) for v in sd**2]
    options = {"ftol": 0, "gtol": 1e-12}
    p = optimize.minimize(
        discrepancy, np.r_[sd, sd**2] / 2, jac=True, bounds=bounds, options=options
    ).x
    return p[:j].sum() ** 2 / (p[:j].sum() ** 2 + p[j:].sum())


def with_covariances(s, n=200):
    z = np.random.default_rng(1).normal(size=(n, len(s)))
    return np.linalg.qr(z - z.mean(axis=0))[0] @ np.linalg.cholesky(s * (n - 1)).T


def test_an_exact_factor_is_found_and_equal_loadings_give_alpha(backend):
    loadings, unique = np.array([0.5, 2, 1, -0.3, 0.8]), np.array([1, 0.2, 3, 1, 0.5])
    x = with_covariances(np.outer(loadings, loadings) + np.diag(unique))
    got = omega(backend.array(x))
    backend.close(got, 4.0**2 / (4.0**2 + unique.sum()), rtol=1e-8)
    assert backend.holds(got)
    x = with_covariances(0.7 + np.diag(unique))
    backend.close(omega(backend.array(x)), csem.alpha(x).alpha, rtol=1e-8)


TABLES = {
    "three items": likert(80, 3),
    "0/1": binary(200, 10),
    "two traits": csem.datasets.simulate_stratified(400, (6, 6), rng=1).to_numpy(float),
    "more items than persons": likert(12, 15) + np.arange(12)[:, None],
}


@pytest.mark.parametrize("name", TABLES)
def test_it_is_the_maximum_of_the_likelihood(name):
    assert omega(TABLES[name]) == pytest.approx(by_an_optimizer(np.cov(TABLES[name].T)), abs=1e-7)


def test_a_unique_variance_at_its_bound_is_named():
    x = with_covariances(np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]]))
    with pytest.warns(CsemWarning, match="unique variance of item 0 fell to its bound"):
        assert omega(x) == pytest.approx(by_an_optimizer(np.cov(x.T)), abs=1e-7)


def test_a_constant_item_adds_nothing_and_three_must_vary():
    x = likert(80, 5)
    assert omega(np.c_[x, np.full(80, 0.1)]) == pytest.approx(omega(x), abs=1e-7)
    with pytest.raises(DataError, match=r"3 items that vary.* have 2"):
        omega(np.c_[x[:, :2], np.ones(80)])


def test_a_batch(backend):
    tables = np.stack([likert(80, 5, seed) for seed in range(3)])
    backend.close(omega(backend.array(tables)), np.array(list(map(omega, tables))), rtol=1e-8)


@pytest.mark.slow
def test_under_jit_and_grad():
    import jax

    x, step = likert(80, 5), np.random.default_rng(1).normal(0, 1e-5, (80, 5))
    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(omega))(jax.numpy.asarray(x))
    assert float(value) == pytest.approx(omega(x), abs=1e-9)
    want = (omega(x + step) - omega(x - step)) / 2
    assert (np.asarray(slope) * step).sum() == pytest.approx(want, rel=1e-3)


@pytest.mark.parametrize("method", ["percentile", "bca", "studentized"])
def test_limits_come_from_refitting_the_same_resamples(backend, method):
    x, options = likert(60, 5), {"n_resamples": 40, "rng": 1, "ci_method": method}
    result = reliability(backend.array(x), omega=True, batch=7, **options)
    drawn = omega(x[np.random.default_rng(1).integers(0, 60, (40, 60))])
    left_out = omega(np.stack([np.delete(x, p, 0) for p in range(60)])) - omega(x)
    skew = acceleration(60, *(np.sum(left_out**power) for power in (1, 2, 3)))
    plain = "bca" if method == "bca" else "percentile"
    limits = replicate_interval(drawn, omega(x), skew, method=plain, level=0.95)
    want = [omega(x), drawn.std(ddof=1), *limits]
    backend.close(result.table.loc["omega"].drop("sem"), want, rtol=1e-6)
    backend.close(result.table[:-1], reliability(x, **options).table)
    assert ("are percentile ones" in " ".join(str(result).split())) == (method == "studentized")


def test_with_holes_it_takes_the_pairwise_covariances(backend):
    x = likert(120, 5)
    x[:, 2:][np.random.default_rng(1).random((120, 3)) < 0.2] = np.nan
    table = reliability(
        backend.array(x), omega=True, na_action="available", n_resamples=9, rng=1
    ).table
    rows = [np.arange(120), *np.random.default_rng(1).integers(0, 120, (9, 120))]
    want = [by_an_optimizer(pd.DataFrame(x[own]).cov().to_numpy()) for own in rows]
    backend.close(table.loc["omega", ["estimate", "se"]], [want[0], np.std(want[1:], ddof=1)], 1e-5)


def test_covariances_that_do_not_fit_together_give_no_omega():
    z = np.random.default_rng(1).normal(size=(90, 1))
    x = z * np.repeat([[1, 1, np.nan], [np.nan, 1, 1], [1, np.nan, -0.2]], 30, axis=0)
    with pytest.warns(CsemWarning, match="not positive definite"):
        result = reliability(x, omega=True, na_action="available", n_resamples=20, rng=1)
    assert result.table.loc["omega"].isna().all()
    assert "omega is" not in str(result)
