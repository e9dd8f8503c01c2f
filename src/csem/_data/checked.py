"""Validated responses: a persons × items table, its labels and its moments."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    epsilon,
    kernel,
    map_blocks,
    namespace,
    precise,
    to_host,
)
from csem._backend.parts import Parts, is_dask
from csem._calls import DataError, Remedy, counted, personal, quoted
from csem._data.missing import PairwiseMoments, count_answers, pairwise_moments
from csem._data.tables import RowLabels, as_vector
from csem._maths.moments import Moments, scan, without_rounding_noise

if TYPE_CHECKING:
    import pandas as pd


class Rows(NamedTuple):
    """The rows of one part that are kept."""

    values: Array
    labels: RowLabels
    kept: Array | None
    """Positions within the part; None if every row is kept."""


class AnswerCounts(NamedTuple):
    """How many responses there are."""

    by_item: Array
    rows_by_count: Array
    """How many persons gave 0, 1, … J."""


class Spread(NamedTuple):
    """One value for each item."""

    n: Array
    mean: Array
    sd: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Responses:
    """A table in parts, with what the first pass found."""

    parts: Parts[Rows]
    sizes: Sequence[int]
    input_sizes: Sequence[int]
    input_labels: RowLabels
    items: Sequence[Hashable]
    moments: Moments | PairwiseMoments
    """None only for an analysis whose `Needs` say that it can do without."""
    low: Array
    high: Array
    like: Array
    """An empty vector of the library and float type in which the parts are analysed."""
    n_missing: int = 0
    """Missing answers in the rows that are kept, also if they were filled with 0."""
    missing_answers: AnswerCounts | None = None
    """None if the parts are complete."""
    nouns: tuple[str, str] = ("row", "column")
    """What messages call a person and an item."""

    @cached_property
    def labels(self) -> pd.Index | None:
        """The labels of the rows that are kept, if the table came with labels that are at hand."""
        if self.input_labels is None or not self.n_dropped:
            return self.input_labels
        return self.parts.items[0].labels if len(self.parts.items) == 1 else None

    @property
    def at_hand(self) -> bool:
        """Whether the table is in the host's memory."""
        return not self.parts.lazy and isinstance(self.like, np.ndarray)

    def rows_at(self, positions: Sequence[int]) -> Array:
        """A few rows, on the host."""
        at = np.array(positions, int)
        ends = pairwise(accumulate(self.sizes, initial=0))
        own = self.parts.each([np.sort(at[(at >= a) & (at < b)]) - a for a, b in ends])
        rows = np.concatenate(self.parts.map(_rows_at, own).collect(), dtype=float)
        return rows[np.argsort(np.argsort(at))]

    def cell(self, label: Hashable, column: int) -> str:
        person, item = personal(quoted(label)), quoted(self.items[column])
        return f"{self.nouns[0]} {person}, {self.nouns[1]} {item}"

    @property
    def epsilon(self) -> float:
        return epsilon(self.like)

    @property
    def n_persons(self) -> int:
        return sum(self.sizes)

    @property
    def n_items(self) -> int:
        return len(self.items)

    @property
    def n_dropped(self) -> int:
        return sum(self.input_sizes) - self.n_persons

    @property
    def answered(self) -> Array:
        """Responses by item."""
        return (
            self.missing_answers.by_item
            if self.missing_answers
            else np.full(self.n_items, float(self.n_persons))
        )

    @property
    def complete_moments(self) -> Moments:
        assert isinstance(self.moments, Moments)
        return self.moments

    @property
    def spread(self) -> Spread:
        m = self.moments
        sd = np.sqrt(np.maximum(m.item_variances, 0))
        return Spread(self.answered, m.mean, sd, self.low, self.high)

    def first_offence(self, allowed: Callable[[Array], Array]) -> tuple[Any, int, float] | None:
        """Row label, column and value of the first response for which `allowed` is false."""
        search = partial(_first_offence, allowed=allowed, may_be_missing=bool(self.missing_answers))
        found = self.parts.map(search).collect()
        return next(filter(None, found), None)

    def require(self, allowed: Callable[[Array], Array], *need: str | Remedy) -> None:
        """Raise at the first offence, with `need` as the advice."""
        if found := self.first_offence(allowed):
            label, j, value = found
            raise DataError(f"data holds {value:g} in {self.cell(label, j)}.", *need)

    def whole(self, purpose: str) -> Rows:
        """The table in one piece, for work that cannot run distributed."""
        if self.parts.lazy or len(self.parts.items) > 1:
            raise distributed(purpose)
        return self.parts.items[0]

    def per_person(self, vector: Any, name: str) -> Parts[Array]:
        """A vector with one value per input row, cut and cleaned like the table."""
        if is_dask(vector):
            values = vector.to_dask_array(lengths=True) if hasattr(vector, "index") else vector
            values = values.compute_chunk_sizes() if np.isnan(values.shape[0]) else values
        else:
            values = as_vector(vector, name)
        require_one_each(values, sum(self.input_sizes), name)
        pieces = self.parts.split(values, self.input_sizes)
        return self.parts.map(partial(_kept_values, name=name), pieces)


