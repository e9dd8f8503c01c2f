"""A folder or a pattern of Parquet files, in chunks that are read one at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pandas as pd

from csem._errors import DataError, listing
from csem.io._folders import files_of, top_folder
from csem.io._source import MOST_CELLS, Source, arrow_frame, check_shape, from_frame

_CELLS_PER_CHUNK = 10_000_000


class Chunk(NamedTuple):
    path: str
    row_groups: list[int]
    rows: range
    """Their positions in the whole table."""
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

    top, paths = top_folder(pattern), list(map(str, files_of(pattern)))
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
