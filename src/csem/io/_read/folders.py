"""A folder or a pattern of files that make one table.

Parquet files are read in chunks. Others, such as a file for each participant, are stacked.
"""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from csem._calls import DataError, listing
from csem.io._cells.source import MOST_CELLS, Source, arrow_frame, check_shape, from_frame

_ENDINGS = [".parquet", ".csv", ".tsv", ".xlsx", ".txt", ".dat"]
"""In a folder, the files with the first of these endings that occurs are read."""
_FILE = "file"
"""The column that is added, with the name of each row's file."""


def is_several_files(path: Any) -> bool:
    if not isinstance(path, str | os.PathLike):
        return False
    return Path(path).is_dir() or (glob.has_magic(str(path)) and not Path(path).exists())


def top_folder(pattern: str) -> Path:
    return Path(pattern if Path(pattern).is_dir() else re.split(r"[^/\\]*[*?[]", pattern)[0])


def files_of(pattern: str) -> list[Path]:
    """The files that a folder or a pattern holds, with part.2 before part.10."""
    top, is_folder = top_folder(pattern), Path(pattern).is_dir()
    matches = top.rglob("*") if is_folder else map(Path, glob.glob(pattern))
    # Spark, Hive and Excel keep unfinished files under names that start with _, a dot or ~.
    files = [
        path
        for path in matches
        if path.is_file() and not any(part[0] in "_.~" for part in path.relative_to(top).parts)
    ]
    if is_folder:
        found = {path.suffix.lower() for path in files}
        ending = next((ending for ending in _ENDINGS if ending in found), None)
        files = [path for path in files if path.suffix.lower() == ending]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def is_partitioned(path: Any) -> bool:
    """Whether it is a folder or a pattern of Parquet files."""
    if not (is_several_files(path) and (files := files_of(str(path)))):
        return False
    with files[0].open("rb") as first:
        return files[0].suffix == ".parquet" or first.read(4) == b"PAR1"


def stacked(name: str, sources: Sequence[Source]) -> Source:
    """The rows of all, each of which keeps its place in its own file."""
    first = sources[0]
    for source in sources:
        if odd := {*source.columns} ^ {*first.columns}:
            raise DataError(
                f"{source.name} and {first.name} differ in column {listing(sorted(odd))}, so they "
                "cannot be stacked. Move the odd file away, or choose files by a pattern in quotes."
            )
        if (source.value_labels, source.user_missing) != (first.value_labels, first.user_missing):
            raise DataError(f"{source.name} and {first.name} label their values differently.")
    sizes = [len(source.table) for source in sources]
    check_shape(name, sum(sizes), len(first.columns))
    table = pd.concat([source.table.astype(object) for source in sources], ignore_index=True)
    added = {} if first.names.has(_FILE) else {_FILE: np.repeat([s.name for s in sources], sizes)}
    lines = np.array([f"{line} of {s.name}" for s in sources for line in s.lines], object)
    return replace(
        first, name=name, table=table.assign(**added), lines=lines, no_items=frozenset(added)
    )


_CELLS_PER_CHUNK = 10_000_000


class Chunk(NamedTuple):
    path: str
    row_groups: list[int]
    rows: range
    """The positions of its rows in the whole table."""
    first_in_file: int
    partition: dict[str, str]
    """The columns that the folders' names hold, as in site=north."""

    def source(self, columns: Sequence[str] | None = None) -> Source:
        from pyarrow import parquet

        own = columns and [name for name in columns if name not in self.partition]
        file = parquet.ParquetFile(self.path)
        frame = arrow_frame(file.read_row_groups(self.row_groups, own, use_threads=False))
        folders = {name: text for name, text in self.partition.items() if name not in frame}
        source = from_frame(frame.assign(**folders), Path(self.path).name)
        lines = source.lines + self.first_in_file
        return replace(source, lines=lines, no_items=frozenset(folders))


def _partition(path: Path) -> dict[str, str]:
    pairs = (map(unquote, part.split("=", 1)) for part in path.parent.parts if "=" in part)
    return {name: "" if text == "__HIVE_DEFAULT_PARTITION__" else text for name, text in pairs}


def chunks_of(pattern: str) -> list[Chunk]:
    """Runs of row groups of about equal size, from the files' footers alone."""
    from pyarrow import parquet

    top = top_folder(pattern)
    paths = list(map(str, files_of(pattern)))
    chunks: list[Chunk] = []
    overall, first_names = 0, None
    for path in paths:
        try:
            footer = parquet.read_metadata(path)
        except (OSError, ValueError) as error:
            raise DataError(
                f"{path} is not a Parquet file ({error}). Narrow the pattern."
            ) from error
        partition = _partition(Path(path).relative_to(top))
        names = {*footer.schema.names, *partition} - {"__index_level_0__"}
        first_names = first_names or names
        if odd := names ^ first_names:
            raise DataError(f"{path} and {paths[0]} differ in column {listing(sorted(odd))}.")
        row, cells = 0, _CELLS_PER_CHUNK
        for group in range(footer.num_row_groups):
            n_rows = footer.row_group(group).num_rows
            size = n_rows * footer.num_columns
            if size > MOST_CELLS:
                raise DataError(
                    f"{path} has a row group of {size:,} cells; the limit is {MOST_CELLS:,}. Write "
                    "it with row_group_size=250_000."
                )
            if n_rows:
                if cells + size > _CELLS_PER_CHUNK:
                    whole = str(Path(path).resolve())
                    chunks.append(Chunk(whole, [], range(overall, overall), row, partition))
                    cells = 0
                last, overall = chunks.pop(), overall + n_rows
                rows = range(last.rows.start, overall)
                chunks.append(last._replace(row_groups=[*last.row_groups, group], rows=rows))
                row, cells = row + n_rows, cells + size
    if not chunks:
        raise DataError(f"{pattern} matches no Parquet file with rows. Check the path.")
    return chunks


def joined(name: str, parts: Iterable[tuple[Chunk, Source]]) -> Source:
    """Some rows of some chunks as one source, in which they have their places in the whole."""
    tables, no_items = [], frozenset[str]()
    for chunk, source in parts:
        tables.append(source.table.set_axis(source.table.index + chunk.rows.start))
        no_items |= source.no_items
    table = pd.concat(tables)
    table = table[~table.index.duplicated()].sort_index()
    return Source(name, table, range(1, 2**62), declared=True, no_items=no_items)


def whole_source(pattern: str) -> Source:
    """All the files as one table, within the limit on cells."""
    chunks = chunks_of(pattern)
    first, n_rows = chunks[0].source(), chunks[-1].rows.stop
    check_shape(pattern, n_rows, len(first.columns))
    source = joined(pattern, [(chunks[0], first), *((c, c.source()) for c in chunks[1:])])
    return replace(source, lines=source.table.index.to_numpy() + 1)
