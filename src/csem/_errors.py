"""The package's error and warning."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class DataError(ValueError):
    """Bad data or a bad option. The message names the place and the remedy."""

    __module__ = "csem"


class UnavailableError(DataError):
    """A device or a cluster that was asked for is not there."""


class CsemWarning(UserWarning):
    """A doubtful result, or input that was read in a way that you should know of."""

    __module__ = "csem"


def warn(message: str) -> None:
    """Issue a `CsemWarning` that points at the caller's line, not at ours."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CsemWarning, stacklevel=level)


def quoted(value: Any) -> str:
    """A label or a cell as a message shows it: text in quotes, numbers plain."""
    if isinstance(value, str):
        return repr(str(value[:60]))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few `values`, for a message."""
    shown = [quoted(value) for value in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")


def counted(n: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def optional_import(module: str, *, extra: str, purpose: str) -> Any:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the csem checkout, run: pip install ".[{extra}]"'
        ) from error
