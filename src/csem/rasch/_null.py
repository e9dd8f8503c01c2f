"""The Martin-Löf statistic, and its null distribution by exact conditional sampling."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    join,
    kernel,
    namespace,
    progress_bar,
    row_sums,
    segment_sum,
    to_host,
)
from csem.rasch import _kernels as k
from csem.rasch import _solver
from csem.rasch._subscales import Subscales, expectations, margins

# A step of the fit is many small operations, so a block must hold many replicates to pay for them.
_LEAST_REPLICATES = 64
_MOST_BLOCK_VALUES = 2**24


@kernel
def statistic(joint: Array, totals: Array, whole: Array, parts: Sequence[Array]) -> Array:
    """T = 2[Σ n_s ln(n_s/N) − Σ n_t ln(n_t/N) + Σ ℓ_d − ℓ]."""
    xp, n = namespace(joint), row_sums(totals)[..., None]

    def saturated(counts: Array) -> Array:
        return row_sums(counts * xp.log(xp.where(counts > 0, counts, n) / n))

    return xp.maximum(2 * (saturated(joint) - saturated(totals) + sum(parts) - whole), 0.0)


@kernel
def _largest(residuals: Array) -> Array:
    xp = namespace(residuals)
    return xp.max(xp.where(xp.isnan(residuals), 0.0, abs(residuals)), axis=-1)


class Replicates(NamedTuple):
    statistic: Array
    largest_residual: Array
    converged: Array


def null_blocks(
    s: Subscales,
    n_resamples: int,
    rng: np.random.Generator,
    min_expected: float,
    batch: int | None,
    progress: str | None,
) -> Iterator[Replicates]:
    """Sample and refit the replicates a block at a time."""
    place, layout, beta = Place.of(s.joint), s.layout, s.null.beta
    n, (n_items, n_categories) = s.table.responses.n_persons, beta.shape
    tables = k.sampler_tables(beta, s.whole.totals, n_persons=n)
    strides = place.indices(layout.strides())
    # Every refit starts from the null model and its expected information, close to its answer.
    expected = expectations(beta, s.joint, s.cells, 0.0, layout=layout)[0]
    whole, parts = margins(s.table.counts, expected, s.cells, layout=layout)
    starts = [beta, *(beta[layout.items(d), :] for d in range(len(parts)))]
    inverses = [
        place.floats(
            _solver.covariance(start, _solver.information(start, counts.totals), n, ridge=0.1)
        )
        for start, counts in zip(starts, (whole, *parts), strict=True)
    ]
    width = max(n * n_items, layout.n_cells, (n_items * n_categories) ** 2)
    least = min(_LEAST_REPLICATES, max(1, _MOST_BLOCK_VALUES // width))
    length = block_length(place, width, batch, least=least)
    for block in progress_bar(block_slices(n_resamples, length), progress):
        # Replicate by replicate, so that the size of a block does not change the draws.
        uniforms = 1 - rng.random((block.stop - block.start, n_items, n)).swapaxes(0, 1)
        codes, categories = k.sample(place.floats(uniforms), tables, strides)
        joint = segment_sum(place.full(codes.shape, 1.0), codes, layout.n_cells)
        whole, parts = margins(categories, joint, s.cells, layout=layout)
        null, *alone = (
            _solver.maximise(start, inverse, counts, n, gain=1e-10)
            for start, inverse, counts in zip(starts, inverses, (whole, *parts), strict=True)
        )
        yield Replicates(
            statistic(joint, whole.totals, null.loglik, [fit.loglik for fit in alone]),
            _largest(expectations(null.beta, joint, s.cells, min_expected, layout=layout)[1]),
            place.xp.all(place.xp.stack([fit.converged for fit in (null, *alone)]), axis=0),
        )


def degrees_of_freedom(s: Subscales) -> int:
    """Π(M_d + 1) − M − D, counting only the scores that unused categories leave possible."""

    def n_scores(beta: Array, size: int) -> int:
        return int(to_host(k.is_possible(k.gamma(beta, size)[0])).sum())

    layout, beta = s.layout, s.null.beta
    sizes = [n_scores(beta[layout.items(d), :], size) for d, size in enumerate(layout.shape)]
    varying = max(sum(size > 1 for size in sizes), 1)
    return math.prod(sizes) - n_scores(beta, layout.n_totals) - varying + 1


def replicates_until(
    blocks: Iterable[Replicates], bar: float, stop_after: int | None
) -> tuple[Replicates, bool]:
    """The replicates up to the `stop_after`-th that reaches `bar`, and whether there is one."""
    if stop_after is None:
        return join(list(blocks)), False
    kept: list[Replicates] = []
    for block in blocks:
        reached = np.flatnonzero(to_host(block.statistic) >= bar)
        if len(reached) >= stop_after:
            end = int(reached[stop_after - 1]) + 1
            return join([*kept, Replicates(*(values[:end] for values in block))]), True
        kept.append(block)
        stop_after -= len(reached)
    return join(kept), False
