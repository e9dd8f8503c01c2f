"""The result of `subscores`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array, to_host
from csem._calls import DataError, counted, listing, personal, quoted
from csem._calls import options as check
from csem._data.names import as_text
from csem._data.tables import RowLabels, by_person_and_score, person_index
from csem._present import Description, Figure, TableResult
from csem._present.results import flattened
from csem._present.style import plot_curves
from csem.gt import GTFit, observed_curve, total_range
from csem.profiles import _plot, _text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Subscores(TableResult):
    """What `subscores` returns. Scores and errors are in points of the totals.

    Attributes
    ----------
    n_persons, n_dropped, n_missing : int
        Rows used, rows dropped, and missing responses in the rows used.
    linked : bool
        Whether the subscales share their raters, tasks or items.
    ci_level : float
        Level of the intervals.
    table : DataFrame
        By `score` (the subscales, "total", the composites): n_items, mean, sd, erho2, relative_sem
        and absolute_sem. For a subscale, prmse_own, prmse_total and prmse_both are the shares of
        its true score that the subscore, the total and both explain, and value_added is the first
        less the second. erho2, relative_sem and value_added have ci_low_… and ci_up_….
    correlations : DataFrame
        By the `first` and `second` subscale: observed, and disattenuated with ci_low and ci_up.
    universe_cov, error_cov : DataFrame
        The covariances of the subscales' true totals, and of their relative errors.
    fits : dict
        Each subscale's `GTFit`, for its `score_table`, plots and D study.
    arrays : dict
        The columns of `estimates`, each of shape (persons, scores), on the input's device.
    estimates : DataFrame
        By `person` and `score`: the `total`, the `shrunk_csem_absolute` to report, two CSEMs from
        the own answers alone, and the band `total_low` to `total_up`.
    """

    n_persons: int
    n_dropped: int
    n_missing: int
    linked: bool
    ci_level: float
    table: pd.DataFrame
    correlations: pd.DataFrame
    universe_cov: pd.DataFrame
    error_cov: pd.DataFrame
    fits: dict[str, GTFit]
    arrays: dict[str, Array]
    _labels: RowLabels
    _weights: Array
    _missing_answers: bool
    _kept: Array

    def to_dict(self) -> dict[str, Any]:
        """The scalars and the table as one flat dict: total_erho2, total_absolute_sem, …"""
        return flattened(self.table) | self._scalars()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By `person` and `score`: total, three CSEMs, and the band total_low to total_up.

        Report shrunk_csem_absolute. The other two rest on the person's own responses alone.
        """
        return by_person_and_score(self.arrays, self._labels, self.table.index)

    def _profile(self, person: Hashable) -> pd.DataFrame:
        labels = person_index(self._labels).tolist()
        rows = [i for i, label in enumerate(labels) if as_text(label) == as_text(person)]
        if len(rows) != 1:
            raise DataError(
                f"person: the label {quoted(person)} is on {counted(len(rows), 'row')} of those "
                f"that were used. Give a label that occurs once, such as "
                f"{personal(listing(labels, 3))}."
            )
        start = rows[0] * len(self.table)
        return self.estimates.iloc[start : start + len(self.fits)].droplevel("person")

    @check.public
    def plot(self, person: Hashable | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot each subscale's CSEM by its total; or one `person`'s profile, with its bands."""
        if person is None:
            curves: Any = {name: observed_curve(fit) for name, fit in self.fits.items()}
            return plot_curves(curves, "Precision of each subscale", ax)
        ranges = np.array([total_range(fit) for fit in self.fits.values()])
        profile = self._profile(person).join(self.table["mean"])
        return _plot.plot_profile(profile, ranges, person, self.ci_level, ax)

    def _describe(self, persons: Sequence[Hashable] = ()) -> Description:
        """The description has a figure of the profile of each of `persons`."""
        facts = self._scalars() | {"incomplete": self._missing_answers, "weights": self._weights}
        tables = self.table, self.correlations, self.universe_cov, self.error_cov
        caption = (
            "The conditional standard error of measurement (CSEM) of each subscale, at each of its "
            "total scores. Lower is more precise."
        )
        figures = {"csem": Figure(caption, self.plot)}
        for i, person in enumerate(persons, 1):
            caption = (
                f"The subscale scores of person {person}, with the bands in which the true scores "
                "may lie, and everybody's means."
            )
            figures[f"profile_{i}"] = Figure(
                caption, partial(self.plot, person), names_a_person=True
            )
        return replace(_text.describe(facts, *tables), figures=figures)


def by_input_row(result: Subscores) -> pd.DataFrame:
    """`estimates` with a row for each person, at their position in the input."""
    import pandas as pd

    arrays = to_host(result.arrays).items()
    scores = enumerate(result.table.index)
    columns = {f"{score}_{name}": values[:, i] for i, score in scores for name, values in arrays}
    return pd.DataFrame(columns, result._kept)
