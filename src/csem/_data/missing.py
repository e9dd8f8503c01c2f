"""Tables with missing responses: who answered what, pairwise covariances, and links."""

from collections.abc import Hashable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    column_major,
    cross_product,
    filled,
    kernel,
    map_blocks,
    map_rows,
    namespace,
    present_range,
    row_sums,
    sum_blocks,
    to_host,
)
from csem._backend.parts import Parts
from csem._calls import DataError, Remedy, listing

_ROWS_SAMPLED = 20_000
MOST_ITEMS = 20_000
"""Every pair of them takes memory."""


class ItemSums(NamedTuple):
    """Each item's sums over the rows that are kept, on the host."""

    count: Array
    total: Array
    low: Array
    high: Array

    @property
    def mean(self) -> Array:
        return self.total / self.count


@kernel
def _block_answers(x: Array, least: int) -> tuple[Array, ...]:
    xp, x = namespace(x), Place.of(x).floats(x)
    values, m = filled(x)
    n = row_sums(m)
    kept = xp.astype(n >= least, x.dtype)
    ends = present_range(x + xp.where(n >= least, kept - 1, xp.nan)[:, None], axis=0)
    by_item = xp.stack([xp.ones_like(n) @ m, kept @ m, kept @ values, *ends])
    return n, by_item[None, ...]


def count_answers(x: Array, least: int, batch: int | None) -> tuple[Array, Array, ItemSums]:
    """Responses in each row and in each item, and sums over the rows with `least` or more."""
    length = block_length(Place.of(x), x.shape[1], batch, n_rows=x.shape[0])
    n, blocks = map_blocks(
        lambda block: _block_answers(column_major(block), least), x, length=length
    )
    everyone, *sums = to_host(blocks).astype(float).swapaxes(0, 1)
    return n, everyone.sum(axis=0), merge_item_sums(list(zip(*sums, strict=True)))


def merge_item_sums(parts: Sequence[tuple[Array, ...]]) -> ItemSums:
    count, total, low, high = np.swapaxes(parts, 0, 1)
    return ItemSums(count.sum(axis=0), total.sum(axis=0), low.min(axis=0), high.max(axis=0))


@kernel
def _block_as_bytes(x: Array, lowest: Array) -> Array:
    xp = namespace(x)
    if xp.isdtype(x.dtype, "signed integer"):
        return xp.astype(x - xp.astype(lowest, x.dtype), xp.int8)
    x = Place.of(lowest).floats(x)
    return xp.astype(xp.where(x == x, x - lowest, -1.0), xp.int8)


def as_bytes(x: Array, lowest: Array) -> Array:
    """A compact copy of whole responses: each less its item's `lowest`, and −1 if it is missing."""
    place = Place.of(x)
    lowest, length = place.floats(lowest), block_length(place, x.shape[1], n_rows=x.shape[0])
    return map_rows(lambda block: _block_as_bytes(block, lowest), x, length=length)


def centred_responses(x: Array, centre: Array) -> tuple[Array, Array]:
    """z = m·(x − centre), and m."""
    return filled(Place.of(centre).floats(x) - centre)


@kernel
def _block_pairs(x: Array, centre: Array) -> tuple[Array, Array, Array]:
    z, m = centred_responses(x, centre)
    return cross_product(m, m), cross_product(z, m), cross_product(z, z)


def pairwise_covariances(n: Array, a: Array, b: Array) -> Array:
    """S = (B − A·Aᵀ/N)/(N − 1), from N = Σmmᵀ, A = Σzmᵀ and B = Σzzᵀ; leading axes are batch axes.

    A pair that fewer than 2 persons answered gets the mean of the other pairs' covariances.
    """
    xp = namespace(n)
    place = Place.of(n)
    seen = n > 1.5
    s = xp.where(seen, (b - a * a.mT / n) / (n - 1), 0.0)
    apart = 1 - xp.eye(n.shape[-1], dtype=n.dtype, device=place.device)
    pairs = apart * place.floats(seen)
    mean = xp.sum(s * pairs, axis=(-2, -1), keepdims=True) / xp.sum(
        pairs, axis=(-2, -1), keepdims=True
    )
    return xp.where(seen, s, xp.where(apart > 0, mean, xp.nan))


def _pair_sums(x: Array, *, centre: Array, sampled: bool) -> list[Array]:
    place, j = Place.of(x), x.shape[1]
    x = x[:: -(-x.shape[0] // _ROWS_SAMPLED), :] if sampled and x.shape[0] > _ROWS_SAMPLED else x
    function = partial(_block_pairs, centre=place.floats(centre))
    sums = sum_blocks(lambda block: function(block), x, length=block_length(place, j, least=j))
    return [array.astype(float, copy=False) for array in to_host(sums)]


class PairwiseMoments(NamedTuple):
    """What `Moments` tells, from the persons who answered each pair of items."""

    n: Array
    mean: Array
    covariances: Array
    pair_counts: Array

    @property
    def item_variances(self) -> Array:
        return self.covariances.diagonal()

    @property
    def total_variance(self) -> Array:
        return self.covariances.sum()

    @property
    def total_covariances(self) -> Array:
        return self.covariances.sum(axis=1)


def pairwise_moments(values: Parts[Array], n: int, mean: Array, sampled: bool) -> PairwiseMoments:
    """`sampled` takes evenly spaced rows of a large part, which is enough for warnings."""
    if len(mean) > MOST_ITEMS:
        raise DataError(
            f"With missing responses, a table may have {MOST_ITEMS:,} items, and this "
            f"one has {len(mean):,}. Leave out the items that somebody lacks.",
            Remedy("If a missing response is a wrong one, use {} instead.", na_action="zero"),
        )
    by_part = values.map(partial(_pair_sums, centre=mean, sampled=sampled)).collect()
    counts, *sums = (reduce(np.add, each) for each in zip(*by_part, strict=True))
    with np.errstate(all="ignore"):
        covariances = np.nan_to_num(pairwise_covariances(counts, *sums), copy=False)
    return PairwiseMoments(np.float64(n), mean, covariances, counts)


def require_links(shared: Array, items: Sequence[Hashable]) -> None:
    """Raise unless all items hang together; `shared` is nonzero for two with a person in common."""
    from scipy.sparse.csgraph import connected_components

    n_sets, labels = connected_components(shared != 0, directed=False)
    if n_sets > 1:
        sets = (
            listing(items[j] for j in np.flatnonzero(labels == i).tolist())
            for i in range(min(n_sets, 10))
        )
        raise DataError(
            f"The items fall into {n_sets} sets that no person links, so their difficulties cannot "
            f"be compared: {'; '.join(f'[{names}]' for names in sets)}. Analyse each set "
            "apart, or add persons who answer items of several.",
            Remedy("Leave a set out with {}.", exclude=...),
        )
