"""What only the simulated device can count: `pytest -p simulated_cuda --all -k cupy`."""

import pickle
import sys
from functools import partial

import numpy as np
import pytest
from support import binary, likert

import csem
from csem import _selfcheck
from csem._backend import HOST, Place, load_backend, require_memory

simulator = sys.modules.get("simulated_cuda")
cupy = sys.modules.get("cupy")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not simulator, reason="no simulated device")]


def counted(function, *args, **options):
    simulator.stats.clear()
    function(*args, **options)
    return simulator.stats.copy()


ANALYSES = {
    "item bca": partial(csem.csem_gt, bootstrap="item", ci_method="bca"),
    "person bca": partial(csem.csem_gt, bootstrap="person", ci_method="bca"),
    "reliability": partial(csem.reliability, ci_method="studentized"),
    "martin_lof": partial(csem.martin_lof, partition=[1, 2] * 3),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_waits_do_not_grow_with_blocks_or_replicates(name):
    x = cupy.asarray(binary(60, 6))
    few, many = (counted(ANALYSES[name], x, n_resamples=r, batch=10, rng=1) for r in (10, 40))
    assert few["d2h"] == many["d2h"] > 0


@pytest.mark.parametrize("name", ANALYSES)
def test_a_cupy_generator_uploads_no_draws(name):
    x = cupy.asarray(binary(60, 6))
    host, device = (
        [counted(ANALYSES[name], x, n_resamples=r, rng=make(1))["h2d_bytes"] for r in (10, 50)]
        for make in (np.random.default_rng, cupy.random.default_rng)
    )
    assert host[1] - host[0] >= 40 * 6
    assert device[1] == device[0]


def test_a_cupy_generator_gives_one_result_at_any_batch():
    x = cupy.asarray(likert())
    a, b = (
        csem.reliability(x, n_resamples=50, batch=n, rng=cupy.random.default_rng(1))
        for n in (7, 50)
    )
    np.testing.assert_allclose(a.table, b.table)


@pytest.mark.parametrize("name", _selfcheck.CHECKS)
def test_data_on_the_other_device(name):
    with cupy.cuda.Device(1):
        place = Place.of(cupy.zeros(1))
    got, want = (_selfcheck.CHECKS[name](where) for where in (place, HOST))
    assert _selfcheck._difference(got, want) < 1e-7
    assert cupy.cuda.Device().id == 0


def test_the_cupy_module_is_a_backend_and_results_pickle_without_it():
    fit = csem.csem_gt(csem.to_backend(likert(), cupy))
    assert isinstance(fit.arrays["csem_absolute"], cupy.ndarray)
    assert b"cupy" not in pickle.dumps(fit)


def test_memory_that_the_pool_caches_is_free():
    place = Place.of(cupy.zeros(1))
    cupy.empty(12 * 2**30, np.uint8)
    try:
        require_memory(place, 2**30, "This", "")
        with pytest.raises(csem.DataError, match=r"32\.0 GiB"):
            require_memory(place, 2**32, "This", "")
    finally:
        cupy.get_default_memory_pool().free_all_blocks()


def test_the_probe_runs_a_kernel(monkeypatch):
    assert counted(load_backend, "cupy")["launch"] > 0
