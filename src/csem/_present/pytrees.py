"""Results that `jax.jit`, `jax.vmap` and `jax.grad` can take and return."""

from __future__ import annotations

import sys
import threading
from dataclasses import fields
from typing import Any, ClassVar, Self

from csem._backend import is_array, is_traced
from csem._present.results import Result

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
