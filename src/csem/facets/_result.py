"""The results of `fit_mfrm` and `fair_average_table`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem._calls import options as check
from csem._present import Description, Figure, Result, TableResult
from csem._present.results import MaybeNone, flattened
from csem.facets import _labels, _plot, _text
from csem.facets._labels import LabelStyle, Reference
from csem.facets._measures import Estimates

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

XTREME = 0.3


def _by_person(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns="facet").set_index("level").rename_axis("person")


@dataclass(frozen=True, repr=False, eq=False)
class MFRMFit(Result):
    """A fitted many-facet model.

    Attributes
    ----------
    model, method : str
        As they were chosen.
    loglik : float
        Of the ratings in the fit: joint under JML, marginal under MML.
    converged : bool
        Whether the gradient is small and the maximum well determined.
    n_iterations, largest_gradient : int, float
        The steps of the search, and the gradient where it ended.
    n_ratings, n_persons, n_dropped : int
        `n_dropped` counts rows with no score.
    n_extreme : int
        Elements that left the fit for having only the lowest or only the highest scores.
    population_mean, population_sd : float or None
        Under MML.
    measures : DataFrame
        Every facet's levels, with their `measure` and `se` in logits.
    estimates : DataFrame
        The rows of the persons.
    steps, slopes : DataFrame
        The rating scales' thresholds and slopes.
    """

    model: str
    method: str
    loglik: float
    converged: bool
    n_iterations: int
    largest_gradient: float
    n_ratings: int
    n_persons: int
    n_dropped: int
    n_extreme: int
    population_mean: float | None
    population_sd: float | None
    _estimates: Estimates

    @cached_property
    def measures(self) -> pd.DataFrame:
        """facet, level, measure and se, in logits. Extreme elements have those of `xtreme=0.3`."""
        import pandas as pd

        ratings = self._estimates.design.ratings
        measures, errors = self._estimates.with_extremes(XTREME)
        return pd.DataFrame(
            {
                "facet": [
                    f for f, n in zip(ratings.facets, ratings.sizes, strict=True) for _ in range(n)
                ],
                "level": [level for levels in ratings.levels for level in levels],
                "measure": np.concatenate(measures),
                "se": np.concatenate(errors),
            }
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By `person`: the measure and se of the persons' rows of `measures`."""
        return _by_person(self.measures.iloc[: self.n_persons])

    @cached_property
    def steps(self) -> pd.DataFrame:
        """level ("all" under RSM), step (from 1) and threshold.

        A step into an unused category is NaN, and the next one spans the gap.
        """
        import pandas as pd

        design = self._estimates.design
        n_steps, values = design.shape.n_steps, self._estimates.beta[design.shape.thresholds]
        return pd.DataFrame(
            {
                "level": [level for level in design.step_levels for _ in range(n_steps)],
                "step": np.arange(len(values)) % n_steps + 1,
                "threshold": np.where(design.active_steps.ravel(), values, np.nan),
            }
        )

    @cached_property
    def slopes(self) -> pd.DataFrame:
        """level and slope; all 1 unless the model is GPCM."""
        import pandas as pd

        design = self._estimates.design
        slopes = np.exp(self._estimates.beta[design.shape.log_slopes])
        return pd.DataFrame({"level": design.step_levels, "slope": slopes})

    def _describe(self) -> Description:
        ratings, measures = self._estimates.design.ratings, self.measures.iloc[self.n_persons :]
        return _text.fit(self._scalars(), ratings, measures, self.steps, self.slopes)


