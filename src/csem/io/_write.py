"""Writing tables in each format."""

from __future__ import annotations

import csv
from collections.abc import Sequence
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
from csem._present import Result
from csem.io._cells import FORMULA_STARTS, kind
from csem.io._paper import PAPER_FORMATS, grids_of, write_for_paper
from csem.io._polars import load_polars
from csem.io._stata import write_dta
from csem.io._storable import as_text, storable, with_columns
from csem.io._swap import whole_or_nothing
from csem.io._word import load_docx
from csem.io._xlsx import write_xlsx

FORMATS = (".csv", ".tsv", ".xlsx", ".dta", ".parquet")
_LEAST_COMPILED_CELLS, _CELLS_PER_WRITE = 500_000, 4_000_000


def check_format(path: Path, formats: Sequence[str] = FORMATS) -> str:
    """The suffix of `path`, if it is one of `formats` and can be written here."""
    suffix = check.choice(f"The ending of {path.name}", path.suffix.lower(), formats)
    if suffix == ".xlsx":
        optional_import("xlsxwriter", extra="files", purpose="Writing .xlsx")
    if suffix == ".docx":
        load_docx()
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
def write_table(
    table: pd.DataFrame | Result,
    path: FilePath,
    *,
    replace: bool = False,
    decimals: int | None = None,
) -> None:
    """Write a table, as data or for a paper. The ending of `path` chooses the format.

    Text stays text: it never turns into a spreadsheet formula, a LaTeX command or markup. An
    interrupted write leaves no file.

    Parameters
    ----------
    table : DataFrame or result
        A named index becomes a column. For a paper, two levels of column names become spanning
        headings; and a result, such as that of `csem_gt`, gives the tables that it prints, with
        their titles, headings and notes.
    path : path
        As data, with every digit: .csv, .tsv, .xlsx, .dta or .parquet. A value that the format has
        no type for, such as an 18-digit id in a spreadsheet, is written as text; one that it cannot
        hold at all is an error. For a paper, up to 100,000 cells: .docx, .md, or .tex, which needs
        LaTeX's booktabs package. The formats .xlsx and .docx need the `files` extra.
    replace : bool
        Allow overwriting `path`. The file keeps its permissions, and a link is written through.
    decimals : int, optional
        For a paper, the decimals of every column of fractions. By default a column that is rounded
        already stays as it is, and any other gets four decimals, or more if its numbers are small.

    Returns
    -------
    None
        The file is written.

    Examples
    --------
    >>> import csem
    >>> fit = csem.csem_gt(csem.datasets.iowa_like())
    >>> csem.write_table(fit.estimates, "persons.csv")
    >>> csem.write_table(fit, "tables.tex")
    >>> csem.write_table(fit.d_study([20, 40])[["erho2", "phi"]], "lengths.md", decimals=2)
    >>> from pathlib import Path
    >>> print(Path("lengths.md").read_text(), end="")
    | n_items | erho2 | phi |
    | --: | --: | --: |
    | 20 | 0.80 | 0.79 |
    | 40 | 0.89 | 0.88 |
    """
    path, decimals = Path(path), check.optional_whole("decimals", decimals, 0, 9)
    for_paper = path.suffix.lower() in PAPER_FORMATS
    table = table if isinstance(table, Result) else as_pandas(table)
    if not isinstance(table, pd.DataFrame) and not (for_paper and isinstance(table, Result)):
        raise DataError(
            "table must be a DataFrame, such as fit.estimates or result.table; got "
            f"{type(table).__name__}."
        )
    suffix = check_format(path, FORMATS + PAPER_FORMATS)
    if for_paper:
        grids = grids_of(table, path, decimals)
        with whole_or_nothing(path, replace) as scratch:
            return write_for_paper(grids, scratch)
    if decimals is not None:
        raise DataError(
            f"{suffix} keeps every digit. Leave decimals out, or round the table first."
        )
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    table = storable(table.rename(columns=str), path.name)
    with whole_or_nothing(path, replace) as scratch:
        if suffix == ".parquet":
            table.to_parquet(scratch, index=False)
        elif suffix in (".csv", ".tsv"):
            _csv(table, scratch, "," if suffix == ".csv" else "\t")
        else:
            (write_xlsx if suffix == ".xlsx" else write_dta)(table, scratch, path.name)
