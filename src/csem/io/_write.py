"""Writing files whole or not at all, and never over one by accident."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csem import _options as check
from csem._errors import DataError, listing, optional_import, quoted, warn
from csem.io._cells import FORMULA_STARTS, kind

FORMATS = (".csv", ".tsv", ".xlsx", ".dta", ".parquet")
_LIBRARIES = {".xlsx": "xlsxwriter", ".parquet": "pyarrow"}
_STATA_WORDS = {
    "relative": "rel",
    "absolute": "abs",
    "uncorrelated": "unc",
    "large_a": "la",
    "sampling_var": "var",
    "analytic": "an",
    "smoothed": "sm",
    "error_var": "ev",
}


def check_target(path: Path, replace: bool) -> None:
    if os.path.lexists(path) and not replace:
        raise DataError(f"{path} exists already. Choose another name, or allow it with --replace.")


def check_format(path: Path) -> str:
    """The suffix of `path`, if it can be written here."""
    suffix = check.choice(f"The ending of {path.name}", path.suffix.lower(), FORMATS)
    if suffix in _LIBRARIES:
        optional_import(_LIBRARIES[suffix], extra="files", purpose=f"Writing {suffix}")
    return suffix


@contextmanager
def whole_or_nothing(path: Path, replace: bool) -> Iterator[Path]:
    """A scratch name beside `path`, which takes its place once the block has ended well."""
    check_target(path, replace)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
        if scratch.is_dir() and path.is_dir():
            shutil.rmtree(path)
        scratch.replace(path)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        scratch.unlink(missing_ok=True)


def _csv(table: pd.DataFrame, path: Path, separator: str) -> None:
    guarded: list[str] = []

    def as_text(cell: Any) -> Any:
        if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and kind(cell) == "text":
            guarded.append(cell)
            return f"'{cell}"
        return cell

    texts = {n: c.map(as_text) for n, c in table.items() if c.dtype.kind not in "biufM"}
    table = table.assign(**texts).rename(columns=as_text)
    if guarded:
        warn(
            f"A spreadsheet would run {listing(dict.fromkeys(guarded), 3)} as a formula, so in "
            "text files it has an apostrophe in front. csem removes it on reading."
        )
    # Excel takes a file without a byte-order mark for the local code page.
    plain = all(str(cell).isascii() for cells in (table.columns, *texts.values()) for cell in cells)
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as stream:
        _formatted(table).to_csv(stream, sep=separator, index=False, lineterminator="\n")


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Floats as text. Discrete responses give few distinct results: each is formatted once."""
    columns = {}
    for name, column in table.items():
        if column.dtype == np.float64:
            codes, distinct = pd.factorize(column.to_numpy())
            texts = np.array([*map(repr, distinct.tolist()), ""], dtype=object)
            columns[name] = pd.Series(texts[codes], index=table.index, dtype=object)
    return table.assign(**columns)


def _xlsx(table: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    if len(table) >= 2**20 or table.shape[1] > 2**14:
        raise DataError(f"A sheet cannot hold {table.shape} cells. Write .parquet or .csv.")
    options = dict.fromkeys(["strings_to_formulas", "strings_to_urls", "strings_to_numbers"], False)
    options |= {"constant_memory": True, "remove_timezone": True}
    with xlsxwriter.Workbook(path, options | {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet()
        # write() would still take "{=…}" for an array formula.
        sheet.add_write_handler(str, lambda page, *args: page.write_string(*args))
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, list(table.columns), book.add_format({"bold": True}))
        cells = table.astype(object).to_numpy(copy=True)
        cells[table.isna().to_numpy()] = None
        cells[cells == np.inf], cells[cells == -np.inf] = "inf", "-inf"
        for i, row in enumerate(cells, 1):
            sheet.write_row(i, 0, row)


def _stata_name(name: str, taken: set[str]) -> str:
    """Stata allows 32 letters, digits and underscores."""
    short = re.sub(r"^(?=\d)|\W", "_", name)
    if len(short) > 32:
        short = re.sub("|".join(_STATA_WORDS), lambda word: _STATA_WORDS[word[0]], short)
    short, count = short[:32], 1
    while short != name and short in taken:
        count += 1
        short = f"{short[:28]}_{count}"
    taken.add(short)
    return short


def _dta(table: pd.DataFrame, path: Path) -> None:
    taken = set(table.columns)
    names = {name: _stata_name(name, taken) for name in table.columns}
    if changed := [name for name, new in names.items() if name != new]:
        warn(
            f"Stata does not allow the name {listing(changed, 3)}; {quoted(changed[0])} became "
            f"{quoted(names[changed[0]])}. Each variable's label has its full name."
        )
    labels = {name: name for name in changed} | dict(table.attrs.get("variable_labels", {}))
    value_labels = {
        names[name]: {int(code): text for code, text in codes.items()}
        for name, codes in table.attrs.get("value_labels", {}).items()
        if table[name].dtype.kind in "iuf" and all(float(code).is_integer() for code in codes)
    }
    texts = {
        name: column.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell))
        for name, column in table.items()
        if column.dtype.kind not in "biufM"
    }
    table.assign(**texts).rename(columns=names).to_stata(
        path,
        write_index=False,
        version=118,
        variable_labels={names[name]: text[:80] for name, text in labels.items()},
        value_labels=value_labels,
    )


@check.public
def write_table(table: pd.DataFrame, path: Any, *, replace: bool = False) -> None:
    """Write a table as .csv, .tsv, .xlsx, .dta or .parquet, by the ending of `path`.

    A named index becomes a column. An interrupted write leaves no file, text never turns into a
    spreadsheet formula, and an existing file is an error unless `replace` is true.
    """
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            "table must be a DataFrame, such as fit.estimates or result.table; got "
            f"{type(table).__name__}."
        )
    path = Path(path)
    suffix = check_format(path)
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=str)
    with whole_or_nothing(path, replace) as scratch:
        if suffix == ".parquet":
            table.to_parquet(scratch, index=False)
        elif suffix in (".csv", ".tsv"):
            _csv(table, scratch, "," if suffix == ".csv" else "\t")
        else:
            (_xlsx if suffix == ".xlsx" else _dta)(table, scratch)


def write_text(text: str, path: Path, replace: bool) -> None:
    with whole_or_nothing(path, replace) as scratch:
        scratch.write_text(text, encoding="utf-8")
