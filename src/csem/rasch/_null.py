"""The Martin-Löf statistic, and its null distribution by exact conditional sampling."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Draws,
    Place,
    block_length,
    block_lengths,
    block_slices,
    is_gpu,
    join,
    kernel,
    map_tasks,
    n_threads,
    namespace,
    precise,
    progress_bar,
    row_sums,
    rows_of,
    segment_sum,
    shared_length,
    steady,
    to_host,
)
from csem._maths.polynomials import is_possible
from csem.rasch import _kernels as k
from csem.rasch import _solver
from csem.rasch._subscales import Layout, Subscales, expectations, margins

# A step of the fit is many small operations, so a block must hold many replicates to pay for them.
_LEAST_REPLICATES = 64
_MOST_BLOCK_VALUES = 2**24
_FEWEST_FITTED, _MOST_FITTED = 256, 512
"""Replicates that one of NumPy's threads fits at once."""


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


def _padded(uniforms: Array, size: int) -> Array:
    xp, missing = namespace(uniforms), size - uniforms.shape[0]
    return (
        xp.concat([uniforms, xp.broadcast_to(uniforms[:1, ...], (missing, *uniforms.shape[1:]))])
        if missing
        else uniforms
    )


@kernel
def _sampled(
    uniforms: Array, tables: tuple[Array, Array], strides: Array, *, n_cells: int
) -> tuple[Array, Array]:
    """Each replicate's joint table and category counts."""
    xp, place = namespace(uniforms), Place.of(uniforms)
    codes, categories = k.sample(xp.permute_dims(uniforms, (1, 0, 2)), tables, strides)
    return segment_sum(place.full(codes.shape, 1.0), codes, n_cells), categories


@kernel
def _judge(
    joint: Array,
    totals: Array,
    fits: Sequence[tuple[Array, ...]],
    cells: Array,
    min_expected: float,
    *,
    layout: Layout,
) -> Replicates:
    xp, (betas, logliks, converged) = namespace(joint), zip(*fits, strict=True)
    return Replicates(
        statistic(joint, totals, logliks[0], logliks[1:]),
        _largest(expectations(betas[0], joint, cells, min_expected, layout=layout)[1]),
        xp.all(xp.stack(list(converged)), axis=0),
    )


