"""What the manual says can be traced, as it says it; and the error of all else."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import binary, continuous, likert

import csem
from csem.autodiff import vmap_bootstrap
from csem.gt import fit_arrays

ITEMS = csem.datasets.simulate_items(6, model="3PL", rng=1).to_numpy()
RIGHT = binary(60, 6)
TRACEABLE = {
    "alpha": (csem.alpha, RIGHT),
    "feldt": (csem.feldt, RIGHT),
    "kr20": (csem.kr20, RIGHT),
    "kr21": (csem.kr21, RIGHT),
    "stratified_alpha": (partial(csem.stratified_alpha, strata=[3, 3]), RIGHT),
    "stratified_feldt": (partial(csem.stratified_feldt, strata=[3, 3]), RIGHT),
    "spearman_brown": (partial(csem.spearman_brown, ratio=2), np.array([0.5, 0.8])),
    "info": (partial(csem.info, [-1.0, 0.5]), ITEMS),
    "csem_info": (partial(csem.csem_info, [-1.0, 0.5]), ITEMS),
    "rel_info": (csem.rel_info, ITEMS),
    "rel_test": (partial(csem.rel_test, conversion=np.arange(7) ** 2), ITEMS),
    "lord_wingersky": (csem.lord_wingersky, np.array([0.2, 0.5, 0.9])),
    "error_variances": (csem.gt.error_variances, RIGHT),
    "variance_components": (csem.gt.variance_components, RIGHT),
    "analytical_sampling_variances": (csem.gt.analytical_sampling_variances, RIGHT),
    "exact_bootstrap_variances": (csem.gt.exact_bootstrap_variances, RIGHT),
    "item_bootstrap_replicates": (
        partial(csem.gt.item_bootstrap_replicates, indices=np.tri(3, 6, dtype=int)),
        RIGHT,
    ),
    "fit_arrays": (partial(fit_arrays, bootstrap="exact", cutpoint=0.5, at=[0.5]), RIGHT),
}


def assert_same(got, want, **tolerance):
    assert jax.tree.structure(got) == jax.tree.structure(want)
    jax.tree.map(partial(np.testing.assert_allclose, **tolerance), got, want)


def total(tree):
    return sum(jnp.nansum(leaf) for leaf in jax.tree.leaves(tree))


@pytest.mark.parametrize(
    "name", [n if n == "alpha" else pytest.param(n, marks=pytest.mark.slow) for n in TRACEABLE]
)
def test_it_works_under_jit_vmap_and_grad(name):
    function, data = TRACEABLE[name]
    with jax.enable_x64(True):
        x = jnp.asarray(data)
        want = function(x)
        assert_same(jax.jit(function)(x), want, rtol=1e-6, atol=1e-10)
        batch = jax.jit(jax.vmap(function))(jnp.stack([x[::-1], x]))
        assert_same(jax.tree.map(lambda leaf: leaf[1], batch), want, rtol=1e-6, atol=1e-10)
        gradient = jax.jit(jax.grad(lambda x: total(jax.tree.map(jnp.square, function(x)))))(x)
        assert np.isfinite(gradient).all()
        assert gradient.any()


@pytest.mark.slow
def test_a_result_comes_out_of_jit_whole():
    items = jnp.asarray(ITEMS)
    got, want = jax.jit(partial(csem.rel_test, mean=0.5))(items), csem.rel_test(items, mean=0.5)
    assert got.to_dict() == pytest.approx(want.to_dict(), rel=1e-4)
    assert str(got).splitlines()[:4] == str(want).splitlines()[:4]
    grid = jax.jit(lambda: csem.normal_quadra(5, 2, xp="jax"))()
    assert jax.jit(lambda q: q.weights @ q.nodes**2)(grid) == pytest.approx(0.9243, abs=1e-4)
    shapes = jax.eval_shape(csem.alpha, jnp.ones((4, 9, 3)))
    assert repr(shapes).startswith("Alpha(alpha=ShapeDtypeStruct(shape=(4,)")


def test_results_are_made_without_jax_and_become_pytrees_with_it():
    code = (
        "import sys, csem; x = csem.datasets.simulate_likert(rng=1).to_numpy(float)\n"
        "str(csem.alpha(x)), csem.normal_quadra(5, 2), csem.gt.fit_arrays(x)\n"
        "assert 'jax' not in sys.modules\n"
        "import jax; assert len(jax.tree.leaves(csem.alpha(x))) == 2"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


RATINGS = csem.datasets.simulate_ratings(20, 3, 2, rng=1)
UNTRACEABLE = {
    "csem_gt": (csem.csem_gt, RIGHT),
    "conditioning": (lambda c: csem.csem_gt(RIGHT, conditioning=c), RIGHT[:, 0]),
    "reliability": (csem.reliability, RIGHT),
    "g_study": (lambda x: csem.g_study(x, "p x i"), RIGHT),
    "true_score_band": (csem.true_score_band, RIGHT),
    "classification": (
        lambda x: csem.classification(x, 3, reliability=0.8, score_range=(0, 6)),
        RIGHT.sum(axis=1),
    ),
    "classification_irt": (lambda x: csem.classification_irt(x, 3), ITEMS),
    "csem_binomial": (partial(csem.csem_binomial, 6), np.arange(7.0)),
    "fit_rasch": (csem.fit_rasch, RIGHT),
    "fit_mfrm": (
        lambda x: csem.fit_mfrm(
            dict(RATINGS) | {"Score": x}, "Person", ["Rater", "Criterion"], "Score"
        ),
        RATINGS.Score.to_numpy(float),
    ),
}


@pytest.mark.parametrize("name", UNTRACEABLE)
def test_what_cannot_be_traced_says_so_and_names_what_can(name):
    function, data = UNTRACEABLE[name]
    for traced in (jax.jit(function), jax.grad(function), lambda x: jax.vmap(function)(x[None])):
        with pytest.raises(csem.DataError, match=r"cannot run under jax\.jit.*gt\.fit_arrays"):
            traced(jnp.asarray(data))


def test_an_option_that_must_be_static_says_so():
    with pytest.raises(csem.DataError, match=r"ci_level cannot be traced.*static_argnames"):
        jax.jit(fit_arrays)(RIGHT, ci_level=0.9)


@pytest.mark.slow
def test_the_length_and_the_cuts_may_be_traced():
    def phi(d):
        return fit_arrays(likert(), n_items_d=d, cutpoint=d / 4, at=[d / 4])["phi"]

    lengths = jnp.array([6.0, 12.0])
    want = csem.csem_gt(likert()).d_study([6, 12]).phi.to_numpy()
    np.testing.assert_allclose(jax.vmap(phi)(lengths), want, rtol=1e-5)
    np.testing.assert_allclose(
        jax.vmap(jax.grad(phi))(lengths), want * (1 - want) / lengths, rtol=1e-4
    )


def everything(x):
    return fit_arrays(x, bootstrap="exact", cutpoint=0.5, at=[0.0, 0.7])


@pytest.mark.slow
def test_the_gradient_of_every_result_is_its_slope():
    rng = np.random.default_rng(1)
    x = continuous(40, 14) * np.exp(0.4 * rng.normal(size=(40, 1)))
    step = rng.normal(size=x.shape)
    with jax.enable_x64(True):
        slopes = jax.jit(lambda x: jax.jvp(everything, (x,), (step,))[1])(x)
    above, below = everything(x + 1e-6 * step), everything(x - 1e-6 * step)
    for name, slope in slopes.items():
        want = (above[name] - below[name]) / 2e-6
        exists = ~np.isnan(want)
        np.testing.assert_allclose(
            np.asarray(slope)[exists], want[exists], 1e-5, 1e-7, err_msg=name
        )


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_gradients_are_finite_wherever_the_value_is(x64):
    rng, shape = np.random.default_rng(1), (12, 5)
    rows, columns = np.indices(shape)
    tables = [likert(*shape), binary(*shape), np.zeros(shape), np.full(shape, 0.1), rows, columns]
    tables += [rows + columns, 0.1 * rows + 0.7 * columns, (rows + columns) % 5, rows == columns]
    for _ in range(200):
        x = rng.integers(0, rng.integers(2, 6), shape) * (rng.random((12, 1)) < rng.random())
        tables.append(x * rng.choice([1, 0.1, 1e-3, 25]) + rng.choice([0, 1]))
    with jax.enable_x64(x64):
        # Weights make the table a result of compiled arithmetic, as it is in use.
        gradient = jax.jit(
            jax.vmap(jax.grad(lambda w, x: total(everything(x * w / w.mean()))), (None, 0))
        )
        found = gradient(jnp.full(5, 0.3), jnp.asarray(np.array(tables, float)))
        assert list(np.flatnonzero(~np.isfinite(found).all(axis=1))) == []


@pytest.mark.slow
def test_a_constant_row_leaves_the_gradient_of_the_mean_csem_to_the_others():
    x = likert()
    x[0] = 3
    gradient = jax.grad(lambda x: fit_arrays(x)["csem_absolute"].mean())(jnp.asarray(x))
    u = (x - x.mean(axis=1, keepdims=True))[1:]
    want = u / (u.std(axis=1, ddof=1, keepdims=True) * 11 * 12**0.5 * 60)
    np.testing.assert_allclose(gradient, np.r_[np.zeros((1, 12)), want], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"statistic": csem.alpha, "bootstrap": "person"}])
def test_the_bootstrap_works_under_jit_with_a_key(options):
    x, key = jnp.asarray(likert()), jax.random.key(3)
    run = partial(vmap_bootstrap, n_resamples=23, batch=5, **options)
    want, close = run(x, rng=key), {"rtol": 1e-4, "atol": 1e-6}
    assert_same(jax.jit(lambda x, key: run(x, rng=key))(x, key), want, **close)
    assert_same(jax.jit(lambda key: run(x, rng=key))(key), want, **close)
    assert_same(jax.jit(partial(run, rng=1))(x), run(x, rng=1), **close)
    each = jax.vmap(lambda key: run(likert(), rng=key))(jnp.stack([jax.random.key(4), key]))
    assert_same(jax.tree.map(lambda leaf: leaf[1], each), want, **close)
    assert np.isfinite(jax.grad(lambda x: total(run(x, rng=key)))(x)).all()


def test_a_statistic_that_cannot_be_traced_gets_jaxs_own_error():
    with pytest.raises(jax.errors.ConcretizationTypeError):
        vmap_bootstrap(RIGHT, lambda table: float(table.sum()))
