"""Putting new files in place: all of them or none, and never over one by accident."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import itemgetter
from pathlib import Path

from csem._calls import DataError, Remedy

PARTS = "part.*.parquet"
"""The files of a table that was written out of core, in its folder."""


def check_target(path: Path, replace: bool) -> None:
    if os.path.lexists(path) and not replace:
        raise DataError(
            f"{path} exists already. Choose another name.",
            Remedy("Or allow it with {}.", replace=True),
        )


def _files(new: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    """Each new file with its place. A folder is merged, since the old one may hold other files."""
    if target.exists() and not (target.is_dir() if new.is_dir() else target.is_file()):
        what = "folder" if new.is_dir() else "plain file"
        raise DataError(f"{target} is in the way, and is no {what}. Move it, or write elsewhere.")
    if new.is_dir():
        for child in sorted(new.iterdir()):
            yield from _files(child, target / child.name)
    else:
        yield new, target


def _copy_rights(old: Path, new: Path) -> None:
    rights = old.stat()
    for owner in (rights.st_uid, -1):  # Only root may give a file away, but the group may do.
        with suppress(OSError, AttributeError):
            os.chown(new, owner, rights.st_gid)
    shutil.copymode(old, new)


def _move(source: Path, target: Path) -> None:
    """Move to a name that must be free. Claiming it first leaves no moment for another run."""
    try:
        target.touch(exist_ok=False)
    except FileExistsError:
        raise DataError(f"Another run has just written {target}. Choose another name.") from None
    try:
        source.replace(target)
    except BaseException:
        if os.path.lexists(source):
            target.unlink()
        raise


def _rename_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each file to a free name. If that is cut short, those that have moved move back."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            _move(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        raise


@contextmanager
def all_or_nothing(
    paths: Sequence[Path], replace: bool, stale: Sequence[Path] = ()
) -> Iterator[list[Path]]:
    """A scratch name for each of `paths`. Once the block has ended well, they take those places.

    The `stale` files go at the same moment. A link stays, and what it points to is replaced.
    """
    for path in paths:
        check_target(path, replace)
    targets = [Path(os.path.realpath(path)) for path in paths]
    hidden = uuid.uuid4().hex[:12]
    aside = {target.parent: target.parent / f".{hidden}.part" for target in targets}
    retired: dict[Path, Path] = {}
    # A new file must not be more open than the one it replaces, even for a moment. On Windows it
    # would keep the private folder's rights when it moves, so there it inherits the usual ones.
    is_private = any(map(os.path.exists, targets)) and sys.platform != "win32"
    try:
        for folder in aside.values():
            folder.mkdir(0o700 if is_private else 0o777, parents=True)
        scratch = [aside[t.parent] / path.name for path, t in zip(paths, targets, strict=True)]
        yield scratch
        moves = [move for pair in zip(scratch, targets, strict=True) for move in _files(*pair)]
        replaced = [target for _, target in moves if replace and target.exists()]
        for new, target in moves:
            if target.exists():
                _copy_rights(target, new)
        parts = [
            part for target in targets if replace and target.is_dir() for part in target.glob(PARTS)
        ]
        old = dict.fromkeys([*replaced, *parts, *(path.resolve() for path in stale)])
        if len(moves) == 1 and old.keys() == {targets[0]}:
            moves[0][0].replace(moves[0][1])
            return
        # All old files leave before a new one comes, so not even a kill mixes two runs.
        home = {path: next((aside[p] for p in path.parents if p in aside), None) for path in old}
        retired = {
            path: (folder or scratch[0].parent) / "old" / f"{i}-{path.name}"
            for i, (path, folder) in enumerate(home.items())
        }
        # In one order for every run, so that of two which collide, one gets all its files.
        moves[:-1] = sorted(moves[:-1], key=itemgetter(1))
        _rename_all([*retired.items(), *moves])
        retired = {}
    finally:
        if not any(map(os.path.lexists, retired.values())):  # Else they could not be put back.
            for folder in aside.values():
                shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def whole_or_nothing(path: Path, replace: bool) -> Iterator[Path]:
    """`all_or_nothing` for one file."""
    with all_or_nothing([path], replace) as (scratch,):
        yield scratch
