"""The options that every analysis of responses has: which columns, which codes, which way round."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Literal, ParamSpec, TypeAlias, TypedDict, TypeVar, get_args

import numpy as np

from csem._backend import Array, Place, precise, present_range, to_host
from csem._backend.parts import Parts, is_dask
from csem._calls import About, DataError, Gravity, Remedy, doubt, hand_in, listing, quoted
from csem._calls import options as check
from csem._data.ids import of_restarts
from csem._data.names import Names
from csem._data.tables import Table, as_numbers, as_pandas, is_pandas

NaAction: TypeAlias = Literal["listwise", "fail", "available", "zero"]
NA_ACTIONS = get_args(NaAction)
P = ParamSpec("P")
R = TypeVar("R")


class Choices(TypedDict, total=False):
    """See `csem_gt`."""

    id: Hashable | list[Hashable]
    exclude: Hashable | Sequence[Hashable]
    missing: float | Sequence[float] | None
    reverse: Hashable | Sequence[Hashable]
    scale: Sequence[float] | None


class AllChoices(Choices, total=False):
    """The choices of a function that does not name `na_action` itself."""

    na_action: NaAction


def on_responses(function: Callable[P, R]) -> Callable[P, R]:
    """`public`, for a function whose `**choices` are these. Its signature then lists them."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    defaults = {"na_action": "listwise"} | dict.fromkeys(Choices.__annotations__)
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in defaults.items()
        if name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    return check.public(function)


def id_columns(columns: Any, id: Any) -> list[Any]:
    """The column that `id` names, or the columns of a list."""
    names, given = Names(columns, "data"), id if isinstance(id, list) else [id]
    return list(dict.fromkeys(names.find(name, "id") for name in given if name is not None))


def chosen_columns(data: Any, id: Any, exclude: Any) -> Any:
    """`data` with the columns `id` as its row labels, and without those in `exclude`."""
    if id is None and exclude is None:
        return data
    data = as_pandas(data)
    if is_pandas(data) or (is_dask(data) and hasattr(data, "columns")):
        ids = id_columns(data.columns, id)
        left = [n for n in Names(data.columns, "data").expand(exclude, "exclude") if n not in ids]
        if not ids:
            return data.drop(columns=left)
        if is_pandas(data):
            data = data.set_index(ids)
            hand_in(of_restarts(ids, data.index, data[left].items()))
            return data.drop(columns=left)
        if len(ids) > 1:
            raise DataError(About("id"), "a Dask table takes one column. Join them into one.")
        return data.drop(columns=left).set_index(ids[0], sort=False)
    table = Table(data) if is_dask(data) else as_numbers(data, "data")
    if table.values.ndim != 2 or is_dask(data):
        raise DataError("Columns can be chosen only in one table that is at hand. Index the array.")
    return _without(
        table, Names(table.columns or range(table.values.shape[1]), "data"), id, exclude
    )


def _without(table: Table, names: Names, id: Any, exclude: Any) -> Table:
    import pandas as pd

    ids = [names.labels.index(name) for name in id_columns(names.labels, id)]
    left, rows = {*names.positions(exclude, "exclude"), *ids}, table.rows
    if ids:
        labels = [to_host(table.values[:, j]) for j in ids]
        rows = pd.Index(labels[0]) if len(ids) == 1 else pd.MultiIndex.from_arrays(labels)
    return columns_at(
        Table(table.values, rows, names.labels),
        [j for j in range(len(names.labels)) if j not in left],
    )


def columns_at(table: Table, positions: Sequence[int]) -> Table:
    names = table.columns or range(table.values.shape[1])
    with precise(table.values):
        place = Place.of(table.values)
        values = place.xp.take(table.values, place.indices(np.array(positions, int)), axis=1)
    return Table(values, table.rows, [names[j] for j in positions])


