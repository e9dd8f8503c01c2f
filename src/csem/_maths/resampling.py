"""Bootstrap index sets, drawn on the host so that one seed serves every backend."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from csem._backend.arrays import HOST, Array, Place
from csem._backend.blocks import block_length, block_slices, progress_bar

MOST_RESAMPLES = 10**8


def draw_indices(rng: np.random.Generator, n_resamples: int, n: int) -> Array:
    """`n_resamples` index sets of `n` draws with replacement.

    Drawing in several calls gives the same sets as drawing in one, so block sizes change nothing.
    """
    return rng.integers(0, n, size=(n_resamples, n))


def draw_counts(rng: np.random.Generator, n_resamples: int, n: int, dtype: Any) -> Array:
    """W: how often each of `n` units occurs in each index set."""
    counts = np.empty((n_resamples, n), dtype)
    for rows in block_slices(n_resamples, block_length(HOST, 2 * n)):
        indices = draw_indices(rng, rows.stop - rows.start, n)
        indices += n * np.arange(len(indices))[:, None]
        counts[rows] = np.bincount(indices.ravel(), minlength=indices.size).reshape(indices.shape)
    return counts


def replicates_per_block(place: Place, width: int, batch: int | None) -> int:
    """For resampling persons, with `width` values in a replicate's largest arrays.

    Each product reads the whole table, which takes dozens of replicates to pay for.
    """
    return block_length(place, width, batch, least=max(1, min(64, 6_000_000 // width)))


def count_blocks(
    rng: np.random.Generator,
    n_resamples: int,
    n: int,
    length: int,
    place: Place,
    progress: str | None,
) -> Iterable[Array]:
    """W in `place`, in blocks of `length` replicates, each drawn when it is needed."""
    for block in progress_bar(block_slices(n_resamples, length), progress):
        yield place.floats(draw_counts(rng, block.stop - block.start, n, f"f{place.itemsize}"))
