"""From any table of item parameters to an `ItemBank`, and the population that takes the test."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from csem._backend import Array, Place, is_array, is_traced, to_host
from csem._calls import DataError, Gravity, Remedy, doubt, hand_in, listing
from csem._calls import options as check
from csem._data.score_scale import Conversion
from csem._data.tables import as_numbers, require_values
from csem._maths.polynomials import LOG_ZERO
from csem._models.bank import FittedItems, ItemBank
from csem._models.curves import Graded, ItemModel, PartialCredit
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
from csem.irt._programs import MODEL_NAMES, Origin

MOST_TOTAL = 10_000
"""The work on a distribution of totals grows with its square."""
_UNKNOWN = re.compile(r"nominal|nrm?|ggum|sequential|4plm?|mirt|m[23]pl")


def require_few_totals(bank: ItemBank) -> None:
    if bank.highest_total > MOST_TOTAL:
        raise DataError(
            f"The top score of this test is {bank.highest_total:,}, and the limit is "
            f"{MOST_TOTAL:,}. Give the items of one form, not a whole bank, or merge categories."
        )


def lowest_responses(bank: ItemBank, lowest: int | None) -> Array:
    """The response that stands for each item's lowest category: by default 0, or as calibrated.

    A calibrated item starts above `lowest` if nobody used its first category.
    """
    own = np.zeros(bank.n_items, int) if bank.lowest is None else bank.lowest
    return own if lowest is None else own - own.min() + check.whole("lowest", lowest, -1000, 1000)


def lowest_total(bank: ItemBank, lowest: int | None, conversion: Conversion | None = None) -> int:
    """The sum of the `lowest_responses`. Items count from 1 if `conversion` says so."""
    n = bank.n_items
    if lowest is not None or bank.lowest is not None:
        return int(lowest_responses(bank, lowest).sum())
    if conversion is None or conversion.raw[[0, -1]].tolist() != [n, n + bank.highest_total]:
        return 0
    doubt(
        f"The conversion table starts at {n}, so the items were taken to count from 1.",
        gravity=Gravity.NOTE,
    )
    return n


def source_of(items: Any) -> list[Any]:
    """The arrays in `items`, to tell where they are."""
    if isinstance(items, FittedItems):
        return [items._item_bank().models[0].a]
    return [v for v in (items.values() if isinstance(items, Mapping) else [items]) if is_array(v)]


def population_of(items: Any, mean: float | None, sd: float | None) -> tuple[float, float]:
    """The mean and SD of θ: those given, else a fit's or a file's, else 0 and 1."""
    origin = origin_of(items)
    if isinstance(items, FittedItems) and None in (mean, sd):
        own_mean, own_sd = items._mean_and_sd()
        origin = Origin(mean=own_mean, sd=own_sd)
    if origin.no_population and mean is None and sd is None and origin.sd is None:
        doubt(
            f"{origin.no_population} The file states no population, so abilities were taken to "
            "have a mean of 0 and an SD of 1.",
            Remedy("Give your persons' with {mean} and {sd}.", mean=..., sd=...),
        )
    mean = (origin.mean or 0.0) if mean is None else mean
    sd = (origin.sd or 1.0) if sd is None else sd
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


class _StepTable:
    """A table with step columns, as (..., item, column): a, b, c, then b1 … bK, then d1 … dK."""

    def __init__(self, items: Any, columns: dict[str, Any], place: Place) -> None:
        self.place = place
        thresholds, steps = _numbered(columns, "b"), _numbered(columns, "d")
        self.columns = ["a", "b", "c", *thresholds, *steps]
        self.thresholds = slice(3, 3 + len(thresholds))
        self.steps = slice(self.thresholds.stop, None)
        self.width = max(len(thresholds), len(steps))
        filled = {"a": 1.0, "b": np.nan, "c": 0.0} | columns
        given = [as_numbers(filled[name], f"items[{name!r}]").values for name in self.columns]
        try:
            # The last array gives an axis to parameters that are all single numbers.
            alike = place.xp.broadcast_arrays(*map(place.floats, given), place.full((1,), 0.0))
        except (ValueError, TypeError) as error:
            raise DataError("The columns of items differ in length.") from error
        self.values = place.xp.stack(alike[:-1], axis=-1)
        if not self.values.shape[-2]:
            raise DataError("items has no rows.")
        self.names = item_names(items, columns, self.values.shape[-2])
        self.has = self._filled_cells()
        """(item, column): whether that cell holds a parameter."""
        self.has[:, 1] &= "b" in columns

    def named(self, rows: Array) -> str:
        return listing(self.names[j] for j in np.flatnonzero(rows).tolist())

    def refuse(self, rows: Array, problem: str, *remedies: Remedy) -> None:
        if rows.any():
            raise DataError(f"Item {self.named(rows)} {problem}", *remedies)

    def refuse_values(self, bad: Array, rows: Array, problem: str) -> None:
        """Raise for those of the `rows` that are `bad` in any table of the batch."""
        if not is_traced(bad):
            self.refuse(to_host(bad).reshape(-1, len(self.names)).any(axis=0) & rows, problem)

    def _host_cells(self) -> Array:
        return to_host(self.values).reshape(-1, *self.values.shape[-2:])

    def _filled_cells(self) -> Array:
        """The tables of a batch must agree. Traced cells cannot be seen, and all count."""
        if is_traced(self.values):
            return np.ones(self.values.shape[-2:], bool)
        cells = self._host_cells()
        infinite, empty = np.isinf(cells), np.isnan(cells)
        self.refuse(infinite.any(axis=(0, 2)), "has an infinite parameter. Give finite numbers.")
        differ = (empty != empty[0]).any(axis=(0, 2))
        self.refuse(differ, "has its empty cells in different places in the batch.")
        return ~empty[0]

    def examine_zeros(self) -> None:
        """Some programs fill a row with 0. An item with b and only such steps is a 0/1 item."""
        if is_traced(self.values):
            return
        cells = np.nan_to_num(self._host_cells())
        blank = self.has[:, 1] & self.has[:, 3:].any(axis=1) & ~cells[..., 3:].any(axis=(0, 2))
        self.has[blank, 3:] = False
        if blank.any() and len(self.columns) > 4:
            doubt(f"The steps of item {self.named(blank)} are all 0, so it was read as a 0/1 item.")
        steps = cells[0, :, self.steps]
        count = self.has[:, self.steps].sum(axis=1)
        if not count.any():
            return
        doubt(
            "Steps were subtracted from b, as PARSCALE, NAEP and TIMSS write them. For ConQuest, "
            "PISA 2012 and Winsteps, which add them, change their signs.",
            gravity=Gravity.NOTE,
        )
        last = steps[np.arange(len(steps)), count - 1]
        if (padded := (count > 2) & ((last == 0) | (steps[:, 0] == 0))).any():
            doubt(
                f"Item {self.named(padded)} has a first or last step of exactly 0, which counted "
                "as a category. If it only fills the row, leave it out."
            )

    def has_each(self, columns: slice) -> Array:
        """(item, K): which of these thresholds or steps an item has."""
        has = self.has[:, columns]
        return np.pad(has, ((0, 0), (0, self.width - has.shape[1])))

    def values_of(self, columns: slice) -> Array:
        """(..., item, K): these thresholds or steps, padded with NaN."""
        values = self.values[..., columns]
        padding = self.place.full((*values.shape[:-1], self.width - values.shape[-1]), np.nan)
        return self.place.xp.concat([values, padding], axis=-1)


def _check_layout(table: _StepTable, model: Array, columns: Mapping[str, Any]) -> None:
    """Each item needs b, or b1 … bK, or b with d1 … dK; and with steps, a model."""
    has_b = table.has[:, 1]
    has_thresholds, has_steps = table.has_each(table.thresholds), table.has_each(table.steps)
    used = has_thresholds | has_steps
    polytomous = used.any(axis=1)
    check_unused(columns, table.columns, defaults="a" if polytomous.all() else "ac")
    undeclared = polytomous & ~np.isin(model, ("graded", "gpcm"))
    table.refuse(
        undeclared & ~np.isin(model, ("", "nan", "none")),
        "has an unknown model. csem takes 'graded' and 'gpcm'.",
    )
    remedies = [] if "model" in columns else [Remedy("Or give one for all with {}.", model=...)]
    table.refuse(
        undeclared, "has step columns and needs a column model: 'graded' or 'gpcm'.", *remedies
    )
    table.refuse(
        has_thresholds.any(axis=1) & (has_b | has_steps.any(axis=1)),
        "has b1 and also b or d1. Give b1 … bK, or b with d1 … dK.",
    )
    table.refuse(~has_thresholds.any(axis=1) & ~has_b, "has no difficulty. Give b, or b1 … bK.")
    table.refuse(
        (used[:, 1:] > used[:, :-1]).any(axis=1),
        "has a gap in its thresholds. Only the last may be empty.",
    )


def _bank_with_steps(items: Any, columns: dict[str, Any], scaling: float, place: Place) -> ItemBank:
    xp = place.xp
    table = _StepTable(items, columns, place)
    model = _models(columns, len(table.names))
    table.examine_zeros()
    _check_layout(table, model, columns)

    has_thresholds = table.has_each(table.thresholds)
    used = has_thresholds | table.has_each(table.steps)
    polytomous = used.any(axis=1)
    graded = polytomous & (model == "graded")
    a, b, c = (table.values[..., column] for column in range(3))
    c = xp.where(xp.isnan(c), 0.0, c)
    table.refuse_values(
        c != 0, polytomous, "has steps and a guessing parameter. Leave c empty, or 0."
    )
    table.refuse_values(~(xp.abs(a) > 0), True, "needs a slope a other than 0.")
    check_slopes(a, table.names)
    from_steps = b[..., None] - table.values_of(table.steps)
    thresholds = xp.where(place.mask(has_thresholds), table.values_of(table.thresholds), from_steps)
    thresholds = xp.where(place.mask(used), thresholds, 0.0)
    in_order = a[..., None] * (thresholds[..., 1:] - thresholds[..., :-1]) > 0
    table.refuse_values(
        xp.any(~in_order & place.mask(used[:, 1:]), axis=-1),
        graded,
        "is graded, so its thresholds must ascend, or descend under a negative slope. Check them.",
    )

    def rows(values: Array, chosen: Array) -> Array:
        return xp.take(values, place.indices(np.flatnonzero(chosen)), axis=a.ndim - 1)

    binary, gpcm = ~polytomous, polytomous & ~graded
    models: list[ItemModel] = []
    if binary.any():
        plain = {"b": rows(b, binary), "a": rows(a, binary), "c": rows(c, binary)}
        models.append(load_items(plain, scaling, place, plain))
    if graded.any():
        slope = scaling * rows(a, graded)
        models.append(Graded(slope, rows(thresholds, graded), place.floats(used[graded])))
    if gpcm.any():
        slope = scaling * rows(a, gpcm)
        up_to_each = place.floats(np.triu(np.ones((table.width, table.width + 1)), 1))
        intercepts = -slope[..., None] * (rows(thresholds, gpcm) @ up_to_each)
        possible = place.mask(np.pad(used[gpcm], ((0, 0), (1, 0)), constant_values=True))
        models.append(PartialCredit(slope, xp.where(possible, intercepts, LOG_ZERO)))
    return ItemBank(
        models=tuple(models),
        positions=tuple(np.flatnonzero(own) for own in (binary, graded, gpcm) if own.any()),
        names=table.names,
        n_categories=np.maximum(used.sum(axis=1), 1) + 1,
    )


def load_bank(items: Any, scaling: float, *others: Any) -> ItemBank:
    """Checked parameters, where the first device array among `items` and `others` is."""
    place = Place.of(*source_of(items), *others)
    scaling = check.number("scaling", scaling, above=0)
    if isinstance(items, FittedItems):
        return items._item_bank(place)
    columns, origin = own_columns(items)
    hand_in([*of_metric(origin, scaling), *of_summaries(items)])
    if unknown := [
        m for m in map(str, np.ravel(columns.get("model", []))) if _UNKNOWN.fullmatch(m.lower())
    ]:
        raise DataError(
            f"The model {listing(set(unknown))} is unknown to csem. Leave such items out."
        )
    if any(re.fullmatch(r"[bd]\d+", name) for name in columns):
        bank = _bank_with_steps(items, columns, scaling, place)
    else:
        model = load_items(items, scaling, place, columns)
        n = model.b.shape[-1]
        bank = ItemBank.of_one_model(model, item_names(items, columns, n), np.full(n, 2))
    if "lowest" not in columns:
        return bank
    lowest = to_host(as_numbers(columns["lowest"], "items['lowest']").values)
    require_values(lowest, lowest % 1 == 0, "items['lowest']", "Give a whole number.")
    return replace(bank, lowest=np.broadcast_to(lowest, bank.n_items).astype(int))
