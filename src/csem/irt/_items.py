"""Item parameters from a table, a mapping or an array."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, is_array, is_traced, namespace, to_host
from csem._calls import (
    DataError,
    Doubt,
    Gravity,
    Remedy,
    doubt,
    gathering,
    hand_in,
    listing,
    quoted,
)
from csem._calls.options import number
from csem._data.ids import named_like_id
from csem._data.tables import as_numbers, is_pandas, named_columns, require_values
from csem._models.bank import FittedItems
from csem._models.curves import ThreeParameter
from csem.irt._programs import Columns, Origin, translated

if TYPE_CHECKING:
    import pandas as pd

_LABELS = {
    "mean": r"m|means?|average|avg",
    "std": r"s\.? ?d|std?\.?( ?dev\w*)?|standard deviation",
    "min": r"min(imum)?",
    "max": r"max(imum)?",
    "50%": r"median|mdn|50%",
    "25%": r"25%",
    "75%": r"75%",
    "count": r"n|count",
}
"""The labels of each statistic, under the name that `DataFrame.describe` gives it."""
_ROUNDING = 0.006


class SummaryRow(NamedTuple):
    position: int
    label: str
    confirmed: bool
    """Whether its values are that statistic of the other rows."""


def _statistic(label: str) -> str | None:
    word = label.strip(" .:").lower()
    return next((name for name, pattern in _LABELS.items() if re.fullmatch(pattern, word)), None)


def _row_labels(table: pd.DataFrame) -> list[str]:
    """Each row's label, from the columns that name it once; a statistic's name comes first."""
    texts = table.astype(object).where(table.notna(), "").astype(str)
    naming = [
        column.tolist()
        for _, column in texts.items()
        if (given := column[column != ""]).is_unique and len(given) > len(column) / 2
    ]
    rows = (list(filter(None, row)) for row in zip(*naming, strict=True))
    return [next(filter(_statistic, row), row[0]) if row else "" for row in rows]


def summary_rows(table: pd.DataFrame) -> list[SummaryRow]:
    """The rows that are labelled as a statistic, and unlabelled last rows that are one."""
    is_fraction = np.array([c.dtype.kind == "f" and (c % 1 > 0).any() for _, c in table.items()])
    if not is_fraction.any() or not (labels := _row_labels(table.loc[:, ~is_fraction])):
        return []
    numbers = table.loc[:, is_fraction].reset_index(drop=True)
    named = {i: [name] for i, label in enumerate(labels) if (name := _statistic(label))}
    if all(len(labels[i]) == 1 for i in named):  # Items may be lettered.
        named = {i: ["mean", "std"] for i in numbers.index[-2:] if not labels[i]}
    if not named or len(numbers) - len(named) < 2:
        return []
    statistics, found = numbers.drop(index=list(named)).describe(), []
    for i, names in named.items():
        # A label leaves room for coarser rounding, and for an SD with either divisor.
        slack = statistics.loc["std"].fillna(0) * (0.02 + 1 / len(numbers)) if labels[i] else 0
        near = (statistics.loc[names] - numbers.loc[i]).abs() <= _ROUNDING + slack
        confirmed = bool((near | numbers.loc[i].isna()).all(axis=1).any())
        if confirmed or len(labels[i]) > 1:
            found.append(SummaryRow(i, labels[i], confirmed))
    return found


_NAMES = ("b", "a", "c")
_DEFAULTS = {"a": ("the slope a", "a is 1"), "c": ("the guessing c", "c is 0")}
_NO_PARAMETER = re.compile(
    r"se[abcg]?|[abcg]se|std|stderr|err(or)?|sd|ci|(in|out|mis)?fit|mn?sq|zstd|chi(sq)?2?|x2|df"
    r"|rms[ed]a?|p|pval(ue)?|prop(ortion)?|mean|r?pbis|r?pb|biserial|corr(elation)?|ptma|rit|rir"
    r"|info(rmation)?|exposure|time"
)
"""A word in the name of a column that goes with item parameters, and is none."""
ORIGIN = "csem_origin"
"""The key of an `Origin` in a DataFrame's attrs."""


def own_columns(items: Any) -> tuple[Columns, Origin]:
    """A table's columns under csem's names, and where it is from. An array has no columns."""
    given = named_columns(items) or {}
    if all(name.isdigit() for name in given):
        return {}, Origin()
    columns, origin = translated(given, partial(item_names, items, given))
    noted = _noted_origin(items)
    return columns, noted if noted.program else origin


def _noted_origin(items: Any) -> Origin:
    return Origin(**items.attrs.get(ORIGIN, {})) if is_pandas(items) else Origin()


def origin_of(items: Any) -> Origin:
    """What `read_items` has noted, or what the columns show of a table that was read otherwise."""
    if isinstance(items, FittedItems):
        return Origin("csem", True)
    if (noted := _noted_origin(items)).program:
        return noted
    with gathering():  # Loading the items will say what there is to say.
        return own_columns(items)[1]


def calibrated_table(table: pd.DataFrame, population_sd: float) -> pd.DataFrame:
    """Note on a table of `fit_irt` what it is, so that some of its columns still tell."""
    table.attrs[ORIGIN] = Origin("csem", True, sd=population_sd)._asdict()
    return table


