"""Score groups, and averages over them that merge across the parts of a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, segment_sum, to_host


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
        return place.xp.searchsorted(place.floats(self.edges), conditioning, side="right")


def distinct(conditioning: Array) -> tuple[Array, Array]:
    """The distinct values and how often each occurs."""
    values, counts = namespace(conditioning).unique_counts(conditioning)
    return to_host(values).astype(np.float64), to_host(counts)


def form_groups(found: Sequence[tuple[Array, Array]], magnitude: float, epsilon: float) -> Groups:
    """Merge the parts' distinct values; those equal up to rounding error form one group."""
    values, counts = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    order = np.argsort(values)
    values, counts = values[order], counts[order]
    # float32 has no digits to spare: a wide margin would merge scores that really differ.
    tolerance = (2 if epsilon > 1e-10 else 32) * epsilon * magnitude + np.finfo(float).tiny
    gaps = np.diff(values, prepend=-np.inf)
    apart = gaps > tolerance
    # Dense continuous scores form long chains of near neighbours, which must not become one group.
    chain_start = np.maximum.accumulate(np.where(apart, values, -np.inf))
    link = np.floor((values - chain_start) / (2 * tolerance))
    starts = np.flatnonzero(apart | (np.diff(link, prepend=0) > 0))
    least, most = values[starts], np.maximum.reduceat(values, starts)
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
    """About the mean; 0 unless asked for."""


@kernel
def _tally(values: Array, codes: Array, *, n_groups: int, squares: bool) -> Tally:
    xp = namespace(values)
    present = ~xp.isnan(values)
    count = segment_sum(xp.astype(present, values.dtype), codes, n_groups)
    mean = segment_sum(xp.where(present, values, 0.0), codes, n_groups) / xp.maximum(count, 1.0)
    if not squares:
        return Tally(count, mean, xp.zeros_like(mean))
    deviation = xp.where(present, values - xp.take(mean, codes), 0.0)
    return Tally(count, mean, segment_sum(deviation * deviation, codes, n_groups))


def tally_part(values: Array, codes: Array, n_groups: int, squares: bool) -> tuple[Array, Tally]:
    """One part's tally on the host, for the groups that have values there."""
    tally = to_host(
        _tally(Place.of(values).floats(values), codes, n_groups=n_groups, squares=squares)
    )
    found = np.flatnonzero(tally.count)
    return found, Tally(*(array[found].astype(np.float64) for array in tally))


def merge_tallies(parts: Sequence[tuple[Array, Tally]], n_groups: int) -> Tally:
    """Pool the parts; a group without values has mean NaN."""
    count, mean, squares = np.zeros((3, n_groups))
    for found, part in parts:
        total, step = count[found] + part.count, part.mean - mean[found]
        squares[found] += part.squares + step**2 * count[found] * part.count / total
        mean[found] += step * (part.count / total)
        count[found] = total
    return Tally(count, np.where(count > 0, mean, np.nan), squares)
