"""Item parameters from a table, a mapping or an array."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from csem._backend import Place, is_array
from csem._data.doubts import named_like_id
from csem._data.tables import as_numbers, named_columns, require_values
from csem._errors import DataError, listing, warn
from csem._options import number
from csem.irt._kernels import Items

_NAMES = ("b", "a", "c")


def place_of(items: Any, *others: Any) -> Place:
    return Place.of(*(items.values() if isinstance(items, Mapping) else [items]), *others)


def _by_name(columns: dict[str, Any]) -> dict[str, Any]:
    if "b" not in columns:
        raise DataError(
            f"items needs a column 'b' (and may have 'a' and 'c'); it has {listing(columns)}. "
            "Rename them, or pass an array with the columns in that order."
        )
    unused = [
        name
        for name, column in columns.items()
        if name not in (*_NAMES, "item")
        and not named_like_id(name)
        and (is_array(column) or getattr(getattr(column, "dtype", None), "kind", "f") == "f")
    ]
    if unused:
        warn(f"Column {listing(unused)} of items was not used; only b, a and c are.")
    return {n: as_numbers(columns[n], f"items[{n!r}]").values for n in _NAMES if n in columns}


def load_items(items: Any, scaling: float, place: Place) -> Items:
    """Checked parameters in `place`; an absent a is 1 and an absent c is 0."""
    if (columns := named_columns(items)) is not None and not all(n.isdigit() for n in columns):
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
    require_values(b, xp.isfinite(b), "The difficulty b", "Give a finite number.")
    require_values(a, xp.isfinite(a) & (a > 0), "The discrimination a", "It must be positive.")
    need = "It must be at least 0 and below 1. Check that the columns are in the order b, a, c."
    require_values(c, (c >= 0) & (c < 1), "The guessing parameter c", need)
    return Items(b, number("scaling", scaling, above=0) * a, c)
