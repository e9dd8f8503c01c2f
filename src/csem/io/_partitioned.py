"""Many Parquet files as one lazy table of responses.

What the table means is decided once, from a sample that has its ends and every remarkable row.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from csem._calls import (
    About,
    DataError,
    Remedy,
    UnavailableError,
    counted,
    gathering,
    optional_import,
)
from csem._data.checks.summaries import EDGE_ROWS, SAMPLE_ROWS, Sums
from csem._data.ids import named_like_id
from csem._present.words import some_of
from csem.io._cells.source import Source
from csem.io._read.folders import Chunk, chunks_of, joined
from csem.io._select.layout import TableLayout, label_columns
from csem.io._select.row_filter import filter_rows
from csem.io._select.selection import persons_only, select
from csem.io._select.summaries import Numbers, rows_labelled_as_summaries

_CONDITIONING = "\0conditioning"
_MOST_IDS_COMPARED = 20_000_000
_ENOUGH_ROWS = SAMPLE_ROWS + 2 * EDGE_ROWS
ChunkRows = Iterator[tuple[Chunk, Source]]


def _from_the_top(chunks: Sequence[Chunk], where: str | None) -> ChunkRows:
    """The first rows, the first that pass the filter, and the first in which a column is filled."""
    n_rows, empty = 0, None
    for chunk in chunks:
        if n_rows >= _ENOUGH_ROWS and not empty:
            return
        if n_rows >= _ENOUGH_ROWS and chunk.source(empty).table.isna().all(axis=None):
            continue
        source = chunk.source().without_blank_rows()
        if chunk.rows.start < _ENOUGH_ROWS:
            yield chunk, source.at(slice(_ENOUGH_ROWS))
        source = filter_rows(source, where)[0] if where else source
        if n_rows < _ENOUGH_ROWS:
            yield chunk, source.at(slice(_ENOUGH_ROWS))
        n_rows, filled = n_rows + len(source.table), source.table[empty or source.columns].notna()
        if len(filled):
            yield chunk, source.at(np.unique(filled.to_numpy().argmax(axis=0)))
        empty = filled.columns[~filled.any()].tolist()


def _from_the_bottom(chunks: Sequence[Chunk]) -> ChunkRows:
    n_rows = 0
    for chunk in reversed(chunks):
        last = chunk.source().without_blank_rows().at(slice(-EDGE_ROWS, None))
        yield chunk, last
        n_rows += len(last.table)
        if n_rows >= EDGE_ROWS:
            return


def _by_their_labels(chunks: Sequence[Chunk], head: Source, layout: TableLayout) -> ChunkRows:
    """Rows that are labelled as summaries, and some whose id occurs again."""
    named = label_columns(head, layout.id, "id")
    ids = [name for name in head.columns if name in named or named_like_id(name)]
    texts = [name for name, dtype in head.table.dtypes.items() if dtype.kind in "OU"]
    ids += [name for name in texts if name not in ids and head.table[name].is_unique]
    if not (names := [name for name in dict.fromkeys(ids + texts) if name not in head.no_items]):
        return
    ids = [name for name in ids if name in names]
    if chunks[-1].rows.stop > _MOST_IDS_COMPARED:
        ids = []
    rows, hashes = [], []
    for chunk in chunks:
        labels = chunk.source(names)
        rows += [chunk.rows[i] for i in rows_labelled_as_summaries(labels)]
        hashes.append(
            [pd.util.hash_array(labels.table[n].to_numpy(), categorize=False) for n in ids]
        )
    for column in map(np.concatenate, zip(*hashes, strict=True)):
        ordered = np.sort(column)
        again = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])[:SAMPLE_ROWS]
        rows += np.flatnonzero(np.isin(column, again))[: 2 * SAMPLE_ROWS].tolist()
    for chunk in chunks:
        if own := [row - chunk.rows.start for row in rows if row in chunk.rows]:
            yield chunk, chunk.source().at(own)


def _sums(chunks: Sequence[Chunk], numbers: Numbers) -> tuple[int, Sums]:
    sources = (chunk.source().without_blank_rows() for chunk in chunks)
    sizes, sums = zip(*((len(s.table), Sums.of(numbers(s))) for s in sources), strict=True)
    return sum(sizes), Sums(*np.sum(sums, axis=0))


def _responses(chunk: Chunk, *, layout: TableLayout, left_out: Sequence[int]) -> pd.DataFrame:
    source = chunk.source()
    source = source.keep(~np.isin(source.table.index + chunk.rows.start, left_out))
    with gathering():  # The sample has raised these doubts.
        selection = select(source, layout, whole=False)
    frame = selection.responses
    if ids := selection.ids:
        # One chunk's ids may all look like numbers where the next one's do not.
        whole_numbers = len(ids) == 1 and source.table[ids[0]].dtype.kind in "iu"
        frame.index = frame.index.astype(np.int64 if whole_numbers else "string")
    else:
        frame.index += chunk.rows.start
    if layout.conditioning:
        frame[_CONDITIONING] = selection.conditioning
    return frame


def read_partitioned(pattern: str, layout: TableLayout) -> tuple[Any, Any, dict[str, Any]]:
    """A Dask DataFrame of responses, the conditioning column or None, and facts for the report.

    Reversing is left to the analysis, which can find the ends of the scale.
    """
    dd = optional_import("dask.dataframe", extra="dask", purpose="The out-of-core route")
    for option in ("person", "item", "score", "key_row", "split"):
        if getattr(layout, option):
            raise DataError(About(option), "this needs the whole table, so cannot run out of core.")
    if re.search(r"\b_[nN]\b", layout.where or ""):
        raise DataError("Rows cannot be chosen by their number out of core. Filter on a column.")
    chunks, layout = chunks_of(pattern), replace(layout, reverse=None)
    ends = [*_from_the_top(chunks, layout.where), *_from_the_bottom(chunks)]
    sample = joined(pattern, [*ends, *_by_their_labels(chunks, joined(pattern, ends), layout)])
    persons = persons_only(sample.without_blank_rows(), layout, partial(_sums, chunks))
    layout = replace(layout, all_rows=True)
    first = select(persons, layout)
    items = list(first.responses.columns)
    read = partial(
        _responses,
        layout=replace(layout, items=items, exclude=None, id=first.ids or False),
        left_out=sample.table.index.difference(persons.table.index).to_numpy(),
    )
    table = dd.from_map(read, chunks, meta=read(chunks[0]).iloc[:0], enforce_metadata=False)
    facts = {
        "Files": f"{pattern}: {counted(len({chunk.path for chunk in chunks}), 'file')}",
        "Person labels": ", ".join(first.ids) or "row numbers",
        "Items": f"{len(items)}: {some_of(items, 61)}",
    }
    if layout.conditioning:
        return table.drop(columns=_CONDITIONING), table[_CONDITIONING], facts
    return table, None, facts


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`, which becomes the active one."""
    distributed = optional_import("distributed", extra="dask", purpose="A scheduler")
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler'.",
            Remedy("Or leave out {}.", scheduler=...),
        ) from error
