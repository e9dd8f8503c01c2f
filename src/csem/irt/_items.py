"""Item parameters from a table, a mapping or an array."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from csem._backend import Place, is_array, is_traced, to_host
from csem._data.ids import named_like_id
from csem._data.tables import as_numbers, is_pandas, named_columns, require_values
from csem._doubts import doubt
from csem._errors import DataError, listing
from csem._options import number
from csem.irt._kernels import Items

_NAMES = ("b", "a", "c")


def from_mirt(columns: dict[str, Any], scaling: float) -> dict[str, Any]:
    """mirt has g for c, an upper asymptote u, and by default a slope a1 and an intercept d."""
    columns, marks = dict(columns), {"g", "u", "a1"} & set(columns)
    for name, value in (("u", 1), ("a2", 0)):
        if name in columns:
            values = to_host(as_numbers(columns.pop(name), name).values)
            need = f"Only {value} is supported: one dimension, and no upper asymptote."
            require_values(values, (values == value) | np.isnan(values), name, need)
    for theirs, ours in (("g", "c"), ("a1", "a")):
        if theirs in columns and ours not in columns:
            columns[ours] = columns.pop(theirs)
    if "d" in columns and "b" not in columns:
        d, a = (as_numbers(columns.get(name, 1.0), name).values for name in ("d", "a"))
        columns["b"] = -d / a
        del columns["d"]
    if marks and scaling != 1:
        doubt(
            f"These columns are mirt's, whose parameters are in logits, but scaling={scaling:g} "
            "was used. Pass scaling=1 (--scaling 1)."
        )
    return columns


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
    for column in (columns or {}).values():
        if is_pandas(column, "Series") and column.dtype.kind == "O" and column.is_unique:
            return column.tolist()
    return (
        items.index.tolist()
        if is_pandas(items) and items.index.dtype.kind == "O"
        else range(1, n + 1)
    )


def load_items(items: Any, scaling: float, place: Place) -> Items:
    """Checked parameters in `place`; an absent a is 1 and an absent c is 0."""
    if (columns := named_columns(items)) is not None and not all(n.isdigit() for n in columns):
        given = _by_name(from_mirt(columns, number("scaling", scaling, above=0)))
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
