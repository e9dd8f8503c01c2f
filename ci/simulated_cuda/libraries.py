"""NumPy in place of cuBLAS, Thrust's sort and cuRAND, and g++ in place of NVRTC."""

import ctypes
import math
import sys
import types

import numpy as np

from simulated_cuda.compiler import INCLUDE
from simulated_cuda.device import always, stats

_CONSTANTS = {
    "CUBLAS_COMPUTE_32F": 68,
    "CUBLAS_COMPUTE_32F_PEDANTIC": 69,
    "CUBLAS_COMPUTE_32F_FAST_TF32": 77,
    "CUBLAS_COMPUTE_64F": 70,
    "CUBLAS_COMPUTE_64F_PEDANTIC": 71,
    "CUBLAS_GEMM_DEFAULT": -1,
    "CUBLAS_GEMM_DEFAULT_TENSOR_OP": 99,
}


def _view(pointer, dtype, shape):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(pointer), dtype).reshape(shape)


def _matrices(operand, dtype, shape, transposed=False):
    """A batch of column-major matrices; `operand` is pointer, leading dimension and stride."""
    (pointer, leading, stride), (batch, rows, columns) = operand, shape
    rows, columns = (columns, rows) if transposed else (rows, columns)
    assert leading >= rows, "cuBLAS refuses this leading dimension"
    assert stride >= 0, "cuBLAS does not document a negative batch stride"
    steps = np.dtype(dtype).itemsize * np.array([stride, 1, leading])
    found = np.lib.stride_tricks.as_strided(
        _view(pointer, dtype, (1,)), (batch, rows, columns), steps
    )
    return found.mT if transposed else found


def _gemm(dtype, flip_a, flip_b, m, n, k, a, b, c, batch=1):
    left = _matrices(a, dtype, (batch, m, k), flip_a)
    right = _matrices(b, dtype, (batch, k, n), flip_b)
    with np.errstate(all="ignore"):
        _matrices(c, dtype, (batch, m, n))[...] = left @ right


def _gemm_ex(
    handle, flip_a, flip_b, m, n, k, one, a, kind, lda, b, _, ldb, zero, c, __, ldc, *rest
):
    _gemm("fd"[kind], flip_a, flip_b, m, n, k, (a, lda, 0), (b, ldb, 0), (c, ldc, 0))


def _gemm_strided(handle, flip_a, flip_b, m, n, k, one, *rest):
    a, kind, lda, step_a, b, _, ldb, step_b, _, c, _, ldc, step_c, batch, *_ = rest
    operands = (a, lda, step_a), (b, ldb, step_b), (c, ldc, step_c)
    _gemm("fd"[kind], flip_a, flip_b, m, n, k, *operands, batch)


def _gemm_batched(dtype):
    def run(handle, flip_a, flip_b, m, n, k, one, a, lda, b, ldb, zero, c, ldc, batch):
        pointers = (_view(table, np.uintp, (batch,)).tolist() for table in (a, b, c))
        for x, y, z in zip(*pointers, strict=True):
            _gemm(dtype, flip_a, flip_b, m, n, k, (x, lda, 0), (y, ldb, 0), (z, ldc, 0))

    return run


def _factor_batched(handle, n, a, lda, pivots, info, batch):
    """Leaves the matrices as they are, for `_invert_batched`."""
    _view(info, np.int32, (batch,))[...] = 0


def _invert_batched(dtype):
    def run(handle, n, a, lda, pivots, c, ldc, info, batch):
        pointers = (_view(table, np.uintp, (batch,)).tolist() for table in (a, c))
        for x, y in zip(*pointers, strict=True):
            _view(y, dtype, (n, n))[...] = np.linalg.inv(_view(x, dtype, (n, n)))

    return run


def _sort(dtype, data, keys, shape, *rest):
    _view(data, dtype, shape).sort()


def _argsort(dtype, index, data, keys, shape, *rest):
    _view(index, np.intp, shape)[...] = _view(data, dtype, shape).argsort(kind="stable")


class Generator:
    """Stands in for CuPy's. NumPy's numbers appear in device memory, with no upload."""

    __module__ = "cupy.random"

    def __init__(self, seed=None):
        self._host = np.random.default_rng(seed)

    def _on_device(self, values):
        self._host.random()  # As in cuRAND, two small draws are not one large one.
        stats["draws"] += 1
        array = sys.modules["cupy"].empty(values.shape, values.dtype)
        _view(array.data.ptr, values.dtype, values.shape)[...] = values
        return array

    def integers(self, low, high, size):
        return self._on_device(self._host.integers(low, high, size))

    def random(self, size):
        return self._on_device(self._host.random(size))


def install():
    import cuda.pathfinder
    from cupy_backends.cuda import libs

    cublas = types.ModuleType("cupy_backends.cuda.libs.cublas")
    vars(cublas).update(
        _CONSTANTS,
        create=always(1),
        destroy=always(0),
        getVersion=always(120902),
        gemmEx=_gemm_ex,
        gemmStridedBatchedEx=_gemm_strided,
        sgemmBatched=_gemm_batched("f"),
        dgemmBatched=_gemm_batched("d"),
        sgetrfBatched=_factor_batched,
        dgetrfBatched=_factor_batched,
        sgetriBatched=_invert_batched("f"),
        dgetriBatched=_invert_batched("d"),
    )
    libs.cublas = sys.modules[cublas.__name__] = cublas
    cuda.pathfinder.find_nvidia_header_directory = always(str(INCLUDE))

    import cupy

    def compile_module(source, *arguments, **options):
        module = cupy.cuda.function.Module()
        module.load(source.encode())
        return module

    cupy.cuda.compiler._compile_module_with_cache = compile_module
    cupy.cuda.thrust.sort, cupy.cuda.thrust.argsort = _sort, _argsort
    cupy.random.default_rng = Generator
