"""Checking a table in one pass, and deciding which of its rows are used."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    epsilon,
    is_traced,
    map_blocks,
    namespace,
    to_host,
)
from csem._backend.parts import DaskParts, Parts, is_dask, parts_of
from csem._data.checked import Responses, Rows
from csem._data.doubts import warn_of_doubts
from csem._data.moments import Scan, merge_scans, scan, without_rounding_noise
from csem._data.tables import Table, as_numbers, cell_name
from csem._errors import DataError, counted, listing, quoted, warn
from csem._options import choice

if TYPE_CHECKING:
    import pandas as pd


NaAction: TypeAlias = Literal["listwise", "fail"]
_ROWS_NAMED = 9


class _Reading(NamedTuple):
    """The first pass over one part. Row numbers count from the part's start."""

    n_rows: int
    scan: Scan | None
    """Of the complete rows; None if there are none."""
    like: Array
    missing_by_item: Array = 0
    first_missing: Sequence[tuple[int, int, Any]] = ()
    """Row, column and row label of the first few incomplete rows."""
    infinity: tuple[int, int, Any, float] | None = None

    @property
    def n_complete(self) -> int:
        return 0 if self.scan is None else int(self.scan.moments.n)


def _complete_rows(x: Array) -> Array:
    xp = namespace(x)
    length = block_length(Place.of(x), x.shape[1])
    return xp.nonzero(map_blocks(lambda block: xp.all(block == block, axis=1), x, length=length))[0]


def _read(table: Table, *, batch: int | None) -> _Reading:
    x, xp = table.values, namespace(table.values)
    like = Place.of(x).full((0,), 0.0)
    found = scan(x, batch) if x.shape[0] else None
    if found is None or np.isfinite([found.low, found.high, found.moments.mean]).all():
        return _Reading(x.shape[0], found, like)

    def first_cells(mask: Array) -> list[tuple[int, int, Any]]:
        rows = xp.nonzero(xp.any(mask, axis=1))[0]
        rows = rows[: min(_ROWS_NAMED, rows.shape[0])]
        cells = zip(to_host(rows), to_host(xp.take(mask, rows, axis=0)).argmax(axis=1), strict=True)
        return [(int(i), int(j), None if table.rows is None else table.rows[i]) for i, j in cells]

    for i, j, label in first_cells(xp.isinf(x)):
        return _Reading(x.shape[0], None, like, infinity=(i, j, label, float(x[i, j])))
    missing, kept = xp.isnan(x), _complete_rows(x)
    found = scan(xp.take(x, kept, axis=0), batch) if kept.shape[0] else None
    by_item = to_host(xp.count_nonzero(missing, axis=0))
    return _Reading(x.shape[0], found, like, by_item, first_cells(missing))


def _keep_complete(table: Table, start: int, any_dropped: bool) -> Rows:
    x = table.values
    if not any_dropped:
        return Rows(x, range(start, start + x.shape[0]) if table.rows is None else table.rows, None)
    kept = _complete_rows(x)
    labels = start + to_host(kept) if table.rows is None else table.rows[to_host(kept)]
    return Rows(namespace(x).take(x, kept, axis=0), labels, kept)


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
        raise DataError(
            "This function checks its input, so it cannot run under jax.jit, vmap or grad. "
            "Use a kernel such as csem.gt.error_variances there."
        )
    items = range(table.values.shape[1]) if table.columns is None else table.columns
    return parts_of(table.values).map(partial(Table, rows=table.rows)), table.rows, items


def _report_gaps(readings: Sequence[_Reading], items: Sequence[Hashable], na_action: str) -> None:
    """Raise for an infinity, and raise or warn for missing values."""
    starts = accumulate((reading.n_rows for reading in readings), initial=0)
    missing = []
    for reading, start in zip(readings, starts, strict=False):
        if reading.infinity:
            i, j, label, value = reading.infinity
            where = cell_name(0, j, [start + i if label is None else label], items)
            raise DataError(f"data holds {value} in {where}. Replace it with a number or NaN.")
        missing += [
            (start + i if name is None else name, j) for i, j, name in reading.first_missing
        ]
    if not missing:
        return
    if na_action == "fail":
        where = cell_name(0, missing[0][1], [missing[0][0]], items)
        raise DataError(
            f'A value is missing in {where}. Fill it in, or use na_action="listwise" to drop '
            "incomplete rows."
        )
    n_rows = sum(reading.n_rows for reading in readings)
    n_left = sum(reading.n_complete for reading in readings)
    by_item: Array = sum(reading.missing_by_item for reading in readings)
    worst = int(np.argmax(by_item))
    most = f"Column {quoted(items[worst])} misses the most values ({by_item[worst]:,})"
    if n_left < 2:
        raise DataError(
            f"At least 2 persons are needed, and {n_left} of {counted(n_rows, 'row')} are "
            f"complete. {most}; leave it out or fill it in."
        )
    warn(
        f"Listwise deletion dropped {n_rows - n_left:,} of {n_rows:,} rows for missing values: "
        f"{listing(row for row, _ in missing)}. {most}."
    )


def load_responses(
    data: Any, *, na_action: str = "listwise", batch: int | None = None, progress: bool = False
) -> Responses:
    """Check `data` in one pass, drop incomplete rows and warn of anything doubtful."""
    choice("na_action", na_action, get_args(NaAction))
    if isinstance(data, Responses):  # One analysis handing its checked table to another.
        return data
    tables, labels, items = _tables(data)
    tables = replace(tables, progress=progress)
    if len(items) < 2:
        raise DataError(f"At least 2 items (columns) are needed; the data have {len(items)}.")
    readings = tables.map(partial(_read, batch=batch)).collect()
    _report_gaps(readings, items, na_action)
    sizes = [reading.n_complete for reading in readings]
    input_sizes = [reading.n_rows for reading in readings]
    if sum(sizes) < 2:
        raise DataError(f"At least 2 persons (rows) are needed; the data have {sum(sizes)}.")
    like = max((reading.like for reading in readings), key=epsilon)
    found = merge_scans([reading.scan for reading in readings if reading.scan])
    _check_range(found, items, epsilon(like))
    found = without_rounding_noise(found, epsilon(like))
    parts = tables.map(
        _keep_complete,
        tables.each(list(accumulate(input_sizes, initial=0))[:-1]),
        tables.each([size < n for size, n in zip(sizes, input_sizes, strict=True)]),
    )
    responses = Responses(parts, sizes, input_sizes, labels, items, *found, like)
    return replace(responses, doubted=warn_of_doubts(responses))


def _check_range(found: Scan, items: Sequence[Hashable], epsilon: float) -> None:
    """Sampling variances hold fourth powers, which must not overflow."""
    limit = 1e8 if epsilon > 1e-10 else 1e70
    size = np.maximum(-found.low, found.high)
    if size.max() > limit:
        raise DataError(
            f"Column {quoted(items[int(size.argmax())])} holds a value of size {size.max():g}; "
            f"the limit in this float type is {limit:g}. Rescale the scores, or set the value to "
            "NaN if it marks a missing response."
        )
