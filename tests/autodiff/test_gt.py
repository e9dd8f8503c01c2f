import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import binary, continuous, likert, open_backend

import csem
from csem import autodiff, gt
from csem.gt import _kernels


@pytest.fixture(params=["jax32", "jax64"])
def on_jax(request):
    with open_backend(request.param) as opened:
        yield opened


INDICES = np.random.default_rng(2).integers(0, 12, (30, 12))


def test_building_blocks_match_the_fit_and_take_batches(backend):
    x = backend.array([likert(seed=2), likert()])
    exact = csem.csem_gt(likert(), bootstrap="exact", n_items_d=5)
    item = csem.csem_gt(likert(), bootstrap="item", n_resamples=30, rng=2, keep_replicates=True)
    e, arrays = "relative_full", exact.arrays
    backend.close(gt.error_variances(x, n_items_d=5)[e][1, :], arrays[f"error_var_{e}"])
    got = gt.exact_bootstrap_variances(x, n_items_d=5)[e][1, :]
    backend.close(got, arrays[f"sampling_var_boot_{e}"])
    got = gt.analytical_sampling_variances(x, n_items_d=5)[e][1]
    backend.close(got, arrays[f"sampling_var_analytic_{e}"][0])
    backend.close(gt.item_bootstrap_replicates(x, INDICES)[e][1, ...], item.replicates[e])
    backend.close(gt.variance_components(x)["sigma2_p"][1], exact.sigma2_p)


@pytest.mark.parametrize(
    "function",
    [
        gt.error_variances,
        gt.variance_components,
        gt.analytical_sampling_variances,
        gt.exact_bootstrap_variances,
        lambda x: gt.item_bootstrap_replicates(x, INDICES),
    ],
)
def test_building_blocks_under_jit_vmap_and_grad(on_jax, function):
    def total(x):
        return sum((value**2).sum() for value in function(x).values())

    x, step = continuous(), 1e-6 * continuous(seed=2)
    on_jax.close(jax.jit(jax.vmap(total))(on_jax.array([x, 2 * x])), [total(x), total(2 * x)])
    slope = (np.asarray(jax.grad(total)(on_jax.array(x))) * step).sum() * 1e6
    on_jax.close(slope, (total(x + step) - total(x - step)) / 2e-6, rtol=1e-6, atol=0)


def test_vmap_bootstrap_equals_the_matrix_products(on_jax):
    want = gt.item_bootstrap_replicates(likert(), INDICES)
    for options in ({"indices": INDICES}, {"rng": 2, "n_resamples": 30, "batch": 7}):
        got = autodiff.vmap_bootstrap(likert(), **options)
        for name in want:
            assert on_jax.holds(got[name])
            on_jax.close(got[name].T, want[name])


def test_vmap_bootstrap_of_a_users_statistic(on_jax):
    x, rows = continuous(), np.random.default_rng(1).integers(0, 60, (20, 60))
    got = autodiff.vmap_bootstrap(
        x, lambda t: {"median": jnp.median(t[:, 0])}, bootstrap="person", n_resamples=20, rng=1
    )
    on_jax.close(got["median"], np.median(x[rows, 0], axis=1))
    with pytest.raises(csem.DataError, match="0 to 11"):
        autodiff.vmap_bootstrap(x, indices=INDICES + 1)


@pytest.mark.parametrize(
    ("data", "suits"),
    [
        (continuous(1000) + 500, True),
        (binary(1000), False),
        (np.random.default_rng(1).standard_t(4, (1000, 12)), False),
        (np.ones((1000, 12)), False),
    ],
    ids=["gaussian", "binary", "heavy", "constant"],
)
def test_our_formulas_pass_and_the_assumption_is_judged(on_jax, data, suits):
    result = autodiff.check_analytical_se(data, rng=1)
    assert (result.passed, result.gaussian_suits) == (True, suits)
    assert "passed" in str(result)
    assert jax.config.jax_enable_x64 == (not on_jax.single)


def test_a_wrong_formula_fails(on_jax):
    def without_g(sigma2_pi, b, e):
        return _kernels.analytical_sampling_variance(sigma2_pi, b, e._replace(g=0.0))

    result = autodiff.check_analytical_se(likert(1000), rng=1, formula=without_g)
    assert not result.passed
    assert list(result.table.passed) == [True, False, False, True]


def test_a_wrong_delta_step_fails(monkeypatch):
    monkeypatch.setattr(
        "csem.autodiff._analytical.standard_error", lambda t, v: jnp.sqrt(t / (2 * v))
    )
    assert not autodiff.check_analytical_se(likert(1000), rng=1).passed
