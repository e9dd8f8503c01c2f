"""Checking a table, and deciding which of its rows are used."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    epsilon,
    is_traced,
    kernel,
    map_blocks,
    namespace,
    precise,
    segment_sum,
    to_host,
)
from csem._backend.parts import DaskParts, Parts, is_dask, parts_of
from csem._calls import (
    About,
    DataError,
    Doubt,
    Remedy,
    Words,
    counted,
    hand_in,
    listing,
    personal,
    quoted,
    untraceable,
)
from csem._calls.options import choice, whole
from csem._data.checked import AnswerCounts, Responses, Rows
from csem._data.checks.examine import Stratified, examine
from csem._data.choosing import NA_ACTIONS, Choices, NaAction, check_zero, chosen_columns, recoded
from csem._data.missing import ItemSums, count_answers, merge_item_sums, pairwise_moments
from csem._data.names import Names
from csem._data.tables import Table, TableLike, as_numbers, cell_name
from csem._maths.moments import Scan, merge_scans, scan, without_rounding_noise

if TYPE_CHECKING:
    import pandas as pd


_ROWS_NAMED = 9


class Needs(NamedTuple):
    """The least that an analysis can work with."""

    persons: int = 2
    items: int = 2
    by_person: int = 2
    """The responses that a row needs under "available"."""
    by_item: int = 1
    moments: Callable[[Array, int], bool] | None = None
    """Whether the moments are worth their cost, given the responses by item and the persons."""


_USUAL = Needs()


def fewest_responses(na_action: str, n_items: int, needs: Needs = _USUAL) -> int:
    """How many responses a row needs to be kept."""
    return {"available": needs.by_person, "zero": 1}.get(na_action, n_items)


class _Reading(NamedTuple):
    """The first pass over one part. Row numbers count from the part's start."""

    n_rows: int
    like: Array
    rows_by_count: Array
    """How many rows have 0, 1, … J responses."""
    scan: Scan | None = None
    """The moments of the rows that are kept; None if there are none, or if they are incomplete."""
    items: ItemSums | None = None
    answered_by_item: Array = 0
    first_dropped: Sequence[tuple[int, int, Hashable]] = ()
    """Row, first empty column and row label of the first few."""
    infinity: tuple[int, int, Hashable, float] | None = None


def _first_cells(
    table: Table, rows: Array, marks: Callable[[Array], Array]
) -> list[tuple[int, int, Hashable]]:
    xp = namespace(rows)
    found = xp.nonzero(rows)[0]
    found = found[: min(_ROWS_NAMED, found.shape[0])]
    columns = marks(to_host(xp.take(table.values, found, axis=0))).argmax(axis=1)
    cells = zip(to_host(found).tolist(), columns.tolist(), strict=True)
    return [(i, j, None if table.rows is None else table.rows[i]) for i, j in cells]


@kernel
def _rows_by_count(n: Array, *, n_items: int) -> Array:
    return segment_sum(namespace(n).ones_like(n), Place.of(n).indices(n), n_items + 1)


def _read(table: Table, *, na_action: str, needs: Needs, batch: int | None) -> _Reading:
    x, xp, place = table.values, namespace(table.values), Place.of(table.values)
    (n_rows, j), least = x.shape, fewest_responses(na_action, x.shape[1], needs)
    reading = _Reading(n_rows, place.full((0,), 0.0), n_rows * (np.arange(j + 1) == j))
    if not n_rows:
        return reading
    # Where missing answers are expected, looking for them first saves a pass.
    if least == j or not xp.isdtype(x.dtype, "real floating"):
        found = scan(x, batch)
        if np.isfinite([found.low, found.high, found.moments.mean]).all():
            return _complete(reading, found)
    n, answered, items = count_answers(x, least, batch)
    if not np.isfinite(items.total).all():
        for i, column, label in _first_cells(table, xp.any(xp.isinf(x), axis=1), np.isinf):
            return reading._replace(infinity=(i, column, label, float(x[i, column])))
    by_count = to_host(_rows_by_count(n, n_items=j)).astype(int)
    dropped = _first_cells(table, n < least, np.isnan) if by_count[:least].any() else []
    reading = reading._replace(
        rows_by_count=by_count, items=items, answered_by_item=answered, first_dropped=dropped
    )
    if not by_count[least:].any() or (na_action == "available" and by_count[least:j].any()):
        return reading
    rows = _kept_rows(table, 0, bool(dropped), na_action=na_action, needs=needs)
    return reading._replace(scan=scan(rows.values, batch))


def _complete(reading: _Reading, found: Scan) -> _Reading:
    count = np.full(len(found.low), float(reading.n_rows))
    items = ItemSums(count, count * found.moments.mean, found.low, found.high)
    return reading._replace(scan=found, items=items, answered_by_item=count)


@kernel
def _has_enough(x: Array, least: int) -> Array:
    return namespace(x).count_nonzero(x == x, axis=1) >= least


