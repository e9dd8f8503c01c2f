"""Bootstrap index sets as counts W, and statistics of them block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from csem._backend import (
    Array,
    Draws,
    Place,
    block_length,
    block_slices,
    join,
    map_tasks,
    occurrences,
)

MOST_RESAMPLES = 10**8
_VALUES_PER_WAVE = 2**23
T = TypeVar("T")


def draw_counts(rng: Draws, n_resamples: int, n: int) -> Array:
    """All of W for a few units, where it was drawn; on the host in the smallest integer type."""
    blocks = block_slices(n_resamples, max(1, 2**20 // n))
    indices = (rng.integers(block.stop - block.start, n) for block in blocks)
    return join([occurrences(rows, n, np.min_scalar_type(n)) for rows in indices])


def replicates_per_block(place: Place, width: int, batch: int | None) -> int:
    """For resampling persons, with `width` values in a replicate's largest arrays.

    Each product reads the whole table, which takes dozens of replicates to pay for.
    """
    return block_length(place, width, batch, least=max(1, min(64, 3_000_000 // width)))


def resample(
    statistic: Callable[[Array], T],
    rng: Draws,
    shape: tuple[int, int],
    place: Place,
    length: int,
    progress: str | None = None,
    *,
    slots: tuple[Array, int] | None = None,
    result_width: int = 1,
) -> Iterator[T]:
    """`statistic(W)` for blocks of `length` of the (replicates, units) in `shape`, in order.

    Index sets are drawn in turn, and counted and used side by side. `slots` gives each unit's
    column in W and the number of columns. Blocks run in waves, so that results of `result_width`
    values do not pile up.
    """
    (n_resamples, n), dtype = shape, f"f{place.itemsize}"
    blocks = block_slices(n_resamples, length)

    # The slots go once to wherever the indices are drawn.
    columns, width = slots or (None, n)
    moved: list[Array] = []

    def work(indices: Array) -> T:
        if not moved:
            moved.append(columns if columns is None else Place.of(indices).indices(columns))
        return statistic(place.floats(occurrences(indices, width, dtype, moved[0])))

    for wave in block_slices(len(blocks), max(2, _VALUES_PER_WAVE // result_width)):
        indices = (rng.integers(block.stop - block.start, n) for block in blocks[wave])
        yield from map_tasks(place, work, indices, progress, wave.stop - wave.start)
