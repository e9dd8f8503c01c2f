"""Cutting work into blocks that fit the cache of a CPU or the memory of a GPU."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, TypeVar, cast

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import HOST, Array, Place, first_leaf, leaves, map_arrays, namespace
from csem._backend.compiling import kernel
from csem._backend.memory import gpu_memory, host_memory, keep_freed_memory
from csem._backend.threads import in_threads, stop_if_abandoned
from csem._calls import DataError, Remedy

T = TypeVar("T")
R = TypeVar("R")

# Bytes of one temporary array; a kernel holds a handful at a time.
_CACHE_BYTES = 768 * 2**10
_THREAD_BYTES = 3 * 2**20
# Compiled kernels fuse their temporaries away but cost more to call.
_COMPILED_BYTES = 4 * 2**20
_LANES = 16
_GPU_TEMPORARIES = 32
_GPU_LEAST_BYTES, _GPU_MOST_BYTES = 2**20, 2**30
_MOST_TERMS = 2**33
"""Multiplications in one call of BLAS: under half a second on one core."""


def is_gpu(place: Place) -> bool:
    return (
        compat.is_cupy_namespace(place.xp)
        or getattr(place.device, "type", None) == "cuda"
        or getattr(place.device, "platform", "cpu") != "cpu"
    )


def require_memory(place: Place, n_values: int, what: str, remedy: str | Remedy) -> None:
    """Refuse, before any work, a result of `n_values` floats that cannot fit."""
    needed = n_values * place.itemsize
    if needed < 2**26:
        return
    free = gpu_memory(place) if is_gpu(place) else host_memory()
    if needed > free:
        raise DataError(
            f"{what} needs {needed / 2**30:,.1f} GiB of memory and {free / 2**30:,.1f} GiB "
            "are free.",
            remedy,
        )


def block_length(
    place: Place, width: int, batch: int | None = None, *, least: int = 1, n_rows: int = 0
) -> int:
    """How many rows of `width` values make one block; `batch` overrides it.

    On a CPU, a block may outgrow the cache to have `least` rows, so that matrix products do not get
    so thin that they wait on memory. On a GPU, a block is as large as the memory allows already.
    Given all the `n_rows`, NumPy's blocks are cut for threads to share.
    """
    keep_freed_memory()
    if batch is not None:
        return batch
    row_bytes = place.itemsize * max(width, 1)
    if is_gpu(place):
        # A power of two, so that a drifting amount of free memory causes no recompiling.
        share = max(gpu_memory(place) // _GPU_TEMPORARIES, _GPU_LEAST_BYTES)
        return max(1, min(_GPU_MOST_BYTES, 2 ** (share.bit_length() - 1)) // row_bytes)
    if compat.is_jax_namespace(place.xp):
        return max(least, _COMPILED_BYTES // row_bytes)
    shortest, longest = (max(least, size // row_bytes) for size in (_CACHE_BYTES, _THREAD_BYTES))
    return shortest if n_rows <= shortest else shared_length(n_rows, shortest, longest)


def shared_length(n_rows: int, shortest: int, longest: int) -> int:
    """The length of equal blocks that divide among 2, 4, 8 or 16 threads, and are then long.

    Each call of NumPy hands the interpreter to another thread, which takes as long as a call on a
    small block does. The length does not depend on the number of threads, so no result does.
    """
    if n_rows >= _LANES * shortest:
        n_blocks = _LANES * math.ceil(n_rows / (_LANES * longest))
    else:
        n_blocks = 2 ** max(1, int(math.log2(n_rows / shortest)))
    return math.ceil(n_rows / n_blocks)


def block_lengths(place: Place, n: int, length: int) -> list[int]:
    """`n` as a sum of blocks of up to `length`.

    Where each new shape is compiled, the blocks are equal if that costs under half of their length.
    """
    if compat.is_jax_namespace(place.xp) and is_gpu(place) and n > length:
        length = next((size for size in range(length, length // 2, -1) if not n % size), length)
    return [block.stop - block.start for block in block_slices(n, length)]


def block_slices(n: int, length: int) -> list[slice]:
    """`range(n)` in runs of `length`."""
    return [slice(start, min(start + length, n)) for start in range(0, n, length)]


def column_major(block: Array) -> Array:
    """A block as floats. NumPy gets it column by column: its loops over short rows are slow."""
    place = Place.of(block)
    return np.ascontiguousarray(block.mT, place.dtype).mT if place.xp is np else block


def progress_bar(
    steps: Iterable[T], label: str | None, total: int | None = None, unit: str = "block"
) -> Iterable[T]:
    """`steps`, with a bar on standard error if there is a label."""
    if not label:
        return steps
    from tqdm.auto import tqdm

    return tqdm(steps, desc=label, total=total, unit=unit, leave=False)


def join(blocks: Sequence[Any], axis: int = 0) -> Any:
    """Concatenate the blocks' results: arrays, or tuples or dicts of arrays."""
    first = blocks[0]
    if len(blocks) == 1 or first is None:
        return first
    if isinstance(first, dict):
        return {name: join([block[name] for block in blocks], axis) for name in first}
    if isinstance(first, tuple):
        columns = (join(column, axis) for column in zip(*blocks, strict=True))
        return type(first)(*columns) if hasattr(first, "_fields") else tuple(columns)
    xp = namespace(first)
    return (np.concatenate if xp is np else xp.concat)(list(blocks), axis=axis)


