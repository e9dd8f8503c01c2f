"""The bases of the analysis results."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from types import FunctionType
from typing import TYPE_CHECKING, Any

from csem._backend import on_own_device, to_host
from csem._present.lead import Lead
from csem._present.sections import Summary
from csem._present.storable import Storable

if TYPE_CHECKING:
    import pandas as pd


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

    def _describe(self) -> Summary:
        raise NotImplementedError

    def _scalars(self) -> dict[str, Any]:
        """The public fields that are plain values, for a `to_dict`."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]
        return {
            name: value
            for name, value in values.items()
            if not name.startswith("_") and isinstance(value, str | int | float | None)
        }

    def summary(self) -> Summary:
        """The details. Printing the result gives the answer and the main table."""
        return self._describe()

    def _answer(self) -> list[str]:
        """For a result whose lead is its whole description."""
        return []

    def _lead(self) -> Lead:
        """The answer, the main tables and the methods."""
        summary = self._describe()
        return Lead(summary.title, self._answer(), summary.sections, "", complete=True)

    def _at_a_glance(self) -> Lead:
        """The lead, unless a part of it costs too much to make for a mere look."""
        return self._lead()

    def __repr__(self) -> str:
        return self._at_a_glance().printed()

    def _repr_html_(self) -> str:
        return self._at_a_glance().html()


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
