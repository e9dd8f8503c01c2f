"""The package's error and warning."""

import importlib
from collections.abc import Iterable
from itertools import islice
from typing import Any

from csem._remedies import Reader, Remedy, spelt


class DataError(ValueError):
    """Bad data or a bad option. The message names the place and the remedy."""

    __module__ = "csem"

    def __init__(self, *words: Any) -> None:
        self._words = [each if isinstance(each, Remedy) else str(each) for each in words]
        super().__init__(spelt(self._words, Reader()))


def words_of(error: DataError) -> list[str | Remedy]:
    """Its sentences and remedies, to spell for a reader or to pass on in another error."""
    return error._words


class UnavailableError(DataError):
    """A device or a cluster that was asked for is not there."""


class CsemWarning(UserWarning):
    """A doubtful result, or input that was read in a way that you should know of."""

    __module__ = "csem"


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
