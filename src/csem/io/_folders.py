"""A folder or a pattern of files that make one table, such as a file for each participant."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csem._errors import DataError, listing
from csem.io._source import Source, check_shape

_ENDINGS = [".parquet", ".csv", ".tsv", ".xlsx", ".txt", ".dat"]
"""Of a folder, the files with the first of these endings that occurs are read."""
_FILE = "file"
"""The column that is added, with the name of each row's file."""


def is_several_files(path: Any) -> bool:
    if not isinstance(path, str | os.PathLike):
        return False
    return Path(path).is_dir() or (glob.has_magic(str(path)) and not Path(path).exists())


def top_folder(pattern: str) -> Path:
    return Path(pattern if Path(pattern).is_dir() else re.split(r"[^/\\]*[*?[]", pattern)[0])


def files_of(pattern: str) -> list[Path]:
    """In order, with part.2 before part.10."""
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