def of_metric(origin: Origin, scaling: float) -> Iterator[Doubt]:
    if (origin.logits or origin.program == "mirt") and scaling != 1:
        yield Doubt(
            f"These columns are those of {origin.program}, whose parameters are in logits, but a "
            f"scaling of {scaling:g} was used.",
            Remedy("Pass {}.", scaling=1),
        )


def of_summaries(items: Any) -> Iterator[Doubt]:
    """A caller's own DataFrame keeps all its rows. `read_items` has dealt with those of a file."""
    if not is_pandas(items) or ORIGIN in items.attrs:
        return
    table = items.reset_index(drop=items.index.dtype.kind in "iu", allow_duplicates=True)
    if rows := summary_rows(table):
        yield Doubt(
            f"Row {listing(row.label for row in rows)} looks like a summary of the other rows, and "
            "was used as an item. Drop it.",
            gravity=Gravity.GRAVE,
        )


def check_unused(columns: Mapping[str, Any], used: Sequence[str], defaults: Sequence[str]) -> None:
    """Name the other columns of fractions. Beside a parameter that is absent, one may be it."""
    unused = [
        name
        for name, column in columns.items()
        if name not in (*used, "item", "model", "lowest")
        and not named_like_id(name)
        and (is_array(column) or getattr(getattr(column, "dtype", None), "kind", "f") == "f")
    ]
    unknown = [name for name in unused if _may_be_a_parameter(name, columns[name])]
    if unknown and (absent := [letter for letter in defaults if letter not in columns]):
        meanings, values = zip(*(_DEFAULTS[letter] for letter in absent), strict=True)
        raise DataError(
            f"The items have no column {' or '.join(absent)}, and column {listing(unknown)} is "
            f"unknown. Rename it if it is {' or '.join(meanings)}. Otherwise drop it; then "
            f"{' and '.join(values)}.",
            Remedy("To drop it, use {}.", exclude=unknown),
        )
    if unused:
        doubt(f"Column {listing(unused)} of items was not used; only {', '.join(used)} are.")


def _may_be_a_parameter(name: str, column: Any) -> bool:
    """It may, unless it is named as a standard error or a statistic of fit, or has no fraction."""
    if any(map(_NO_PARAMETER.fullmatch, re.split(r"[\W_]+", name.replace("s.e", "se")))):
        return False
    if is_traced(column):
        return True
    values = to_host(column) if is_array(column) else np.asarray(column)
    return values.dtype.kind == "f" and bool((values > np.floor(values)).any())


def check_slopes(a: Array, names: Sequence[Hashable]) -> None:
    """`a` is (..., item)."""
    need = "It must be a finite number other than 0. Leave the item out."
    require_values(a, namespace(a).isfinite(a) & (a != 0), "The discrimination a", need)
    if is_traced(a) or not namespace(a).any(a < 0):
        return
    lowest = to_host(a).reshape(-1, a.shape[-1]).min(axis=0)
    negative = np.flatnonzero(lowest < 0).tolist()
    shown = ", ".join(f"{quoted(names[j])} ({lowest[j]:.3g})" for j in negative[:8])
    doubt(
        f"The slope of item {shown}{', …' if negative[8:] else ''} is negative: abler persons "
        "score lower on it. It was used as it is. Near 0, the item adds only noise to the total. "
        "Further below, it is probably keyed the other way: reverse it, which turns a into −a.",
        topic="negative slopes",
    )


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
    check_unused(columns, _NAMES, defaults="ac")
    return {n: as_numbers(columns[n], f"items[{n!r}]").values for n in _NAMES if n in columns}


def item_names(items: Any, columns: Mapping[str, Any] | None, n: int) -> Sequence[Hashable]:
    """The items' names, from a column of text, the column item or the index; else 1, 2, …."""
    for name, column in (columns or {}).items():
        worded = isinstance(column, np.ndarray) or is_pandas(column, "Series")
        if (
            worded
            and name != "model"
            and column.dtype.kind == "O"
            and len(set(map(str, column))) == n
        ):
            return column.tolist()
    numbers: Array = (columns or {}).get("item")
    if np.shape(numbers) == (n,) and len(set(numbers := to_host(numbers).tolist())) == n:
        return numbers
    return (
        items.index.tolist()
        if is_pandas(items) and items.index.dtype.kind == "O"
        else range(1, n + 1)
    )


def load_items(
    items: Any, scaling: float, place: Place, columns: Columns | None = None
) -> ThreeParameter:
    """Checked parameters in `place`; an absent a is 1, and an absent or empty c is 0.

    `columns` are the `own_columns` of `items`, if the caller has them.
    """
    if columns is None:
        columns, origin = own_columns(items)
        hand_in([*of_metric(origin, number("scaling", scaling, above=0)), *of_summaries(items)])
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
    check_slopes(a, item_names(items, columns, a.shape[-1]))
    need = "It must be at least 0 and below 1. Check that the columns are in the order b, a, c."
    require_values(c, (c >= 0) & (c < 1), "The guessing parameter c", need)
    return ThreeParameter(b, number("scaling", scaling, above=0) * a, c)
