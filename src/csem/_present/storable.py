"""The base of everything that users may pickle."""

import copy
from collections.abc import Callable
from typing import Any, Self

from csem._backend import Array
from csem._backend.parts import bring_home, is_dask
from csem._old_pickles import restore
from csem._stored import reduced, stored


class Deferred:
    """An array or a table that is dear, and so is computed on first use.

    A pickle holds the result alone, and not the responses that `compute` may need.
    """

    def __init__(self, compute: Callable[[], Array]) -> None:
        self._state: Array = compute

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


def resolved(value: Deferred | Array) -> Array:
    """The array that `value` is, or stands for."""
    if not isinstance(value, Deferred):
        return value
    if callable(state := value._state):
        value._state = state = state()
    return state


class Unstored:
    """What a result has only in the process that made it. A pickle has None in its place."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


def _as_stored(value: object) -> object:
    return None if isinstance(value, Unstored) else bring_home(resolved(value))


class Storable:
    """Pickles in the form of `csem._stored`, with the tables that it has built."""

    __setstate__ = restore

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("csem."):
            stored(cls)

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self, _as_stored)

    def _kept_tables(self) -> dict[str, object]:
        built = vars(self).items()
        return {
            name: t
            for name, t in built
            if hasattr(t, "columns") and hasattr(t, "iloc") and not is_dask(t)
        }

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Unlike a pickle, a copy stays on its device."""
        other = copy.copy(self)
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other
