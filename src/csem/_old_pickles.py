"""Opens the pickles of release 0.1, which name private classes by the modules they had then.

Those modules are served from here when the import system finds no other. A name that a module of
today still has is not listed, and the fixtures in tests/promises/stored fail if it moves.
"""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from csem._stored import find

_MOVED = {
    "_data.groups": "Groups Tally",
    "_display": "Section Summary",
    "classical._coefficients": "Alpha",
    "classical._compare": "CSEMComparison",
    "classical._reliability": "Reliability",
    "classical._results": "CompoundBinomial ScoreCSEM",
    "classical._scale": "PolynomialCSSEM",
    "facets._solver": "Curvature",
    "facets._table": "FairAverageTable",
    "irt._information": "Quadrature",
    "irt._scores": "IRTReliability ScorePrecision",
    "rasch._fit": "RaschFit Solution",
    "rasch._residuals": "MartinLofResiduals",
    "rasch._test": "MartinLofTest",
    "gt._calibration": "Calibration",
    "gt._model": "",
    "gt._persons": "",
    "gt._study": "",
    "gt._tables": "",
    "gt._smoother": "",
    "gt._columns": "",
    "gt._item_bootstrap": "",
    "_data.responses": "",
}
"""Old module → its classes that only moved. The names in `_RENAMED` changed too."""
_NO_LONGER_STORED = {
    "Tally": "_maths.score_groups.Tally",
    "Curvature": "facets._fit.curvature.Curvature",
    "Calibration": "gt._columns.intervals.IntervalFactors",
}


def _today(path: str) -> Any:
    module, _, name = f"csem.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


def _revived(path: str, convert: Callable[[dict[str, Any]], dict[str, Any]]) -> type:
    """A stand-in for an old class. Given its state, an instance becomes one of today's class."""
    kind = _today(path)

    def set_state(self: object, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", kind)
        vars(self).update(convert(state))

    if issubclass(kind, tuple):  # Fields that came later are last, and have defaults.
        return type("Old", (), {"__new__": lambda _, *values: kind(*values[:10])})
    return type("Old", (kind,), {"__setstate__": set_state})


def _pooled(state: dict[str, Any]) -> dict[str, Any]:
    return {"settings": state.pop("options"), **state}


def _person_table(state: dict[str, Any]) -> dict[str, Any]:
    cache = state.pop("_cache")
    # With what it had summed, a fit of Dask data prints even when its files are gone.
    tallies = {n: t._replace(persons=t.count) for n, t in cache.items() if hasattr(t, "squares")}
    tallies |= {name.replace("error_var", "pooled_csem"): t for name, t in tallies.items()}
    distribution = {"distribution": cache["survey"]} if "survey" in cache else {}
    renamed = {"rows": state.pop("persons"), "pooled": state.pop("model")}
    return state | renamed | distribution | {"_tallies": tallies}


def _column_arrays(state: dict[str, Any]) -> dict[str, Any]:
    persons = state.pop("_study")
    return state | {"_persons": persons} | ({"_known": {}} if persons.rows.lazy else {})


def _task(path: str) -> Callable[..., object]:
    """A step in the graph of a fit of Dask data."""

    def step(*parts: object, **options: object) -> object:
        renamed = {{"model": "pooled"}.get(name, name): value for name, value in options.items()}
        if path.endswith("row_statistics"):
            old: Any = renamed.pop("pooled")
            basis = _today("gt._estimate.rows.ItemBasis")(old.item_effects, old.low, old.high)
            renamed = {"basis": basis, "settings": old.settings}
        return _today(path)(*parts, **renamed)

    return step


class _Unused:
    """Stands for what only a cache held, which is made anew."""

    def __init__(self, *_: object, **__: object) -> None:
        pass


_RENAMED = {
    "Options": ("gt._settings.Settings", dict),
    "Model": ("gt._estimate.pooled.PooledEstimates", _pooled),
    "Study": ("gt._columns.person_table.PersonTable", _person_table),
    "PersonArrays": ("gt._tables.frames.ColumnArrays", _column_arrays),
    "Persons": ("gt._estimate.rows.RowStatistics", dict),
    "Survey": ("gt._columns.distribution.ScoreDistribution", dict),
    "Smoother": ("_maths.smoother.Smoother", dict),
}
_TASKS = {
    "_keep_complete": "_data.loading._kept_rows",
    "_kept_values": "_data.checked._kept_values",
    "person_statistics": "gt._estimate.rows.row_statistics",
    "item_bootstrap": "gt._bootstrap.items.item_bootstrap",
    "exact_bootstrap": "gt._bootstrap.items.exact_bootstrap",
}
_UNUSED = ("Shared", "_with_codes", "_with_columns", "_column", "_person_frame")


def _old_name(module: str, name: str) -> Any:
    if name in _NO_LONGER_STORED:
        return _today(_NO_LONGER_STORED[name])
    if name in _MOVED[module].split():
        return find(name)
    if name in _RENAMED:
        return _revived(*_RENAMED[name])  # type: ignore[arg-type]
    if name in _TASKS:
        return _task(_TASKS[name])
    if name in _UNUSED:
        return _Unused
    raise AttributeError(name)


def old_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of an old module, or of a package that has taken its name."""
    return partial(_old_name, module.removeprefix("csem."))


class _OldModules:
    """A finder and loader, as `importlib` knows them."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        known = name.startswith("csem.") and name.removeprefix("csem.") in _MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


def restore(result: object, state: dict[str, Any]) -> None:
    """The `__setstate__` of results, which only a pickle of release 0.1 calls."""
    if "_study" in state:
        state["_persons"] = state.pop("_study")
        if state["_persons"].rows.lazy:  # Lazy tables hold steps that are gone.
            state.pop("estimates", None)
    vars(result).update(state)


def install() -> None:
    sys.meta_path.append(_OldModules())
