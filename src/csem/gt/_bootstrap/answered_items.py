"""The item bootstrap of an incomplete table: n draws from each person's own n items.

Persons with one n share their counts, so rows are sorted by n and packed to the left. Masking the
counts of the whole test instead would make T up to a fifth too large.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    join,
    kernel,
    map_arrays,
    map_tasks,
    namespace,
    occurrences,
    precise,
    segment_sum,
    steady,
    to_host,
)
from csem._data import Rows
from csem.gt import _kernels as k
from csem.gt._bootstrap.items import item_bootstrap
from csem.gt._bootstrap.replicates import Resampled, replicate_block_length, summaries
from csem.gt._estimate.pooled import Constants, PooledEstimates, constants_of
from csem.gt._estimate.rows import OwnItems, RowStatistics
from csem.gt._settings import Settings

_MOST_KEPT = 2**24
"""Values of the counts that later runs may use again."""


class _Run(NamedTuple):
    """Consecutive persons, in the order of their n."""

    n: int
    start: int
    stop: int
    size: int
    """The number of persons, with padding."""


@kernel
def _positions(uniforms: Array, n: int, *, width: int) -> Array:
    """`n` draws from 0 … n − 1 in each row, and then the spare position `width`."""
    xp, place = namespace(uniforms), Place.of(uniforms)
    drawn = xp.floor(n * uniforms[:, :width])
    return place.indices(xp.where(place.arange(width) < n, drawn, float(width)))


def _excess(draws: tuple[Array, Array], n: int, width: int, place: Place) -> Array:
    """(W − 1)ᵀ for persons with `n` responses, padded with 0 to `width` rows."""
    counts, uniforms = draws
    if n < counts.shape[1]:
        with precise(uniforms):
            positions = _positions(uniforms, n, width=width)
            counts = occurrences(positions, width + 1, np.float32)[:, :width]
    return (place.floats(counts) - place.floats(np.arange(width) < n)).mT


@kernel
def _block(
    x: Array,
    own: OwnItems,
    order: Array,
    run: tuple[int, int, float],
    b: Array,
    excess: Array,
    constants: Constants,
    *,
    size: int,
    settings: Settings,
) -> dict[str, Array]:
    xp = namespace(b)
    place = Place.of(b)
    start, last, n = run
    positions = start + xp.arange(size, dtype=order.dtype, device=place.device)
    chosen = xp.take(order, xp.minimum(positions, last))
    m, _, u, _, d = k.answered_deviations(xp.take(x, chosen, axis=0), b)
    width = excess.shape[0]
    answered_first = xp.argsort(xp.astype(1 - m, xp.uint8), axis=1, stable=True)[:, :width]
    u, d, used = (xp.take_along_axis(values, answered_first, axis=1) for values in (u, d, m))
    theirs = map_arrays(lambda values: xp.take(values, chosen)[:, None], own._replace(pattern=None))
    answered_items = constants.answered_items(theirs)._replace(n=n)
    more_s2, more_c = k.replicate_changes(u, d, n, excess)
    return summaries(Resampled(u, d, used, answered_items, more_s2, more_c), settings)


def own_item_bootstrap(
    rows: Rows, statistics: RowStatistics, *, draws: tuple[Array, Array], pooled: PooledEstimates
) -> dict[str, Array]:
    """`draws` are the counts W of complete persons, and uniforms (R, J) for the others."""
    own, settings, j = statistics.own, pooled.settings, pooled.n_items
    assert own is not None
    place, xp = Place.of(own.n), namespace(own.n)
    if not own.n.shape[0]:
        return item_bootstrap(rows, counts=draws[0], pooled=pooled)
    counts = place.indices(own.n)
    order = xp.argsort(own.n, stable=True)
    sizes = to_host(segment_sum(xp.ones_like(own.n), counts, j + 1)).astype(int)
    length = replicate_block_length(place, draws[0], own.n.shape[0], settings)
    length = min(length, int(sizes.max()))
    ends = np.cumsum(sizes).tolist()
    padding = np.zeros(j + 2, int)
    runs = []
    for n in np.flatnonzero(sizes).tolist():
        for start in range(ends[n - 1], ends[n], length):
            stop = min(start + length, ends[n])
            runs.append(_Run(n, start, stop, steady(place, stop - start, length)))
            padding[n + 1 :] += runs[-1].size - (stop - start)
    b = place.floats(pooled.item_effects)
    constants = constants_of(pooled)
    n_kept = max(1, min(8, _MOST_KEPT // (j * draws[0].shape[0])))
    excess = lru_cache(n_kept)(lambda n: _excess(draws, n, steady(place, n, j), place))

    def work(run: _Run) -> dict[str, Array]:
        ends = run.start, run.stop - 1, float(run.n)
        return _block(
            rows.values,
            own,
            order,
            ends,
            b,
            excess(run.n),
            constants,
            size=run.size,
            settings=settings.without_run,
        )

    results = join(map_tasks(place, work, runs, settings.label("Item bootstrap")))
    position = xp.argsort(order) + xp.take(place.indices(padding), counts)
    return {name: xp.take(values, position, axis=0) for name, values in results.items()}