def cross_product(a: Array, b: Array) -> Array:
    """aᵀb. A large one is made in strips, since Ctrl-C is heard only between two calls of BLAS."""
    width = max(16, _MOST_TERMS // max(b.shape[0] * b.shape[1], 1))
    if a.shape[1] <= width:
        return a.mT @ b
    strips = []
    for columns in block_slices(a.shape[1], width):
        stop_if_abandoned()
        strips.append(a[:, columns].mT @ b)
    return join(strips)


def invert(matrix: Array) -> Array:
    """Invert on the host. SciPy is quicker for a large matrix, but wakes threads of its own."""
    if len(matrix) < 1000:
        return np.linalg.inv(matrix)
    from scipy.linalg import inv

    return inv(matrix, overwrite_a=True, check_finite=False)


def map_tasks(
    place: Place,
    function: Callable[[T], R],
    tasks: Iterable[T],
    progress: str | None = None,
    n_tasks: int | None = None,
) -> list[R]:
    """`function` of each task: side by side on NumPy, while other libraries use their own cores.

    Tasks that are made on the way need their number as `n_tasks`.
    """
    n_tasks = len(cast("Sequence[T]", tasks)) if n_tasks is None else n_tasks
    tasks = progress_bar(tasks, progress, n_tasks)
    return in_threads(function, tasks, n_tasks) if place.xp is np else list(map(function, tasks))


def rows_of(tree: T, rows: slice) -> T:
    """Take these rows of each array in `tree`."""
    return map_arrays(lambda x: x if rows == slice(0, x.shape[0]) else x[rows, ...], tree)


def map_blocks(
    function: Callable[..., Any], *arrays: Any, length: int, progress: str | None = None
) -> Any:
    """Apply `function` to each block of rows of `arrays` (or tuples of them); join the results."""
    first = first_leaf(arrays)
    blocks = block_slices(first.shape[0], length)
    if len(blocks) <= 1 and not progress:
        return function(*arrays)
    return join(
        map_tasks(Place.of(first), lambda b: function(*rows_of(arrays, b)), blocks, progress)
    )


def map_rows(
    function: Callable[..., Any], *arrays: Any, length: int, progress: str | None = None
) -> Any:
    """`map_blocks` for results with a row for each row. NumPy's blocks write theirs in place."""
    first = first_leaf(arrays)
    blocks = block_slices(first.shape[0], length)
    if len(blocks) <= 2 or namespace(first) is not np:
        return map_blocks(function, *arrays, length=length, progress=progress)
    sample = function(*rows_of(arrays, slice(1)))
    whole = map_arrays(lambda x: np.empty_like(x, shape=(first.shape[0], *x.shape[1:])), sample)

    def fill(rows: slice) -> None:
        for target, block in zip(
            leaves(whole), leaves(function(*rows_of(arrays, rows))), strict=True
        ):
            target[rows] = block

    map_tasks(HOST, fill, blocks, progress)
    return whole


def map_tables(
    function: Callable[[Array], dict[str, Array]], x: Array, width: int
) -> dict[str, Array]:
    """`function` of tables (..., N, J), a block at a time; one of them counts as `width` values.

    JAX takes the batch whole, since a trace would compile a copy for each block.
    """
    xp, batch = namespace(x), x.shape[:-2]
    if compat.is_jax_namespace(xp) or not batch:
        return function(x)
    tables = xp.reshape(x, (math.prod(batch), *x.shape[-2:]))
    length = block_length(Place.of(x), width, n_rows=tables.shape[0])
    found = map_rows(function, tables, length=length)
    return {name: xp.reshape(v, (*batch, *v.shape[1:])) for name, v in found.items()}


@kernel
def _add(total: Any, more: Any) -> Any:
    return tuple(map(_add, total, more)) if isinstance(total, tuple) else total + more


def sum_tasks(place: Place, function: Callable[[T], R], tasks: Sequence[T]) -> R:
    """The sum of `function` (an array, or a tuple of them) over the tasks, in a fixed order."""
    lanes = block_slices(len(tasks), -(-len(tasks) // _LANES))
    return reduce(_add, map_tasks(place, lambda s: reduce(_add, map(function, tasks[s])), lanes))


def sum_blocks(function: Callable[..., R], *arrays: Any, length: int) -> R:
    """Like `map_blocks`, for results that add up."""
    first = first_leaf(arrays)
    if first.shape[0] <= length:
        return function(*arrays)
    blocks = block_slices(first.shape[0], length)
    return sum_tasks(Place.of(first), lambda rows: function(*rows_of(arrays, rows)), blocks)


def steady(place: Place, size: int, usual: int) -> int:
    """`size`; or where each new shape is compiled, the `usual` one that it can be padded to."""
    return usual if compat.is_jax_namespace(place.xp) else size
