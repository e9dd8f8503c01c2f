"""All that can be checked of the GPU paths without a GPU."""

import ast
import re
import sys
from contextlib import nullcontext
from functools import partial, reduce
from types import SimpleNamespace

import array_api_strict
import jax
import numpy as np
import pytest
from support import RESULTS, ROOT, likert

import csem
from csem import _selfcheck
from csem._backend import Place, block_length, compiling, draws, require_memory


def attributes_of(is_owner):
    """The dotted names read from expressions for which `is_owner` holds, in all the source."""
    for path in (ROOT / "src" / "csem").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = []
            while isinstance(node, ast.Attribute):
                names.insert(0, node.attr)
                node = node.value
                if is_owner(ast.unparse(node)):
                    yield tuple(names)
                    break


def test_every_array_function_exists_in_cupy():
    cupy = pytest.importorskip("cupy")
    from array_api_compat import cupy as xp

    standard = set(attributes_of(re.compile(r"(.*\.)?xp|namespace\([^()]*\)").fullmatch))
    own = set(attributes_of("cupy".__eq__))
    assert len(standard) > 50
    assert ("ElementwiseKernel",) in own
    for owner, names in ((xp, standard), (array_api_strict, standard), (cupy, own)):
        assert [
            n for n in names if reduce(lambda o, a: getattr(o, a, None), n, owner) is None
        ] == []
    assert all(hasattr(cupy.ndarray, name) for name in ("mT", "get", "device", "__matmul__"))


def run_every_kernel(place):
    for run in _selfcheck.CHECKS.values():
        run(place)
    x = place.floats(likert())
    for bootstrap in ("item", "person"):
        csem.csem_gt(x, bootstrap=bootstrap, ci_method="bca", n_resamples=20, method="full")
    csem.g_study(x, "p x i")
    csem.g_study(place.floats(likert(20_000)).reshape(-1, 4, 3), "p x t x r")
    csem.g_study(x, "p x r"), csem.reliable_change(x[:, 0], x[:, 1], reliability=0.8, sd=1)
    csem.alpha(x[None]), csem.omega(x[None])
    holed = x.at[0, 0].set(np.nan) - 1
    for data in (x, holed):
        csem.reliability(data, na_action="available", ci_method="studentized", n_resamples=20)
    long_test = place.floats(likert(120, 101))
    csem.reliability(long_test, omega=True, n_resamples=4)
    csem.reliability(long_test.at[0, 0].set(np.nan), na_action="available", n_resamples=4)
    for bootstrap in ("item", "exact"):
        fit = csem.csem_gt(holed, na_action="available", bootstrap=bootstrap, n_resamples=20)
        assert len(fit.by_score)
    assert len(csem.fit_rasch(holed, na_action="available").estimates)
    many = place.floats(likert(2000, 4))
    csem.csem_gt(many, bootstrap="person", n_resamples=20, rng=jax.random.key(1))
    csem.csem_gt(many, bootstrap="item")
    csem.csem_gt((holed + 0.5).at[1, 0].set(99))
    csem.csem_gt(x.at[0, 0].set(99))
    csem.csem_binomial(2, place.floats([1, 2, 4]))
    assert str(csem.fit_rasch(x - 1))
    csem.gt.fit_arrays(x[None], bootstrap="exact", cutpoint=3, at=[2, 3])
    RESULTS["fair_average_table"]()
    csem.gt.error_variances(x), csem.gt.exact_bootstrap_variances(x)
    csem.gt.item_bootstrap_replicates(x, np.zeros((2, 12), int))


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_with_highest_precision(monkeypatch):
    """Every kernel is lowered with the shapes of one real call, also those that ran on the host."""
    calls = {}

    def record():
        """Stands for what a kernel does first, and finds the call in its frame."""
        call = sys._getframe(1).f_locals
        if "function" in call and call["function"] not in calls:
            shapes = jax.tree.map(shape_of, call["args"])
            calls[call["function"]] = shapes, call["kwargs"]

    def shape_of(value):
        return jax.ShapeDtypeStruct(np.shape(value), jax.numpy.result_type(value))

    jax.clear_caches()  # A kernel that is compiled already would not call those within it.
    with monkeypatch.context() as patch:
        patch.setattr(compiling, "stop_if_abandoned", record)
        patch.setattr(draws, "is_gpu", lambda place: place.xp is not np)
        run_every_kernel(Place.chosen("jax", None))
    assert [f.__qualname__ for f in compiling.KERNELS if f not in calls] == []
    monkeypatch.setattr(compiling, "KERNELS", [])
    n_products = 0
    for function, (args, kwargs) in calls.items():
        kernel = compiling.kernel(function)

        def leaves(*args, kernel=kernel, kwargs=kwargs):
            return jax.tree.leaves(kernel(*args, **kwargs))

        with jax.enable_x64(function.__module__.endswith("pcg64")):
            module = jax.export.export(jax.jit(leaves), platforms=["cuda"])(*args).mlir_module()
        products = re.findall(r"stablehlo\.dot_general.*", module)
        assert all("HIGHEST, HIGHEST" in line for line in products), function.__name__
        n_products += len(products)
    assert n_products > 50


