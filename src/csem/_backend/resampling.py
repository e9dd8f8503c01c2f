"""Bootstrap index sets, drawn on the host so that one seed serves every backend."""

from collections.abc import Iterable

import numpy as np

from csem._backend.arrays import Array
from csem._backend.blocks import block_slices, progress_bar

MOST_RESAMPLES = 10**8


def draw_indices(rng: np.random.Generator, n_resamples: int, n: int) -> Array:
    """`n_resamples` index sets of `n` draws with replacement.

    Drawing in several calls gives the same sets as drawing in one, so block sizes change nothing.
    """
    return rng.integers(0, n, size=(n_resamples, n))


def draw_counts(rng: np.random.Generator, n_resamples: int, n: int) -> Array:
    """W: how often each of `n` units occurs in each index set."""
    indices = draw_indices(rng, n_resamples, n)
    indices += n * np.arange(n_resamples)[:, None]
    return np.bincount(indices.ravel(), minlength=indices.size).reshape(indices.shape)


def count_blocks(
    rng: np.random.Generator, n_resamples: int, n: int, length: int, progress: str | None = None
) -> Iterable[Array]:
    """W in blocks of `length` replicates, each drawn when it is needed."""
    for block in progress_bar(block_slices(n_resamples, length), progress):
        yield draw_counts(rng, block.stop - block.start, n)