def _kept_rows(
    table: Table,
    start: int,
    any_dropped: bool,
    *,
    na_action: str = "listwise",
    needs: Needs = _USUAL,
) -> Rows:
    x, xp, kept = table.values, namespace(table.values), None
    labels = range(start, start + x.shape[0]) if table.rows is None else table.rows
    if any_dropped:
        least = fewest_responses(na_action, x.shape[1], needs)
        length = block_length(Place.of(x), x.shape[1])
        kept = xp.nonzero(map_blocks(lambda block: _has_enough(block, least), x, length=length))[0]
        labels = start + to_host(kept) if table.rows is None else table.rows[to_host(kept)]
        x = xp.take(x, kept, axis=0)
    if na_action == "zero" and xp.isdtype(x.dtype, "real floating"):
        x = xp.where(xp.isnan(x), 0.0, x)
    return Rows(x, labels, kept)


def _tables(data: Any) -> tuple[Parts[Table], pd.Index | None, Sequence[Hashable]]:
    """`data` as parts of `Table`, with the row labels (if at hand) and the item names."""
    if is_dask(data) and hasattr(data, "columns"):
        parts = DaskParts(data.to_delayed()).map(partial(as_numbers, name="data"))
        return parts, None, list(data.columns)
    table = Table(data) if is_dask(data) else as_numbers(data, "data")
    if table.values.ndim != 2:
        raise DataError(
            "data must be a table with persons in rows and items in columns; "
            f"got shape {tuple(table.values.shape)}."
        )
    if is_traced(table.values):
        raise untraceable()
    items = range(table.values.shape[1]) if table.columns is None else table.columns
    return parts_of(table.values).map(partial(Table, rows=table.rows)), table.rows, items


def _dropped_cells(
    readings: Sequence[_Reading], items: Sequence[Hashable]
) -> list[tuple[Hashable, int]]:
    """The first few dropped rows, each with its first empty column. An infinity is an error."""
    starts = accumulate((reading.n_rows for reading in readings), initial=0)
    cells: list[tuple[Hashable, int]] = []
    for reading, start in zip(readings, starts, strict=False):
        if reading.infinity:
            i, j, label, value = reading.infinity
            where = cell_name(0, j, [start + i if label is None else label], items)
            raise DataError(f"data holds {value} in {where}. Replace it with a number or NaN.")
        cells += [(start + i if name is None else name, j) for i, j, name in reading.first_dropped]
    return cells


def _at_least(n: int, noun: str, aside: str = "") -> str:
    return f"At least {counted(n, noun)}{aside} {'is' if n == 1 else 'are'}"


def _dropped_rows(
    readings: Sequence[_Reading],
    items: Sequence[Hashable],
    na_action: str,
    why_listwise: Words,
    needs: Needs,
) -> Doubt | None:
    """The rows that are dropped, if any. Where that is not allowed, it raises."""
    if not (cells := _dropped_cells(readings, items)):
        return None
    if na_action == "fail":
        where = cell_name(0, cells[0][1], [cells[0][0]], items)
        raise DataError(
            f"A value is missing in {where}. Fill it in.",
            Remedy("Or drop incomplete rows, with {} instead.", na_action="listwise"),
        )
    answered: Array = sum(reading.answered_by_item for reading in readings)
    if needs.by_item:
        require_responses(answered, items)
    by_count: Array = sum(reading.rows_by_count for reading in readings)
    least = fewest_responses(na_action, len(items), needs)
    n_rows, n_left = by_count.sum(), by_count[least:].sum()
    rows = f"{n_rows - n_left:,} of {n_rows:,} rows"
    who = personal(listing(row for row, _ in cells))
    if na_action != "listwise":
        lack = f"fewer than {least} responses" if least > 1 else "no response"
        return Doubt(f"Dropped {rows} with {lack}: {who}.")
    missing: Array = n_rows - answered
    worst = int(np.argmax(missing))
    most = f"Column {quoted(items[worst])} misses the most values ({missing[worst]:,.0f})"
    n_available = by_count[needs.by_person :].sum()
    kept = Remedy(f"{{}} would keep {n_available:,} persons.", na_action="available")
    remedies = [*(why_listwise or [kept])]
    if min(reading.items.low.min() if reading.items else 0 for reading in readings) == 0:
        remedies.append(Remedy("If an omitted item earns 0, use {}.", na_action="zero"))
    if n_left < needs.persons:
        raise DataError(
            f"{_at_least(needs.persons, 'person')} needed, and {n_left} of "
            f"{counted(n_rows, 'row')} are complete. {most}; leave it out or fill it in.",
            *remedies,
        )
    return Doubt(
        f"Listwise deletion dropped {rows} for missing values: {who}. {most}.",
        *remedies,
    )


def require_responses(counts: Array, items: Sequence[Hashable], whose: str = "") -> None:
    """Raise if an item has a count of 0."""
    if empty := [items[j] for j in np.flatnonzero(counts == 0).tolist()]:
        raise DataError(
            f"Column {listing(empty)} has no responses{whose}.",
            Remedy("Leave it out with {}.", exclude=empty if len(empty) < len(items) else ...),
        )