def as_responses(x: Array, items: Sequence[Hashable], labels: RowLabels | None = None) -> Responses:
    """A table that an analysis has put together from checked scores. No row is empty."""
    place, (n_rows, j) = Place.of(x), x.shape
    n, _, sums = count_answers(x, 1, None)
    n_missing = int(n_rows * j - sums.count.sum())
    by_count = np.bincount(to_host(n).astype(int), minlength=j + 1) if n_missing else None
    return Responses(
        parts=Parts([Rows(x, range(n_rows) if labels is None else labels, None)]),
        sizes=[n_rows],
        input_sizes=[n_rows],
        input_labels=None,
        items=items,
        moments=pairwise_moments(Parts([x]), n_rows, sums.mean, sampled=True)
        if n_missing
        else without_rounding_noise(scan(x, None), place.epsilon).moments,
        low=sums.low,
        high=sums.high,
        like=place.full((0,), 0.0),
        n_missing=n_missing,
        missing_answers=AnswerCounts(sums.count, by_count) if n_missing else None,
    )


def distributed(purpose: str) -> DataError:
    return DataError(
        f"{purpose} cannot run on distributed data, and csem gathers nothing by itself. "
        "Bring the data, or a sample of them, onto one device first."
    )


def require_one_each(values: Array, n_rows: int, name: str) -> None:
    if tuple(values.shape) != (n_rows,):
        raise DataError(
            f"{name} has {counted(values.shape[0], 'value')} but the data have "
            f"{counted(n_rows, 'row')}. Give one value per input row, dropped rows included."
        )


def _rows_at(rows: Rows, positions: Array) -> Array:
    if isinstance(rows.values, np.ndarray):
        return rows.values[positions]
    with precise(rows.values):
        place = Place.of(rows.values)
        return to_host(place.xp.take(rows.values, place.indices(positions), axis=0))


@kernel
def _offences(x: Array, allowed: Array, *, may_be_missing: bool) -> tuple[Array, Array]:
    """Where they are, and whether there is any."""
    offences = ~allowed & (x == x) if may_be_missing else ~allowed
    return offences, namespace(x).any(offences)[None]


def _first_offence(
    rows: Rows, *, allowed: Callable[[Array], Array], may_be_missing: bool
) -> tuple[Any, int, float] | None:
    def offences(block: Array) -> tuple[Array, Array]:
        return _offences(block, allowed(block), may_be_missing=may_be_missing)

    x, xp = rows.values, namespace(rows.values)
    length = block_length(Place.of(x), x.shape[1])
    if not to_host(map_blocks(lambda block: offences(block)[1], x, length=length)).any():
        return None
    i, j = (int(axis[0]) for axis in xp.nonzero(offences(x)[0]))
    return rows.labels[i], j, float(x[i, j])


def _kept_values(rows: Rows, values: Array, *, name: str) -> Array:
    place = Place.of(rows.values)
    values = place.floats(values)
    values = values if rows.kept is None else place.xp.take(values, rows.kept)
    if not place.xp.all(place.xp.isfinite(values)):
        i = int(np.isfinite(to_host(values)).argmin())
        raise DataError(
            f"{name} is {float(values[i])} in row {personal(quoted(rows.labels[i]))}. "
            "Give a finite value for every row that is used, or drop that row."
        )
    # A copy: columns computed later must not see the caller change their array.
    return place.xp.asarray(values, copy=True)
