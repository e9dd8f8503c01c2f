"""Many Parquet files as one lazy table of responses."""

from __future__ import annotations

import glob
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csem._errors import DataError, UnavailableError, counted, listing, optional_import
from csem.io._formats import from_frame
from csem.io._layout import Layout
from csem.io._select import select, used_rows
from csem.io._source import MOST_CELLS, Source

_CELLS_PER_CHUNK = 10_000_000
_CONDITIONING = "\0conditioning"
_PURPOSE = "The out-of-core route"


class Chunk(NamedTuple):
    path: str
    row_groups: list[int]
    first_in_file: int
    first_overall: int


def is_partitioned(path: str) -> bool:
    return Path(path).is_dir() or (glob.has_magic(path) and not Path(path).exists())


def _chunks(pattern: str) -> list[Chunk]:
    """Runs of row groups of about equal size, from the files' footers alone."""
    parquet = optional_import("pyarrow.parquet", extra="dask", purpose=_PURPOSE)
    is_folder = Path(pattern).is_dir()
    top = Path(pattern if is_folder else re.split(r"[^/\\]*[*?[]", pattern)[0])
    matches = top.rglob("*.parquet") if is_folder else map(Path, glob.glob(pattern))
    # Spark and Hive keep unfinished files under names that start with _ or a dot.
    found = (p for p in matches if not any(part[0] in "_." for part in p.relative_to(top).parts))
    # part.2 comes before part.10.
    paths = sorted(map(str, found), key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p))
    chunks: list[Chunk] = []
    overall, first_names = 0, None
    for path in paths:
        try:
            footer = parquet.read_metadata(path)
        except (OSError, ValueError) as error:
            raise DataError(
                f"{path} is not a Parquet file ({error}). Narrow the pattern."
            ) from error
        names = set(footer.schema.names) - {"__index_level_0__"}
        if odd := names ^ (first_names := first_names or names):
            raise DataError(f"{path} and {paths[0]} differ in column {listing(sorted(odd))}.")
        row, cells = 0, _CELLS_PER_CHUNK
        for group in range(footer.num_row_groups):
            size = (n_rows := footer.row_group(group).num_rows) * footer.num_columns
            if size > MOST_CELLS:
                raise DataError(
                    f"{path} has a row group of {size:,} cells; the limit is {MOST_CELLS:,}. Write "
                    "it with row_group_size=250_000."
                )
            if n_rows:
                if cells + size > _CELLS_PER_CHUNK:
                    chunks.append(Chunk(str(Path(path).resolve()), [], row, overall + row))
                    cells = 0
                chunks[-1].row_groups.append(group)
                row, cells = row + n_rows, cells + size
        overall += row
    if not chunks:
        raise DataError(f"{pattern} matches no Parquet file with rows. Check the pattern.")
    return chunks


def _source(chunk: Chunk) -> Source:
    from pyarrow import parquet

    table = parquet.ParquetFile(chunk.path).read_row_groups(chunk.row_groups, use_threads=False)
    source = from_frame(table.to_pandas(use_threads=False), Path(chunk.path).name)
    return replace(source, lines=source.lines + chunk.first_in_file)


def _responses(chunk: Chunk, *, layout: Layout) -> pd.DataFrame:
    source = _source(chunk)
    frame = source.table[layout.items]
    changes = layout.where or layout.codes or layout.reverse or layout.conditioning or layout.id
    if (
        changes
        or layout.key
        or not all(dtype.kind in "biu" or dtype == np.float64 for dtype in frame.dtypes)
    ):
        selection = select(source, layout, whole=False)
        frame = selection.responses.astype(float)
        if layout.id:  # One chunk's ids may all look like numbers where the next one's do not.
            whole_numbers = source.table[layout.id].dtype.kind in "iu"
            frame.index = frame.index.astype(np.int64 if whole_numbers else "string")
        if layout.conditioning:
            frame[_CONDITIONING] = selection.conditioning
    else:  # Small integers stay small.
        frame.index = frame.index + 1
    return (
        frame if layout.id else frame.set_axis(frame.index.rename("person") + chunk.first_overall)
    )


def read_partitioned(pattern: str, layout: Layout) -> tuple[Any, Any, dict[str, Any]]:
    """A Dask DataFrame of responses, the conditioning column or None, and facts for the report.

    The first chunk with rows to use decides which columns are items and which is the id.
    """
    dd = optional_import("dask.dataframe", extra="dask", purpose=_PURPOSE)
    if layout.person or layout.item or layout.score or re.search(r"\b_[nN]\b", layout.where or ""):
        raise DataError("Long tables, --in and _n need the whole table, so cannot run out of core.")
    if layout.key_row or layout.split:
        raise DataError("--key-row and --split need the whole table, so cannot run out of core.")
    if layout.reverse and layout.scale is None:
        raise DataError("Out of core, --reverse needs the ends of the scale. Give --scale.")
    chunks = _chunks(pattern)
    sources = map(_source, chunks)
    source = next((s for s in sources if len(used_rows(s, layout.where, False)[0].table)), None)
    if source is None:
        raise DataError(f"{pattern} has no rows that are filled in and pass --if.")
    first = select(source, layout)
    items = list(first.responses.columns)
    read = partial(
        _responses, layout=replace(layout, items=items, exclude=None, id=first.id or False)
    )
    table = dd.from_map(read, chunks, meta=read(chunks[0]).iloc[:0], enforce_metadata=False)
    facts = {
        "Files": f"{pattern}: {counted(len({chunk.path for chunk in chunks}), 'file')}",
        "Person labels": first.id or "row numbers",
        "Items": f"{len(items)}: {listing(items, 60)}",
    }
    if layout.conditioning:
        return table.drop(columns=_CONDITIONING), table[_CONDITIONING], facts
    return table, None, facts


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`, which becomes the active one."""
    distributed = optional_import("distributed", extra="dask", purpose="--scheduler")
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler', "
            "or leave out --scheduler."
        ) from error
