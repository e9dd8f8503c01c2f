"""The result of `empirical_reliability`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._calls import options as check
from csem._data.score_scale import between_cuts
from csem._data.tables import RowLabels, person_index
from csem._maths.intervals import normal_quantile
from csem._present import Description, Figure, Result
from csem._present.results import MaybeNone
from csem.decisions import level_of
from csem.scoring import _plot
from csem.scoring._empirical import statistics, text
from csem.scoring._estimators import SHRUNK

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class EmpiricalReliability(Result):
    """What `empirical_reliability` returns. Scores and errors are in the units of the scores.

    Attributes
    ----------
    n_persons, n_dropped : int
        Persons used, and those who had no finite score or standard error.
    mean, sd, sem : float
        The mean and SD of the scores, and the root of their mean squared standard error.
    reliability, ci_low, ci_up : float
        The reliability and its limits.
    accuracy, consistency, kappa : float or None
        With cuts: how often a person's level is the true one; how often two forms would agree; and
        that, corrected for chance.
    estimator, ci_level : str, float
        How the scores were estimated, and the level of the intervals.
    by_group : DataFrame or None
        By `variable` and `group`: the same numbers as for everybody.
    by_level : DataFrame or None
        By `level`: its `n` persons, their `share` of all, their `sem`, and the `accuracy` with
        which they were put there.
    by_cut : DataFrame or None
        By `cut`: the `csem` of the 5% of persons nearest to it (at least 30); and the `accuracy`,
        `consistency`, `kappa`, `false_positive` and `false_negative` of pass against fail.
    by_decile : DataFrame
        By `decile` of the score: `n`, `mean` and `sem`. Equal scores share a decile.
    estimates : DataFrame
        By `person`: `score`, `se`, and the band score ± z·se as `band_low` and `band_up`. With cuts
        also the `level`, and the chance `p_correct` that it is the true one.
    """

    n_persons: int
    n_dropped: int
    mean: float
    sd: float
    sem: float
    reliability: float
    ci_low: float
    ci_up: float
    accuracy: float | MaybeNone
    consistency: float | MaybeNone
    kappa: float | MaybeNone
    estimator: str
    ci_level: float
    _score: Array
    _se: Array
    _labels: RowLabels
    _unit: str
    _groups: list[list[Any]]
    """For each variable: its name, each person's code, and the labels of the codes."""
    _cuts: Array
    _levels: list[str] | None

    @property
    def _level_names(self) -> list[str]:
        return [] if self._cuts is None else self._levels or between_cuts(self._cuts.tolist())

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict; with cut_1, cut_1_csem, … and sex_f_reliability, …"""
        flat = self._scalars()
        if self.by_cut is not None:
            for i, (cut, row) in enumerate(self.by_cut.to_dict("index").items(), 1):
                flat |= {f"cut_{i}": cut} | {f"cut_{i}_{name}": v for name, v in row.items()}
        if self.by_group is not None:
            for (variable, group), row in self.by_group.to_dict("index").items():
                flat |= {f"{variable}_{group}_{name}": value for name, value in row.items()}
        return flat

    def _of_persons(self, members: Array) -> dict[str, Any]:
        score, se = self._score[members], self._se[members]
        return statistics.overall(score, se, self.estimator in SHRUNK, self.ci_level, self._cuts)

    @cached_property
    def by_group(self) -> pd.DataFrame | MaybeNone:
        """By `variable` and `group`: the numbers that the result has for everybody."""
        import pandas as pd

        if not self._groups:
            return None
        keys: list[tuple[Any, Any]] = []
        rows: list[dict[str, Any]] = []
        for name, codes, labels in self._groups:
            order = np.argsort(codes, kind="stable")
            _, *members = np.split(order, np.searchsorted(codes[order], np.arange(len(labels))))
            keys += [(name, label) for label in labels.tolist()]
            rows += map(self._of_persons, members)
        columns = (
            pd.Index(each, dtype=object, tupleize_cols=False) for each in zip(*keys, strict=True)
        )
        return pd.DataFrame(
            rows, pd.MultiIndex.from_arrays(list(columns), names=["variable", "group"])
        )

    def _means(self, codes: Array, n_codes: int, **values: Array) -> dict[str, Array]:
        """The count, the SEM and the mean of the `values`, by code; NaN where there is nobody."""
        n = np.bincount(codes, minlength=n_codes)
        means = {
            name: np.bincount(codes, column, n_codes) / np.where(n, n, np.nan)
            for name, column in (values | {"sem": self._se**2}).items()
        }
        return {"n": n} | means | {"sem": np.sqrt(means["sem"])}

    def _own_levels(self) -> tuple[Array, Array]:
        """Each person's level, and the chance that it is the true one."""
        own = level_of(self._score, self._cuts)
        chances = statistics.level_chances(self._score, self._se, self._cuts)
        return own, chances[np.arange(len(own)), own]

    @cached_property
    def by_level(self) -> pd.DataFrame | MaybeNone:
        """By `level`: n, share, sem and accuracy."""
        import pandas as pd

        if self._cuts is None:
            return None
        own, p_correct = self._own_levels()
        columns = self._means(own, len(self._level_names), accuracy=p_correct)
        table = pd.DataFrame(columns, pd.Index(self._level_names, name="level"))
        return table.assign(share=table["n"] / self.n_persons)[["n", "share", "sem", "accuracy"]]

    @cached_property
    def by_cut(self) -> pd.DataFrame | MaybeNone:
        """By `cut`: the csem there, and how good the decision of pass against fail is."""
        import pandas as pd

        if self._cuts is None:
            return None
        columns = {"csem": [statistics.csem_at(cut, self._score, self._se) for cut in self._cuts]}
        decided = statistics.decisions(self._score, self._se, self._cuts)
        columns |= {name: values[1:] for name, values in decided.items()}
        return pd.DataFrame(columns, pd.Index(self._cuts, name="cut"))

    @cached_property
    def by_decile(self) -> pd.DataFrame:
        """By `decile`: n, mean and sem."""
        import pandas as pd

        table = pd.DataFrame(self._means(statistics.deciles(self._score), 11, mean=self._score))
        return table[table["n"] > 0].rename_axis("decile")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By `person`: score, se, band_low and band_up; with cuts, level and p_correct."""
        import pandas as pd

        half = normal_quantile(self.ci_level) * self._se
        columns = {"score": self._score, "se": self._se}
        columns |= {"band_low": self._score - half, "band_up": self._score + half}
        if self._cuts is not None:
            own, p_correct = self._own_levels()
            columns["level"] = pd.Categorical.from_codes(own, self._level_names, ordered=True)
            columns["p_correct"] = p_correct
        return pd.DataFrame(columns, person_index(self._labels))

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each standard error against its score, with the cuts and the distribution."""
        cuts = [] if self._cuts is None else self._cuts.tolist()
        return _plot.plot_errors(self._score, self._se, self._unit, ax, cuts, self._levels)

    def _describe(self) -> Description:
        facts = self._scalars() | {"unit": self._unit}
        tables = text.Breakdowns(self.by_group, self.by_level, self.by_cut, self.by_decile)
        caption = (
            f"Each person's standard error against their {self._unit}. Lower is more precise. The "
            "grey bars show how many persons have each score."
        )
        figures = {"csem": Figure(caption, self.plot)} if self.n_persons else {}
        return replace(text.describe(facts, tables), figures=figures)