@dataclass(frozen=True, repr=False, eq=False)
class FairAverageTable(TableResult):
    """Fair averages for every element.

    Attributes
    ----------
    table : DataFrame
        Unrounded; persons first, then each facet by descending measure. model_se and real_se
        belong to the measure; fair_m_se and fair_z_se to the fair averages. status is measured,
        anchored, minimum, maximum, unmeasured or unobserved.
    settings : dict
        The options of the call.
    fit : MFRMFit
        The fit behind it.
    estimates : DataFrame or None
        The rows of the persons, unless they were left out.
    by_facet : dict
        Each facet's rows of `table`.
    separation : DataFrame
        How reliably each facet's levels are told apart.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    fit: MFRMFit

    def to_dict(self) -> dict[str, Any]:
        """The fit's scalars, and `separation` flattened: Rater_separation, Rater_reliability, …"""
        return flattened(self.separation) | self.fit.to_dict()

    @cached_property
    def estimates(self) -> pd.DataFrame | MaybeNone:
        """By `person`, the persons' rows of `table`. None if `facets` left the persons out."""
        return _by_person(self.by_facet[self._person]) if self._person in self.by_facet else None

    @cached_property
    def by_facet(self) -> dict[Hashable, pd.DataFrame]:
        """Facet → its rows of `table`."""
        groups = self.table.groupby("facet", sort=False)
        return {facet: rows.reset_index(drop=True) for facet, rows in groups}

    @check.public
    def formatted(
        self,
        udecimals: int | None = None,
        reference: Reference | None = None,
        label_style: LabelStyle | None = None,
    ) -> pd.DataFrame:
        """The table rounded, under the labels of FACETS ("legacy"), mfrmr ("native") or "both".

        `reference` keeps Fair(M) ("mean"), Fair(Z) ("zero") or "both". The defaults are those
        given to `fair_average_table`: 2, "both" and "both" unless changed there.
        """
        given = {"udecimals": udecimals, "reference": reference, "label_style": label_style}
        style = _labels.check_format(
            **{n: self.settings[n] if v is None else v for n, v in given.items()}
        )
        return _labels.formatted(self.table, style)

    @cached_property
    def separation(self) -> pd.DataFrame:
        """By `facet`: levels, the measures' sd and root mean square error, separation, reliability.

        Extreme elements are left out. MML's person measures are shrunk already, so their variance
        is the true part; elsewhere the error variance is taken off.
        """
        import pandas as pd

        rows = {}
        for facet, table in self.by_facet.items():
            kept = table[table["status"].isin(["measured", "anchored"])]
            spread, error = kept["measure"].var(ddof=0), (kept["model_se"] ** 2).mean()
            shrunk = self.fit.method == "MML" and facet == self._person
            true = spread if shrunk else np.maximum(spread - error, 0)
            ratio = true / error if error > 0 else np.nan
            rows[facet] = len(kept), spread**0.5, error**0.5, ratio**0.5, ratio / (1 + ratio)
        names = ["levels", "sd", "error", "separation", "reliability"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("facet")

    @property
    def _person(self) -> Hashable:
        return self.fit._estimates.design.ratings.facets[0]

    @check.public
    def plot(
        self,
        *,
        kind: Literal["observed", "limits", "map"] = "observed",
        facet: Hashable = None,
        reference: Reference = "mean",
        ax: Axes | None = None,
    ) -> Axes:
        """Plot fair against observed averages, their limits, or all measures on one scale.

        Parameters
        ----------
        kind : {"observed", "limits", "map"}
            "limits" needs `fair_se=True` and an MML fit.
        facet : optional
            One facet; by default all that have something to show.
        reference : {"mean", "zero"}
            Fair(M) or Fair(Z).
        ax : Axes, optional
        """
        name = (
            "fair_m"
            if check.choice("reference", reference, _labels.REFERENCES[1:]) == "mean"
            else "fair_z"
        )
        facets = self.by_facet
        if facet is not None:
            facets = {facet: facets[check.choice("facet", facet, list(facets))]}
        if check.choice("kind", kind, ("observed", "limits", "map")) == "map":
            return _plot.plot_map(facets, self._person, self.settings["uscale"] == 1, ax)
        if kind == "limits":
            return _plot.plot_limits(facets, name, self.settings["ci_level"], ax)
        return _plot.plot_observed(facets, name, ax)

    def _describe(self) -> Description:
        import pandas as pd

        kinds: dict[str, Any] = {"map": "map", "observed_and_fair": "observed"}
        if "fair_m_se" in self.table and self.table["fair_m_se"].notna().any():
            kinds["limits"] = "limits"
        figures = {
            name: Figure(_plot.CAPTIONS[kind], partial(self.plot, kind=kind))
            for name, kind in kinds.items()
        }
        facts, ratings = self.fit.to_dict(), self.fit._estimates.design.ratings
        averages, errors = self.fit._estimates.average_errors()
        tables = self.separation, self.fit.steps, pd.Series(errors, averages)
        told = _text.fair_averages(facts, ratings, self.by_facet, self.settings, *tables)
        return replace(told, figures=figures)
