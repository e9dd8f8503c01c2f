"""The folder of --out: what an earlier run left in it, and what must not be touched."""

import csv
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from csem._calls import DataError
from csem.io import PARTS, all_or_nothing, files_of, is_several_files

REPORT = "report.html"
_RECORD = re.compile(rb"<!-- Files of this run, with their sizes: (\{.*\}) -->\s*$")


def _identity(path: str | Path | int) -> object:
    """A key that all paths to one file share. On a drive that numbers no file, its real path."""
    status = os.stat(path)
    if status.st_ino or isinstance(path, int):
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


class Files:
    """The files that some paths, folders or patterns name, by whatever path they are reached."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._found: set[object] = set()
        for name in (os.path.expanduser(v) for v in values if isinstance(v, str | Path)):
            with suppress(OSError, ValueError):
                if name == "-":
                    self._found.add(_identity(sys.stdin.fileno()))
                else:
                    files = files_of(name) if is_several_files(name) else [Path(name)]
                    self._found.update(map(_identity, files))

    def __contains__(self, path: Path) -> bool:
        return path.exists() and _identity(path) in self._found


def _rows(path: Path) -> Iterator[list[str]]:
    with (
        suppress(OSError, ValueError, csv.Error),
        path.open(encoding="utf-8-sig", newline="") as file,
    ):
        yield from csv.reader(file)


def _in_the_dictionary(out: Path) -> list[str]:
    """The tables that it lists, if they still have its columns."""
    header, *rows = list(_rows(out / "dictionary.csv")) or [[]]
    columns: dict[str, list[str]] = {}
    if header == ["file", "column", "meaning"] and (out / "scalars.json").exists():
        for file, column, _ in (row for row in rows if len(row) == 3):
            columns.setdefault(file, []).append(column)
    return [file for file, names in columns.items() if next(_rows(out / file), None) == names]


def _of_the_earlier_run(out: Path) -> list[Path]:
    """Its files that are as it left them. Its report ends with their list, or is an older one."""
    sizes: Mapping[str, Any] = {}
    with suppress(OSError, ValueError):
        if record := _RECORD.search((out / REPORT).read_bytes().rstrip().rpartition(b"\n")[2]):
            sizes = json.loads(record[1])
    found = []
    for name, size in (sizes or dict.fromkeys(_in_the_dictionary(out))).items():
        file = out / name
        # Only a name inside the folder, and no link: that and its target are the user's.
        inside = not Path(name).is_absolute() and file.resolve() == out.resolve() / name
        if inside and file.is_file() and size in (None, file.stat().st_size):
            found.append(file)
    return found


@contextmanager
def results_folder(
    out: Path, names: Sequence[str], replace: bool, spared: Files
) -> Iterator[dict[str, Path]]:
    """Where to write each of `names` and the report; they then replace the earlier run as one."""
    paths = [out / name for name in (*names, REPORT)]
    for path in paths:
        if any(file in spared for file in (path, *path.glob(PARTS))):
            raise DataError(
                f"--out would write over {path}, which this command also reads or saves. Choose "
                "another folder."
            )
    stale = [file for file in _of_the_earlier_run(out) if file not in spared] if replace else []
    with all_or_nothing(paths, replace, stale) as scratch:
        places = dict(zip((*names, REPORT), scratch, strict=True))
        yield places
        sizes = {
            file.relative_to(places[name].parent).as_posix(): file.stat().st_size
            for name in names
            for file in (
                sorted(places[name].iterdir()) if places[name].is_dir() else [places[name]]
            )
        }
        with places[REPORT].open("a", encoding="utf-8") as report:
            record = json.dumps(sizes).replace(">", "\\u003e")
            report.write(f"<!-- Files of this run, with their sizes: {record} -->\n")
    for folder in {file.parent for file in stale} - {out}:
        with suppress(OSError):  # It stays if anything else is in it.
            folder.rmdir()
