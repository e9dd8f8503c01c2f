"""Our CUDA kernels against NumPy, on a GPU or on the simulated device."""

import numpy as np
import pytest
from support import open_backend

from csem._backend import row_dots, segment_sum, to_host

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def xp():
    with open_backend("cupy") as backend:
        yield backend.xp


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


SHAPES_AND_AXES = [
    ((5000,), None),
    ((3, 1), -1),
    ((70, 33), 1),
    ((1100, 3), 0),
    ((4, 40, 5), -2),
    ((4, 7, 9), (1, 2)),
    ((4, 7, 9), (0, 2)),
    ((0, 3), 1),
]


@pytest.mark.parametrize("name", ["sum", "min", "max", "any", "all", "count_nonzero"])
def test_reductions(xp, name):
    for shape, axis in SHAPES_AND_AXES:
        x = normal(*shape)
        if name in ("sum", "min", "max"):
            x.flat[2::2003] = np.nan
        else:
            x = x > {"any": 2, "all": -2, "count_nonzero": 0}[name]
        for view in (lambda a: a, lambda a: a[::-1], lambda a: a.T.copy().T):
            for keepdims in (False, True) if name != "count_nonzero" else (False,):
                got = getattr(xp, name)(view(xp.asarray(x)), axis=axis, keepdims=keepdims)
                want = getattr(np, name)(view(x), axis=axis, keepdims=keepdims)
                np.testing.assert_allclose(to_host(got), want, atol=1e-12, strict=True)


def test_a_long_float32_sum_keeps_its_digits(xp):
    total = xp.sum(xp.full(3_000_000, 0.1, dtype=xp.float32))
    assert float(total) == pytest.approx(300_000, rel=1e-5)


def test_row_dots(xp):
    a, b = normal(2, 6, 9, 70)
    for chosen in (lambda a, b: (a, b), lambda a, b: (a[..., 3:40], b[0, :, :37])):
        got = row_dots(*chosen(xp.asarray(a), xp.asarray(b)))
        np.testing.assert_allclose(to_host(got), np.vecdot(*chosen(a, b)), atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 5, 8, 9, 100, 1024, 2000, 8000, 40_000])
def test_sorted_rows(xp, n, dtype):
    x = normal(2, 2, n).round(2).astype(dtype)
    x[0, 0, ::7], x[0, 1, ::3], x[1, 0, ::4], x[1, 0, 1::5] = np.nan, -np.nan, np.inf, -np.inf
    on_device = xp.asarray(x)
    got = xp.sort(on_device[:, ::-1, :], axis=-1, stable=False)
    np.testing.assert_array_equal(to_host(got), np.sort(x[:, ::-1]), strict=True)
    np.testing.assert_array_equal(to_host(on_device), x)


def test_sums_by_group_in_lanes(xp):
    values, codes = normal(3, 4000), np.arange(4000) ** 2 % 5
    got = segment_sum(xp.asarray(values.T.copy()).T, xp.asarray(codes), 5)
    np.testing.assert_allclose(to_host(got), values @ np.eye(5)[codes], atol=1e-11)
