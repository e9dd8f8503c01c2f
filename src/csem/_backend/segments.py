"""Sums that the Array API standard lacks: by row, by group, past missing answers, and sparse."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import Array, Place, cupy_kernels, is_jax, map_arrays, namespace, to_host
from csem._backend.blocks import block_length, block_slices, join, map_blocks
from csem._backend.compiling import kernel

T = TypeVar("T")


def filled(x: Array) -> tuple[Array, Array]:
    """`x` with 0 for NaN, and the mask m: 1 for a response and 0 for a missing one."""
    xp, present = namespace(x), x == x
    values = np.fmax(x, 0) + np.fmin(x, 0) if xp is np else xp.where(present, x, 0.0)
    return values, xp.astype(present, x.dtype)


def present_range(x: Array, axis: int) -> tuple[Array, Array]:
    """The least and the greatest value that is not NaN; inf and −inf where there is none."""
    xp = namespace(x)
    if xp is np:
        return np.fmin.reduce(x, axis, initial=np.inf), np.fmax.reduce(x, axis, initial=-np.inf)
    present = x == x
    least = xp.min(xp.where(present, x, xp.inf), axis=axis)
    return least, xp.max(xp.where(present, x, -xp.inf), axis=axis)


_FEW = 2048
_CACHED_EDGES = 2**14
"""Among more, a search in random order waits on memory, and sorting first is quicker."""


def row_sums(x: Array) -> Array:
    """The sum of the last axis. On a CPU, a matrix product beats a reduction over a short axis."""
    place = Place.of(x)
    if compat.is_cupy_namespace(place.xp):
        return place.xp.sum(x if x.dtype == place.dtype else place.floats(x), axis=-1)
    return x @ place.full((x.shape[-1],), 1.0)


def axis_sums(x: Array, axis: int) -> Array:
    """The sum over one axis, which is kept with length 1.

    Along any axis but the last, NumPy adds one term after another. float32 would not survive that.
    """
    if namespace(x) is np:
        return x.sum(axis, np.float64, keepdims=True).astype(x.dtype, copy=False)
    return namespace(x).sum(x, axis=axis, keepdims=True)


def column_sums(weights: Array, x: Array) -> Array:
    """Σw·x down each column: (..., N) and (..., N, J) → (..., J).

    NumPy's `@` keeps other threads waiting when its result is short, and its `dot` does not.
    """
    if isinstance(x, np.ndarray) and x.ndim == 2:
        return np.dot(weights, x)
    return (weights[..., None, :] @ x)[..., 0, :]


def row_dots(a: Array, b: Array) -> Array:
    """Σa·b along the last axis."""
    xp = namespace(a)
    if xp is np:
        return np.vecdot(a, b)
    return cupy_kernels().row_dots(a, b) if compat.is_cupy_array(a) else xp.sum(a * b, axis=-1)


def intervals_of(values: Array, edges: Array) -> Array:
    """How many of the ascending `edges` each value reaches."""
    xp = namespace(values)
    if xp is not np or edges.shape[0] < _CACHED_EDGES:
        return xp.searchsorted(edges, values, side="right")
    order = np.argsort(values)
    found = np.empty(len(values), np.intp)
    found[order] = np.searchsorted(edges, values[order], side="right")
    return found


def looked_up(table: Array, codes: Array) -> Array:
    """`table[codes]` along the last axis. With batch axes, each has a table of its own."""
    xp = namespace(table)
    if table.ndim == 1:
        return xp.take(table, codes)
    if xp is np:  # This is over twice as fast as NumPy's `take_along_axis`.
        starts = np.arange(0, table.size, table.shape[-1]).reshape(*table.shape[:-1], 1)
        return table.ravel().take(starts + codes)
    return xp.take_along_axis(table, codes, axis=-1)


def segment_sum(values: Array, codes: Array, n: int) -> Array:
    """Sum the last axis of `values` by `codes` (0 … n − 1): `(..., m) -> (..., n)`.

    `codes` broadcasts against `values`, so each row may have its own.
    """
    if compat.is_cupy_array(values):
        return cupy_kernels().segment_sum(values, codes, n)
    return _segment_sum(values, codes, n=n)


@kernel
def _segment_sum(values: Array, codes: Array, *, n: int) -> Array:
    xp = namespace(values)
    if values.shape != codes.shape and (codes.ndim > 1 or values.shape[-1] == 1):
        values, codes = xp.broadcast_arrays(values, codes)
    lead = values.shape[:-1]
    size = math.prod(lead) * n
    if lead:
        place = Place.of(values)
        offsets = n * xp.arange(math.prod(lead), dtype=place.index_dtype, device=place.device)
        codes = codes + xp.reshape(offsets, (*lead, 1))
    values, codes = xp.reshape(values, (-1,)), xp.reshape(codes, (-1,))
    if xp is np:
        sums = np.bincount(codes, values, size).astype(values.dtype, copy=False)
    elif is_jax(values):
        sums = _scatter_add_jax(values, codes, size)
    elif compat.is_torch_array(values):
        sums = _scatter_add_torch(values, codes, size)
    else:
        sums = _sorted_sums(values, codes, size)
    return xp.reshape(sums, (*lead, n))


def occurrences(indices: Array, n: int, dtype: Any, slots: Array = None) -> Array:
    """How often each of 0 … n − 1 occurs in each row, after `slots` has renumbered the indices.

    It is counted where `indices` and `slots` are. It has the NumPy `dtype`, or on a device the
    float type that holds it.
    """
    if namespace(indices) is not np:
        double = np.promote_types(dtype, np.float32) == np.float64
        count = partial(_device_occurrences, slots=slots, n=n, double=bool(double))
        # JAX numbers the cells in 32 bits, which a large `batch` could outgrow.
        return map_blocks(count, indices, length=max(1, 2**30 // max(n, indices.shape[1])))
    counts = np.empty((len(indices), n), dtype)
    for rows in block_slices(len(indices), max(1, 2**15 // n)):
        block = indices[rows] if slots is None else slots.take(indices[rows], mode="clip")
        block = block + n * np.arange(len(block))[:, None] if len(block) > 1 else block
        counts[rows] = np.bincount(block.ravel(), minlength=len(block) * n).reshape(-1, n)
    return counts


@kernel
def _device_occurrences(indices: Array, slots: Array, *, n: int, double: bool) -> Array:
    xp, place = namespace(indices), Place.of(indices)
    if slots is not None:
        indices = xp.reshape(xp.take(slots, xp.reshape(indices, (-1,))), indices.shape)
    one = xp.ones((1,), dtype=place.dtype if double else xp.float32, device=place.device)
    return segment_sum(one, indices, n)


def in_group_order(rows: T, codes: Array, n: int) -> T:
    """The arrays in `rows` as `present_sums` wants them: on NumPy, sorted by `codes`."""
    if namespace(codes) is not np:
        return rows
    order = np.argsort(codes.astype(np.min_scalar_type(n)), kind="stable")
    return map_arrays(lambda values: values.take(order, axis=0), rows)


def present_sums(columns: Sequence[Array], codes: Array, n: int) -> tuple[Array, Array]:
    """By column and group, how many values are not NaN, and their sum. See `in_group_order`."""
    xp, place = namespace(codes), Place.of(*columns)
    if xp is not np or not codes.size:
        values, present = filled(xp.stack([place.floats(column) for column in columns]))
        return segment_sum(present, codes, n), segment_sum(values, codes, n)
    # Each group is a run, and few columns have a NaN.
    sizes = np.bincount(codes, minlength=n)
    found = np.flatnonzero(sizes)
    starts = (np.cumsum(sizes) - sizes)[found]
    counts, sums = np.zeros((2, len(columns), n))
    counts[:] = sizes
    for i, column in enumerate(columns):
        values = column.astype(float, copy=False)
        total = np.add.reduceat(values, starts)
        if np.isnan(total).any():
            missing = np.isnan(values)
            total = np.add.reduceat(np.where(missing, 0.0, values), starts)
            counts[i, found] -= np.add.reduceat(missing, starts, dtype=float)
        sums[i, found] = total
    return counts, sums


def _scatter_add_torch(values: Array, codes: Array, size: int) -> Array:
    """It adds one value after another, which float32 would not survive. Apple's GPUs have no
    float64, so their sums are made on the CPU.
    """
    xp = namespace(values)
    device = "cpu" if values.is_mps else values.device
    sums = xp.zeros(size, dtype=xp.float64, device=device)
    sums = sums.index_add(0, codes.to(device), values.to(device).double())
    return sums.to(values.dtype).to(values.device)


def _scatter_add_jax(values: Array, codes: Array, size: int) -> Array:
    """A running float32 total stops growing at 2²⁴ terms, so long runs are added in lanes."""
    xp = namespace(values)
    lanes = max(1, min(1024, values.shape[0] // (16 * max(size, 1))))
    lane = xp.arange(values.shape[0]) % lanes
    return xp.sum(xp.zeros((lanes, size), values.dtype).at[lane, codes].add(values), axis=0)


def _sorted_sums(values: Array, codes: Array, size: int) -> Array:
    """The portable way: sort, then add neighbours of one group in strides of 1, 2, 4, ….

    Differencing one cumulative sum is shorter, but lets a large group's rounding error or NaN
    into all later groups.
    """
    xp, m = namespace(values), values.shape[0]
    if m == 0:
        return xp.zeros(size, dtype=values.dtype, device=values.device)
    order = xp.argsort(codes)
    values, codes = xp.take(values, order), xp.take(codes, order)
    for stride in (2**k for k in range((m - 1).bit_length())):
        same = codes[stride:] == codes[:-stride]
        head = values[:-stride] + xp.where(same, values[stride:], 0)
        values = xp.concat([head, values[-stride:]])
    wanted = xp.arange(size, dtype=codes.dtype, device=codes.device)
    first = xp.minimum(xp.searchsorted(codes, wanted), m - 1)
    return xp.where(xp.take(codes, first) == wanted, xp.take(values, first), 0)


@kernel
def _few_distinct(values: Array) -> tuple[Array, Array]:
    return namespace(values).unique_counts(values, size=_FEW)


def distinct_values(values: Array) -> tuple[Array, Array]:
    """The distinct values and how often each occurs, on the host."""
    if is_jax(values) and values.shape[0]:
        # With a bound on their number JAX compiles one program, not dozens.
        found, counts = to_host(_few_distinct(values))
        if counts.sum() == values.shape[0]:
            return found[counts > 0], counts[counts > 0]
    # So many distinct values are as large as the data; and PyTorch's wrapper cannot count them.
    if is_jax(values) or compat.is_torch_array(values):
        values = to_host(values)
    return to_host(tuple(namespace(values).unique_counts(values)))


def distinct_rows(rows: Array, radices: Sequence[int]) -> tuple[Array, Array]:
    """The distinct rows of whole numbers (column h below `radices[h]`), and each row's position."""
    xp, place = namespace(rows), Place.of(rows)
    if is_jax(rows):  # Shapes here depend on the values, and JAX would compile for each.
        return place.put(distinct_rows(to_host(rows), radices))
    n, count = rows.shape[0], 1
    key = place.indices(xp.zeros_like(rows[:, 0]))
    for h, radix in enumerate(radices):
        if count * radix > 2**22:  # Renumber before the key outgrows its type or a lookup table.
            key, count = _ranks(key, count)
        key, count = key * radix + place.indices(rows[:, h]), count * radix
    key, count = _ranks(key, count)
    sizes = segment_sum(place.full((n,), 1.0), key, count)
    sums = xp.stack([segment_sum(rows[:, h], key, count) for h in range(len(radices))], axis=1)
    return xp.round(sums / sizes[:, None]), key


