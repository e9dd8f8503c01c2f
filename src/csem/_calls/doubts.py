"""Doubts: what a check has found, as a value that the public call or the command reports once."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from pathlib import Path
from types import FrameType

from csem._calls.errors import CsemWarning
from csem._calls.remedies import Reader, Remedy, spelt

_PACKAGE = os.path.join(Path(__file__).parents[1], "")


class Gravity(IntEnum):
    NOTE = 0
    """Nothing is in doubt. A command mentions it, and a function keeps quiet."""
    WARNING = 1
    GRAVE = 2
    """Every result is probably wrong, so it is said first."""


class Doubt:
    """A finding that names its place, and its remedies.

    Of several doubts with one `topic`, as when a file and then its table show the same thing, only
    the first is reported.
    """

    def __init__(
        self, *words: str | Remedy, gravity: Gravity = Gravity.WARNING, topic: str = ""
    ) -> None:
        self.words, self.gravity = words, gravity
        self.topic = topic or spelt(words, Reader())

    def spelt_for(self, reader: Reader) -> str:
        return spelt(self.words, reader)


_gathered: ContextVar[list[Doubt] | None] = ContextVar("csem_doubts", default=None)


def is_gathering() -> bool:
    return _gathered.get() is not None


@contextmanager
def gathering() -> Iterator[list[Doubt]]:
    """The doubts that this thread hands in meanwhile. Other threads have lists of their own."""
    found: list[Doubt] = []
    token = _gathered.set(found)
    try:
        yield found
    finally:
        _gathered.reset(token)


def hand_in(doubts: Iterable[Doubt]) -> None:
    """Give doubts to the call under way. Outside any, as in a table built later, warn now."""
    if (found := _gathered.get()) is None:
        warn_of(doubts, Reader())
    else:
        found.extend(doubts)


def doubt(*words: str | Remedy, gravity: Gravity = Gravity.WARNING, topic: str = "") -> None:
    """Hand in one doubt."""
    hand_in([Doubt(*words, gravity=gravity, topic=topic)])


def in_order(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Each topic once, and the gravest first."""
    first: dict[str, Doubt] = {}
    for each in doubts:
        first.setdefault(each.topic, each)
    return sorted(first.values(), key=lambda each: each.gravity != Gravity.GRAVE)


def warn_of(doubts: Iterable[Doubt], reader: Reader) -> None:
    """Issue a `CsemWarning` for each, which points at the caller's line and not at ours."""
    if not (grave := [each for each in in_order(doubts) if each.gravity > Gravity.NOTE]):
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    for each in grave:
        warning = CsemWarning(each.spelt_for(reader))
        warning._without_persons = each.spelt_for(reader._replace(sees_persons=False))
        warnings.warn(warning, stacklevel=level)
