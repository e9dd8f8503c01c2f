"""Primitives that CuPy does slowly, as CUDA kernels: reductions, sorting rows, and sums by group.

CuPy reduces a short axis with a block of threads for each result, and a long one among few results
with too few blocks. It sorts many rows as one long array of pairs. This module is imported only
once a CuPy array has been seen, and its `namespace` is what estimators then get as `xp`.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cupy
from array_api_compat import cupy as standard

_TERMS = 32
"""The most that one thread combines. A longer axis is reduced in stages, like a tree."""
_SHARED_BYTES_ATTRIBUTE, _USUAL_SHARED_BYTES = 97, 48 * 2**10

Axis = int | tuple[int, ...] | None


def _stage(name: str, combine: str, term: str = "x[k]", arrays: str = "raw T x") -> Any:
    """One stage of a reduction. Each run of `span` terms gives `step` partial results.

    Neighbouring threads read neighbouring terms, and each goes on in steps of `step`.
    """
    code = f"""
        long long k = i / step * span + i % step;
        const long long end = (i / step + 1) * span;
        U a = {term};
        #pragma unroll 4
        for (k += step; k < end; k += step) {{
            const U b = {term};
            a = {combine};
        }}
        partial = a;
    """
    return cupy.ElementwiseKernel(f"{arrays}, int64 span, int64 step", "U partial", code, name)


_SUM = _stage("csem_sum", "a + b")
_MIN = _stage("csem_min", "a < b || a != a ? a : b")
_MAX = _stage("csem_max", "a > b || a != a ? a : b")
_NONZERO = _stage("csem_nonzero", "a + b", "x[k] != 0")
_DOT = _stage("csem_dot", "a + b", "x[k] * y[k]", "raw T x, raw T y")


def _reduce(stage: Any, later: Any, arrays: tuple[Any, ...], axes: range, dtype: Any) -> Any:
    """Reduce consecutive `axes` of arrays of one shape, first by `stage` and then by `later`."""
    shape = arrays[0].shape
    before, after = shape[: axes.start], shape[axes.stop :]
    n, inner = math.prod(shape[axes.start : axes.stop]), math.prod(after)
    # Flat arrays share one compiled kernel, whatever their number of axes.
    arrays = tuple(x.ravel() if x.flags.c_contiguous else x for x in arrays)
    while True:
        lanes = -(-n // _TERMS)
        partial = cupy.empty(math.prod(before) * lanes * inner, dtype)
        stage(*arrays, n * inner, lanes * inner, partial)
        if lanes == 1:
            return partial.reshape(*before, *after) if before or after else partial.reshape(())
        stage, arrays, n = later, (partial,), lanes


def _consecutive(axis: Axis, ndim: int) -> range:
    """The axes as a range, which is empty if they are not neighbours."""
    if axis is None:
        return range(ndim)
    axes = sorted(a + ndim if a < 0 else a for a in ((axis,) if isinstance(axis, int) else axis))
    found = range(axes[0], axes[-1] + 1) if axes else range(0)
    return found if list(found) == axes and 0 <= found.start < found.stop <= ndim else range(0)


def _reduction(name: str, stage: Any, later: Any, kinds: str, dtype: Any = None) -> Any:
    """The standard's function `name`, by our kernels for arrays of those `kinds`."""

    def reduce(x: Any, /, *, axis: Axis = None, keepdims: bool = False, **options: Any) -> Any:
        axes = _consecutive(axis, x.ndim)
        if options or not axes or not x.size or x.dtype.char not in kinds:
            return getattr(standard, name)(x, axis=axis, keepdims=keepdims, **options)
        result = _reduce(stage, later, (x,), axes, dtype or x.dtype)
        if keepdims:
            return result.reshape([1 if a in axes else n for a, n in enumerate(x.shape)])
        return result

    return reduce


def row_dots(a: Any, b: Any) -> Any:
    """Σa·b along the last axis, without the array of products."""
    if a.dtype != b.dtype or a.dtype.char not in "fd" or not a.size or not b.size:
        return namespace.sum(a * b, axis=-1)
    arrays = (a, b) if a.shape == b.shape else tuple(cupy.broadcast_arrays(a, b))
    ndim = arrays[0].ndim
    return _reduce(_DOT, _SUM, arrays, range(ndim - 1, ndim), a.dtype)


