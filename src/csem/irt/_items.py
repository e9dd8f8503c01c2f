"""Item parameters from a table, a mapping or an array."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from csem._backend import Place, is_array, is_traced, to_host
from csem._data.ids import named_like_id
from csem._data.tables import as_numbers, is_pandas, named_columns, require_values
from csem._doubts import Doubt, doubt, hand_in
from csem._errors import DataError, listing
from csem._options import number
from csem._remedies import Remedy
from csem.irt._kernels import Items
from csem.irt._programs import Columns, Origin, translated

_NAMES = ("b", "a", "c")
ORIGIN = "csem_origin"
"""The key of an `Origin` in a DataFrame's attrs."""


def own_columns(items: Any) -> tuple[Columns, Origin]:
    """A table's columns under csem's names, and where it is from. An array has no columns."""
    given = named_columns(items) or {}
    if all(name.isdigit() for name in given):
        return {}, Origin()
    columns, origin = translated(given, partial(item_names, items, given))
    return columns, origin_of(items) if origin_of(items).program else origin


def origin_of(items: Any) -> Origin:
    """What `read_items` has noted."""
    return Origin(**items.attrs.get(ORIGIN, {})) if is_pandas(items) else Origin()


def of_metric(origin: Origin, scaling: float) -> Iterator[Doubt]:
    if (origin.logits or origin.program == "mirt") and scaling != 1:
        yield Doubt(
            f"These columns are those of {origin.program}, whose parameters are in logits, but a "
            f"scaling of {scaling:g} was used.",
            Remedy("Pass {}.", scaling=1),
        )


def doubt_unused(columns: Mapping[str, Any], used: Sequence[str]) -> None:
    unused = [
        name
        for name, column in columns.items()
        if name not in (*used, "item", "model")
        and not named_like_id(name)
        and (is_array(column) or getattr(getattr(column, "dtype", None), "kind", "f") == "f")
    ]
    if unused:
        doubt(f"Column {listing(unused)} of items was not used; only {', '.join(used)} are.")


def _by_name(columns: dict[str, Any]) -> dict[str, Any]:
    if steps := [
        name for name in columns if re.fullmatch(r"(b|d|tau|step|threshold)[ _.]?\d+", name)
    ]:
        raise DataError(
            f"items has the step columns {listing(steps)}, so these are not 0/1 items. The "
            "analyses take thresholds b1, b2, … with a column model; simulators take 0/1 items."
        )
    if "b" not in columns:
        raise DataError(
            f"items needs a column 'b' (and may have 'a' and 'c'); it has {listing(columns)}. "
            "Rename them, or pass an array with the columns in that order."
        )
    doubt_unused(columns, _NAMES)
    return {n: as_numbers(columns[n], f"items[{n!r}]").values for n in _NAMES if n in columns}


def item_names(items: Any, columns: Mapping[str, Any] | None, n: int) -> Sequence[Hashable]:
    """From a column of text or the index; otherwise the rows' numbers from 1."""
    for name, column in (columns or {}).items():
        worded = isinstance(column, np.ndarray) or is_pandas(column, "Series")
        if worded and name != "model" and column.dtype.kind == "O" and len(set(column)) == n:
            return column.tolist()
    return (
        items.index.tolist()
        if is_pandas(items) and items.index.dtype.kind == "O"
        else range(1, n + 1)
    )


def load_items(items: Any, scaling: float, place: Place, columns: Columns | None = None) -> Items:
    """Checked parameters in `place`; an absent a is 1, and an absent or empty c is 0.

    `columns` are the `own_columns` of `items`, if the caller has them.
    """
    if columns is None:
        columns, origin = own_columns(items)
        hand_in(of_metric(origin, number("scaling", scaling, above=0)))
    if columns:
        given = _by_name(columns)
    else:
        values = as_numbers(items, "items").values
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim < 2 or not 1 <= values.shape[-1] <= 3:
            raise DataError(
                f"items must have one row per item and 1 to 3 columns (b, a, c); got shape "
                f"{tuple(values.shape)}."
            )
        given = {name: values[..., j] for j, name in enumerate(_NAMES[: values.shape[-1]])}
    xp, given = place.xp, {"a": 1.0, "c": 0.0} | given
    try:
        b, a, c = xp.broadcast_arrays(*(place.floats(given[name]) for name in _NAMES))
    except (ValueError, TypeError) as error:
        raise DataError("The item parameters b, a and c differ in length.") from error
    if b.ndim == 0 or b.shape[-1] == 0:
        raise DataError("items has no rows.")
    c = xp.where(xp.isnan(c), 0.0, c)
    require_values(b, xp.isfinite(b), "The difficulty b", "Give a finite number.")
    if not is_traced(a) and xp.any(a < 0):
        at = np.flatnonzero((to_host(a) < 0).reshape(-1, a.shape[-1]).any(axis=0)).tolist()
        raise DataError(
            f"The discrimination a of item "
            f"{listing(item_names(items, columns, a.shape[-1])[j] for j in at)} is negative. Such "
            "an item is keyed the other way: reverse it, which turns a into −a and keeps b, or "
            "leave it out."
        )
    require_values(a, xp.isfinite(a) & (a > 0), "The discrimination a", "It must be positive.")
    need = "It must be at least 0 and below 1. Check that the columns are in the order b, a, c."
    require_values(c, (c >= 0) & (c < 1), "The guessing parameter c", need)
    return Items(b, number("scaling", scaling, above=0) * a, c)