def _shifted(table: Table, *, by: float) -> Table:
    with precise(table.values):
        return table._replace(values=Place.of(table.values).floats(table.values) - by)


def load_responses(
    data: TableLike | Responses,
    *,
    na_action: NaAction = "listwise",
    why_listwise: Words = (),
    batch: int | None = None,
    progress: bool = False,
    keying: bool = True,
    scales: Stratified = None,
    lowest: int = 0,
    **choices: Unpack[Choices],
) -> Responses:
    """Check `data`, apply the user's choices, and hand in what is doubtful.

    An analysis says what it takes. In `why_listwise` it explains that it needs complete rows. It
    may judge the items' `keying` itself, name what to use for items on different `scales`, and
    have the `lowest` category scored 0.
    """
    choice("na_action", na_action, NA_ACTIONS)
    if isinstance(data, Responses):  # One analysis handing its checked table to another.
        return data
    checked, dropped = checked_table(
        data, na_action, why_listwise, batch, progress, lowest, **choices
    )
    hand_in([*examine(checked, keying, scales), *filter(None, [dropped])])
    return checked


def checked_table(
    data: TableLike,
    na_action: NaAction,
    why_listwise: Words = (),
    batch: int | None = None,
    progress: bool = False,
    lowest: int = 0,
    needs: Needs = _USUAL,
    **choices: Unpack[Choices],
) -> tuple[Responses, Doubt | None]:
    """The table before it is examined, and the doubt that names the rows that were dropped."""
    tables, labels, items = _tables(chosen_columns(data, choices.get("id"), choices.get("exclude")))
    if any(choices.get(name) is not None for name in ("missing", "reverse")):
        tables = recoded(tables, Names(items, "data"), choices)
    if whole("lowest", lowest, -(10**6)):
        tables = tables.map(partial(_shifted, by=lowest))
    tables = replace(tables, progress=progress)
    if len(items) < needs.items:
        wanted = _at_least(needs.items, "item", " (columns)")
        raise DataError(f"{wanted} needed; the data have {len(items)}.")
    readings = tables.map(partial(_read, na_action=na_action, needs=needs, batch=batch)).collect()
    dropped = _dropped_rows(readings, items, na_action, why_listwise, needs)
    least = fewest_responses(na_action, len(items), needs)
    sizes = [int(reading.rows_by_count[least:].sum()) for reading in readings]
    input_sizes = [reading.n_rows for reading in readings]
    if sum(sizes) < needs.persons:
        wanted = _at_least(needs.persons, "person", " (rows)")
        raise DataError(f"{wanted} needed; the data have {sum(sizes)}.")
    like = max((reading.like for reading in readings), key=epsilon)
    if tables.lazy:  # The chunks may be on several cards, and the caller's is the current one.
        like = namespace(like).empty(0, dtype=like.dtype)
    sums = merge_item_sums([reading.items for reading in readings if reading.items])
    _check_range(sums, items, epsilon(like))
    if n_missing := int(sum(sizes) * len(items) - sums.count.sum()):
        if needs.by_item:
            require_responses(sums.count, items, " from the persons who are kept")
        if na_action == "zero":
            check_zero(sums.low, sums.high, choices.get("scale"))
    parts = tables.map(
        partial(_kept_rows, na_action=na_action, needs=needs),
        tables.each(list(accumulate(input_sizes, initial=0))[:-1]),
        tables.each([size < n for size, n in zip(sizes, input_sizes, strict=True)]),
    )
    responses = partial(
        Responses, parts, sizes, input_sizes, labels, items, like=like, n_missing=n_missing
    )
    if n_missing and na_action == "available":
        if why_listwise:
            raise DataError(About("na_action"), "'available' is not possible here.", *why_listwise)
        moments: Any = None
        if needs.moments is None or needs.moments(sums.count, sum(sizes)):
            values = parts.map(attrgetter("values"))
            moments = pairwise_moments(values, sum(sizes), sums.mean, sampled=True)
        by_count = np.sum([reading.rows_by_count for reading in readings], axis=0)
        by_count[:least] = 0
        missing_answers = AnswerCounts(sums.count, by_count)
        return responses(moments, sums.low, sums.high, missing_answers=missing_answers), dropped
    found = merge_scans([reading.scan for reading in readings if reading.scan])
    return responses(*without_rounding_noise(found, epsilon(like))), dropped


def _check_range(found: ItemSums, items: Sequence[Hashable], epsilon: float) -> None:
    """Sampling variances hold fourth powers, which must not overflow."""
    limit = 1e8 if epsilon > 1e-10 else 1e70
    size = np.maximum(-found.low, found.high)
    if size.max() > limit:
        raise DataError(
            f"Column {quoted(items[int(size.argmax())])} holds a value of size {size.max():g}; "
            f"the limit in this float type is {limit:g}. Rescale the scores, or set the value to "
            "NaN if it marks a missing response."
        )
