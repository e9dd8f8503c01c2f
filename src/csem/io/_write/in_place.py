"""Writing a table back over the file that it came from, which must lose nothing."""

import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from csem._calls import DataError, listing
from csem.io._cells.meaning import tidy
from csem.io._cells.source import Dialect, Source
from csem.io._read.formats import kind_of_file, split_text
from csem.io._read.grid import n_filled
from csem.io._write.formats import with_columns

_OF_A_PLAIN_WORKBOOK = re.compile(
    r"\[Content_Types\]\.xml|(xl/)?_rels/.*|docProps/(app|core)\.xml|.*/"
    r"|xl/(workbook|styles|sharedStrings|theme/theme1|worksheets/sheet1)\.xml"
)
_IN_A_WORKBOOK = {
    "formulas": rb'<(\w+:)?f[ >/]| t="e"',
    "merged cells": rb"<(\w+:)?mergeCell ",
    "rules for its cells": rb"<(\w+:)?(dataValidation|conditionalFormatting)[ >]",
    "coloured cells": rb'patternType="solid"',
    "named ranges": rb"<(\w+:)?definedName ",
}
_ONE_TYPE = ("string", "empty", "date", "integer", "floating", "mixed-integer-float", "boolean")
Found = tuple[pd.DataFrame, list[str]]
"""The table with its cells as they are, and what else the file holds."""


def _other_rows(filled: list[int], source: Source) -> list[str]:
    """Titles, notes, skipped rows, and a header of several rows."""
    others = sorted(set(filled) - set(source.lines.tolist()))
    n_header_rows = 1 if len(source.unnamed) < len(source.columns) else 0
    if len(others) <= n_header_rows:
        return []
    return [f"what {source.line_word} {listing(others)} hold besides one row of names"]


def _delimited(data: bytes, source: Source, dialect: Dialect) -> Found:
    grid = split_text(data, source.name, dialect)
    table = source.table.astype(object)
    others = grid.rows(~np.isin(grid.lines, source.lines))
    filled = [
        int(n) for n, row in zip(others.lines, others.each_row(), strict=True) if n_filled(row)
    ]
    if source.decimal != ".":  # The new columns have points. Words for missing stay.
        typed = source.typed()
        table = typed.astype(object).where(typed.notna(), table)
    return table, _other_rows(filled, source)


def _workbook(data: bytes, source: Source, _: Dialect) -> Found:
    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return source.table, ["its format"]
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if len(book.sheet_names) > 1:
        return source.table, [f"all but one of the sheets {listing(book.sheet_names)}"]
    if not all(map(_OF_A_PLAIN_WORKBOOK.fullmatch, archive.namelist())):
        return source.table, ["its comments, pictures, links or other additions"]
    markup = b"".join(archive.read(n) for n in archive.namelist() if "theme" not in n)
    lost = [f"its {what}" for what, sign in _IN_A_WORKBOOK.items() if re.search(sign, markup)]
    rows = book.get_sheet_by_index(0).to_python(skip_empty_area=False)
    lost += _other_rows([i for i, row in enumerate(rows, 1) if any(map(tidy, row))], source)
    table = source.table.where(source.table != "", None)
    types = {name: pd.api.types.infer_dtype(column) for name, column in table.items()}
    if mixed := [name for name, found in types.items() if found not in _ONE_TYPE]:
        lost.append(f"the types of the cells in column {listing(mixed)}")
    numbers = {n: table[n].astype(float) for n, found in types.items() if "float" in found}
    table = with_columns(table, numbers)
    table.attrs["csem_sheet"] = book.sheet_names[0]
    return table, lost


def _stata(data: bytes, source: Source, _: Dialect) -> Found:
    options = {"convert_categoricals": False, "convert_missing": True, "iterator": True}
    with pd.read_stata(io.BytesIO(data), **options) as reader:
        cells = reader.read().select_dtypes(object).to_numpy().ravel()
        codes = {str(cell) for cell in cells if isinstance(cell, pd.io.stata.StataMissingValue)}
        unused = [
            s for s in reader.value_labels().values() if s not in source.value_labels.values()
        ]
        found = {
            f"the missing codes {listing(sorted(codes - {'.'}))}": codes - {"."},
            "its label": reader.data_label,
            "its notes or characteristics": b"<ch>" in data or b"note0\0" in data,
            "value labels that no variable uses": unused,
        }
    return source.table, [what for what, present in found.items() if present]


def _parquet(data: bytes, source: Source, _: Dialect) -> Found:
    import pyarrow.parquet

    schema = pyarrow.parquet.read_schema(io.BytesIO(data))
    metadata = {key.decode(errors="replace"): v for key, v in (schema.metadata or {}).items()}
    table = source.table.copy(deep=False)
    own = metadata.keys() - {"pandas", "PANDAS_ATTRS"}
    table.attrs = json.loads(metadata.get("PANDAS_ATTRS", "{}"))
    plain = re.compile(r"bool|u?int|float|double|(large_)?string|date32|timestamp|dictionary|null")
    odd = [field.name for field in schema if not plain.match(str(field.type))]
    found = {
        f"its metadata {listing(sorted(own))}": own,
        f"the type of column {listing(odd)}": odd,
        "its row index": len(schema) > len(source.columns),
    }
    return table, [what for what, present in found.items() if present]


_BY_ENDING = {
    ".csv": ("text", _delimited),
    ".tsv": ("text", _delimited),
    ".xlsx": ("a spreadsheet or a zip file", _workbook),
    ".dta": ("a Stata file", _stata),
    ".parquet": ("a Parquet file", _parquet),
}


def whole_table(path: Path, source: Source, dialect: Dialect) -> pd.DataFrame:
    """All that `path` holds, of which `source` was read; an error if one table cannot hold it."""
    data = path.read_bytes()
    kind, inspect = _BY_ENDING[path.suffix.lower()]
    if kind_of_file(data)[0] == kind:
        table, lost = inspect(data, source, dialect)
    else:
        table = source.table
        lost = ["its format, which is not what its name says"]
    if source.repeated:
        lost.append(f"the repeated name {listing(source.repeated)}")
    if lost:
        raise DataError(
            f"Saving would write over {path}, which is the input, and lose {' and '.join(lost)}. "
            "Save under another name."
        )
    return table
