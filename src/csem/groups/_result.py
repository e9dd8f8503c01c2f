"""The result of `compare_groups`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from csem._backend import Array, to_host
from csem._calls import options as check
from csem._maths.variances import root
from csem._present import Description, Figure, TableResult
from csem._present.results import MaybeNone, flattened
from csem._present.style import plot_curves
from csem.groups import _plot, _text
from csem.gt import GTFit, as_totals, columns_together, observed_curve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ESTIMATORS = ("absolute", "relative_full")


@dataclass(frozen=True, repr=False, eq=False)
class GroupComparison(TableResult):
    """What `compare_groups` returns. Scores and errors are in points of the total.

    Attributes
    ----------
    n_persons, n_dropped, n_groups, n_missing : int
        Rows used, rows dropped, groups, and missing responses that were scored 0.
    ci_level : float
        Level of the intervals.
    table : DataFrame
        By `group`, "all" first: n_persons, mean, sd, erho2, phi, relative_sem and absolute_sem; the
        last four with ci_low_… and ci_up_…. With cuts also accuracy, consistency and kappa.
    ratios : DataFrame
        By `group`, without the reference: the `ratio` of its relative CSEM to the reference's at
        equal totals, with ci_low and ci_up; and n_compared, its persons on totals that both have.
    fits : dict
        The `GTFit` of "all" and of each group of 10 or more, for its `score_table` and plots.
    by_score : DataFrame
        By `group` and total: the `count`, and the pooled absolute and relative CSEM.
    by_cut : DataFrame or None
        By `group` and `cut`: the `csem` there, the accuracy, consistency and kappa of that one
        decision, and the share who `passed`. A conversion adds `scale_cut` and `scale_csem`, and
        levels add the `level` that the cut opens.
    """

    n_persons: int
    n_dropped: int
    n_groups: int
    n_missing: int
    ci_level: float
    table: pd.DataFrame
    ratios: pd.DataFrame
    fits: dict[Hashable, GTFit]
    _codes: Array
    _reference: int | None
    _cuts: list[float]
    by_cut: pd.DataFrame | MaybeNone = None

    def to_dict(self) -> dict[str, Any]:
        """The scalars and both tables as one flat dict: all_erho2, women_ratio, …"""
        limits = {name: f"{name}_ratio" for name in ("ci_low", "ci_up")}
        ratios = flattened(self.ratios.rename(columns=limits))
        return flattened(self.table) | ratios | self._scalars()

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """By `group` and total `score`: count, and the root of the mean error variance there."""
        import pandas as pd

        fit = self.fits["all"]
        names = ["conditioning_value", *(f"error_var_{e}" for e in _ESTIMATORS)]
        scores, *variances = (v.astype(float) for v in to_host(columns_together(fit, names)))
        cells = pd.DataFrame(dict(zip(_ESTIMATORS, variances, strict=True)))
        cells = cells.groupby([self._codes, as_totals(fit.n_items, scores)])
        table = cells.size().to_frame("count")
        for name, mean in cells.mean().items():
            table[f"pooled_csem_{name}"] = fit.n_items * root(mean.to_numpy(), truncate=False)
        levels = [self.table.index[1:], table.index.levels[1]]
        return table.set_axis(pd.MultiIndex(levels, table.index.codes, names=["group", "score"]))

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each group's own CSEM by the total, over the totals that it has."""
        curves = {label: observed_curve(fit) for label, fit in list(self.fits.items())[1:]}
        return plot_curves(curves, "Precision in each group", ax)

    @check.public
    def plot_ratios(self, *, ax: Axes | None = None) -> Axes:
        """Plot each group's ratio of CSEMs at equal totals, with its interval."""
        others = _text.others(self._facts())
        return _plot.plot_ratios(self.ratios, others, _text.MARGIN, self.ci_level, ax)

    def _facts(self) -> dict[str, Any]:
        reference = None if self._reference is None else self.table.index[1 + self._reference]
        n_items = self.fits["all"].n_items
        return self._scalars() | {"reference": reference, "cuts": self._cuts, "n_items": n_items}

    def _describe(self) -> Description:
        curves = (
            "The conditional standard error of measurement (CSEM) at each total score, in each "
            "group. Where two curves coincide, the test is equally precise in both groups, even if "
            "their overall SEMs differ."
        )
        ratios = (
            f"Each group's CSEM divided by that of {_text.others(self._facts())}, among persons "
            "with the same total score. Above 1, the group has more error."
        )
        figures = {"csem": Figure(curves, self.plot), "ratios": Figure(ratios, self.plot_ratios)}
        told = _text.describe(
            self._facts(), self.table, self.ratios, self.by_cut, lambda: self.by_score
        )
        return replace(told, figures=figures)
