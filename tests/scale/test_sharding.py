import pickle

import jax
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding
from support import likert

import csem

OPTIONS = {"bootstrap": "item", "n_resamples": 100, "rng": 1}


def sharded(x, spec=("persons",), explicit=False):
    assert jax.device_count() == 4
    mesh = jax.make_mesh((4,), ("persons",)) if explicit else Mesh(jax.devices(), ("persons",))
    return jax.device_put(x.astype(np.float32), NamedSharding(mesh, jax.P(*spec)))


@pytest.mark.parametrize("explicit", [False, True])
@pytest.mark.slow
def test_a_sharded_array_is_never_gathered(explicit):
    x = sharded(likert(240), explicit=explicit)
    want = csem.csem_gt(likert(240), **OPTIONS)
    with jax.transfer_guard_device_to_device("disallow"):
        fit = csem.csem_gt(x, **OPTIONS)
        columns = dict(fit.arrays)
    for name, column in columns.items():
        assert [shard.data.shape for shard in column.addressable_shards] == [(60,)] * 4
        np.testing.assert_allclose(column, want.arrays[name], rtol=1e-3, atol=1e-5)
    assert (x[:, 0] + columns["csem_absolute"]).sharding == columns["csem_absolute"].sharding
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(copy.by_score.cov_xim, want.by_score.cov_xim, atol=1e-5)


def test_unequal_shares_are_gathered_with_a_warning():
    x = likert(240)
    x[5, 1] = np.nan
    fit = csem.csem_gt(sharded(x))
    with pytest.warns(csem.CsemWarning, match="gathered"):
        got = fit.arrays["csem_absolute"]
    np.testing.assert_allclose(got, csem.csem_gt(x).arrays["csem_absolute"], rtol=1e-5)


def test_other_layouts():
    with pytest.raises(csem.DataError, match="by persons only"):
        csem.csem_gt(sharded(likert(240), (None, "persons")))
    replicated = csem.csem_gt(sharded(likert(240), ()))
    assert replicated.phi == pytest.approx(csem.csem_gt(likert(240)).phi, rel=1e-5)


PURE_FUNCTIONS = {
    "fit_arrays": lambda x: csem.gt.fit_arrays(x)["shrunk_csem_absolute"],
    "alpha": lambda x: csem.alpha(x).alpha,
    "replicates": lambda x: csem.gt.item_bootstrap_replicates(x, np.eye(3, 7, dtype=int))[
        "absolute"
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PURE_FUNCTIONS)
def test_a_batch_of_tables_stays_split_on_the_default_mesh(name):
    tables, function = likert(240, 7).reshape(4, 60, 7), PURE_FUNCTIONS[name]
    split = sharded(tables, explicit=True)
    with jax.set_mesh(split.sharding.mesh):
        under_jit = jax.jit(function)(split)
    for got in (function(split), under_jit):
        assert [shard.data.shape[0] for shard in got.addressable_shards] == [1] * 4
        np.testing.assert_allclose(got, function(tables), rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_persons_may_be_split_on_the_default_mesh_under_jit():
    def results(x):
        means = csem.autodiff.vmap_bootstrap(
            x, jax.numpy.mean, bootstrap="person", n_resamples=3, rng=1
        )
        return csem.gt.fit_arrays(x)["phi"], csem.alpha(x).alpha, means

    got = jax.jit(results)(sharded(likert(), explicit=True))
    for ours, want in zip(got, results(likert()), strict=True):
        np.testing.assert_allclose(ours, want, rtol=1e-4)
