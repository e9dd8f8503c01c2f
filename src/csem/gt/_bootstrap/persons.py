"""The person bootstrap of each score group's mean error variance."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    join,
    kernel,
    map_blocks,
    map_rows,
    namespace,
    row_dots,
    segment_sum,
    to_host,
)
from csem._maths.intervals import acceleration, replicate_interval
from csem._maths.resampling import Columns, Features, Statistic, Weights, resample
from csem._maths.variances import deviations, root, snap
from csem.gt import _kernels as k
from csem.gt._estimate.pooled import PooledEstimates

_LEAST_LEFT_OUT = 8
_LOWEST_TILE, _TALLEST_TILE, _MOST_TILED_GROUPS = 8, 512, 1000


class _Sample(NamedTuple):
    u: Array
    s2: Array
    codes: Array


@kernel
def _group_means(
    size: Array, s2: Array, c: Array, sigma2_i: Array, estimators: dict[str, k.Estimator]
) -> Array:
    """Mean V, (estimator, replicate, group), from the groups' sums; NaN for an empty group."""
    xp = namespace(size)
    size = xp.where(size > 0, size, xp.nan)
    s2 = s2 / size
    c = c / size
    sigma2_i = sigma2_i[:, None]
    return xp.stack([k.error_variance(s2, c, sigma2_i, estimators[e]) for e in sorted(estimators)])


@kernel
def _resampled_sums(
    counts: Array, sample: _Sample, *, n_groups: int, truncate: bool
) -> tuple[Array, Array, Array, Array]:
    """Each group's size, Σs² and Σc*, and σ²*_i. With counts W, all follow from b* = Wu/N."""
    xp = namespace(counts)
    n, j = sample.u.shape
    b = counts @ sample.u / n
    weighted_c = (b / (j - 1)) @ sample.u.mT
    weighted_c *= counts
    size, s2, c = (
        segment_sum(values, sample.codes, n_groups)
        for values in (counts, counts * sample.s2, weighted_c)
    )
    sigma2_i = k.item_component(b, (j - 1) * xp.sum(s2, axis=-1), n)
    return size, s2, c, xp.maximum(sigma2_i, 0.0) if truncate else sigma2_i


@kernel
def _tiled_sums(
    counts: Array, tiles: Array, groups: Array, *, n: int, truncate: bool
) -> tuple[Array, Array, Array, Array]:
    """`_resampled_sums` by one product for each tile.

    A tile is some persons of one group, as rows (u, s², 1). `counts` has a column for each row of
    the tiles, and `groups` (tiles, groups) says whose they are.
    """
    xp = namespace(counts)
    n_tiles, height, width = tiles.shape
    j = width - 2
    sums = xp.permute_dims(xp.reshape(counts, (-1, n_tiles, height)), (1, 0, 2)) @ tiles
    b = xp.sum(sums, axis=0)[:, :j] / n
    size, s2, c = (
        values.mT @ groups
        for values in (sums[..., -1], sums[..., -2], row_dots(sums[..., :j], b) / (j - 1))
    )
    sigma2_i = k.item_component(b, (j - 1) * xp.sum(s2, axis=-1), n)
    return size, s2, c, xp.maximum(sigma2_i, 0.0) if truncate else sigma2_i


@kernel
def _rows_of_slots(person_of_slot: Array, sample: _Sample) -> Array:
    xp = namespace(sample.u)
    u, s2 = (xp.take(values, person_of_slot, axis=0) for values in (sample.u, sample.s2[:, None]))
    return xp.concat([u, s2, xp.ones_like(s2)], axis=1)


