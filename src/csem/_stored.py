"""The stored form of results: a kind, a version, and a state of plain values and NumPy arrays.

A pickle names `load` and nothing else of ours, and `load` finds each class by its name. So classes
may move freely. Their names and fields are part of the format: a new field needs a default, a
renamed one a line in `_OLD_NAMES`, and any other change a new `VERSION` with a migration.

In a state, lists, numbers, text and arrays stand for themselves, and a tuple is (tag, content).
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from csem._calls import DataError

VERSION = 1
_HOMES = ("csem", "csem.gt")
_OLD_NAMES = {
    "Components": {"half_range": "reach"},
    "Design": {"node_limit": "reach"},
    "PooledEstimates": {"missing_answers": "holes"},
    "Strata": {"missing_answers": "holes"},
    "Study": {"half_range": "reach"},
    "Subscores": {"_missing_answers": "_holes"},
}
"""By class: a field's name today → the name that it is stored under, so that the format stays."""
_CLASSES: dict[str, type] = {}
_PLAIN = (type(None), bool, int, float, str, bytes)

Kind = TypeVar("Kind", bound=type)
State: TypeAlias = Any


def stored(kind: Kind) -> Kind:
    """Let a dataclass or a named tuple be part of a stored result."""
    known = _CLASSES.setdefault(kind.__name__, kind)
    assert known.__module__ == kind.__module__, f"two stored classes are called {kind.__name__}"
    _CLASSES[kind.__name__] = kind
    return kind


def find(name: str) -> type:
    """The stored class of that name. Loading a public name declares the classes that it holds."""
    homes = [importlib.import_module(home) for home in _HOMES] if name not in _CLASSES else []
    public = [(home, other) for home in homes for other in home.__all__]
    for home, other in sorted(public, key=lambda pair: pair[1] != name):
        if name not in _CLASSES:
            getattr(home, other)
    if name not in _CLASSES:
        raise DataError(f"This pickle holds a {name}, which this csem lacks. Upgrade csem.")
    return _CLASSES[name]


def _pack_pandas(value: Any, pack: Callable[[object], State]) -> State:
    pd = sys.modules["pandas"]
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, j].array for j in range(value.shape[1])]
        return "frame", pack([value.index, value.columns, columns])
    if isinstance(value, pd.RangeIndex):
        return "index", pack([range(value.start, value.stop, value.step), value.name])
    if isinstance(value, pd.MultiIndex):
        return "levels", pack([value.get_level_values(i) for i in range(value.nlevels)])
    if isinstance(value, pd.Index):
        return "index", pack([value.array, value.name])
    if isinstance(value, pd.Categorical):
        return "categories", pack([value.codes, value.categories, bool(value.ordered)])
    if isinstance(value, pd.Timestamp):
        return "time", [value.to_datetime64(), value.tzinfo]
    if value is pd.NA or value is pd.NaT:
        return "missing", "NA" if value is pd.NA else "NaT"
    if not isinstance(value, pd.api.extensions.ExtensionArray):
        return value
    if isinstance(value.dtype, np.dtype) or type(value) is pd.arrays.NumpyExtensionArray:
        return pack(value.to_numpy())
    return "typed", pack([value.to_numpy(dtype=object, na_value=None).tolist(), str(value.dtype)])


def _unpack_pandas(tag: str, content: State) -> object:
    import pandas as pd

    builders: dict[str, Callable[..., object]] = {
        "frame": lambda index, names, columns: (
            pd.DataFrame(
                {j: pd.Series(c, dtype=c.dtype) for j, c in enumerate(columns)},
                pd.RangeIndex(len(index)),
            )
            .set_axis(index)
            .set_axis(names, axis=1)
        ),
        "index": lambda values, name: pd.Index(
            values, getattr(values, "dtype", None), name=name, tupleize_cols=False
        ),
        "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
        "categories": pd.Categorical.from_codes,
        "time": lambda utc, zone: pd.Timestamp(utc, tz="UTC").tz_convert(zone),
        "typed": pd.array,
    }
    return getattr(pd, content) if tag == "missing" else builders[tag](*content)


def _held(value: Any) -> dict[str, object]:
    """An object's fields under their stored names, and whatever else it asks to have kept."""
    if is_dataclass(value):
        held = {f.name: getattr(value, f.name) for f in fields(value)}
        held |= getattr(value, "_kept_tables", dict)()
    else:
        held = value._asdict()
    old_names = _OLD_NAMES.get(type(value).__name__, {})
    return {old_names.get(name, name): member for name, member in held.items()}


def _under_todays_names(kind: type, held: dict[str, object]) -> dict[str, object]:
    todays = {old: name for name, old in _OLD_NAMES.get(kind.__name__, {}).items()}
    return {todays.get(name, name): member for name, member in held.items()}


def reduced(result: object, bring_home: Callable[[object], object]) -> tuple[Any, ...]:
    """What a result's `__reduce__` returns. `bring_home` takes a value off its device."""

    def pack(value: Any) -> State:
        if type(value) in _PLAIN:
            return value
        if type(value) is list:
            return [pack(item) for item in value]
        if type(value) is tuple:
            return "tuple", pack(list(value))
        if type(value) is dict:
            return "dict", pack([list(value), list(value.values())])
        value = bring_home(value)
        if type(value) is _CLASSES.get(type(value).__name__):
            return "object", [type(value).__name__, pack(_held(value))]
        if isinstance(value, np.ndarray) and value.dtype == object:
            return "objects", pack(value.tolist())
        if isinstance(value, range):
            return "range", [value.start, value.stop, value.step]
        from_pandas = type(value).__module__.partition(".")[0] == "pandas"
        return _pack_pandas(value, pack) if from_pandas else value

    return load, (type(result).__name__, VERSION, pack(_held(result)))


def _build(kind: type, held: dict[str, object]) -> object:
    held = _under_todays_names(kind, held)
    names = {f.name for f in fields(kind)} if is_dataclass(kind) else set(held)
    built = kind(**{name: value for name, value in held.items() if name in names})
    for name in held.keys() - names:
        vars(built)[name] = held[name]
    return built


def _unpack(state: State) -> Any:
    if type(state) is list:
        return [_unpack(item) for item in state]
    if type(state) is not tuple:
        return state
    tag, content = state[0], _unpack(state[1])
    builders: dict[str, Callable[[], object]] = {
        "tuple": lambda: tuple(content),
        "dict": lambda: dict(zip(*content, strict=True)),
        "object": lambda: _build(find(content[0]), content[1]),
        "objects": lambda: np.fromiter(content, dtype=object, count=len(content)),
        "range": lambda: range(*content),
    }
    return builders[tag]() if tag in builders else _unpack_pandas(tag, content)


def load(kind: str, version: int, state: State) -> object:
    """Every pickle calls this, so its module, name and arguments can never change."""
    if version > VERSION:
        raise DataError(
            f"This {kind} was stored in format {version} by a newer csem, and this one reads up to "
            f"{VERSION}. Upgrade csem."
        )
    return _build(find(kind), _unpack(state))
