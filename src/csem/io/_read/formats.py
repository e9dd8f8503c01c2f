"""Opening a file of any supported format as a `Source`."""

import gzip
import io
import os
import re
import sys
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csem._calls import (
    About,
    DataError,
    Gravity,
    Remedy,
    counted,
    doubt,
    listing,
    optional_import,
    quoted,
)
from csem._calls.options import Readable
from csem.io._cells.source import (
    MOST_BYTES,
    MOST_COLUMNS,
    Dialect,
    Source,
    arrow_frame,
    check_bytes,
    check_shape,
    from_frame,
    guess_decimal,
)
from csem.io._read import large_text
from csem.io._read.folders import (
    files_of,
    is_partitioned,
    is_several_files,
    stacked,
    top_folder,
    whole_source,
)
from csem.io._read.grid import CellGrid, grid_of, to_source
from csem.io._read.text import decode, delimiter_of, split_carefully


def read_bytes(path: Any) -> tuple[bytes, str]:
    if path == "-" or hasattr(path, "read"):
        name = "standard input" if path == "-" else "the stream"
        source = getattr(sys.stdin, "buffer", sys.stdin) if path == "-" else path
        data = source.read(MOST_BYTES + 1)
    elif isinstance(path, str | os.PathLike):
        file = Path(path).expanduser()
        name = file.name
        try:
            check_bytes(name, file.stat().st_size)
            with file.open("rb") as stream:
                data = stream.read(MOST_BYTES + 1)
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    else:
        raise DataError(
            f"path must be a file name, '-' or an open file; got {type(path).__name__}."
        )
    data = data.encode() if isinstance(data, str) else data
    check_bytes(name, len(data))
    return data, name


