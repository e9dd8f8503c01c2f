"""The bases of the analysis results."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeAlias

from csem._backend import on_own_device, to_host
from csem._present.description import Description
from csem._present.sections import Summary
from csem._present.storable import Storable

if TYPE_CHECKING:
    import pandas as pd

MaybeNone: TypeAlias = Any
"""For an attribute that is None under some options. Its user knows which they gave, so a type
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