def _ranks(key: Array, limit: int) -> tuple[Array, int]:
    """Each key's rank among the distinct keys, all below `limit`, and how many there are."""
    xp, place = namespace(key), Place.of(key)
    if limit > min(2**22, 64 * key.shape[0]):
        distinct = xp.sort(xp.unique_values(key))
        return place.indices(xp.searchsorted(distinct, key)), distinct.shape[0]
    used = segment_sum(place.full(key.shape, 1.0), key, limit) > 0
    rank = xp.cumulative_sum(place.indices(used))
    return xp.take(rank, key) - 1, int(rank[-1])


@kernel
def _gather_and_sum(dense: Array, rows: Array, columns: Array, weights: Array, *, n: int) -> Array:
    return segment_sum(namespace(dense).take(dense.mT, columns, axis=1) * weights, rows, n).mT


class Sparse:
    """The matrix with `weights` at (`rows`, `columns`), given on the host; repeats add up."""

    def __init__(
        self, place: Place, rows: Array, columns: Array, weights: Array, shape: tuple[int, int]
    ) -> None:
        self._place, self._shape = place, shape
        self._matrix: Any = None
        if place.xp is np:
            from scipy.sparse import coo_array

            entries = place.floats(weights), (rows.astype(np.int32), columns.astype(np.int32))
            self._matrix = coo_array(entries, shape=shape)
        else:
            self._entries = place.codes(rows), place.codes(columns), place.floats(weights)

    @classmethod
    def of_ones(cls, place: Place, columns: Array, n_columns: int) -> Sparse:
        """Row i has a 1 in each of `columns[i]`, which are in `place` already."""
        matrix, (n, width) = object.__new__(cls), columns.shape
        matrix._place, matrix._shape, matrix._matrix = place, (n, n_columns), None
        columns, ones = place.xp.reshape(columns, (-1,)), place.full((n * width,), 1.0)
        if place.xp is np:
            from scipy.sparse import csr_array

            starts = np.arange(0, n * width + 1, width, dtype=columns.dtype)
            matrix._matrix = csr_array((ones, columns, starts), shape=matrix._shape)
        else:
            cells = place.xp.arange(n * width, dtype=place.index_dtype, device=place.device)
            matrix._entries = cells // width, columns, ones
        return matrix

    def with_weights(self, weights: Array) -> Sparse:
        """Other weights at the same positions, which stay where they are."""
        other, weights = copy.copy(self), self._place.floats(weights)
        vars(other).pop("mT", None)
        if self._matrix is not None:
            other._matrix = type(self._matrix)((weights, self._matrix.coords), shape=self._shape)
        else:
            other._entries = *self._entries[:2], weights
        return other

    @cached_property
    def mT(self) -> Sparse:
        """The transpose, which shares the entries."""
        other = copy.copy(self)
        other._shape = self._shape[::-1]
        if self._matrix is not None:
            other._matrix = self._matrix.T
        else:
            rows, columns, weights = self._entries
            other._entries = columns, rows, weights
        return other

    def __matmul__(self, dense: Array) -> Array:
        if self._matrix is not None:
            # SciPy drops an axis of length 1 from some products.
            return np.reshape(self._matrix @ dense, (self._shape[0], dense.shape[1]))
        width = block_length(self._place, self._entries[0].shape[0], least=8)
        products = [
            _gather_and_sum(dense[:, part], *self._entries, n=self._shape[0])
            for part in block_slices(dense.shape[1], width)
        ]
        return join(products, axis=1)