def _check_workbook(data: bytes, name: str) -> None:
    """A small archive can unpack to a huge sheet, or claim one with a single far cell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(f"{name}, unpacked,", sum(entry.file_size for entry in archive.infolist()))
        for entry in archive.namelist():
            if entry.startswith("xl/worksheets/sheet"):
                head = archive.open(entry).read(2000)
                if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', head):
                    width = _column_number(corner[1])
                    try:
                        check_shape(name, int(corner[2]), width)
                    except DataError:
                        # A formatted blank cell counts toward that corner, and is never read.
                        if (extent := _filled_extent(archive.read(entry))) is None:
                            raise
                        check_shape(name, *extent)


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))


def _filled_extent(sheet: bytes) -> tuple[int, int] | None:
    """The last row and column with a value."""
    cells = re.findall(rb'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)', sheet)
    if not cells:
        return None
    columns = {column for column, _ in cells}
    return max(int(row) for _, row in cells), max(map(_column_number, columns))


def _spreadsheet(data: bytes, name: str, dialect: Dialect) -> Source:
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_workbook(data, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets, sheet = book.sheet_names, dialect.sheet
    if sheet is None:
        pages = {s: book.get_sheet_by_name(s) for s in sheets}
        used = [s for s, page in pages.items() if page.height] or sheets
        # A cover sheet holds a few lines of text.
        sheet = next((s for s in used if pages[s].height > 2 and pages[s].width > 1), used[0])
        if len(used) > 1:
            doubt(
                f"{name}: read sheet {quoted(sheet)} of {listing(used)}.",
                Remedy("To choose, use {}.", sheet=...),
            )
    elif sheet not in sheets:
        if not str(sheet).isdecimal() or not 1 <= int(sheet) <= len(sheets):
            raise DataError(
                About("sheet"),
                f"{name} has no sheet {quoted(sheet)}. Give one of {listing(sheets, 20)}, "
                "or its number from 1.",
            )
        sheet = sheets[int(sheet) - 1]
    page = book.get_sheet_by_name(str(sheet))
    check_shape(name, page.height, page.width)
    cells = np.array(page.to_python(skip_empty_area=False) or [[""]], dtype=object)
    grid = grid_of(cells, np.arange(len(cells)) + 1, np.full(len(cells), cells.shape[1]), "row")
    return _from_grid(grid, name, dialect)


def split_text(data: bytes, name: str, dialect: Dialect) -> CellGrid:
    if dialect.encoding or not data.isascii() or any(c in data for c in b"\0\r\x1a"):
        data = decode(data, name, dialect.encoding).encode()
    data, delimiter = delimiter_of(data, dialect.delimiter)
    data = data if data.endswith(b"\n") else data + b"\n"
    if delimiter != " " and delimiter.isascii():
        n_lines = large_text.count(data, "\n")
        n_columns = large_text.count(data, delimiter) // n_lines + 1
        if len(data) > MOST_COLUMNS:
            check_shape(name, n_lines, n_columns)
        if grid := large_text.split_quickly(data, name, delimiter, n_columns):
            return grid
    return split_carefully(data.decode(), name, delimiter)


def _delimited(data: bytes, name: str, dialect: Dialect) -> Source:
    return _from_grid(split_text(data, name, dialect), name, dialect)


def _from_grid(grid: CellGrid, name: str, dialect: Dialect) -> Source:
    source = to_source(grid, name, dialect.header, dialect.skip_lines)
    return replace(source, decimal=dialect.decimal or guess_decimal(source, grid.delimiter))


def _stata(data: bytes, name: str, _: Dialect) -> Source:
    with pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as reader:
        frame = reader.read()
        check_shape(name, *frame.shape)
        sets = reader.value_labels()
        set_names = getattr(reader, "_lbllist", frame.columns)
        value_labels = {c: sets[s] for c, s in zip(frame, set_names, strict=True) if s in sets}
        labels = reader.variable_labels()
    return from_frame(frame, name, variable_labels=labels, value_labels=value_labels)


def _spss(data: bytes, name: str, dialect: Dialect) -> Source:
    pyreadstat = optional_import("pyreadstat", extra="files", purpose="Reading an SPSS file")
    if not data.startswith(b"$FL"):
        frame, meta = pyreadstat.read_por(io.BytesIO(data))
        check_shape(name, *frame.shape)
        return from_frame(frame, name, value_labels=meta.variable_value_labels)
    _, meta = pyreadstat.read_sav(io.BytesIO(data), metadataonly=True, encoding=dialect.encoding)
    check_shape(name, meta.number_rows or 0, meta.number_columns)
    # The declared missing codes stay in the table, so that it can be written back whole.
    frame, meta = pyreadstat.read_sav(
        io.BytesIO(data), user_missing=True, encoding=dialect.encoding
    )
    spans = {c: s for c, s in meta.missing_ranges.items() if frame[c].dtype.kind == "f"}
    for column in meta.missing_ranges.keys() - spans.keys():
        codes = [s["lo"] if isinstance(s, dict) else s for s in meta.missing_ranges[column]]
        numeric = pd.to_numeric(codes, errors="coerce")
        spans[column] = [{"lo": code, "hi": code} for code in numeric]
    return from_frame(
        frame,
        name,
        user_missing=spans,
        variable_labels={c: text for c, text in meta.column_names_to_labels.items() if text},
        value_labels=meta.variable_value_labels,
    )


def _parquet(data: bytes, name: str, _: Dialect) -> Source:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(data))
    check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    return from_frame(arrow_frame(file.read()), name)


def _npy(data: bytes, name: str, _: Dialect) -> Source:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), name)
    if array.ndim != 2:
        raise DataError(f"{name} has shape {array.shape}; a table needs two dimensions.")
    check_shape(name, *array.shape)
    names = [f"column{j + 1}" for j in range(array.shape[1])]
    return from_frame(pd.DataFrame(array, columns=names), name, unnamed=frozenset(names))


def _gzipped(data: bytes, name: str, dialect: Dialect) -> Source:
    data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
    check_bytes(f"{name}, unpacked,", len(data))
    return _delimited(data, name, dialect)


def _zipped(data: bytes, name: str, dialect: Dialect) -> Source:
    """A workbook, or an archive with one table."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if "mimetype" in entries or any(entry.startswith("xl/") for entry in entries):
            return _spreadsheet(data, name, dialect)
        if {"xdata.json", "data.bin", "internal.sqlite", "analyses.json"} & set(entries):
            raise DataError(
                f"{name} is a jamovi or JASP file. Export its data as CSV: in jamovi with ☰ > "
                "Export, and in JASP with ☰ > Export Data."
            )
        hidden = re.compile(
            r"(^|/)(\.|__MACOSX/|readme|licen[cs]e|codebook)|\.(pdf|docx?|html?|md|png|jpe?g|zip)$",
            re.I,
        )
        tables = [entry for entry in entries if not hidden.search(entry)]
        if len(tables) != 1:
            raise DataError(
                f"{name} holds {listing(tables) or 'no table'}, and csem reads an archive with one "
                "table. Unpack it, and give the file that you mean."
            )
        check_bytes(f"{name}, unpacked,", entries[tables[0]].file_size)
        return from_bytes(
            archive.read(tables[0]), f"{name}/{Path(tables[0]).name}", dialect, nested=True
        )


