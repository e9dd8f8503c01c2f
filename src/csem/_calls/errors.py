"""The package's error and warning, and what a call says when JAX traces it or memory runs out."""

import importlib
import re
import sys
import traceback
from collections.abc import Iterable
from itertools import islice
from typing import Any

from csem._calls.remedies import Reader, Remedy, spelt


class DataError(ValueError):
    """Bad data or a bad option. The message names the place and the remedy."""

    __module__ = "csem"

    def __init__(self, *words: Any) -> None:
        self._words = [each if isinstance(each, Remedy) else str(each) for each in words]
        super().__init__(spelt(self._words, Reader()))


def words_of(error: DataError) -> list[str | Remedy]:
    """An error's sentences and remedies, to spell for a reader or to pass on in another error."""
    return error._words


class UnavailableError(DataError):
    """A device or a cluster that was asked for is not there."""


_OUT_OF_MEMORY = re.compile(
    r"out of memory|can't allocate memory|RESOURCE_EXHAUSTED|ALLOC_FAILED", re.IGNORECASE
)


def raise_if_out_of_memory(error: Exception, reader: Reader) -> None:
    """Raise one `MemoryError` for every library's way of running out.

    JAX, PyTorch and CUDA's own libraries raise general errors, and say why only in their text.
    """
    general = isinstance(error, RuntimeError | ValueError) and not isinstance(error, DataError)
    if isinstance(error, MemoryError) or (general and _OUT_OF_MEMORY.search(str(error))):
        # A notebook keeps the last traceback, whose arrays would spoil the next try.
        traceback.clear_frames(error.__traceback__)
        words: list[str | Remedy] = [
            "The analysis ran out of memory.",
            Remedy("Make its blocks smaller with {}, which changes no result.", batch=...),
            Remedy("Or lower {}.", n_resamples=...),
            "On a GPU, also look at what else holds memory there.",
        ]
        raise MemoryError(spelt(words, reader)) from error


class CsemWarning(UserWarning):
    """A doubtful result, or input that was read in a way that you should know of."""

    __module__ = "csem"
    _without_persons: str | None = None
    """Its text for a report."""


def quoted(value: Any) -> str:
    """A label or a cell as a message shows it: text in quotes, numbers plain."""
    if isinstance(value, str):
        return repr(str(value[:60]))
    return f"{value:.10g}" if isinstance(value, float) else str(value).partition("\n")[0][:200]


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


def is_traced(x: object) -> bool:
    """Whether `x` stands for values yet unknown, as under `jax.jit`, so cannot be checked."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(x, jax.core.Tracer)


def asked_for_values() -> tuple[type[Exception], ...]:
    """What JAX raises when code looks at a traced array."""
    if (jax := sys.modules.get("jax")) is None:
        return ()
    return (
        jax.errors.ConcretizationTypeError,
        jax.errors.NonConcreteBooleanIndexError,
        jax.errors.TracerArrayConversionError,
        jax.errors.TracerIntegerConversionError,
    )


def untraceable() -> DataError:
    return DataError(
        "This call needs the values of its input, so it cannot run under jax.jit, vmap or grad. "
        "These can, given arrays: csem.gt.fit_arrays, which is the whole of csem_gt; its building "
        "blocks, such as csem.gt.error_variances; alpha and the other single coefficients; info, "
        "rel_info and rel_test; and csem.autodiff.vmap_bootstrap."
    )


def require_static(name: str, value: object) -> None:
    if is_traced(value):
        raise DataError(
            f"{name} cannot be traced by jax.jit, vmap or grad. Bind it with functools.partial, or "
            "list it in static_argnames."
        )
