"""Writing tables in each format."""

from __future__ import annotations

import csv
from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import WriteOptions, write_csv

from csem._backend import block_slices, in_threads
from csem._calls import DataError, doubt, listing, optional_import, personal
from csem._calls import options as check
from csem._calls.options import FilePath
from csem._data.tables import as_pandas
from csem._present import Result
from csem.io._cells.meaning import FORMULA_STARTS, kind
from csem.io._paper.tables import PAPER_FORMATS, grids_of, write_for_paper
from csem.io._paper.word import load_docx
from csem.io._write.formats import storable, with_columns, write_dta, write_xlsx
from csem.io._write.swap import whole_or_nothing

FORMATS = (".csv", ".tsv", ".xlsx", ".dta", ".parquet")
_LEAST_ROWS_FOR_ARROW = 2000
_ROWS_SAMPLED, _MOST_DISTINCT_IF_DISCRETE = 2000, 1900
_CELLS_PER_BLOCK, _BLOCKS_IN_MEMORY = 250_000, 16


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
            f"A spreadsheet would run {personal(listing(dict.fromkeys(guarded), 3))} as a formula, "
            "so in text files it has an apostrophe in front. csem removes it on reading."
        )
    words = "".join(str(cell) for cells in (table.columns, *texts.values()) for cell in cells)
    # The csv module leaves a lone carriage return bare, where it would end the row.
    quoting = csv.QUOTE_ALL if "\r" in words else csv.QUOTE_MINIMAL
    # Excel takes a file without a byte-order mark for the local code page.
    encoding = "utf-8" if words.isascii() else "utf-8-sig"
    is_large = len(table) >= _LEAST_ROWS_FOR_ARROW and table.shape[1] > 1
    with path.open("w", encoding=encoding, newline="") as stream:
        head = table.iloc[:0] if is_large else table
        head.to_csv(stream, sep=separator, index=False, lineterminator="\n", quoting=quoting)
    if is_large:
        _append_rows(table, path, separator, quoted=any(c in words for c in f'"\r\n{separator}'))


def _arrow_column(column: pd.Series, quoted: bool) -> pa.Array:
    """The column in a type whose text pandas reads back as the same values of the same type."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "biuf":
        return pa.array(column.astype(str).where(column.notna(), None), pa.string())
    native = float if column.dtype == np.longdouble else column.dtype.type
    values = pa.array(column.to_numpy(native), from_pandas=True)
    if column.dtype.kind != "f":
        return pc.if_else(values, "True", "False") if column.dtype == bool else values
    top = column.to_numpy()[:_ROWS_SAMPLED]
    has_fractions = (top > np.floor(top)).any()
    is_continuous = len(np.unique(top)) > _MOST_DISTINCT_IF_DISCRETE
    if has_fractions and (quoted or is_continuous):
        return values
    # Discrete responses give few distinct results, so each is formatted once. Arrow writes 2.0 as
    # 2, and a column of such numbers would come back as integers.
    coded = values.dictionary_encode()
    texts = pc.replace_substring_regex(coded.dictionary.cast(pa.string()), r"^(-?\d+)$", r"\1.0")
    return pa.DictionaryArray.from_arrays(coded.indices, texts)


def _append_rows(table: pd.DataFrame, path: Path, separator: str, *, quoted: bool) -> None:
    """Arrow formats blocks of rows side by side. It quotes either all text or none."""
    columns = in_threads(lambda pair: _arrow_column(pair[1], quoted), table.items(), table.shape[1])
    rows = pa.table(columns, names=list(table.columns))
    length = max(1, _CELLS_PER_BLOCK // table.shape[1])
    options = WriteOptions(
        include_header=False,
        batch_size=length,
        delimiter=separator,
        quoting_style="needed" if quoted else "none",
    )

    def text_of(block: slice) -> pa.Buffer:
        text = pa.BufferOutputStream()
        write_csv(rows[block], text, options)
        return text.getvalue()

    blocks = block_slices(len(table), length)
    texts: list[Any] = []
    with path.open("ab") as stream:
        # One thread writes the last wave's text while the others format the next.
        for wave in block_slices(len(blocks), _BLOCKS_IN_MEMORY):
            tasks: list[Callable[[], Any]] = [partial(stream.writelines, texts)]
            tasks += [partial(text_of, block) for block in blocks[wave]]
            texts = in_threads(call, tasks, len(tasks))[1:]
        stream.writelines(texts)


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
    path = Path(path)
    decimals = check.optional_whole("decimals", decimals, 0, 9)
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
            # Most of the time would go on dictionaries of fractions, which seldom repeat.
            repeating = [name for name, column in table.items() if column.dtype.kind != "f"]
            table.to_parquet(scratch, index=False, use_dictionary=repeating)
        elif suffix in (".csv", ".tsv"):
            _csv(table, scratch, "," if suffix == ".csv" else "\t")
        else:
            (write_xlsx if suffix == ".xlsx" else write_dta)(table, scratch, path.name)
