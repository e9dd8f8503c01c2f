"""The result of `retest`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from csem._backend import Array, to_host
from csem._calls import options as check
from csem._data.tables import RowLabels, by_person_and_score
from csem._present import Description, Figure, TableResult
from csem._present.results import MaybeNone, flattened
from csem._present.style import Panels
from csem.change._input import main_score
from csem.change._retest import plot, text

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Retest(TableResult):
    """What `retest` returns. Scores and errors are in points of each score.

    Attributes
    ----------
    n_persons, n_dropped : int
        Persons who have some score both times, and those who have none.
    ci_level : float
        Level of the intervals.
    na_action : str
        How missing answers were treated.
    table : DataFrame
        By `score`: its persons `n`; mean_first, sd_first, mean_second and sd_second; the mean
        `difference`, second less first; icc_agreement and icc_consistency; sem_agreement and
        sem_consistency; the smallest detectable change `sdc`; and the limits of agreement, loa_low
        and loa_up. Limits end in _low and _up. `floor` and `ceiling` are the shares of persons with
        the lowest and the highest possible first score, and `alpha` is that of the first occasion;
        these three are NaN for totals.
    scales : DataFrame or None
        By `score`: n_items, and the `lowest` and `highest` score that were taken as possible.
    arrays : dict
        The columns of `estimates`, each of shape (persons, scores), on the input's device.
    estimates : DataFrame
        By `person` and `score`: first, second and their difference.
    """

    n_persons: int
    n_dropped: int
    ci_level: float
    na_action: str
    table: pd.DataFrame
    scales: pd.DataFrame | MaybeNone
    arrays: dict[str, Array]
    _labels: RowLabels

    def to_dict(self) -> dict[str, Any]:
        """The scalars and the table as one flat dict: total_icc_agreement, total_sdc, …"""
        return flattened(self.table) | self._scalars()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By `person` and `score`: first, second and difference; NaN where a score is lacking."""
        return by_person_and_score(self.arrays, self._labels, self.table.index)

    @check.public
    def plot(self, *, ax: Panels | None = None) -> Panels:
        """Plot each person's difference against their mean (Bland and Altman), for each score.

        With several scores, the result holds an Axes for each. A single `ax` gets the first score.
        """
        first, second = to_host((self.arrays["first"], self.arrays["second"]))
        return plot.plot_differences(first, second, self.table, ax)

    def _describe(self) -> Description:
        main = main_score(self.table.index.tolist())
        told = text.describe(self._scalars(), self.table, self.scales, main)
        caption = plot.caption(self.table.index, self.ci_level)
        return replace(told, figures={"bland_altman": Figure(caption, self.plot)})
