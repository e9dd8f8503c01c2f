"""The one resampler of persons: their features, weights W, and a statistic of the weighted sums.

W has a row for each replicate and a column for each person. In the bootstrap it counts how often
the person was drawn. Nothing here depends on that, so any `Weights` will do.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from csem._backend import (
    Array,
    Draws,
    Place,
    block_length,
    block_lengths,
    block_slices,
    filled,
    join,
    kernel,
    map_blocks,
    map_tasks,
    namespace,
    occurrences,
    row_dots,
    sum_blocks,
    to_host,
)
from csem._maths.intervals import acceleration

MOST_RESAMPLES = 10**8
_VALUES_PER_WAVE = 2**23
_LARGE_ARRAY = 6_000_000
"""Values that an array may have on a CPU, where blocks that fit the cache would be too thin."""


class Columns(NamedTuple):
    """Another layout of W. Persons who share a column add their weights."""

    of_person: Array
    n: int


class Weights(Protocol):
    """A source of W."""

    @property
    def n_replicates(self) -> int: ...

    def blocks(
        self, place: Place, lengths: Sequence[int], n_persons: int, columns: Columns | None
    ) -> Iterator[Callable[[], Array]]:
        """Yield a function that makes each block of rows. The functions may run side by side."""


class BootstrapCounts(NamedTuple):
    """How often each person occurs among as many draws."""

    rng: Draws
    n_replicates: int

    def blocks(
        self, place: Place, lengths: Sequence[int], n_persons: int, columns: Columns | None
    ) -> Iterator[Callable[[], Array]]:
        slots, width = columns or (None, n_persons)

        placed: dict[Any, Array] = {}

        def counts(draw: Callable[[], Array]) -> Array:
            indices = draw()
            where = Place.of(indices)
            if columns and where.xp not in placed:  # They go once to where the indices are drawn.
                placed[where.xp] = where.indices(slots)
            found = occurrences(indices, width, f"f{place.itemsize}", placed.get(where.xp))
            return place.floats(found)

        return (partial(counts, draw) for draw in self.rng.integer_tasks(place, lengths, n_persons))


def item_counts(rng: Draws, place: Place, n_resamples: int, n_items: int) -> Array:
    """All of the item bootstrap's W, where it was drawn; on the host in the smallest type."""
    lengths = block_lengths(place, n_resamples, block_length(place, n_items))
    blocks = rng.integers(place, lengths, n_items)
    return join([occurrences(rows, n_items, np.min_scalar_type(n_items)) for rows in blocks])


class Features(ABC):
    """What persons bring to a statistic."""

    place: Place
    n_persons: int
    width: int
    """Values in the largest array of one replicate's sums, or of what is made of them."""
    columns: Columns | None = None
    is_kept = True
    """False if each call of `sums` has to make the features again."""

    @abstractmethod
    def sums(self, weights: Array) -> Any:
        """Their sums under each row of `weights`."""


class JackknifeFeatures(Features):
    """Features that have a jackknife too."""

    @abstractmethod
    def without_each(self, of_sums: Callable[[Any, int], Array]) -> Array:
        """A statistic without each person in turn."""


@kernel
def _weighted_sums(weights: Array, features: Array) -> Array:
    return weights @ features


@kernel
def _squared_influence(weights: Array, features: Array, slopes: Array, centre: Array) -> Array:
    influence = slopes @ features.mT - centre
    return row_dots(weights * influence, influence)


