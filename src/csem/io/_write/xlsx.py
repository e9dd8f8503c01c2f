"""Writing .xlsx."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from csem._calls import DataError
from csem.io._write.storable import as_text, exceeds, is_plain_time, is_text, refuse_text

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
