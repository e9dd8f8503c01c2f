"""A test of 0/1, graded and partial credit items, and the population that takes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from csem import _options as check
from csem._backend import Array, Place, is_array, is_traced, to_host
from csem._data.tables import as_numbers, named_columns
from csem._errors import DataError, listing
from csem._maths.polynomials import LOG_ZERO
from csem.irt._items import doubt_unused, from_mirt, item_names, load_items
from csem.irt._kernels import Bank
from csem.rasch import RaschFit, category_weights

MODELS = ("graded", "gpcm")


class Test(NamedTuple):
    bank: Bank
    highest: int
    """The highest total."""
    place: Place


def source_of(items: Any) -> list[Any]:
    """The arrays in `items`, to tell where they are."""
    if isinstance(items, RaschFit):
        return [category_weights(items)[0]]
    return [v for v in (items.values() if isinstance(items, Mapping) else [items]) if is_array(v)]


def population_of(items: Any, mean: float | None, sd: float | None) -> tuple[float, float]:
    """The mean and SD of θ: those given, else a Rasch fit's, else 0 and 1."""
    fitted = isinstance(items, RaschFit)
    if mean is None:
        mean = items.population_mean if fitted else 0.0
    if sd is None:
        sd = items.population_sd if fitted else 1.0
    return check.number("mean", mean), check.number("sd", sd, above=0)


def _numbered(columns: Mapping[str, Any], letter: str) -> list[str]:
    found = [name for name in columns if re.fullmatch(rf"{letter}\d+", name)]
    wanted = [f"{letter}{k + 1}" for k in range(len(found))]
    if set(found) != set(wanted):
        raise DataError(
            f"items has the columns {listing(found)}. Number them {letter}1, {letter}2, …."
        )
    return wanted


def _models(columns: Mapping[str, Any], n: int) -> Array:
    given = np.asarray(columns.get("model", ""), dtype=object)
    if given.shape not in ((), (n,)):
        raise DataError(
            f"items has {n} rows and {given.size} models. Give one, or one for each row."
        )
    return np.array([str(name).strip().lower() for name in np.broadcast_to(given, n)])


def _filled_in(values: Array, refuse: Callable[[Array, str], None]) -> Array:
    """Which cells of (..., n, column) hold a number. The tables of a batch must agree."""
    if is_traced(values):
        return np.ones(values.shape[-2:], bool)
    cells = to_host(values).reshape(-1, *values.shape[-2:])
    refuse(np.isinf(cells).any(axis=(0, 2)), "has an infinite parameter. Give finite numbers.")
    empty = np.isnan(cells)
    refuse(
        (empty != empty[0]).any(axis=(0, 2)),
        "has its empty cells in different places in the batch.",
    )
    return ~empty[0]