_SORT = r"""
// Keys are the bits of floats, changed so that they order as integers, with NaN last.
const Key LAST = ~((Key)1 << (8 * sizeof(Key) - 1));
__device__ Key flipped(Key bits) { return bits < 0 ? bits ^ LAST : bits; }
// A gap after every 16 keys spreads a thread's eight over the banks of shared memory.
__device__ int padded(int i) { return i + (i >> 4); }

// A bitonic network over one row. `width` is a power of two, at least 8 and at least n.
extern "C" __global__ void __launch_bounds__(1024)
sort_rows(const Key* x, Key* sorted, int n, int width) {
  extern __shared__ Key row[];
  const long long start = blockIdx.x * (long long)n;
  for (int i = threadIdx.x; i < width; i += blockDim.x) {
    const Key bits = i < n ? x[start + i] : LAST;
    row[padded(i)] = (bits & LAST) > INFINITY_BITS ? LAST : flipped(bits);
  }
  for (int run = 2; run <= width; run *= 2)
    for (int widest = run / 2; widest; widest /= 8) {
      // Three layers of the network at a time, on eight keys in registers.
      const int gap = widest > 4 ? widest / 4 : 1;
      __syncthreads();
      for (int k = threadIdx.x; k < width / 8; k += blockDim.x) {
        const int first = 8 * (k & ~(gap - 1)) + (k & (gap - 1));
        Key keys[8];
        #pragma unroll
        for (int m = 0; m < 8; m++) keys[m] = row[padded(first + m * gap)];
        #pragma unroll
        for (int apart = 4; apart; apart /= 2) {
          if (apart * gap > widest) continue;
          #pragma unroll
          for (int m = 0; m < 8; m++) {
            if (m & apart) continue;
            const Key a = keys[m], b = keys[m + apart];
            const bool rising = !((first + m * gap) & run), swap = (a > b) == rising;
            keys[m] = swap ? b : a;
            keys[m + apart] = swap ? a : b;
          }
        }
        #pragma unroll
        for (int m = 0; m < 8; m++) row[padded(first + m * gap)] = keys[m];
      }
    }
  __syncthreads();
  for (int i = threadIdx.x; i < n; i += blockDim.x) sorted[start + i] = flipped(row[padded(i)]);
}
"""
_KEYS = {"f": ("int", "0x7f800000"), "d": ("long long", "0x7ff0000000000000LL")}


@cupy.memoize(for_each_device=True)
def _sort_kernel(kind: str) -> tuple[Callable[..., None], int]:
    """The kernel for one float type, and the bytes of shared memory that it may use."""
    key, infinity = _KEYS[kind]
    source = f"typedef {key} Key;\nconst Key INFINITY_BITS = {infinity};{_SORT}"
    kernel = cupy.RawKernel(source, "sort_rows")
    shared = cupy.cuda.runtime.deviceGetAttribute(_SHARED_BYTES_ATTRIBUTE, cupy.cuda.Device().id)
    if shared > _USUAL_SHARED_BYTES:
        kernel.max_dynamic_shared_size_bytes = shared
    return kernel, max(shared, _USUAL_SHARED_BYTES)


def _sort(x: Any, /, *, axis: int = -1, descending: bool = False, stable: bool = True) -> Any:
    """The standard's `sort`, by our kernel for rows of floats that fit in shared memory."""
    if x.ndim > 1 and x.size and axis in (-1, x.ndim - 1) and x.dtype.char in _KEYS:
        n = x.shape[-1]
        width = max(8, 1 << (n - 1).bit_length())
        needed = x.itemsize * (width + width // 16)
        kernel, available = _sort_kernel(x.dtype.char)
        if needed <= available and not descending and not stable:
            result = cupy.empty(x.shape, x.dtype)
            threads = min(1024, max(32, width // 8))
            arguments = cupy.ascontiguousarray(x), result, cupy.int32(n), cupy.int32(width)
            kernel((x.size // n,), (threads,), arguments, shared_mem=needed)
            return result
    return standard.sort(x, axis=axis, descending=descending, stable=stable)


_SCATTER_ADD = cupy.ElementwiseKernel(
    "T value, I code, int64 length, int64 groups, int64 lanes, int64 size",
    "raw float64 sums",
    "const long long lane = lanes > 1 ? i % lanes : 0;"
    "atomicAdd(&sums[lane * size + i / length * groups + code], (double)value)",
    "csem_scatter_add",
)


def segment_sum(values: Any, codes: Any, n: int) -> Any:
    """Sums by group along the last axis. Unlike cupy.bincount, this does not wait for the device.

    Atomic additions to one place queue up, so few groups are spread over lanes. They add one value
    after another, which float32 would not survive.
    """
    *lead, length = cupy.broadcast_shapes(values.shape, codes.shape)
    size = math.prod(lead) * n
    lanes = max(1, min(1024, 2**20 // max(size, 1), length // max(4 * n, 1)))
    sums = cupy.zeros((lanes, *lead, n), dtype=cupy.float64)
    if size and length:
        _SCATTER_ADD(values, codes, length, n, lanes, size, sums.ravel())
    total = sums[0] if lanes == 1 else namespace.sum(sums, axis=0)
    return total.astype(values.dtype, copy=False)


namespace: Any = ModuleType(standard.__name__)
vars(namespace).update(
    vars(standard),
    sum=_reduction("sum", _SUM, _SUM, "fd"),
    min=_reduction("min", _MIN, _MIN, "fd"),
    max=_reduction("max", _MAX, _MAX, "fd"),
    any=_reduction("any", _MAX, _MAX, "?"),
    all=_reduction("all", _MIN, _MIN, "?"),
    count_nonzero=_reduction("count_nonzero", _NONZERO, _SUM, "?", cupy.int64),
    sort=_sort,
)