@pytest.fixture
def transfers(monkeypatch):
    """Counts every way in which a value can leave an array-api-strict device."""
    seen, kind = [], type(array_api_strict.asarray(0))
    for name in ("__float__", "__int__", "__bool__", "__index__", "__dlpack__"):

        def counted(self, *args, original=getattr(kind, name), **kwargs):  # noqa: B008
            seen.append(self.size)
            return original(self, *args, **kwargs)

        monkeypatch.setattr(kind, name, counted)
    return seen


@pytest.mark.parametrize(
    "analysis",
    [
        partial(csem.csem_gt, bootstrap="exact"),
        partial(csem.csem_gt, bootstrap="item"),
        partial(csem.csem_gt, bootstrap="item", ci_method="bca"),
        partial(csem.csem_gt, bootstrap="person", ci_method="percentile"),
        csem.reliability,
    ],
    ids=range(5),
)
def test_block_loops_move_nothing_to_the_host(transfers, analysis):
    x = array_api_strict.asarray(likert(), device=array_api_strict.Device("device1"))
    counts = []
    for batch in (60, 6):
        transfers.clear()
        analysis(x, n_resamples=60, batch=batch)
        counts.append(len(transfers))
    assert counts[0] == counts[1] > 0  # ten times the blocks, and only the same few summaries


class Card(nullcontext):
    def __init__(self, free):
        super().__init__()
        self.mem_info = free, 0


def test_blocks_and_refusals_follow_a_gpus_free_memory(monkeypatch):
    cupy = pytest.importorskip("array_api_compat.cupy")
    small, large = (Place(cupy, Card(n * 2**30), np.float32) for n in (1, 8))
    pool = SimpleNamespace(free_bytes=int, get_limit=int)
    monkeypatch.setattr("cupy.get_default_memory_pool", lambda: pool)
    monkeypatch.setattr("cupy.cuda.get_allocator", lambda: None)
    assert block_length(large, 1024) == 8 * block_length(small, 1024) == 2**16
    require_memory(large, 2**29, "This", "")
    with pytest.raises(csem.DataError, match=r"2\.0 GiB"):
        require_memory(small, 2**29, "This", "")


@pytest.mark.slow
def test_selfcheck_passes_and_can_fail(cli, monkeypatch):
    code, out, err = cli("selfcheck", "--backend", "numpy", "--progress")
    assert (code, out.count(" yes")) == (0, len(_selfcheck.CHECKS))
    assert re.search(r"share of that speed: [1-9]\d*% on numpy", " ".join(out.split()))
    assert "Checking numpy" in err
    monkeypatch.setattr(_selfcheck, "measurements", lambda *_: {})
    broken = {
        "wrong": lambda place: [np.array([place.itemsize])],
        "nan": lambda place: [np.array([1, 1 if place.itemsize == 8 else np.nan])],
    }
    monkeypatch.setattr(_selfcheck, "CHECKS", broken)
    code, out, _ = cli("selfcheck", "--backend", "numpy")
    assert (code, out.count(" yes")) == (1, 0)
