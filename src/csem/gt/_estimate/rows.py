"""The second pass: the handful of statistics per person from which every column follows."""

from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    column_major,
    kernel,
    map_rows,
    namespace,
    present_range,
    row_sums,
)
from csem._data import Rows
from csem._maths.variances import deviations
from csem._stored import stored
from csem.gt import _kernels as k
from csem.gt._settings import Settings

_BITS_PER_WORD = 24
"""What float32 adds up exactly."""
_LEAST_PERSONS = 48_000
"""With fewer in a block, threads spend their time waiting for the interpreter."""


@stored
class OwnItems(NamedTuple):
    """In an incomplete table, what the items that a person answered are like."""

    n: Array
    leverage: Array
    spread: Array
    """t = Σd²/(n − 1)"""
    effect: Array
    """Their mean effect, wᵀb."""
    pattern: Array
    """The mask, as a few whole numbers."""


@stored
class RowStatistics(NamedTuple):
    """One value per person. e = u − d are the residuals."""

    score: Array
    s2: Array
    c: Array
    residual_s2: Array
    """Σe²/(n − 1)"""
    sum_u4: Array
    sum_e4: Array
    floor: Array
    ceiling: Array
    exact_moments: tuple[Array, ...] = ()
    conditioning: Array = None
    own: OwnItems | None = None
    sum_u3: Array = None
    """Results that were stored without a shrunk CSEM lack this and the next two."""
    sum_e3: Array = None
    fractional: Array = None
    """Whether some response is no whole number."""


def persons_per_block(rows: RowStatistics, width: int) -> int:
    """The length of a block for work on the statistics, with arrays of `width` values a person."""
    return block_length(Place.of(rows.s2), width, least=_LEAST_PERSONS, n_rows=rows.s2.shape[0])


class ItemBasis(NamedTuple):
    """What the second pass needs of the first."""

    effects: Array
    low: float
    high: float
    inverse: Array = None
    """K, where answers are missing."""


def _own_items(m: Array, effect: Array, d: Array, inverse: Array) -> OwnItems:
    place = Place.of(m)
    n = row_sums(m)
    position = np.arange(m.shape[1])[:, None]
    word, bit = np.divmod(position, _BITS_PER_WORD)
    bits = place.floats(2.0**bit * (word == np.arange(word.max() + 1)))
    return OwnItems(n, k.leverage(m, n, inverse), row_sums(d * d) / (n - 1), effect, m @ bits)


@kernel
def block_statistics(x: Array, basis: ItemBasis, *, exact: bool) -> RowStatistics:
    """Complete tables may have batch axes."""
    own = None
    n = x.shape[-1]
    d = basis.effects
    x = Place.of(d).floats(x)
    if basis.inverse is None:
        score, u = deviations(x)
        a_response = x[..., 0]
    else:
        m, score, u, effect, d = k.answered_deviations(x, basis.effects)
        own = _own_items(m, effect, d, basis.inverse)
        a_response = present_range(x, axis=1)[0]
        n = own.n
    s2, c = k.spread(u, d, n)
    xp = namespace(u)
    e = u - (d if own else d[..., None, :])
    u2, e2 = u * u, e * e
    sum_u4 = row_sums(u2 * u2)
    return RowStatistics(
        score=score,
        s2=s2,
        c=c,
        residual_s2=row_sums(e2) / (n - 1),
        sum_u4=sum_u4,
        sum_e4=row_sums(e2 * e2),
        floor=(s2 == 0) & (a_response == basis.low),
        ceiling=(s2 == 0) & (a_response == basis.high),
        exact_moments=k.exact_bootstrap_moments(u, d, s2, c, sum_u4, n) if exact else (),
        own=own,
        sum_u3=row_sums(u2 * u),
        sum_e3=row_sums(e2 * e),
        fractional=xp.any(x > xp.floor(x), axis=-1),
    )


def row_statistics(
    rows: Rows, conditioning: Array = None, *, basis: ItemBasis, settings: Settings
) -> RowStatistics:
    place = Place.of(rows.values)
    n_rows, n_items = rows.values.shape
    exact = settings.bootstrap == "exact"
    basis = place.put(basis)
    found: RowStatistics = map_rows(
        lambda x: block_statistics(column_major(x), basis, exact=exact),
        rows.values,
        length=block_length(place, n_items, settings.batch, n_rows=n_rows),
        progress=settings.label("Persons"),
    )
    return found._replace(conditioning=found.score if conditioning is None else conditioning)
