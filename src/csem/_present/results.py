"""The bases of the analysis results, and of those that JAX can trace."""

from __future__ import annotations

import sys
import threading
from dataclasses import fields
from functools import cached_property
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from csem._backend import is_array, is_traced, on_own_device, to_host
from csem._present.description import Description
from csem._present.sections import Summary
from csem._present.storable import Storable

if TYPE_CHECKING:
    import pandas as pd

MaybeNone: TypeAlias = Any
"""Marks an attribute that is None under some options. Its user knows which they gave, so a type
checker should not make them test for it."""


class Result(Storable):
    """Base of the analysis results: each describes itself once, in `_describe`."""

    def __init_subclass__(cls) -> None:
        """Tables are built long after the call that made the result, and outside its device."""
        super().__init_subclass__()
        for name, member in vars(cls).items():
            if isinstance(member, cached_property):
                member.func = on_own_device(member.func)
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(on_own_device(member.fget)))
            elif isinstance(member, FunctionType) and not name.startswith("__"):
                setattr(cls, name, on_own_device(member))

    def _describe(self) -> Description:
        """All that the result says: in print, in a notebook, in its summary and in a report."""
        raise NotImplementedError

    def _scalars(self) -> dict[str, Any]:
        """The public fields that are plain values."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]
        return {
            name: value
            for name, value in values.items()
            if not name.startswith("_") and isinstance(value, str | int | float | None)
        }

    def to_dict(self) -> dict[str, Any]:
        """The single numbers and settings, as one flat dict."""
        return self._scalars()

    def summary(self) -> Summary:
        """Every table. Printing the result itself gives the answer and the main tables."""
        return self._describe().summary()

    def __repr__(self) -> str:
        return self._describe().printed()

    def _repr_html_(self) -> str:
        return self._describe().html()


class TableResult(Result):
    """A result whose main content is one `table`."""

    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()


def frame_of(result: Any, names: tuple[str, ...]) -> pd.DataFrame:
    """The arrays called `names` that `result` has, as columns."""
    import pandas as pd

    arrays = {name: getattr(result, name) for name in names}
    return pd.DataFrame({name: to_host(a) for name, a in arrays.items() if a is not None})


def flattened(table: pd.DataFrame) -> dict[str, Any]:
    """Each cell under the name `row_column`, for a `to_dict`."""
    rows = table.to_dict("index").items()
    return {f"{row}_{column}": value for row, cells in rows for column, value in cells.items()}


_REGISTERED: set[type] = set()
_LOCK = threading.Lock()


def _register(kind: Any) -> None:
    with _LOCK:
        if kind not in _REGISTERED:
            arrays = [f.name for f in fields(kind) if f.name not in kind._STATIC]
            sys.modules["jax"].tree_util.register_dataclass(kind, arrays, kind._STATIC)
            _REGISTERED.add(kind)


class Pytree(Result):
    """A dataclass of arrays. It is registered with JAX once one is made with JAX loaded."""

    _STATIC: ClassVar[tuple[str, ...]] = ()
    """The fields that hold no arrays."""

    def __new__(cls, *_: object, **__: object) -> Self:
        if cls not in _REGISTERED and sys.modules.get("jax"):
            _register(cls)
        return super().__new__(cls)

    def _has_values(self) -> bool:
        """Under a trace, or after `jax.tree.map`, the leaves may be anything."""
        leaves = jax.tree.leaves(self) if (jax := sys.modules.get("jax")) else []
        return not any(is_traced(x) or not (is_array(x) or x is self) for x in leaves)

    def __repr__(self) -> str:
        if self._has_values():
            return super().__repr__()
        own = (f.name for f in fields(self) if not f.name.startswith("_"))  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in own)})"

    def _repr_html_(self) -> Any:
        return super()._repr_html_() if self._has_values() else None
