"""The results of the classical analyses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem._backend import Array, to_host
from csem._calls import options as check
from csem._data.tables import RowLabels, person_index
from csem._present import Description, Figure, Pytree, TableResult, frame_of
from csem._present.style import plot_curve
from csem.classical import _plot, _text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BY_SCORE = (
    "The conditional standard error of measurement (CSEM) at each score. Lower is more precise."
)


@dataclass(frozen=True, repr=False, eq=False)
class ScoreCSEM(TableResult):
    """A CSEM for each total score.

    Attributes
    ----------
    method : str
        The method's name.
    score, csem : array
        The totals, and the CSEM at each, in points.
    scale_score, cssem : array or None
        With a conversion table: the scale score and its CSEM.
    count : array or None
        For methods that use data by score: the persons with that score.
    table : DataFrame
        Those arrays as columns, by `score`.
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

    @check.public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the CSEM; on the scale-score metric if there is one, unless `scale` is false."""
        return plot_curve(self.table.reset_index(), self.method, scale, ax)

    def _describe(self) -> Description:
        told = _text.by_score(self.method, self.table)
        return replace(told, figures={"csem": Figure(_BY_SCORE, self.plot)})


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
        Of Z.
    scale_score, cssem, reliability_scale : array, array, scalar, or None
        With a conversion table.
    table, estimates : DataFrame
        One table under two names: the arrays as columns, by `person`.
    by_score : DataFrame
        The root mean square of the CSEMs at each weighted total.
    """

    score: Array
    composite: Array
    csem: Array
    reliability_raw: Array
    scale_score: Array
    cssem: Array
    reliability_scale: Array
    _labels: RowLabels

    def to_dict(self) -> dict[str, Any]:
        """n_persons, reliability_raw and reliability_scale."""
        raw, scale = self.reliability_raw, self.reliability_scale
        return {
            "n_persons": len(self._labels),
            "reliability_raw": float(raw),
            "reliability_scale": None if scale is None else float(scale),
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """The per-person arrays as columns, indexed by `person`."""
        table = frame_of(self, ("score", "composite", "csem", "scale_score", "cssem"))
        return table.set_axis(person_index(self._labels))

    @property
    def estimates(self) -> pd.DataFrame:
        """`table`, under the name that every analysis gives its table of persons."""
        return self.table

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """The root mean square of the CSEMs at each composite score."""
        table = self.table.drop(columns="score").rename(columns={"composite": "score"})
        errors = [name for name in ("csem", "cssem") if name in table]
        groups = table.assign(**{name: table[name] ** 2 for name in errors}).groupby("score")
        means = groups.mean().assign(count=groups.size())
        return means.assign(**{name: means[name] ** 0.5 for name in errors})

    @check.public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the persons' CSEMs and their curve; `scale` is as in `ScoreCSEM.plot`."""
        points = self.table.assign(score=self.table["composite"]).drop_duplicates()
        return plot_curve(self.by_score.reset_index(), "compound binomial", scale, ax, points)

    def _describe(self) -> Description:
        told = _text.compound_binomial(self.to_dict(), self.by_score)
        return replace(told, figures={"csem": Figure(_BY_SCORE, self.plot)})


@dataclass(frozen=True, repr=False, eq=False)
class Alpha(Pytree):
    """What `alpha` returns.

    Attributes
    ----------
    alpha : scalar or array
        Coefficient alpha.
    sem : scalar or array
        The standard error of measurement of the total score, in points.
    """

    alpha: Array
    sem: Array

    def to_dict(self) -> dict[str, Any]:
        """alpha and sem as plain numbers; as lists for a batch of tables."""
        return {name: to_host(getattr(self, name)).tolist() for name in ("alpha", "sem")}

    def _describe(self) -> Description:
        return _text.alpha(*to_host((self.alpha, self.sem)))


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(TableResult):
    """What `reliability` returns.

    Attributes
    ----------
    table : DataFrame
        By `coefficient`: estimate, sem (of the total score), and the bootstrap se, ci_low, ci_up.
    n_persons, n_items, n_dropped, n_missing, n_resamples : int
        Rows used, items, rows dropped, missing answers in the rows used, and resamples.
    ci_method : str
        The kind of interval.
    ci_level : float
        Level of the intervals.
    seed : int or None
        The seed, if `rng` was one.
    items : DataFrame
        By `item`: its mean, its correlation with the rest (item_rest), and alpha_without it.
        None in a result that release 0.1 stored.
    """

    table: pd.DataFrame
    n_persons: int
    n_items: int
    n_dropped: int
    n_resamples: int
    ci_method: str
    ci_level: float
    seed: int | None
    n_missing: int = 0
    items: pd.DataFrame = None
    _pairwise: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The scalars and the table as one flat dict: alpha, alpha_sem, alpha_ci_low, …"""
        flat = self._scalars()
        for (name, column), value in self.table.stack().items():
            flat[name if column == "estimate" else f"{name}_{column}"] = float(value)
        return flat

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each coefficient with its interval."""
        return _plot.plot_reliability(self.table, self.ci_level, self.ci_method, ax)

    def _describe(self) -> Description:
        told = _text.reliability(self.to_dict(), self.table, self.items, self._pairwise)
        caption = "Reliability coefficients of the total score, with their confidence intervals."
        return replace(told, figures={"reliability": Figure(caption, self.plot)})


@dataclass(frozen=True, repr=False, eq=False)
class PolynomialCSSEM(TableResult):
    """Scale-score CSEMs for each degree 1 … K.

    Attributes
    ----------
    score, csem, scale_score : array, shape (m,)
        The raw scores in both inputs, with what the inputs give for them.
    r_squared : array, shape (K,)
        How well each degree fits the conversion table.
    slope, fitted, cssem : array, shape (K, m)
        Row k − 1 is degree k. `fitted` is rounded to integers, halves to even. `cssem` is slope
        × csem, and NaN where the slope is negative.
    degree : int
        The one that is shown: that with the lowest BIC.
    table : DataFrame
        The arrays as columns, by `score`.
    """

    score: Array
    csem: Array
    scale_score: Array
    r_squared: Array
    slope: Array
    fitted: Array
    cssem: Array
    _curves: Array
    _unexplained: Array
    """1 − R² in float64, so that every backend chooses the same degree."""

    @property
    def degree(self) -> int:
        """The default for display: the degree with the lowest BIC, m·ln(1 − R²) + k·ln m.

        Higher degrees follow the table's rounding, which makes their slopes swing.
        """
        m, unexplained = self.score.shape[0], self._unexplained
        # A polynomial through nearly every point says nothing about the fit.
        degrees = np.arange(1, max(2, min(len(unexplained) + 1, m - 2)))
        bic = m * np.log(np.fmax(unexplained[: len(degrees)], 1e-12)) + degrees * np.log(m)
        return int(degrees[bic.argmin()])

    def to_dict(self) -> dict[str, Any]:
        """`degree`, and r_squared_1 … r_squared_K."""
        fits = enumerate(to_host(self.r_squared).tolist(), 1)
        return {"degree": self.degree} | {f"r_squared_{k}": value for k, value in fits}

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `score`: csem, scale_score, and slope_k, fitted_k and cssem_k for each degree k."""
        arrays = {name: to_host(getattr(self, name)) for name in ("slope", "fitted", "cssem")}
        columns = {f"{n}_{k}": row for n, rows in arrays.items() for k, row in enumerate(rows, 1)}
        return frame_of(self, ("score", "csem", "scale_score")).assign(**columns).set_index("score")

    @check.public
    def plot(
        self,
        *,
        kind: Literal["fit", "cssem"] = "fit",
        degree: int | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot one degree's polynomial against the conversion table ("fit"), or its "cssem"."""
        degree = check.whole(
            "degree", self.degree if degree is None else degree, 1, len(self._curves)
        )
        table = self.table.reset_index()
        if check.choice("kind", kind, ("fit", "cssem")) == "fit":
            label = f"degree {degree}, R² = {float(self.r_squared[degree - 1]):.4f}"
            return _plot.plot_conversion_fit(table, self._curves[degree - 1], label, ax)
        table["cssem"] = table[f"cssem_{degree}"]
        return plot_curve(table, f"polynomial of degree {degree}", True, ax)

    def _describe(self) -> Description:
        figures = {
            "fit": Figure("The conversion table, and the polynomial fitted to it.", self.plot),
            "csem": Figure(_BY_SCORE, partial(self.plot, kind="cssem")),
        }
        told = _text.polynomial(self.table, to_host(self.r_squared), self.degree)
        return replace(told, figures=figures)


@dataclass(frozen=True, repr=False, eq=False)
class CSEMComparison(TableResult):
    """What `compare_csem` returns.

    Attributes
    ----------
    table : DataFrame
        By total `score`: count and csem_<method>; with a conversion table also scale_score and
        cssem_<method>.
    methods : tuple of str
        Those that apply to the data.
    scale_degree : int or None
        Of the polynomial whose slope gave the scale-score CSEMs.
    n_persons, n_items, n_dropped : int
        Rows used, items, and rows dropped.
    """

    table: pd.DataFrame
    methods: tuple[str, ...]
    scale_degree: int | None
    n_persons: int
    n_items: int
    n_dropped: int

    def to_dict(self) -> dict[str, Any]:
        """The counts, and each column's root mean square over persons: sem_… and scale_sem_…"""
        flat = self._scalars()
        for name, column in self.table.filter(regex="^css?em_").items():
            overall = name.replace("cssem", "scale_sem").replace("csem", "sem")
            squares = (self.table["count"] * column**2).sum()
            flat[overall] = float(np.sqrt(squares / self.n_persons))
        return flat

    @check.public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot all methods; on the scale-score metric if there is one, unless `scale` is false."""
        return _plot.plot_comparison(self.table, self.methods, scale, ax)

    def _describe(self) -> Description:
        caption = (
            "The conditional standard error of measurement (CSEM) at each total score, by each "
            "method. A curve is jagged where few persons have a score."
        )
        figures = {"comparison": Figure(caption, partial(self.plot, scale=False))}
        if self.scale_degree:
            caption = (
                "Each method's CSEM on the reported scale. It is large where one point of the "
                "total is worth many points of the scale."
            )
            figures["comparison_scale"] = Figure(caption, partial(self.plot, scale=True))
        return replace(_text.comparison(self.to_dict(), self.table, self.methods), figures=figures)
