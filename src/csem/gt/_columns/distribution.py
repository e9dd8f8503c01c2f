"""What is counted and summed over all persons, once their rows have been reduced."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, map_arrays, namespace, sum_blocks, to_host
from csem._backend.parts import Parts
from csem._calls import DataError, Remedy
from csem._maths.bands import decile_edges, decile_sums
from csem._maths.score_groups import Groups, distinct, form_groups
from csem.gt._columns import shrinkage
from csem.gt._columns.intervals import band_sums
from csem.gt._columns.shrinkage import Sample, Shrinkage
from csem.gt._estimate.pooled import PooledEstimates, constants_of
from csem.gt._estimate.rows import RowStatistics, persons_per_block

MOST_DISTRIBUTED_SCORES = 2_000_000
"""Distinct conditioning values, counted per chunk, that Dask data may have."""
MOST_PATTERNS = 100_000
_BLOCK_WIDTH = 8


class ScoreDistribution(NamedTuple):
    """How the persons spread over the scores."""

    groups: Groups | None
    """Only for Dask. Other rows are grouped when that is needed, by `groups_of`."""
    band_sums: Array
    n_floor: int
    n_ceiling: int
    n_extreme: int
    n_fractional: int | None = None
    """Persons with a response that is no whole number; None if the rows do not tell."""
    shape_sums: Array = None
    """The first sums of the shrunk CSEM."""
    decile_sums: Array = None
    """The sums of the true-score band."""


def _part_sums(function: Callable[..., Array], *known: Any) -> Callable[[RowStatistics], Array]:
    return partial(_summed, function=function, known=known)


def _summed(rows: RowStatistics, *, function: Callable[..., Any], known: Any) -> Any:
    place = Place.of(rows.s2)
    known = place.put(known)
    length = persons_per_block(rows, _BLOCK_WIDTH)
    rows = rows._replace(exact_moments=())
    sums = sum_blocks(lambda block: function(block, *known), rows, length=length)
    return map_arrays(lambda values: values.astype(np.float64), to_host(sums))


@kernel
def _distribution_sums(
    rows: RowStatistics, edges: Array, counts: Array, sample: Sample | None
) -> tuple[Array, ...]:
    """The counts of floor, ceiling, extreme and fractional rows, the band sums and the shape sums.

    Rows that were stored without a shrunk CSEM lack the last count, and the last sums.
    """
    xp = namespace(rows.s2)
    masks = rows.floor, rows.ceiling, rows.floor | rows.ceiling, rows.fractional
    flags = xp.stack([xp.count_nonzero(mask) for mask in masks if mask is not None])
    sums = flags, band_sums(rows, edges, counts)
    return sums if sample is None else (*sums, shrinkage.shape_sums(rows, sample))


def _distinct_scores(rows: RowStatistics, *, most: float = np.inf) -> tuple[Array, Array]:
    scores, sizes = distinct(rows.conditioning)
    if len(scores) > most:
        raise DataError(
            f"One chunk has {len(scores):,} distinct scores, so by_score would be as large as "
            f"the data; Dask data may have {MOST_DISTRIBUTED_SCORES:,}, counted per chunk.",
            Remedy("Pass rounded scores as {}.", conditioning=...),
        )
    return scores, sizes


def _merged(scores: Sequence[tuple[Array, Array]], pooled: PooledEstimates) -> Groups:
    magnitude = max(-pooled.low, pooled.high)
    if pooled.settings.custom_conditioning:
        magnitude = max(np.abs(values).max(initial=0) for values, _ in scores)
    return form_groups(scores, magnitude, pooled.epsilon)


def groups_of(rows: Parts[RowStatistics], pooled: PooledEstimates) -> Groups:
    """The score groups. Continuous scores make as many as there are persons."""
    return _merged(rows.map(_distinct_scores).collect(), pooled)


def _count_part(rows: RowStatistics, *, counters: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(counter and counter(rows) for counter in counters)


def sample_of(low: float, high: float, mean: float, sd: float) -> Sample:
    return Sample(low, high, mean, sd * sd, 1 / sd if sd else 0.0)


def fit_sample(pooled: PooledEstimates) -> Sample:
    sample = sample_of(pooled.low, pooled.high, pooled.grand_mean, pooled.score_sd)
    return sample._replace(complete=constants_of(pooled).complete)


def edges_of(pooled: PooledEstimates) -> Array:
    return decile_edges(pooled.grand_mean, pooled.score_sd)


def _decile_sums(rows: RowStatistics, edges: Array, n: float, low: float, high: float) -> Array:
    return decile_sums(rows.score, rows.s2, rows.own.n if rows.own else n, edges, low, high)


def decile_counter(pooled: PooledEstimates) -> Callable[[RowStatistics], Array]:
    known = edges_of(pooled), float(pooled.n_items), pooled.low, pooled.high
    return _part_sums(_decile_sums, *known)


def score_distribution_of(
    rows: Parts[RowStatistics], pooled: PooledEstimates, shrinks: bool, limited: bool = True
) -> ScoreDistribution:
    """Dask reads the data again for each pass, so this one takes along what is needed later."""
    most = MOST_DISTRIBUTED_SCORES / len(rows.items) if limited else np.inf
    by_score = partial(_distinct_scores, most=most) if rows.lazy else None
    sample = fit_sample(pooled) if shrinks else None
    sums = _part_sums(_distribution_sums, edges_of(pooled), pooled.counts.astype(float), sample)
    deciles = decile_counter(pooled) if shrinks and rows.lazy else None
    results = rows.map(partial(_count_part, counters=(by_score, sums, deciles))).collect()
    scores, part_sums, part_deciles = zip(*results, strict=True)
    flags, bands, *shape = (np.sum(each, axis=0) for each in zip(*part_sums, strict=True))
    n_floor, n_ceiling, n_extreme, *n_fractional = map(int, flags)
    return ScoreDistribution(
        groups=_merged(scores, pooled) if by_score else None,
        band_sums=bands,
        n_floor=n_floor,
        n_ceiling=n_ceiling,
        n_extreme=n_extreme,
        n_fractional=n_fractional[0] if shrinks else None,
        shape_sums=shape[0] if shrinks else None,
        decile_sums=sum(part_deciles) if deciles else None,
    )


def fit_shrinkage(rows: Parts[RowStatistics], sample: Sample, shape: Array) -> Shrinkage:
    """Fit the model in two more passes, given the `shape` sums of the score distribution."""
    return shrinkage.fitted(
        lambda function, known: sum(rows.map(_part_sums(function, known)).collect()), sample, shape
    )


def _distinct(words: Array) -> Array:
    import pandas as pd

    return pd.DataFrame(words).drop_duplicates().to_numpy()[:MOST_PATTERNS]


def _patterns(rows: RowStatistics) -> Array:
    assert rows.own is not None
    return _distinct(to_host(rows.own.pattern))


def count_patterns(rows: Parts[RowStatistics]) -> int:
    """Distinct sets of items answered, counted up to `MOST_PATTERNS`."""
    return len(_distinct(np.concatenate(rows.map(_patterns).collect())))
