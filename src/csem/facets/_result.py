"""The result of `fit_mfrm`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._display import Result, Section, Summary
from csem.facets._measures import Estimates

if TYPE_CHECKING:
    import pandas as pd

XTREME = 0.3


@dataclass(frozen=True, repr=False, eq=False)
class MFRMFit(Result):
    """A fitted many-facet model.

    Attributes
    ----------
    model, method : str
    loglik : float
        Of the ratings in the fit: joint under JML, marginal under MML.
    converged : bool
        Whether the gradient is small and the maximum well determined.
    n_iterations : int
    largest_gradient : float
    n_ratings, n_persons, n_dropped : int
        `n_dropped` counts rows with no score.
    n_extreme : int
        Elements that left the fit for having only the lowest or only the highest scores.
    population_mean, population_sd : float or None
        Under MML.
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

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict."""
        return self._scalars()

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

    def _fit_section(self) -> Section:
        ratings = self._estimates.design.ratings
        sizes = zip(ratings.facets, ratings.sizes, strict=True)
        facts = {
            "Model": f"{self.model} by {self.method}",
            "Ratings": f"{self.n_ratings:,}, scored {ratings.low} to {ratings.high}",
            "Levels": ", ".join(f"{facet} {size:,}" for facet, size in sizes),
            "Extreme elements": self.n_extreme,
            "Log likelihood": self.loglik,
            "Converged": "yes" if self.converged else "NO: do not rely on these results",
        }
        if self.population_sd is not None:
            facts["Population mean, SD"] = f"{self.population_mean:z.4f}, {self.population_sd:.4f}"
        return Section("Fit", facts)

    def _describe(self) -> Summary:
        note = "In logits. A higher measure is a harsher rater or a harder task."
        sections = [
            self._fit_section(),
            Section("Measures", self.measures.iloc[self.n_persons :], note),
            Section("Thresholds", self.steps),
        ]
        slopes = [Section("Slopes", self.slopes)] * (self.model == "GPCM")
        return Summary("Many-facet model", sections + slopes)
