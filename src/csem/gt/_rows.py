"""The second pass: the handful of statistics per person from which every column follows."""

from typing import NamedTuple

from csem._backend import Array, Place, block_length, column_major, kernel, map_blocks, row_sums
from csem._data import Rows
from csem._maths.variances import deviations
from csem._stored import stored
from csem.gt import _kernels as k
from csem.gt._pooled import PooledEstimates


@stored
class RowStatistics(NamedTuple):
    """One value per person. e = u − b are the residuals."""

    score: Array
    s2: Array
    c: Array
    residual_s2: Array
    """Σe²/(J − 1)"""
    sum_u4: Array
    sum_e4: Array
    floor: Array
    ceiling: Array
    exact_moments: tuple[Array, ...] = ()
    conditioning: Array = None


@kernel
def _block_statistics(x: Array, b: Array, low: float, high: float, *, exact: bool) -> RowStatistics:
    score, u = deviations(x)
    s2, c = k.spread(u, b)
    e2, u4 = (u - b) ** 2, (u * u) ** 2
    first, sum_u4 = Place.of(x).floats(x[:, 0]), row_sums(u4)
    return RowStatistics(
        score,
        s2,
        c,
        row_sums(e2) / (x.shape[1] - 1),
        sum_u4,
        row_sums(e2 * e2),
        (s2 == 0) & (first == low),
        (s2 == 0) & (first == high),
        k.exact_bootstrap_moments(u, b, s2, c, sum_u4) if exact else (),
    )


def row_statistics(
    rows: Rows, conditioning: Array = None, *, pooled: PooledEstimates
) -> RowStatistics:
    place, settings = Place.of(rows.values), pooled.settings
    b, exact = place.floats(pooled.item_effects), settings.bootstrap == "exact"
    persons: RowStatistics = map_blocks(
        lambda x: _block_statistics(column_major(x), b, pooled.low, pooled.high, exact=exact),
        rows.values,
        length=block_length(place, pooled.n_items, settings.batch),
        progress=settings.label("Persons"),
    )
    return persons._replace(conditioning=persons.score if conditioning is None else conditioning)