# A file's first bytes decide: names lie, and standard input has none.
_READERS: list[tuple[bytes, str, Callable[[bytes, str, Dialect], Source]]] = [
    (rb"PK\x03\x04", "a spreadsheet or a zip file", _zipped),
    (rb"\xd0\xcf\x11\xe0", "a spreadsheet", _spreadsheet),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "a Stata file", _stata),
    (rb"\$FL[23]|(?s:.{40})ASCII SPSS PORT FILE", "an SPSS file", _spss),
    (rb"PAR1\x15", "a Parquet file", _parquet),
    (rb"\x93NUMPY", "a .npy file", _npy),
    (rb"\x1f\x8b", "a gzip file", _gzipped),
]


def _several(pattern: str, dialect: Dialect) -> Source:
    if not (files := files_of(pattern)):
        raise DataError(f"{pattern} matches no file with a table. Check the path.")
    check_bytes(pattern, sum(file.stat().st_size for file in files))
    names = [file.relative_to(top_folder(pattern)).as_posix() for file in files]
    # One small file may not show the decimal mark, so it is looked for in all together.
    each = replace(dialect, decimal=dialect.decimal or ".")
    sources = [from_bytes(read_bytes(f)[0], n, each) for f, n in zip(files, names, strict=True)]
    doubt(f"Stacked {counted(len(files), 'file')}: {listing(names, 3)}.", gravity=Gravity.NOTE)
    source = stacked(pattern, sources)
    return replace(source, decimal=dialect.decimal or guess_decimal(source, ""))


def open_source(path: Readable, dialect: Dialect) -> Source:
    if is_partitioned(path):
        return whole_source(str(path))
    if is_several_files(path):
        return _several(str(path), dialect)
    return from_bytes(*read_bytes(path), dialect)


def kind_of_file(data: bytes) -> tuple[str, Callable[[bytes, str, Dialect], Source]]:
    """What to call it, and its reader."""
    found = ((what, reader) for magic, what, reader in _READERS if re.match(magic, data))
    return next(found, ("text", _delimited))


def text_in(data: bytes, name: str, dialect: Dialect) -> str | None:
    """The text of a file that has a layout of its own; None unless it is text."""
    is_text = kind_of_file(data)[1] is _delimited
    return decode(data, name, dialect.encoding) if is_text else None


def from_bytes(data: bytes, name: str, dialect: Dialect, nested: bool = False) -> Source:
    what, reader = kind_of_file(data)
    if dialect.sheet is not None and reader not in (_spreadsheet, _zipped):
        raise DataError(About("sheet"), f"{name} is {what}, not a spreadsheet.")
    if nested and reader is _zipped:
        reader = _spreadsheet
    if reader is _delimited:
        return reader(data, name, dialect)
    try:
        return reader(data, name, dialect)
    except (DataError, ImportError, Warning):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise DataError(
            f"{name} starts like {what} but cannot be read ({error}). It may be damaged or "
            "protected by a password; save it again."
        ) from error
