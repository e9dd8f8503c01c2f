"""Making values fit a format, exactly, as text or not at all; and writing .xlsx and .dta."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import DataError, doubt, listing, quoted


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


_LONGEST_TEXT = 32_767
_LARGEST_WHOLE = 10**15 - 1
"""A spreadsheet keeps 15 digits."""


class _Exact(float):
    """XlsxWriter formats 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _cells(column: pd.Series, file: str) -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(pd.array(column.tolist()), name=column.name)
    kind = column.dtype.kind
    odd_time = kind == "m" or (kind == "M" and not is_plain_time(column, 1901))
    if is_text(column) or odd_time or exceeds(column, _LARGEST_WHOLE):
        column = as_text(column).rename(column.name)
        why = f"a cell has at most {_LONGEST_TEXT:,} characters. Write .csv or .parquet."
        refuse_text(
            column, lambda text: len(text.encode("utf-16-le")) > 2 * _LONGEST_TEXT, file, why
        )
    cells = [
        None if is_missing else c
        for c, is_missing in zip(column.tolist(), column.isna(), strict=True)
    ]
    if kind == "f":
        return [c if c is None else _Exact(c) if math.isfinite(c) else str(c) for c in cells]
    return cells


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int:
    """Left alone, XlsxWriter takes "{=…}" for a formula and "<r>…</r>" for markup."""
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text, *style)


def write_xlsx(table: pd.DataFrame, path: Path, file: str) -> None:
    import xlsxwriter

    if len(table) >= 2**20 or table.shape[1] > 2**14:
        raise DataError(f"A sheet cannot hold {table.shape} cells. Write .parquet or .csv.")
    header = _cells(pd.Series(table.columns, dtype=object, name="the header"), file)
    columns = [_cells(column, file) for _, column in table.items()]
    timed = any((c != c.dt.normalize()).any() for _, c in table.items() if c.dtype.kind == "M")
    dates = "yyyy-mm-dd hh:mm:ss" if timed else "yyyy-mm-dd"
    # The rows wait in a file of their own, which after a failure must go with the scratch folder.
    options = {"constant_memory": True, "tmpdir": path.parent, "default_date_format": dates}
    try:
        with ExitStack() as rows_file, xlsxwriter.Workbook(path, options) as book:
            sheet = book.add_worksheet(table.attrs.get("csem_sheet"))
            rows_file.enter_context(sheet.row_data_fh)
            sheet.add_write_handler(str, _write_text)
            sheet.freeze_panes(1, 0)
            sheet.write_row(0, 0, header, book.add_format({"bold": True}))
            for i, row in enumerate(zip(*columns, strict=True), 1):
                if sheet.write_row(i, 0, row):
                    raise DataError(f"{file} cannot hold row {i:,}. Write .csv or .parquet.")
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(f"Cannot write {file}: {error}") from error


_SHORT_WORDS = {
    "relative": "rel",
    "absolute": "abs",
    "uncorrelated": "unc",
    "large_a": "la",
    "sampling_var": "var",
    "analytic": "an",
    "smoothed": "sm",
    "error_var": "ev",
}
# Above these, Stata keeps its codes for missing values.
_LARGEST_LONG, _LARGEST_FLOAT, _LARGEST_DOUBLE = 2_147_483_620, 1.7e38, 8.98e307


def _name(name: str, taken: set[str]) -> str:
    """Stata allows 32 letters, digits and underscores, and reserves some words."""
    from pandas.io.stata import StataParser

    short = re.sub(r"^(?=\d|$)|\W|[\x80-\xbf]", "_", name)
    short = f"_{short}" if short in StataParser().RESERVED_WORDS else short
    if len(short) > 32:
        short = re.sub("|".join(_SHORT_WORDS), lambda word: _SHORT_WORDS[word[0]], short)
    short, count = short[:32], 1
    while short != name and short in taken:
        count += 1
        short = f"{short[:28]}_{count}"
    taken.add(short)
    return short


def _stored(column: pd.Series, file: str) -> pd.Series:
    """The column in a type of Stata's that holds all of it."""
    kind = column.dtype.kind
    odd_time = kind == "m" or (kind == "M" and not is_plain_time(column, 1700))
    odd_time = odd_time or (kind == "M" and bool((column.dt.year > 2200).any()))
    if is_text(column) or odd_time or exceeds(column, 2**53 - 1):
        column = as_text(column).fillna("").rename(column.name)
        refuse_text(column, lambda text: "\0" in text, file, "it has a NUL. Write .parquet.")
        return column
    if kind == "M" or (kind != "f" and not column.hasnans and not exceeds(column, 32_740)):
        return column
    values = column.to_numpy(dtype=float, na_value=np.nan)
    why = "Stata has no infinity and no number so large. Set it to NaN, or write .csv or .parquet."
    refuse(column, np.abs(values) > _LARGEST_DOUBLE, file, why)
    if kind != "f" and not column.hasnans and not exceeds(column, _LARGEST_LONG):
        return column.astype(np.int32)
    single = column.dtype == np.float32 and not (np.abs(values) > _LARGEST_FLOAT).any()
    return column if single else pd.Series(values, index=column.index)


def _value_labels(codes: Mapping[Any, str], column: pd.Series) -> dict[int, str]:
    def fits(code: Any) -> bool:
        return column.dtype.kind in "iuf" and code % 1 == 0 and abs(code) <= _LARGEST_LONG

    kept = {code: text for code, text in codes.items() if not isinstance(code, str) and fits(code)}
    if left := [code for code in codes if code not in kept]:
        doubt(
            f"Stata labels only whole numbers up to {_LARGEST_LONG:,}, so code {listing(left)} of "
            f"column {quoted(column.name)} was written without its label."
        )
    return {int(code): text for code, text in kept.items()}


def write_dta(table: pd.DataFrame, path: Path, file: str) -> None:
    columns = {name: _stored(column, file).rename(name) for name, column in table.items()}
    taken = set(table.columns)
    names = {name: _name(name, taken) for name in table.columns}
    if changed := [name for name, new in names.items() if name != new]:
        doubt(
            f"Stata does not allow the name {listing(changed, 3)}; {quoted(changed[0])} became "
            f"{quoted(names[changed[0]])}. Each variable's label has its full name."
        )
    labels = {name: name for name in changed} | dict(table.attrs.get("variable_labels", {}))
    value_labels = {
        names[name]: _value_labels(codes, columns[name])
        for name, codes in table.attrs.get("value_labels", {}).items()
        if name in names
    }
    pd.DataFrame(columns).rename(columns=names).to_stata(
        path,
        write_index=False,
        version=118,
        variable_labels={names[name]: text[:80] for name, text in labels.items() if name in names},
        value_labels={name: codes for name, codes in value_labels.items() if codes},
    )