def ends_of(scale: Any) -> tuple[float, float]:
    if np.shape(scale) != (2,):
        raise DataError(About("scale"), f"give a pair (lowest, highest); got {scale!r}.")
    low = check.number("The lower end of scale", scale[0])
    return low, check.number("The upper end of scale", scale[1], above=low)


def codes_of(missing: Any) -> list[float]:
    codes = [] if missing is None else check.one_or_more(missing)
    return [check.number("A code in missing", code) for code in codes]


def mirror_of(
    names: Sequence[Hashable], low: Array, high: Array, turned: Array, scale: Any
) -> float:
    """lowest + highest, from which the `turned` items are taken. `low` and `high` are by item."""
    if scale is None:
        least, most = float(np.nanmin(low)), float(np.nanmax(high))
        doubt(
            f"Reversed {listing(names[j] for j in turned)} as {least + most:g} − x, taking the "
            f"scale to run from {least:g} to {most:g}.",
            Remedy("Confirm or correct that with {}.", scale=(least, most)),
        )
        return least + most
    least, most = ends_of(scale)
    if len(outside := turned[(low[turned] < least) | (high[turned] > most)]):
        j = outside[0]
        raise DataError(
            f"Item {quoted(names[j])} has values outside the scale of {least:g} to {most:g}: it "
            f"runs from {low[j]:g} to {high[j]:g}. Correct the scale.",
            Remedy("Or declare missing codes with {}.", missing=...),
        )
    return least + most


def _without_codes(table: Table, *, codes: Sequence[float]) -> Table:
    with precise(table.values):
        place = Place.of(table.values)
        x = place.floats(table.values)
        for code in codes:
            x = place.xp.where(x == code, place.xp.nan, x)
    return table._replace(values=x)


def _ends(table: Table) -> Array:
    if not table.values.shape[0]:
        return np.full((2, table.values.shape[1]), np.nan)
    with precise(table.values):
        return np.array(to_host(present_range(Place.of(table.values).floats(table.values), axis=0)))


def _turned(table: Table, *, mask: Array, mirror: float) -> Table:
    with precise(table.values):
        place = Place.of(table.values)
        x = place.floats(table.values)
        return table._replace(values=place.xp.where(place.mask(mask), mirror - x, x))


def recoded(tables: Parts[Table], items: Names, choices: Choices) -> Parts[Table]:
    """Turn the missing codes into NaN, and then the reversed items into lowest + highest − x."""
    if codes := codes_of(choices.get("missing")):
        tables = tables.map(partial(_without_codes, codes=codes))
    if not len(turned := np.array(items.positions(choices.get("reverse"), "reverse"), int)):
        return tables
    lows, highs = np.swapaxes(tables.map(_ends).collect(), 0, 1)
    low, high = np.fmin.reduce(lows), np.fmax.reduce(highs)
    mirror = mirror_of(items.labels, low, high, turned, choices.get("scale"))
    return tables.map(partial(_turned, mask=np.isin(np.arange(len(low)), turned), mirror=mirror))


def check_zero(low: Array, high: Array, scale: Any) -> None:
    """Check that omitted responses may be scored 0. `low` and `high` are by item."""
    least, most = float(np.min(low)), float(np.max(high))
    if least == 0 or (scale is not None and ends_of(scale)[0] <= 0):
        return
    words = (
        f"An omitted response is to be scored 0, but the lowest response is {least:g}.",
        Remedy("If 0 is a possible score for it, say so with {}.", scale=(min(least, 0), most)),
    )
    if least < 0:
        raise DataError(*words, "If not, rescore the items to start at 0, or leave the gaps.")
    # Everybody may well have earned some marks; but a rating scale that starts at 1 has no 0.
    if np.median(low) == 1 and 2 < most <= 7:
        rescore = "If this is a rating scale, rescore it to start at 0, or leave the gaps."
        doubt(*words, rescore, gravity=Gravity.GRAVE)
    else:
        doubt(*words)