def _mixed(items: Any, columns: dict[str, Any], scaling: float, place: Place) -> Test:
    xp, by_b, by_d = place.xp, _numbered(columns, "b"), _numbered(columns, "d")
    names, width = ["a", "b", "c", *by_b, *by_d], max(len(by_b), len(by_d))
    if "a1" in columns and by_d:
        raise DataError(
            "Columns a1, d1, … are mirt's slopes and intercepts. Ask it for thresholds, with "
            "coef(fit, IRTpars = TRUE, simplify = TRUE)$items."
        )
    columns = {"a": 1.0, "b": np.nan, "c": 0.0} | from_mirt(columns, scaling)
    doubt_unused(columns, names)
    given = [place.floats(as_numbers(columns[name], f"items[{name!r}]").values) for name in names]
    try:
        table = xp.stack(xp.broadcast_arrays(*given, place.full((1,), 0.0))[:-1], axis=-1)
    except (ValueError, TypeError) as error:
        raise DataError("The columns of items differ in length.") from error
    if not (n := table.shape[-2]):
        raise DataError("items has no rows.")

    def refuse(rows: Array, problem: str) -> None:
        if rows.any():
            labels: Any = item_names(items, {k: v for k, v in columns.items() if k != "model"}, n)
            which: list[Hashable] = [labels[j] for j in np.flatnonzero(rows).tolist()]
            raise DataError(f"Item {listing(which)} {problem}")

    def refuse_values(bad: Array, rows: Array, problem: str) -> None:
        if not is_traced(bad):
            refuse(to_host(bad).reshape(-1, n).any(axis=0) & rows, problem)

    def padded(values: Array) -> Array:
        rest = place.full((*values.shape[:-1], width - values.shape[-1]), np.nan)
        return xp.concat([values, rest], axis=-1)

    has, model, split = _filled_in(table, refuse), _models(columns, n), 3 + len(by_b)
    has_b = (
        has[:, 1]
        if "b" in (named_columns(items) or ()) or not is_traced(table)
        else np.zeros(n, bool)
    )
    own, relative = (
        np.pad(h, ((0, 0), (0, width - h.shape[1]))) for h in (has[:, 3:split], has[:, split:])
    )
    used, declared = own | relative, np.isin(model, MODELS)
    stepped = used.any(axis=1)
    refuse(stepped & ~declared, "has step columns and needs a column model: 'graded' or 'gpcm'.")
    refuse(
        own.any(1) & (has_b | relative.any(1)),
        "has b1 and also b or d1. Give b1 … bK, or b with d1 … dK.",
    )
    refuse(~own.any(axis=1) & ~has_b, "has no difficulty. Give b, or b1 … bK.")
    refuse(
        (used[:, 1:] > used[:, :-1]).any(axis=1),
        "has a gap in its thresholds. Only the last may be empty.",
    )
    a, b, c = table[..., 0], table[..., 1], table[..., 2]
    c = xp.where(xp.isnan(c), 0.0, c)
    refuse_values(c != 0, stepped, "has steps and a guessing parameter. Leave c empty, or 0.")
    refuse_values(
        ~(a > 0), np.ones(n, bool), "needs a positive slope a. If it is negative, reverse the item."
    )
    steps = xp.where(
        place.mask(own), padded(table[..., 3:split]), b[..., None] - padded(table[..., split:])
    )
    steps, graded = xp.where(place.mask(used), steps, 0.0), stepped & (model == "graded")
    falling = xp.any((steps[..., 1:] <= steps[..., :-1]) & place.mask(used[:, 1:]), axis=-1)
    refuse_values(falling, graded, "is graded, so its thresholds must ascend. Check their order.")

    def rows(values: Array, chosen: Array, axis: int = -1) -> Array:
        return xp.take(values, place.indices(np.flatnonzero(chosen)), axis=values.ndim + axis)

    bank: Bank = {}
    if (binary := ~stepped).any():
        plain = {"b": rows(b, binary), "a": rows(a, binary), "c": rows(c, binary)}
        bank |= load_items(plain, scaling, place)._asdict()
    if graded.any():
        bank |= {"graded_a": scaling * rows(a, graded), "graded_b": rows(steps, graded, -2)}
        bank["graded_used"] = place.floats(used[graded])
    if (partial := stepped & ~graded).any():
        slope = scaling * rows(a, partial)
        sums = rows(steps, partial, -2) @ place.floats(np.triu(np.ones((width, width + 1)), 1))
        possible = place.mask(np.pad(used[partial], ((0, 0), (1, 0)), constant_values=True))
        bank |= {"gpcm_a": slope, "gpcm_w": xp.where(possible, -slope[..., None] * sums, LOG_ZERO)}
    return Test(bank, int(used.sum() + binary.sum()), place)


def load_test(items: Any, scaling: float, *others: Any) -> Test:
    """Checked parameters, where the first device array among `items` and `others` is."""
    place, scaling = Place.of(*source_of(items), *others), check.number("scaling", scaling, above=0)
    if isinstance(items, RaschFit):
        weights, highest = category_weights(items)
        bank = {"gpcm_a": place.full((items.n_items,), 1.0), "gpcm_w": place.floats(weights)}
        return Test(bank, highest, place)
    columns = named_columns(items) or {}
    if any(re.fullmatch(r"[bd]\d+", name) for name in columns):
        return _mixed(items, columns, scaling, place)
    parameters = load_items(items, scaling, place)
    return Test(parameters._asdict(), parameters.b.shape[-1], place)
