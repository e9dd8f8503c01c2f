"""Values that are probably no responses: missing codes and typing slips."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    bounded,
    filled,
    kernel,
    map_blocks,
    namespace,
    row_sums,
    segment_sum,
    sum_blocks,
    to_host,
)
from csem._calls import Doubt, Remedy, listing
from csem._data.checked import Responses, Rows
from csem._data.checks.keying import surely_reversed

_HIGH_CODES = (8, 9, 66, 77, 88, 96, 97, 98, 99, 666, 777, 888, 997, 998, 999, 9998, 9999, 99999)


_MISSING_CODES = frozenset([*_HIGH_CODES, *(-code for code in _HIGH_CODES), -1, -7])


_LOWEST, _N_BINS = -16, 128
"""The whole numbers that are counted one by one; the outer bins take all beyond them."""


def missing_remedy(codes: Iterable[float]) -> Remedy:
    return Remedy("If it means missing, use {}.", missing=sorted(codes))


def _of_values(responses: Responses, codes: Sequence[float], columns: Array, scale: str) -> Doubt:
    names = listing(responses.items[j] for j in columns.tolist())
    return Doubt(
        f"The value {listing(sorted(codes))} in {responses.nouns[1]} {names} looks like a missing "
        f"code: the other responses run from {scale}. It was used as a score.",
        missing_remedy(codes),
        topic=f"codes {sorted(map(float, codes))}",
    )


@kernel
def _block_range_within(x: Array, low: float, high: float) -> tuple[Array, Array]:
    xp = namespace(x)
    x = Place.of(x).floats(x)
    inside = (x > low) & (x < high)
    return xp.min(xp.where(inside, x, xp.inf))[None], xp.max(xp.where(inside, x, -xp.inf))[None]


def _part_range_within(rows: Rows, *, low: float, high: float) -> tuple[float, float]:
    x = rows.values
    if not x.shape[0]:
        return np.inf, -np.inf
    length = block_length(Place.of(x), x.shape[1])
    lows, highs = to_host(map_blocks(lambda b: _block_range_within(b, low, high), x, length=length))
    return float(lows.min()), float(highs.max())


def _range_within(responses: Responses, low: float, high: float) -> tuple[float, float]:
    """The least and the greatest response strictly between two values."""
    function = partial(_part_range_within, low=float(low), high=float(high))
    lows, highs = zip(*responses.parts.map(function).collect(), strict=True)
    return min(lows), max(highs)


def of_outer_codes(responses: Responses, items: Array) -> list[Doubt]:
    """The outermost values, if they are customary codes and stand well apart from the rest."""
    low, high = responses.low[items].min(), responses.high[items].max()
    # Codes come in families (97, 98, 99), so the next few values are set aside with them.
    above = high - (3.5 if high > 9 else 1.5) if high > 0 and high in _MISSING_CODES else high + 0.5
    below = low + (2.5 if low < -1 else 0.5) if low < 0 and low in _MISSING_CODES else low - 0.5
    if above > high and below < low:
        return []
    least, most = _range_within(responses, below, above)
    if not least < most:
        return []
    wide, sides = max(2, 0.45 * (most - least)), []
    # On a scale up to 9, the values that were set aside follow the others without a gap.
    if high - most >= wide and _range_within(responses, most, np.inf)[0] - most > 1:
        sides.append((high, responses.high))
    if least - low >= wide and least - _range_within(responses, -np.inf, least)[1] > 1:
        sides.append((low, responses.low))
    return [
        _of_values(responses, [code], np.flatnonzero(ends == code), f"{least:g} to {most:g}")
        for code, ends in sides
    ]


@kernel
def _block_histogram(x: Array) -> tuple[Array, Array]:
    """Counts by item and value, where a fraction counts as beyond. And for responses of 0 and of 1:
    the number, sum and sum of squares of the mean of that person's other responses above 0.
    """
    xp, place = namespace(x), Place.of(x)
    x, m = filled(place.floats(x))
    bins = xp.where(x == xp.round(x), bounded(x - _LOWEST, 0.0, _N_BINS - 1.0), 0.0)
    n = row_sums(place.floats(x > 0))
    total = row_sums(x)
    sums = []
    for value in (0.0, 1.0):
        weight = row_sums(m * place.floats(x == value)) * place.floats(n > value)
        rest = (total - value) / xp.maximum(n - value, 1.0)
        sums.append(xp.stack([xp.sum(weight), xp.sum(weight * rest), xp.sum(weight * rest * rest)]))
    return segment_sum(m.mT, place.indices(bins).mT, _N_BINS), xp.stack(sums)


def _histogram(rows: Rows, *, items: Array) -> tuple[Array, Array]:
    place = Place.of(rows.values)
    chosen = place.indices(items)
    length = block_length(place, len(items))
    sums = sum_blocks(
        lambda x: _block_histogram(place.xp.take(x, chosen, axis=1)), rows.values, length=length
    )
    return to_host(sums)


def _scale(pooled: Array) -> tuple[int, int] | None:
    """The run of values around the commonest one, if it looks like a scale with few categories."""
    gaps = np.flatnonzero(np.r_[0, pooled[1:-1], 0] == 0)
    mode = int(pooled[1:-1].argmax()) + 1
    first, last = gaps[gaps < mode].max() + 1, gaps[gaps > mode].min(initial=_N_BINS - 1) - 1
    return (
        (first, last)
        if 1 <= last - first <= 11 and pooled[first : last + 1].sum() >= 0.7 * pooled.sum()
        else None
    )


def _beyond_gap(
    responses: Responses, items: Array, counts: Array, first: int, last: int
) -> dict[float, Array]:
    """Each value that a gap parts from the scale, with its counts by item."""
    pooled = counts.sum(axis=0)
    found: dict[float, Array] = {}
    # An item on another scale has many responses out there; one with codes or slips has few.
    inside = counts[:, first : last + 1].sum(axis=1) >= 0.5 * counts.sum(axis=1)
    for step, edge, ends in ((1, last, responses.high[items]), (-1, first, responses.low[items])):
        bins = [
            b for b in range(1, _N_BINS - 1) if step * (b - edge) > 0 and counts[inside, b].any()
        ]
        side = {float(b + _LOWEST): counts[:, b] * inside for b in bins}
        outer = inside & (step * (ends - _LOWEST - (_N_BINS - 1) * (step > 0)) >= 0)
        side |= {
            float(end): counts[:, -(step > 0)] * (outer & (ends == end)) for end in ends[outer]
        }
        # A thin tail has gaps of its own, so near values count only beside a well-filled end.
        abrupt = pooled[edge] >= 5 and pooled[edge] ** 2 >= 3 * pooled[edge - step]
        filled_end = pooled[edge] >= 3 and pooled[edge] ** 2 >= pooled[edge - step]
        abrupt = abrupt or (filled_end and last - first < 7 and bool({7, 8, 9} & set(side)))
        far = {
            v: c for v, c in side.items() if abrupt or abs(v - _LOWEST - edge) > 2 * (last - first)
        }
        found |= far if len(side) <= 6 else {}
    return found


def _codes_and_slips(
    responses: Responses, items: Array, values: Mapping[float, Array], scale: str
) -> Iterator[Doubt]:
    codes = [
        v for v, counts in values.items() if v in _MISSING_CODES or v == 7 or counts.sum() >= 3
    ]
    if codes:
        yield _of_values(responses, codes, items[sum(values[v] for v in codes) > 0], scale)
    for value in (v for v in values if v not in codes):
        if found := responses.first_offence(partial(_is_not, value)):
            label, column, _ = found
            yield Doubt(
                f"The value {value:g} in {responses.cell(label, column)} is far from the other "
                f"responses, which run from {scale}. It was used as a score; correct it if it is "
                "a slip.",
                missing_remedy([value]),
                topic=f"codes {[value]}",
            )


def _is_not(value: float, x: Array) -> Array:
    return Place.of(x).floats(x) != value


def _zero_is_a_code(counts: Array, sums: Array, top: int) -> bool:
    """Elsewhere, those who give a real 0 score like those who give a 1, and blanks like anyone."""
    (n0, total0, _), (n1, total1, _) = sums
    if min(n0, n1) < 3:
        return False
    scores = np.arange(1, top + 1)
    anyone = np.average(scores, weights=counts[:, scores - _LOWEST].sum(axis=0))
    if total0 / n0 < (total1 / n1 + anyone) / 2:
        return False
    variance = (sums[:, 2].sum() - total0**2 / n0 - total1**2 / n1) / (n0 + n1 - 2)
    return bool(total0 / n0 - total1 / n1 > 2.3 * np.sqrt(max(variance, 0) * (1 / n0 + 1 / n1)))


def _counted(responses: Responses, items: Array) -> tuple[Array, Array]:
    parts = responses.parts.map(partial(_histogram, items=items)).collect()
    counts, rests = (np.sum(sums, axis=0, dtype=float) for sums in zip(*parts, strict=True))
    return counts, rests


def of_codes(responses: Responses, items: Array) -> list[Doubt]:
    """Missing codes and stray values among `items`."""
    low, high = responses.low[items], responses.high[items]
    one_scale = np.ptp(low) == 0 == np.ptp(high) and high[0] < 7 and low[0] >= 0
    if (np.r_[low, high] % 1).any() or high.max() - low.min() < 3 or (one_scale and low[0] > 0):
        return of_outer_codes(responses, items)
    counts, rests = _counted(responses, items)
    pooled = counts.sum(axis=0)
    if (scale := _scale(pooled)) is None:
        return of_outer_codes(responses, items)
    first, last = (int(edge) + _LOWEST for edge in scale)
    values = _beyond_gap(responses, items, counts, *scale)
    few_zeros = first == 0 and last > 2 and pooled[-_LOWEST] < 0.3 * pooled.sum()
    if few_zeros and _zero_is_a_code(counts, rests, last):
        # A true 0 on a reversed item comes from a high scorer too, so the others must agree.
        alike = items[~(surely_reversed(responses)[items] < 0)]
        if len(alike) == len(items) or (
            len(alike) > 1 and _zero_is_a_code(*_counted(responses, alike), last)
        ):
            values[0.0], first = 3 * counts[:, -_LOWEST], 1
    found = list(_codes_and_slips(responses, items, values, f"{first} to {last}"))
    return found or of_outer_codes(responses, items)
