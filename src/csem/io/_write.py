"""Writing tables in each format."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csem import _options as check
from csem._backend import block_slices
from csem._data.tables import as_pandas
from csem._doubts import doubt
from csem._errors import DataError, listing, optional_import
from csem._options import FilePath
from csem.io._cells import FORMULA_STARTS, kind
from csem.io._polars import load_polars
from csem.io._stata import write_dta
from csem.io._storable import as_text, storable, with_columns
from csem.io._swap import whole_or_nothing
from csem.io._xlsx import write_xlsx

FORMATS = (".csv", ".tsv", ".xlsx", ".dta", ".parquet")
_LEAST_COMPILED_CELLS, _CELLS_PER_WRITE = 500_000, 4_000_000


def check_format(path: Path) -> str:
    """The suffix of `path`, if it can be written here."""
    suffix = check.choice(f"The ending of {path.name}", path.suffix.lower(), FORMATS)
    if suffix == ".xlsx":
        optional_import("xlsxwriter", extra="files", purpose="Writing .xlsx")
    return suffix


def _is_formula(text: str) -> bool:
    """A sign by itself, which often stands for a missing value, is none."""
    return text.startswith(FORMULA_STARTS) and text != "-" and kind(text) == "text"


def _csv(table: pd.DataFrame, path: Path, separator: str) -> None:
    guarded: list[str] = []

    def guard(cell: Any) -> Any:
        if isinstance(cell, str) and _is_formula(cell):
            guarded.append(cell)
            return f"'{cell}"
        return cell

    texts = {
        n: c.astype(object).map(guard) for n, c in table.items() if c.dtype.kind not in "biufM"
    }
    table = with_columns(table, texts).rename(columns=guard)
    if guarded:
        doubt(
            f"A spreadsheet would run {listing(dict.fromkeys(guarded), 3)} as a formula, so in "
            "text files it has an apostrophe in front. csem removes it on reading."
        )
    # The csv module leaves a lone carriage return bare, where it would end the row.
    returns = any("\r" in str(cell) for cells in (table.columns, *texts.values()) for cell in cells)
    quoting = csv.QUOTE_ALL if returns else csv.QUOTE_MINIMAL
    # Excel takes a file without a byte-order mark for the local code page.
    plain = all(str(cell).isascii() for cells in (table.columns, *texts.values()) for cell in cells)
    if table.size >= _LEAST_COMPILED_CELLS and table.shape[1] > 1 and load_polars():
        return _compiled_csv(table, path, separator, bom=not plain)
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as stream:
        _formatted(table).to_csv(
            stream, sep=separator, index=False, lineterminator="\n", quoting=quoting
        )


def _compiled_csv(table: pd.DataFrame, path: Path, separator: str, bom: bool) -> None:
    """The same values through polars, some rows at a time."""
    import polars as pl

    def series(name: str, column: pd.Series) -> pl.Series:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
            return pl.Series(name, column.to_numpy(), nan_to_null=True)
        if column.dtype == bool:
            return pl.Series(name, column.to_numpy()).replace_strict({True: "True", False: "False"})
        return pl.Series(name, as_text(column).tolist(), pl.String).replace("", None)

    with path.open("wb") as stream:
        for rows in block_slices(len(table), max(1, _CELLS_PER_WRITE // table.shape[1])):
            frame = pl.DataFrame({n: series(n, column) for n, column in table.iloc[rows].items()})
            first = rows.start == 0
            frame.write_csv(
                stream, separator=separator, include_header=first, include_bom=bom and first
            )


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Floats as text. Discrete responses give few distinct results: each is formatted once."""
    columns = {}
    for name, column in table.items():
        if column.dtype == np.float64:
            codes, distinct = pd.factorize(column.to_numpy())
            texts = np.array([*map(repr, distinct.tolist()), ""], dtype=object)
            columns[name] = pd.Series(texts[codes], index=table.index, dtype=object)
    return with_columns(table, columns)


@check.public
def write_table(table: pd.DataFrame, path: FilePath, *, replace: bool = False) -> None:
    """Write a table as .csv, .tsv, .xlsx, .dta or .parquet, by the ending of `path`.

    A named index becomes a column. An interrupted write leaves no file, text never turns into a
    spreadsheet formula, and an existing file is an error unless `replace` is true; it then keeps
    its permissions, and a link is written through. A value that the format has no type for, such as
    an 18-digit id in a spreadsheet, is written as text. One that it cannot hold at all is an error
    that names the cell.
    """
    if not isinstance(table := as_pandas(table), pd.DataFrame):
        raise DataError(
            "table must be a DataFrame, such as fit.estimates or result.table; got "
            f"{type(table).__name__}."
        )
    path = Path(path)
    suffix = check_format(path)
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    table = storable(table.rename(columns=str), path.name)
    with whole_or_nothing(path, replace) as scratch:
        if suffix == ".parquet":
            table.to_parquet(scratch, index=False)
        elif suffix in (".csv", ".tsv"):
            _csv(table, scratch, "," if suffix == ".csv" else "\t")
        else:
            (write_xlsx if suffix == ".xlsx" else write_dta)(table, scratch, path.name)


def write_text(text: str, path: Path, replace: bool) -> None:
    with whole_or_nothing(path, replace) as scratch:
        scratch.write_text(text, encoding="utf-8")
