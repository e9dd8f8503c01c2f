"""A table of whole responses from 0, and its counts."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    filled,
    kernel,
    map_blocks,
    namespace,
    precise,
    segment_sum,
    to_host,
)
from csem._calls import DataError, Remedy, doubt, quoted
from csem._data import Responses

HIGHEST_CATEGORY = 100
MOST_CATEGORIES = 5000
"""Items × the categories of the item that has most."""


@kernel
def _is_category(x: Array) -> Array:
    x = Place.of(x).floats(x)
    return (x >= 0) & (x <= HIGHEST_CATEGORY) & (x == namespace(x).round(x))


@kernel
def _category_counts(x: Array, *, n: int) -> Array:
    place = Place.of(x)
    values, present = filled(place.floats(x))
    return segment_sum(present.mT, place.indices(values).mT, n)[None, ...]


class Categories(NamedTuple):
    """A table of whole responses from 0."""

    responses: Responses
    x: Array
    counts: Array
    """(I, K)"""
    highest: Array
    """Each item's highest category, on the host."""

    def totals(self, values: Array) -> Array:
        """Each person's Σ_i values_i·x_i over the items that they answered."""
        place = Place.of(self.x)
        weights, length = place.floats(values), block_length(place, len(values))
        return map_blocks(lambda x: _weighted_totals(x, weights), self.x, length=length)

    def tally(self, values: Array, size: int) -> Array:
        """How many persons have each such total from 0 to `size` − 1."""
        codes = self.totals(values)
        return segment_sum(Place.of(self.x).full(codes.shape, 1.0), codes, size)


@kernel
def _weighted_totals(x: Array, weights: Array) -> Array:
    place = Place.of(weights)
    return place.indices(filled(place.floats(x))[0] @ weights)


def load_categories(responses: Responses, lowest: int) -> Categories:
    """`lowest` has been subtracted from the responses."""
    x, start = responses.whole("The Rasch fit").values, responses.low.min()
    if start > 0 or (start < 0 and start % 1 == 0 and 2 * (responses.low == start).mean() > 1):
        raise DataError(
            f"The responses start at {start + lowest:g}, but the categories start at {lowest}.",
            Remedy("If that is the lowest category, use {}.", lowest=start + lowest),
        )
    responses.require(
        _is_category,
        f"Rasch responses are whole numbers from 0 to {HIGHEST_CATEGORY}. Rescore it.",
        Remedy("If it is a missing code, use {}.", missing=...),
    )
    highest = responses.high.astype(int)
    if not highest.any():
        raise DataError("Every response is 0, so there is nothing to fit.")
    n = int(highest.max()) + 1
    if n * len(highest) > MOST_CATEGORIES:
        raise DataError(
            f"{len(highest):,} items with up to {n} categories exceed the limit of "
            f"{MOST_CATEGORIES:,} for their product. Fit fewer items, or merge categories."
        )
    with precise(x):
        length = block_length(Place.of(x), len(highest))
        blocks = map_blocks(lambda block: _category_counts(block, n=n), x, length=length)
        counts = namespace(x).sum(blocks, axis=0)
    unused = np.argwhere((to_host(counts) == 0) & (np.arange(n) < highest[:, None])).tolist()
    if unused:
        named = named_categories(unused, responses.items)
        doubt(f"Nobody chose {named}. Such a category gets weight 0.")
    return Categories(responses, x, counts, highest)


def named_categories(categories: Sequence[Sequence[int]], items: Sequence[Hashable]) -> str:
    shown = [f"category {x} of item {quoted(items[i])}" for i, x in categories[:6]]
    return ", ".join(shown) + (", …" if len(categories) > 6 else "")
