"""Checks of the options of public functions."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import IO, Any, ParamSpec, Protocol, TypeAlias, TypeVar

import numpy as np

from csem._calls.doubts import gathering, is_gathering, warn_of
from csem._calls.errors import (
    DataError,
    asked_for_values,
    listing,
    raise_if_out_of_memory,
    require_static,
    untraceable,
    words_of,
)
from csem._calls.remedies import Reader, spelt


class DeviceRng(Protocol):
    """A JAX key or a CuPy generator, which have nothing in common to ask for."""


Rng: TypeAlias = int | np.random.Generator | DeviceRng | None
"""What an `rng` option takes (SPEC 7)."""

FilePath: TypeAlias = str | os.PathLike[str]
Readable: TypeAlias = FilePath | IO[bytes] | IO[str]

P = ParamSpec("P")
R = TypeVar("R")
_RUN_USERS_CODE = ("vmap_bootstrap",)
"""If JAX cannot trace these, the fault is in a function that they were given."""


def suggestion(word: object, valid: Iterable[object]) -> str:
    """` Did you mean …?` if one of `valid` is close to `word`."""
    known = {str(name).lower(): str(name) for name in valid}
    close = get_close_matches(str(word).lower(), known, n=1)
    return f" Did you mean {known[close[0]]!r}?" if close else ""


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt keyword an error that lists the valid ones, and warn of doubts, once.

    The outermost public call does the warning, and offers the remedies that it has arguments for.
    """
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in valid:
                raise TypeError(
                    f"{function.__name__}() has no option {name!r}.{suggestion(name, valid)} "
                    f"Valid: {', '.join(valid)}."
                )
        if is_gathering():
            return function(*args, **kwargs)
        reader = Reader(False, valid, kwargs)
        try:
            with gathering() as doubts:
                result = function(*args, **kwargs)
        except DataError as error:
            error.args = (spelt(words_of(error), reader),)
            warn_of(doubts, reader)
            raise
        except asked_for_values() as error:
            if function.__name__ in _RUN_USERS_CODE:
                raise
            raise untraceable() from error
        except Exception as error:
            raise_if_out_of_memory(error, reader)
            raise
        warn_of(doubts, reader)
        return result

    return checked


def choice(name: str, value: Any, valid: Sequence[Any]) -> Any:
    """`value`, if it is one of `valid`."""
    if (value is None or isinstance(value, str)) and value in valid:
        return value
    raise DataError(
        f"{name}={value!r} is not valid.{suggestion(value, valid)} "
        f"Choose from {listing(valid, 30)}."
    )


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def one_or_more(value: Any) -> list[Any]:
    """A list, also from a single name or number."""
    return list(value) if is_list(value) else [value]


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    if not is_list(value) or len(values := list(value)) != 2:
        raise DataError(f"{name} must be a pair ({meaning}); got {value!r}.")
    return values[0], values[1]


def choices(name: str, value: Any, valid: Sequence[str]) -> tuple[str, ...]:
    """One or more of `valid`, in the order given and without repeats."""
    chosen = tuple(dict.fromkeys(choice(name, v, valid) for v in one_or_more(value)))
    if not chosen:
        raise DataError(f"{name} is empty. Choose from {listing(valid, 30)}.")
    return chosen


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int within the limits."""
    require_static(name, value)
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or not least <= value <= most:
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise DataError(f"{name} must be a whole number, {limits}; got {value!r}.")
    return int(value)


def optional_whole(name: str, value: Any, least: int, most: float = math.inf) -> int | None:
    """Like `whole`, and None passes."""
    return None if value is None else whole(name, value, least, most)


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    least: float = -math.inf,
) -> float:
    """`value` as a finite float within the limits."""
    require_static(name, value)
    try:
        result = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not (above < result < below and result >= least):
        words = {"above": above, "at least": least, "below": below}
        limits = " and".join(f" {w} {v:g}" for w, v in words.items() if math.isfinite(v))
        raise DataError(f"{name} must be a finite number{limits}; got {value!r}.")
    return result


def flag(name: str, value: object) -> bool:
    """`value`, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def confidence(level: object) -> float:
    """A confidence level, as a proportion."""
    return number("ci_level", level, above=0, below=1)


def seed_of(rng: Rng) -> int | None:
    """The seed to record with a result, if `rng` is one."""
    return int(rng) if isinstance(rng, Integral) else None
