"""Score groups, and averages over them that merge across the parts of a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    distinct_values,
    filled,
    intervals_of,
    kernel,
    namespace,
    segment_sum,
    to_host,
)
from csem._stored import stored


@stored
class Groups(NamedTuple):
    """The distinct conditioning values, ascending, on the host."""

    scores: Array
    sizes: Array
    edges: Array
    """Where each group but the first begins."""

    def codes(self, conditioning: Array) -> Array:
        """Each person's group."""
        place = Place.of(conditioning)
        if not len(self.edges):
            return place.xp.zeros_like(conditioning, dtype=place.index_dtype)
        return intervals_of(conditioning, place.floats(self.edges))


def distinct(conditioning: Array) -> tuple[Array, Array]:
    """The distinct values and how often each occurs."""
    values, counts = distinct_values(conditioning)
    return values.astype(np.float64), counts


def score_tolerance(magnitude: float, epsilon: float) -> float:
    """Means of responses up to that size that differ by no more than this are one score."""
    # float32 has no digits to spare: a wide margin would merge scores that really differ.
    return float((2 if epsilon > 1e-10 else 32) * epsilon * magnitude + np.finfo(float).tiny)


def form_groups(found: Sequence[tuple[Array, Array]], magnitude: float, epsilon: float) -> Groups:
    """Merge the parts' distinct values; those equal up to rounding error form one group."""
    values, counts = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    order = np.argsort(values)
    values, counts = values[order], counts[order]
    tolerance = score_tolerance(magnitude, epsilon)
    gaps = np.diff(values, prepend=-np.inf)
    apart = gaps > tolerance
    # Dense continuous scores form long chains of near neighbours, which must not become one group.
    chain_start = np.maximum.accumulate(np.where(apart, values, -np.inf))
    link = np.floor((values - chain_start) / (2 * tolerance))
    starts = np.flatnonzero(apart | (np.diff(link, prepend=0) > 0))
    least = values[starts]
    most = np.maximum.reduceat(values, starts)
    with np.errstate(all="ignore"):
        tidy = np.round(most, int(-np.log10(tolerance)) - 1)
    return Groups(
        np.where((least <= tidy) & (tidy <= most), tidy, least),
        np.add.reduceat(counts, starts).astype(np.int64),
        (least - np.where(apart, gaps / 2, 0)[starts])[1:],
    )


class Tally(NamedTuple):
    """The non-missing values of one column, by group."""

    count: Array
    mean: Array
    squares: Array
    """The squares about the mean; 0 unless asked for."""
    persons: Array = None
    """The number of values, which `count` is too unless they have weights."""


@kernel
def _spread(columns: Sequence[Array], codes: Array, weights: Array, *, n_groups: int) -> Tally:
    xp = namespace(codes)
    values, present = filled(xp.stack(list(columns)))
    persons = segment_sum(present, codes, n_groups)
    share = present if weights is None else present * weights
    count = persons if weights is None else segment_sum(share, codes, n_groups)
    mean = segment_sum(share * values, codes, n_groups) / xp.maximum(count, 1.0)
    deviation = values - xp.take(mean, codes, axis=1)
    return Tally(count, mean, segment_sum(share * deviation * deviation, codes, n_groups), persons)


def tally_with_squares(
    columns: Sequence[Array], codes: Array, n_groups: int, weights: Array = None
) -> Tally:
    """Some persons' tally on the host, with a row for each column. Weights are 1 or more."""
    found = to_host(_spread(columns, codes, weights, n_groups=n_groups))
    return Tally(*(array.astype(np.float64) for array in found))


def tally_of_sums(count: Array, total: Array) -> Tally:
    with np.errstate(all="ignore"):
        return Tally(count, total / count, 0.0, count)


def merge_tallies(parts: Sequence[Tally]) -> Tally:
    """Pool the parts; a group without values has mean NaN."""
    count, mean, squares, persons = parts[0]
    for part in parts[1:]:
        total, step = count + part.count, part.mean - mean
        share = part.count / np.maximum(total, 1)
        squares = squares + part.squares + step**2 * count * share
        count = total
        mean = mean + step * share
        persons = persons + part.persons
    return Tally(count, np.where(count > 0, mean, np.nan), squares, persons)
