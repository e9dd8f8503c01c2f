"""Making a table's values fit a file format: exactly, or as text, or not at all."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import DataError, listing, quoted


def with_columns(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Like `assign`, which a column called "self" would break."""
    table = table.copy(deep=False)
    for name, column in columns.items():
        table[name] = column
    return table


def as_text(column: pd.Series) -> pd.Series:
    """Each value as it prints, with None for a missing one."""
    cells = [
        None if is_missing else str(c)
        for c, is_missing in zip(column.astype(object), column.isna(), strict=True)
    ]
    return pd.Series(cells, index=column.index, dtype=object)


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufmM"


def exceeds(column: pd.Series, limit: int) -> bool:
    """Whether whole numbers pass ±`limit`."""
    if column.dtype.kind not in "iu" or column.isna().all():
        return False
    return max(int(column.max()), -int(column.min())) > limit


def is_plain_time(column: pd.Series, first_year: int) -> bool:
    """Whether dates have no time zone and nothing below a millisecond, which few formats hold."""
    times = column.dropna().dt
    return bool(
        times.tz is None
        and not (times.microsecond % 1000 + times.nanosecond).any()
        and times.year.between(first_year, 9999).all()
    )


def refuse(column: pd.Series, bad: Array, file: str, why: str) -> None:
    """Raise at the first cell that is `bad`."""
    if np.any(bad):
        row = int(np.argmax(bad))
        raise DataError(
            f"{file} cannot hold {quoted(column.iloc[row])} in row {row + 1:,}, column "
            f"{quoted(column.name)}: {why}"
        )


def refuse_text(column: pd.Series, is_bad: Callable[[str], bool], file: str, why: str) -> None:
    refuse(column, [isinstance(cell, str) and is_bad(cell) for cell in column.tolist()], file, why)


def _is_broken(text: str) -> bool:
    return not text.isascii() and text.encode(errors="ignore").decode() != text


def _of_one_type(column: pd.Series) -> pd.Series:
    """Python objects as numbers, truth values or dates where that loses nothing; else as text."""
    found = pd.api.types.infer_dtype(column)
    if found in ("string", "empty", "date"):
        return column
    if found in ("integer", "floating", "boolean"):
        try:
            typed = pd.array(column.tolist())
        except (OverflowError, TypeError, ValueError):
            return as_text(column)
        if typed.dtype.kind in "biuf":
            return pd.Series(typed, index=column.index)
    return as_text(column)


def storable(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """The table with one type in each column, as every format needs."""
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise DataError(f"{file} cannot hold two columns named {listing(repeated)}. Rename one.")
    changed = {}
    for name, column in table.items():
        if column.dtype == object:
            changed[name] = _of_one_type(column)
            why = "it is not valid Unicode. Read its source with the right encoding."
            refuse_text(column, _is_broken, file, why)
        elif column.dtype.kind == "c" or isinstance(
            column.dtype, pd.IntervalDtype | pd.PeriodDtype
        ):
            changed[name] = as_text(column)
        elif column.dtype == np.float16:
            changed[name] = column.astype(np.float32)
        elif isinstance(column.dtype, pd.CategoricalDtype):
            labels = column.cat.categories
            if labels.dtype.kind not in "biufM" and labels.inferred_type != "string":
                changed[name] = as_text(column)
    return with_columns(table, changed)
