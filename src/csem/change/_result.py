"""The result of `reliable_change`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import HOST, Array, Place, block_length, map_blocks, precise, to_host
from csem._calls import options as check
from csem._data.tables import RowLabels, person_frame
from csem._present import Description, Figure, TableResult
from csem._present.results import MaybeNone
from csem.change import _kernels as k
from csem.change import _plot, _text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_TOTALS = 5001
_COLUMNS = ("n_answered", "first", "second", "change", "se", "rci")


@dataclass(frozen=True, repr=False, eq=False)
class ReliableChange(TableResult):
    """What `reliable_change` returns. Scores and errors are in points of the total.

    Attributes
    ----------
    n_persons, n_dropped, n_stable, n_items : int
        Persons used, dropped and known not to have changed; and items.
    df : int
        Of the t distribution behind the p-values.
    occasion_factor : float
        τ, which scales the error from good and bad days; 0 without stable persons.
    n_up, n_down : int
        Persons who rose, and who fell, by more than error.
    drift, sem_agreement, sdc : float or None
        The stable persons' mean change, their SEM of agreement, and the smallest detectable change
        that it gives: one number for all scores. None without stable persons.
    ci_level : float
        A change is reliable if its p-value is below 1 − ci_level.
    arrays : dict
        The columns of `estimates`, in the input's array library and on its device.
    table, estimates : DataFrame
        One table under two names, with a row for each person.
    by_score : DataFrame or None
        By the first total, the smallest `fall` and `rise` that are beyond error.
    """

    n_persons: int
    n_dropped: int
    n_stable: int
    df: int
    occasion_factor: float
    n_up: int
    n_down: int
    drift: float | None
    sem_agreement: float | None
    sdc: float | None
    n_items: int
    ci_level: float
    _columns: tuple[Array, ...]
    _labels: RowLabels
    _model: k.ErrorModel
    _whole: bool
    _stable: Array | None
    _kept: Array

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The columns of `table`, on the input's device."""
        from scipy.special import stdtr  # The Array API standard has no t distribution.

        *columns, direction = self._columns
        found = dict(zip(_COLUMNS, columns, strict=True))
        with precise(found["rci"]):
            p = 2 * stdtr(self.df, -np.abs(to_host(found["rci"]), dtype=float))
            return found | {"p_value": Place.of(found["rci"]).floats(p), "direction": direction}

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `person`: n_answered, first, second, change, se, rci, p_value and direction.

        The direction is −1 or 1 for a fall or a rise by more than error, and else 0. With missing
        responses, the totals are prorated from the items that were answered both times.
        """
        return person_frame(self.arrays, self._labels)

    @property
    def estimates(self) -> pd.DataFrame:
        """`table`, under the name that every analysis gives its table of persons."""
        return self.table

    @cached_property
    def by_score(self) -> pd.DataFrame | MaybeNone:
        """By the first total `score`: the smallest `fall` and `rise` that are beyond error.

        NaN where the scale ends sooner. None unless responses are whole, with up to 5,001 totals.
        """
        import pandas as pd

        low, high = (round(self.n_items * end) for end in self._model[:2])
        if not self._whole or high - low >= MOST_TOTALS:
            return None
        totals = np.arange(low, high + 1)
        least = partial(k.detectable, j=self.n_items, model=self._model)
        length = block_length(HOST, len(totals))
        columns = {
            name: map_blocks(partial(least, sign=sign), totals.astype(float), length=length)
            for name, sign in (("fall", -1), ("rise", 1))
        }
        return pd.DataFrame(columns, pd.Index(totals, name="score"))

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the second total against the first, with the limits of error around no change."""
        beyond = _text.beyond(self._scalars())
        return _plot.plot_change(self.table, self.by_score, beyond, self.n_items, ax)

    def _describe(self) -> Description:
        told = _text.describe(self._scalars(), self.table, self.by_score, self._stable)
        caption = (
            "Each person's two totals. A change counts from the outer lines on. A larger point is "
            "several persons."
        )
        return replace(told, figures={"change": Figure(caption, self.plot)})


def by_input_row(result: ReliableChange) -> pd.DataFrame:
    """`table`, by each person's position in the first table."""
    return result.table.set_axis(result._kept)