class FeatureRows(JackknifeFeatures):
    """A row of `n_features` for each row of `x`, which `function` makes for a block of them.

    They are kept unless they are far larger than `x`, as products of all pairs of items are.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        x: Array,
        n_features: int,
        columns: Columns | None = None,
    ) -> None:
        self.place, self.columns = Place.of(x), columns
        self.width = 4 * n_features  # A statistic holds a few arrays as large as its sums.
        self.n_persons = len(columns.of_person) if columns else x.shape[0]
        least = max(1, min(256, _LARGE_ARRAY // n_features))
        self._length = block_length(self.place, n_features, least=least)
        n_rows, n_columns = x.shape
        self.is_kept = n_features <= 5 * n_columns or n_rows <= max(
            self._length, _LARGE_ARRAY // n_features
        )
        self._rows = map_blocks(function, x, length=self._length) if self.is_kept else x
        self._function = (lambda features: features) if self.is_kept else function

    def _over_persons(self, term: Callable[..., Array], weights: Array, *more: Array) -> Array:
        if self.is_kept:
            return term(weights, self._rows, *more)
        return sum_blocks(
            lambda rows, theirs: term(theirs.mT, self._function(rows), *more),
            self._rows,
            weights.mT,
            length=self._length,
        )

    def sums(self, weights: Array) -> Array:
        return self._over_persons(_weighted_sums, weights)

    def squared_influence(self, weights: Array, slopes: Array, centre: Array) -> Array:
        """Σw·(slopes·features − centre)², with a row of `slopes` for each replicate."""
        return self._over_persons(_squared_influence, weights, slopes, centre)

    def without_each(self, of_sums: Callable[[Array, int], Array]) -> Array:
        total = self.sums(self.place.full((1, self.n_persons), 1.0))
        return map_blocks(
            lambda rows: of_sums(total - self._function(rows), self.n_persons - 1),
            self._rows,
            length=self._length,
        )


F = TypeVar("F", bound=Features, covariant=True)


@dataclass(frozen=True)
class Statistic(Generic[F]):
    """A function of the sums of `features`, and of the number of persons in them."""

    features: F
    of_sums: Callable[[Any, int], Any]

    def under(self, weights: Array) -> Any:
        return self.of_sums(self.features.sums(weights), self.features.n_persons)


@dataclass(frozen=True)
class WithErrors(Statistic[FeatureRows]):
    """Coefficients with their standard errors by the delta method: √Σw·influence².

    From the sums, `influence` gives the slopes and the centre of each coefficient in turn.
    """

    influence: Callable[[Array], Iterable[tuple[Array, Array]]]

    def under(self, weights: Array) -> tuple[Array, Array]:
        xp, sums = namespace(weights), self.features.sums(weights)
        squares = [self.features.squared_influence(weights, *each) for each in self.influence(sums)]
        return self.of_sums(sums, self.features.n_persons), xp.sqrt(xp.stack(squares, axis=1))


def jackknife_acceleration(statistic: Statistic[JackknifeFeatures], estimate: Array) -> Array:
    """BCa's a for each of the statistic's coefficients, on the host."""
    left_out = statistic.features.without_each(statistic.of_sums)
    xp = namespace(left_out)
    change, defined = filled(left_out - Place.of(left_out).floats(estimate))
    sums = (xp.sum(change**power, axis=0) for power in (1, 2, 3))
    return to_host(acceleration(xp.sum(defined, axis=0), *sums))


def _replicates_per_block(features: Sequence[Features], batch: int | None) -> int:
    """Each product reads all the features, which takes dozens of replicates to pay for.

    Features that are made again for each block take hundreds.
    """
    width = max(max(each.n_persons, each.width) for each in features)
    if all(each.is_kept for each in features):
        least = min(64, _LARGE_ARRAY // (2 * width))
    else:
        least = min(256, _LARGE_ARRAY // width)
    return block_length(features[0].place, width, batch, least=max(1, least))


def resample(
    statistics: Sequence[Statistic[Features]],
    weights: Weights,
    *,
    batch: int | None = None,
    progress: str | None = None,
    result_width: int = 1,
) -> Iterator[tuple[Any, ...]]:
    """Yield the value of each statistic under the same W, for each block of replicates in order.

    The statistics must be of the same persons, in the same columns. Blocks run in waves, so that
    results of `result_width` values do not pile up.
    """
    features = [statistic.features for statistic in statistics]
    place = features[0].place
    lengths = block_lengths(place, weights.n_replicates, _replicates_per_block(features, batch))
    makers = weights.blocks(place, lengths, features[0].n_persons, features[0].columns)

    def work(make_weights: Callable[[], Array]) -> tuple[Any, ...]:
        block = make_weights()
        return tuple(statistic.under(block) for statistic in statistics)

    for wave in block_slices(len(lengths), max(2, _VALUES_PER_WAVE // result_width)):
        n_blocks = wave.stop - wave.start
        yield from map_tasks(place, work, islice(makers, n_blocks), progress, n_blocks)
