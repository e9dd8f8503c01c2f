"""CSEMs by total score and by person."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from csem._backend import Array, to_host
from csem._data.tables import person_index
from csem._display import Section, Summary, TableResult
from csem._options import public

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def frame_of(result: Any, names: tuple[str, ...]) -> pd.DataFrame:
    """The arrays called `names` that `result` has, as columns."""
    import pandas as pd

    arrays = {name: getattr(result, name) for name in names}
    return pd.DataFrame({name: to_host(a) for name, a in arrays.items() if a is not None})


@dataclass(frozen=True, repr=False, eq=False)
class ScoreCSEM(TableResult):
    """A CSEM for each total score.

    Attributes
    ----------
    method : str
    score, csem : array
    scale_score, cssem : array or None
        With a conversion table: the scale score and its CSEM.
    count : array or None
        For methods that use data by score: the persons with that score.
    """

    method: str
    score: Array
    csem: Array
    scale_score: Array = None
    cssem: Array = None
    count: Array = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The arrays as columns, indexed by `score`."""
        return frame_of(self, ("score", "count", "csem", "scale_score", "cssem")).set_index("score")

    @public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the CSEM; on the scale-score metric if there is one, unless `scale` is false."""
        from csem.plot._classical import plot_curve

        return plot_curve(self.table.reset_index(), self.method, scale, ax)

    def _describe(self) -> Summary:
        return Summary(f"CSEM: {self.method}", [Section("By total score", self.table)])


@dataclass(frozen=True, repr=False, eq=False)
class CompoundBinomial(TableResult):
    """Each person's CSEM under the compound binomial model.

    Attributes
    ----------
    score, composite : array
        The total score X, and the weighted total Z.
    csem : array
        Of Z.
    reliability_raw : scalar
    scale_score, cssem, reliability_scale : array, array, scalar, or None
        With a conversion table.
    """

    score: Array
    composite: Array
    csem: Array
    reliability_raw: Array
    scale_score: Array
    cssem: Array
    reliability_scale: Array
    _labels: Any

    @cached_property
    def table(self) -> pd.DataFrame:
        """The per-person arrays as columns, indexed by `person`."""
        table = frame_of(self, ("score", "composite", "csem", "scale_score", "cssem"))
        return table.set_axis(person_index(self._labels))

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """The root mean square of the CSEMs at each composite score."""
        table = self.table.drop(columns="score").rename(columns={"composite": "score"})
        errors = [name for name in ("csem", "cssem") if name in table]
        groups = table.assign(**{name: table[name] ** 2 for name in errors}).groupby("score")
        means = groups.mean().assign(count=groups.size())
        return means.assign(**{name: means[name] ** 0.5 for name in errors})

    @public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the persons' CSEMs and their curve; `scale` is as in `ScoreCSEM.plot`."""
        from csem.plot._classical import plot_curve

        points = self.table.assign(score=self.table["composite"]).drop_duplicates()
        return plot_curve(self.by_score.reset_index(), "compound binomial", scale, ax, points)

    def _describe(self) -> Summary:
        overall = {"Persons": len(self._labels), "Raw scores": float(self.reliability_raw)}
        if self.reliability_scale is not None:
            overall["Scale scores"] = float(self.reliability_scale)
        by_score = Section("By score", self.by_score, "Root mean squares over the persons there.")
        return Summary("CSEM: compound binomial", [Section("Reliability", overall), by_score])