def _block_length(place: Place, s: Subscales, batch: int | None) -> int:
    """How many replicates are sampled at once."""
    n, (n_items, n_categories) = s.table.responses.n_persons, s.null.beta.shape
    width = max(n * n_items, s.layout.n_cells, (n_items * n_categories) ** 2)
    least = min(_LEAST_REPLICATES, max(1, _MOST_BLOCK_VALUES // width))
    return block_length(place, width, batch, least=least)


def _blocks_per_fit(place: Place, s: Subscales, lengths: Sequence[int], batch: int | None) -> int:
    """A fit needs only the counts, so it can take the replicates of several blocks at once."""
    n_parameters = math.prod(s.null.beta.shape)
    width = max(s.layout.n_cells, n_parameters * max(n_parameters, s.layout.n_totals))
    if is_gpu(place):
        n_replicates = block_length(place, width, batch)
    elif place.xp is np and batch is None:
        shared = shared_length(sum(lengths), _FEWEST_FITTED, _MOST_FITTED)
        # Every thread holds a fit. With a generator that cannot jump, it holds the draws too.
        size = max(4 * width, math.prod(s.table.x.shape))
        n_replicates = min(shared + lengths[0] - 1, _MOST_BLOCK_VALUES // size)
    else:
        return 1
    most = max(1, n_replicates // lengths[0])
    return math.ceil(len(lengths) / math.ceil(len(lengths) / most))


def rewind(rng: Draws, s: Subscales, n_used: int, n_resamples: int, batch: int | None) -> None:
    """After an early stop, leave the generator at the end of NumPy's block, on every backend."""
    place = Place.of(s.table.x)
    on_host = Place.of(np.zeros(0, f"f{place.itemsize}"))
    length = _block_length(on_host, s, batch)
    n_drawn = min(length * math.ceil(n_used / length), n_resamples)
    rng.rewind(n_drawn * math.prod(s.table.x.shape))


def null_blocks(
    s: Subscales,
    n_resamples: int,
    rng: Draws,
    *,
    min_expected: float,
    may_stop: bool,
    batch: int | None,
    progress: str | None,
) -> Iterator[Replicates]:
    """Sample and refit the replicates in blocks. If the test `may_stop`, little is done ahead."""
    place, layout, beta = Place.of(s.table.x), s.layout, s.null.beta
    n, n_items = s.table.responses.n_persons, beta.shape[0]
    tables = place.put(k.sampler_tables(beta, s.whole.totals, n_persons=n))
    strides, cells = place.indices(layout.strides()), place.indices(s.cells)
    # Every refit starts from the null model and its expected information, close to its answer.
    expected = expectations(beta, s.joint, s.cells, 0.0, layout=layout)[0]
    whole, parts = margins(s.whole.categories, expected, s.cells, layout=layout)
    starts = [beta, *(beta[layout.items(d), :] for d in range(len(parts)))]
    inverses = [
        place.floats(
            _solver.covariance(start, _solver.information(start, counts.totals), n, ridge=0.1)
        )
        for start, counts in zip(starts, (whole, *parts), strict=True)
    ]
    starts, n_steps = list(map(place.floats, starts)), [0] * len(starts)
    lengths = block_lengths(place, n_resamples, _block_length(place, s, batch))
    per_fit = 1 if may_stop and place.xp is np else _blocks_per_fit(place, s, lengths, batch)

    def sample(draw: Callable[[], Array]) -> tuple[Array, Array]:
        uniforms = draw()
        with precise(uniforms):
            above_zero = place.floats(1 - uniforms)
        padded = _padded(above_zero, steady(place, uniforms.shape[0], lengths[0]))
        return _sampled(padded, tables, strides, n_cells=layout.n_cells)

    def refit(task: tuple[slice, Iterable[Callable[[], Array]]]) -> Replicates:
        blocks, draws = task
        sampled = list(map(sample, draws))
        while len(sampled) < steady(place, len(sampled), per_fit):
            sampled.append(sampled[-1])
        joint, categories = join(sampled)
        whole, parts = margins(categories, joint, cells, layout=layout)
        fits = [
            _solver.maximise(start, inverse, counts, n, gain=1e-10, n_steps=steps)
            for start, inverse, counts, steps in zip(
                starts, inverses, (whole, *parts), n_steps, strict=True
            )
        ]
        if is_gpu(place) and not blocks.start:
            # Asking whether a fit has converged stalls a GPU, so later blocks take ample steps.
            n_steps[:] = [2 * fit.n_steps + 20 for fit in fits]
        found = _judge(
            joint, whole.totals, [fit[:3] for fit in fits], cells, min_expected, layout=layout
        )
        return rows_of(found, slice(0, sum(lengths[blocks])))

    # Replicate by replicate, so that the size of a block does not change the draws.
    draws = rng.uniform_tasks(place, lengths, n_items, n)
    # Threads take their draws in turn. A device draws each block only when it comes to it.
    take = list if place.xp is np else iter
    runs = block_slices(len(lengths), per_fit)
    tasks = ((blocks, take(islice(draws, per_fit))) for blocks in progress_bar(runs, progress))
    ahead = len(runs)
    if may_stop:
        ahead = n_threads() if place.xp is np else 1
    for wave in block_slices(len(runs), ahead):
        yield from map_tasks(place, refit, islice(tasks, ahead), n_tasks=wave.stop - wave.start)


def degrees_of_freedom(s: Subscales) -> int:
    """Π(M_d + 1) − M − D, counting only the scores that unused categories leave possible."""

    def n_scores(beta: Array, size: int) -> int:
        return int(to_host(is_possible(k.gamma(beta, size)[0])).sum())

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
