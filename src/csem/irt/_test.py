"""A test of 0/1, graded and partial credit items, and the population that takes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csem import _options as check
from csem._backend import Array, Place, is_array, is_traced, to_host
from csem._data.conversion import Conversion
from csem._data.tables import as_numbers
from csem._doubts import Doubt, Gravity, doubt, hand_in
from csem._errors import DataError, listing
from csem._maths.polynomials import LOG_ZERO
from csem._remedies import Remedy
from csem.irt._items import (
    check_slopes,
    check_unused,
    item_names,
    load_items,
    of_metric,
    of_summaries,
    origin_of,
    own_columns,
)
from csem.irt._kernels import Bank, slopes
from csem.irt._programs import MODEL_NAMES, Origin
from csem.rasch import RaschFit, category_weights

MOST_TOTAL = 10_000
"""The work on a distribution of totals grows with its square."""
_UNKNOWN = re.compile(r"nominal|nrm?|ggum|sequential|4plm?|mirt|m[23]pl")


class Test(NamedTuple):
    bank: Bank
    highest: int
    """The highest total."""
    place: Place

    def require_totals(self) -> None:
        if self.highest > MOST_TOTAL:
            raise DataError(
                f"The top score of this test is {self.highest:,}, and the limit is {MOST_TOTAL:,}. "
                "Give the items of one form, not a whole bank, or merge categories."
            )

    def lowest_total(self, lowest: int | None, conversion: Conversion | None = None) -> int:
        """Where items count from `lowest`. By default that is 0, or 1 if `conversion` says so."""
        n_items = slopes(self.bank).shape[-1]
        if lowest is not None:
            return n_items * check.whole("lowest", lowest, -1000, 1000)
        if conversion is None or conversion.raw[[0, -1]].tolist() != [
            n_items,
            n_items + self.highest,
        ]:
            return 0
        doubt(
            f"The conversion table starts at {n_items}, so the items were taken to count from 1.",
            gravity=Gravity.NOTE,
        )
        return n_items


def source_of(items: Any) -> list[Any]:
    """The arrays in `items`, to tell where they are."""
    if isinstance(items, RaschFit):
        return [category_weights(items)[0]]
    return [v for v in (items.values() if isinstance(items, Mapping) else [items]) if is_array(v)]


def population_of(items: Any, mean: float | None, sd: float | None) -> tuple[float, float]:
    """The mean and SD of θ: those given, else a Rasch fit's or a file's, else 0 and 1."""
    origin = origin_of(items)
    if isinstance(items, RaschFit) and None in (mean, sd):
        origin = Origin(mean=items.population_mean, sd=items.population_sd)
    if origin.no_population and mean is None and sd is None and origin.sd is None:
        doubt(
            f"{origin.no_population} The file states no population, so abilities were taken to "
            "have a mean of 0 and an SD of 1.",
            Remedy("Give your persons' with {mean} and {sd}.", mean=..., sd=...),
        )
    mean, sd = (
        (origin.mean or 0.0) if mean is None else mean,
        (origin.sd or 1.0) if sd is None else sd,
    )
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
    names = (str(name).strip().lower() for name in np.broadcast_to(given, n))
    return np.array([MODEL_NAMES.get(name, name) for name in names])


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


def _of_steps(steps: Array, has: Array, named: Callable[[Array], str]) -> Iterator[Doubt]:
    """Of steps d1, d2, … about a location b."""
    if not has.any():
        return
    yield Doubt(
        "Steps were subtracted from b, as PARSCALE, NAEP and TIMSS write them. For ConQuest, PISA "
        "2012 and Winsteps, which add them, change their signs.",
        gravity=Gravity.NOTE,
    )
    count = has.sum(axis=1)
    last = steps[np.arange(len(steps)), count - 1]
    if (padded := (count > 2) & ((last == 0) | (steps[:, 0] == 0))).any():
        yield Doubt(
            f"Item {named(padded)} has a first or last step of exactly 0, which counted as a "
            "category. If it only fills the row, leave it out."
        )


def _mixed(items: Any, columns: dict[str, Any], scaling: float, place: Place) -> Test:
    xp, by_b, by_d = place.xp, _numbered(columns, "b"), _numbered(columns, "d")
    names, width = ["a", "b", "c", *by_b, *by_d], max(len(by_b), len(by_d))
    has_location, filled = "b" in columns, {"a": 1.0, "b": np.nan, "c": 0.0} | columns
    given = [place.floats(as_numbers(filled[name], f"items[{name!r}]").values) for name in names]
    try:
        table = xp.stack(xp.broadcast_arrays(*given, place.full((1,), 0.0))[:-1], axis=-1)
    except (ValueError, TypeError) as error:
        raise DataError("The columns of items differ in length.") from error
    if not (n := table.shape[-2]):
        raise DataError("items has no rows.")

    def named(rows: Array) -> str:
        labels = item_names(items, columns, n)
        return listing(labels[j] for j in np.flatnonzero(rows).tolist())

    def refuse(rows: Array, problem: str, *remedies: Remedy) -> None:
        if rows.any():
            raise DataError(f"Item {named(rows)} {problem}", *remedies)

    def refuse_values(bad: Array, rows: Array, problem: str) -> None:
        if not is_traced(bad):
            refuse(to_host(bad).reshape(-1, n).any(axis=0) & rows, problem)

    def padded(values: Array) -> Array:
        rest = place.full((*values.shape[:-1], width - values.shape[-1]), np.nan)
        return xp.concat([values, rest], axis=-1)

    has, model, split = _filled_in(table, refuse), _models(columns, n), 3 + len(by_b)
    has_b = has[:, 1] & (has_location or not is_traced(table))
    if not is_traced(table):
        cells = np.nan_to_num(to_host(table).reshape(-1, *has.shape))
        blank = has_b & has[:, 3:].any(axis=1) & ~cells[..., 3:].any(axis=(0, 2))
        has[blank, 3:] = False
        if (several := blank & (len(names) > 4)).any():
            doubt(f"The steps of item {named(several)} are all 0, so it was read as a 0/1 item.")
        hand_in(_of_steps(cells[0, :, split:], has[:, split:], named))
    own, relative = (
        np.pad(h, ((0, 0), (0, width - h.shape[1]))) for h in (has[:, 3:split], has[:, split:])
    )
    used, declared = own | relative, np.isin(model, ("graded", "gpcm"))
    stepped = used.any(axis=1)
    check_unused(columns, names, defaults="a" if stepped.all() else "ac")
    unnamed = np.isin(model, ("", "nan", "none"))
    refuse(stepped & ~declared & ~unnamed, "has an unknown model. csem takes 'graded' and 'gpcm'.")
    refuse(
        stepped & ~declared,
        "has step columns and needs a column model: 'graded' or 'gpcm'.",
        *[Remedy("Or give one for all with {}.", model=...)] * ("model" not in columns),
    )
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
    refuse_values(~(xp.abs(a) > 0), np.ones(n, bool), "needs a slope a other than 0.")
    check_slopes(a, partial(item_names, items, columns))
    steps = xp.where(
        place.mask(own), padded(table[..., 3:split]), b[..., None] - padded(table[..., split:])
    )
    steps, graded = xp.where(place.mask(used), steps, 0.0), stepped & (model == "graded")
    rises = a[..., None] * (steps[..., 1:] - steps[..., :-1]) > 0
    refuse_values(
        xp.any(~rises & place.mask(used[:, 1:]), axis=-1),
        graded,
        "is graded, so its thresholds must ascend, or descend under a negative slope. Check them.",
    )

    def rows(values: Array, chosen: Array, axis: int = -1) -> Array:
        return xp.take(values, place.indices(np.flatnonzero(chosen)), axis=values.ndim + axis)

    bank: Bank = {}
    if (binary := ~stepped).any():
        plain = {"b": rows(b, binary), "a": rows(a, binary), "c": rows(c, binary)}
        bank |= load_items(plain, scaling, place, plain)._asdict()
    if graded.any():
        bank |= {"graded_a": scaling * rows(a, graded), "graded_b": rows(steps, graded, -2)}
        bank["graded_used"] = place.floats(used[graded])
    if (gpcm := stepped & ~graded).any():
        slope = scaling * rows(a, gpcm)
        sums = rows(steps, gpcm, -2) @ place.floats(np.triu(np.ones((width, width + 1)), 1))
        possible = place.mask(np.pad(used[gpcm], ((0, 0), (1, 0)), constant_values=True))
        bank |= {"gpcm_a": slope, "gpcm_w": xp.where(possible, -slope[..., None] * sums, LOG_ZERO)}
    return Test(bank, int(used.sum() + binary.sum()), place)


def load_test(items: Any, scaling: float, *others: Any) -> Test:
    """Checked parameters, where the first device array among `items` and `others` is."""
    place, scaling = Place.of(*source_of(items), *others), check.number("scaling", scaling, above=0)
    if isinstance(items, RaschFit):
        weights, highest = category_weights(items)
        bank = {"gpcm_a": place.full((items.n_items,), 1.0), "gpcm_w": place.floats(weights)}
        return Test(bank, highest, place)
    columns, origin = own_columns(items)
    hand_in([*of_metric(origin, scaling), *of_summaries(items)])
    if unknown := [
        m for m in map(str, np.ravel(columns.get("model", []))) if _UNKNOWN.fullmatch(m.lower())
    ]:
        raise DataError(
            f"The model {listing(set(unknown))} is unknown to csem. Leave such items out."
        )
    if any(re.fullmatch(r"[bd]\d+", name) for name in columns):
        return _mixed(items, columns, scaling, place)
    parameters = load_items(items, scaling, place, columns)
    return Test(parameters._asdict(), parameters.b.shape[-1], place)