class _GroupSums(Features):
    """Sums by score group: through tiles where the groups are few and large, else by scatter."""

    def __init__(self, sample: _Sample, sizes: Array, truncate: bool) -> None:
        self.place, self.n_persons = Place.of(sample.u), int(sizes.sum())
        self.width = self.n_persons + 12 * len(sizes)
        self._sample = sample
        self._n_groups = len(sizes)
        self._truncate = truncate
        self.everyone: Array = np.ones(self.n_persons)
        """The row of W that stands for the sample itself."""
        height = min(self.n_persons // (2 * len(sizes)), _TALLEST_TILE)
        if height >= _LOWEST_TILE and len(sizes) <= _MOST_TILED_GROUPS:
            self._lay_tiles(sizes, height)

    def _lay_tiles(self, sizes: Array, height: int) -> None:
        place = self.place
        n, j = self._sample.u.shape
        n_tiles = -(-sizes // height)
        spare = n_tiles * height - sizes
        # NumPy sorts 16-bit codes in linear time.
        order = np.argsort(to_host(self._sample.codes).astype(np.uint16), kind="stable")
        slots = np.empty(n, int)
        person_of_slot = np.zeros(n_tiles.sum() * height, int)
        slots[order] = np.arange(n) + np.repeat(np.cumsum(spare) - spare, sizes)
        person_of_slot[slots] = np.arange(n)
        rows = map_rows(
            lambda block: _rows_of_slots(block, self._sample),
            place.indices(person_of_slot),
            length=block_length(place, j, n_rows=len(person_of_slot)),
        )
        self._tiles = place.xp.reshape(rows, (-1, height, j + 2))
        self._groups = place.floats(np.repeat(np.eye(len(sizes)), n_tiles, axis=0))
        self.columns = Columns(slots, len(person_of_slot))
        self.everyone = np.bincount(slots, minlength=len(person_of_slot))

    def sums(self, weights: Array) -> tuple[Array, Array, Array, Array]:
        truncate = self._truncate
        if self.columns is None:
            return _resampled_sums(
                weights, self._sample, n_groups=self._n_groups, truncate=truncate
            )
        return _tiled_sums(weights, self._tiles, self._groups, n=self.n_persons, truncate=truncate)


@kernel
def _jackknife_means(
    left_out: _Sample,
    totals: tuple[Array, Array, Array],
    estimators: dict[str, k.Estimator],
    *,
    n: int,
    truncate: bool,
) -> Array:
    """The group means without each person of `left_out` in turn, from the groups' totals."""
    size, s2, u = totals
    xp, j = namespace(u), u.shape[0]
    groups = xp.arange(size.shape[0], dtype=left_out.codes.dtype, device=Place.of(u).device)
    member = xp.astype(left_out.codes[:, None] == groups, u.dtype)
    b = (xp.sum(u, axis=1) - left_out.u) / (n - 1)
    sigma2_i = k.item_component(b, (j - 1) * (xp.sum(s2) - left_out.s2), n - 1)
    return _group_means(
        size - member,
        s2 - member * left_out.s2[:, None],
        (b @ u - member * row_dots(b, left_out.u)[:, None]) / (j - 1),
        xp.maximum(sigma2_i, 0.0) if truncate else sigma2_i,
        estimators,
    )


def _without_noise(means: Array, estimate: Array) -> Array:
    """A mean that equals the sample's up to rounding, as absolute ones do on 0/1 data, ties."""
    return snap(means, estimate, 64 * namespace(means).finfo(means.dtype).eps * abs(estimate))


@kernel
def _add_power_sums(total: Array, means: Array, estimate: Array, *, of_roots: bool) -> Array:
    """Add Σd⁰ … Σd³ over the replicates in which each group occurs, d = mean − estimate."""
    xp = namespace(means)
    means = _without_noise(means, estimate)
    if of_roots:
        means, estimate = root(means, truncate=True), root(estimate, truncate=True)
    present = ~xp.isnan(means)
    d = xp.where(present, means - estimate, 0.0)
    powers = xp.stack([xp.astype(present, d.dtype), d, d * d, d * d * d])
    return total + xp.sum(powers, axis=2)


def _acceleration(sample: _Sample, estimate: Array, pooled: PooledEstimates) -> Array:
    place = Place.of(sample.u)
    n, j = sample.u.shape
    n_groups = estimate.shape[-1]
    size, s2, u = (
        segment_sum(values, sample.codes, n_groups)
        for values in (place.full((n,), 1.0), sample.s2, sample.u.mT)
    )
    smaller = k.estimators(n - 1, pooled.n_items_d)
    estimators = {name: smaller[name] for name in pooled.estimators}
    total = place.full((4, len(estimators), n_groups), 0.0)
    width = max(len(estimators) * n_groups, j)
    for rows in block_slices(n, block_length(place, width, least=_LEAST_LEFT_OUT)):
        left_out = _Sample(*(values[rows, ...] for values in sample))
        means = _jackknife_means(
            left_out, (size, s2, u), estimators, n=n, truncate=pooled.settings.truncate_vc
        )
        total = _add_power_sums(total, means, estimate, of_roots=True)
    return acceleration(*place.xp.unstack(total))


def _intervals(
    sample: _Sample, replicates: Array, estimate: Array, pooled: PooledEstimates
) -> Iterable[tuple[Array, Array]]:
    """Limits by group for each estimator; `replicates` is (estimator, group, replicate)."""
    settings = pooled.settings
    csem = root(estimate[:, 0, :], truncate=True)
    skew = _acceleration(sample, estimate, pooled) if settings.ci_method == "bca" else 0 * csem
    for i in range(csem.shape[0]):
        yield map_blocks(
            lambda values, *rest: replicate_interval(
                root(values, truncate=True),
                *rest,
                method=settings.ci_method,
                level=settings.ci_level,
            ),
            *(array[i, ...] for array in (replicates, csem, skew)),
            length=block_length(Place.of(csem), settings.n_resamples),
        )


def person_bootstrap(
    x: Array, s2: Array, codes: Array, sizes: Array, weights: Weights, pooled: PooledEstimates
) -> dict[str, Array]:
    """Each person gets their score group's results; replicates stay one row per group."""
    place = Place.of(x)
    settings = pooled.settings
    estimators = pooled.estimators
    xp, n_groups = place.xp, len(sizes)
    length = block_length(place, x.shape[1], n_rows=x.shape[0])
    u = map_rows(lambda block: deviations(block)[1], x, length=length)
    sample = _Sample(u, s2, codes)
    features = _GroupSums(sample, sizes, settings.truncate_vc)
    estimate = _group_means(*features.sums(place.floats(features.everyone[None, :])), estimators)
    none = place.full((4, len(estimators), n_groups), 0.0)

    def summarise(sums: tuple[Array, Array, Array, Array], n: int) -> tuple[Array, Array]:
        means = _group_means(*sums, estimators)
        replicates = _without_noise(means, estimate).mT if settings.needs_replicates else None
        return _add_power_sums(none, means, estimate, of_roots=False), replicates

    blocks = resample(
        [Statistic(features, summarise)],
        weights,
        batch=settings.batch,
        progress=settings.label("Person bootstrap"),
        result_width=16 * n_groups,
    )
    total, kept = none, []
    for ((power_sums, block),) in blocks:
        total = total + power_sums
        if settings.needs_replicates:
            kept.append(block)
    count, first, second, _ = xp.unstack(total)
    variances = xp.maximum(second - first**2 / count, 0.0) / xp.where(count > 1, count - 1, xp.nan)

    names = sorted(estimators)
    results = {f"sampling_var_boot_{name}": variances[i, :] for i, name in enumerate(names)}
    replicates = join(kept, axis=2) if kept else place.full((0,), 0.0)
    if settings.ci_method != "normal":
        for name, limits in zip(
            names, _intervals(sample, replicates, estimate, pooled), strict=True
        ):
            results[f"low_{name}"], results[f"up_{name}"] = limits
    results = {name: xp.take(by_group, codes) for name, by_group in results.items()}
    if settings.keep_replicates:
        results |= {f"replicates_{name}": replicates[i, ...] for i, name in enumerate(names)}
    return results
