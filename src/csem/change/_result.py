"""The result of `reliable_change`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import HOST, Array, Place, block_length, map_blocks, precise, to_host
from csem._calls import options as check
from csem._data.tables import RowLabels, person_frame
from csem._maths.intervals import t_quantile
from csem._present import Description, Figure, TableResult
from csem._present.results import MaybeNone
from csem.change import _kernels as k
from csem.change import _plot, _text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_TOTALS = 5001
_COLUMNS = ("n_answered", "first", "second", "change", "se", "rci")
JACOBSON_TRUAX = "jacobson_truax"


@dataclass(frozen=True, repr=False, eq=False)
class ReliableChange(TableResult):
    """What `reliable_change` returns. Scores and errors are in points of the total.

    Attributes
    ----------
    score : str
        Its name. Of several columns of totals, it is the one called total, or else the first.
    method : {"conditional", "jacobson_truax"}
        The first is for items, and the second for totals.
    n_persons, n_dropped, n_stable : int
        Persons used, dropped and known not to have changed.
    n_items : int or None
        None for totals.
    df : float
        Of the t distribution behind the p-values; infinite with a manual's reliability.
    occasion_factor : float or None
        τ, which scales the error from good and bad days; 0 without stable persons, and None for
        totals.
    n_up, n_down : int
        Persons who rose, and who fell, by more than error.
    drift, sem_agreement : float or None
        The stable persons' mean change, and their SEM of agreement. None without them.
    sdc : float or None
        The smallest detectable change: one number for all scores. None for items without stable
        persons.
    reliability, sd : float or None
        What the error of totals rests on, if there are no stable persons.
    ci_level : float
        A change is reliable if its p-value is below 1 − ci_level.
    subscales : dict
        A `ReliableChange` for each further score.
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
    df: float
    occasion_factor: float | MaybeNone
    n_up: int
    n_down: int
    drift: float | None
    sem_agreement: float | None
    sdc: float | None
    n_items: int | MaybeNone
    ci_level: float
    _columns: tuple[Array, ...]
    _labels: RowLabels
    _model: k.ErrorModel | MaybeNone
    _whole: bool
    _stable: Array | None
    _kept: Array
    score: str = "total"
    method: str = "conditional"
    reliability: float | None = None
    sd: float | None = None
    subscales: dict[str, ReliableChange] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The single numbers and settings. A subscale's follow its name, as in mood_n_up."""
        parts = self.subscales.items()
        return {
            f"{n}_{key}": x for n, r in parts for key, x in r._scalars().items()
        } | self._scalars()

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The columns of `table`, on the input's device."""
        from scipy.special import stdtr  # The Array API standard has no t distribution.

        *columns, direction = self._columns
        found = dict(zip(_COLUMNS if self.n_items else _COLUMNS[1:], columns, strict=True))
        with precise(found["rci"]):
            p = 2 * stdtr(min(self.df, 1e15), -np.abs(to_host(found["rci"]), dtype=float))
            return found | {"p_value": Place.of(found["rci"]).floats(p), "direction": direction}

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `person`: n_answered, first, second, change, se, rci, p_value and direction.

        The direction is −1 or 1 for a fall or a rise by more than error, and else 0. With missing
        responses, the totals are prorated from the items that were answered both times. Where
        totals were given, there is no n_answered.
        """
        return person_frame(self.arrays, self._labels)

    @property
    def estimates(self) -> pd.DataFrame:
        """`table`, under the name that every analysis gives its table of persons."""
        return self.table

    @cached_property
    def by_score(self) -> pd.DataFrame | MaybeNone:
        """By the first total `score`: the smallest `fall` and `rise` that are beyond error.

        NaN where the scale ends sooner. It needs items in whole numbers, and up to 5,001 totals.
        """
        import pandas as pd

        if not self._whole:
            return None
        low, high = (round(self.n_items * end) for end in self._model[:2])
        if high - low >= MOST_TOTALS:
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
        limits = self.by_score if self.n_items else self._smallest_change()
        beyond = _text.beyond(self._scalars())
        return _plot.plot_change(self.table, limits, beyond, self.score, self.n_items, ax)

    def _smallest_change(self) -> float:
        """For totals, whose error is the same for all."""
        return t_quantile(self.df, self.ci_level) * float(self.table["se"].iloc[0])

    def _share_of_days(self) -> float:
        """Of the stable persons' error variance: the part that is due to good and bad days."""
        rows = self.table[self._stable]
        middle = (rows["first"] + rows["second"]).to_numpy(float) / (2 * self.n_items)
        v = k.item_variance(middle, self._model)
        of_days, of_items = self.occasion_factor * v**2, v / rows["n_answered"].to_numpy()
        return float(of_days.sum() / (of_days + of_items).sum())

    def _for_text(self) -> _text.Score:
        facts = self._scalars()
        if not self.n_items:
            facts["smallest_change"] = self._smallest_change()
        elif self.n_stable:
            facts["share_of_days"] = self._share_of_days()
        return _text.Score(facts, self.table, self.by_score, self._stable)

    def _figure(self) -> Figure:
        has_limits = not self.n_items or self.by_score is not None
        return Figure(
            _plot.caption(self.score, _text.beyond(self._scalars()), has_limits), self.plot
        )

    def _describe(self) -> Description:
        results = [self, *self.subscales.values()]
        figures = {
            f"change_{i}" if i else "change": each._figure() for i, each in enumerate(results)
        }
        return replace(_text.describe([each._for_text() for each in results]), figures=figures)


def by_input_row(result: ReliableChange) -> pd.DataFrame:
    """`table`, by each person's position in the first table. A subscale's columns have its name."""
    import pandas as pd

    parts = (by_input_row(each).add_prefix(f"{name}_") for name, each in result.subscales.items())
    tables = [result.table.set_axis(result._kept), *parts]
    # A person may lack one score and have another, and the gaps must not make floats of counts.
    nullable = (t.astype(dict.fromkeys(t.select_dtypes("integer"), "Int32")) for t in tables)
    return pd.concat(nullable, axis=1)
