"""What today's pickles hold: one loader, plain values and NumPy arrays."""

import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from recipes import RECIPES, built
from support import RESULTS, likert

import csem
import csem.autodiff
from csem import _stored


def modules_named(data):
    found = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(
                module.partition(".")[0] if module.startswith("numpy") else f"{module}.{name}"
            )
            return super().find_class(module, name)

    Spy(io.BytesIO(data)).load()
    return found


@pytest.mark.parametrize("name", RESULTS | RECIPES)
def test_a_pickle_names_the_loader_and_numpy_alone(name):
    result = (RESULTS | RECIPES)[name]()
    before = pickle.dumps(result)
    after = pickle.dumps(built(result))
    for data in (before, after):
        assert modules_named(data) - {"numpy"} == {"csem._stored.load"}
        assert type(pickle.loads(data)) is type(result)
    again = pickle.loads(after)
    for member, table in vars(result).items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(again, member), table, check_exact=True)


def test_a_result_of_any_backend_opens_on_the_host_with_its_float_type(backend):
    fit = csem.csem_gt(backend.array(likert()), bootstrap="item", rng=1)
    column = pickle.loads(pickle.dumps(fit)).arrays["se_boot_absolute"]
    assert type(column) is np.ndarray
    assert column.dtype == (np.float32 if backend.single else np.float64)
    backend.close(column, fit.arrays["se_boot_absolute"])
    assert backend.holds(copy.copy(fit).arrays["csem_absolute"])


@pytest.mark.slow
def test_jax_results_open_where_jax_is_absent():
    import jax

    with jax.enable_x64(True):
        x = jax.numpy.asarray(likert())
        results = [csem.csem_gt(x), csem.alpha(x), csem.autodiff.check_analytical_se(x, rng=1)]
        results.append(csem.rel_test(x[0, :]).raw)
    code = (
        "import sys; sys.modules['jax'] = None; import pickle\n"
        "fit, alpha, check, raw = pickle.load(sys.stdin.buffer)\n"
        "print(fit.estimates.csem_absolute.dtype, alpha.alpha.dtype, check.passed, raw.csem.dtype)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(results))
    assert printed.split() == [b"float64", b"float64", b"True", b"float64"]


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["a", None, "c", "d"]),
        pd.Index([1, "b", (2, 3), 4.5], dtype=object),
        pd.Index([1, None, 3, 2**60], dtype="Int64"),
        pd.CategoricalIndex(list("abab"), ordered=True),
        pd.date_range("2024-10-26", periods=4, tz="Europe/Oslo"),
        pd.MultiIndex.from_product([["x", "y"], [1, 2]], names=["school", "pupil"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_of_any_type_come_back(labels):
    fit = csem.csem_gt(pd.DataFrame(likert(4, 5), labels))
    assert fit.estimates.index.equals(pickle.loads(pickle.dumps(fit)).estimates.index)
    assert pickle.loads(pickle.dumps(fit)).estimates.index.dtype == labels.dtype


def test_a_newer_format_asks_for_a_newer_csem():
    with pytest.raises(csem.DataError, match="Upgrade csem"):
        _stored.load("Alpha", _stored.VERSION + 1, None)


def test_a_renamed_field_is_stored_under_its_old_name():
    """An earlier release, which reads the same version, would not notice that it lacks it."""
    data = pickle.dumps(RECIPES["gt_missing"]())
    assert b"holes" in data
    assert b"missing_answers" not in data
    assert pickle.loads(data)._persons.pooled.missing_answers
