"""The results of the classical analyses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem import _options as check
from csem._backend import Array, to_host
from csem._data.tables import RowLabels, person_index
from csem._present import Lead, Pytree, Summary, TableResult, frame_of
from csem._present.curves import plot_curve
from csem.classical import _plot, _text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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

    @check.public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the CSEM; on the scale-score metric if there is one, unless `scale` is false."""
        return plot_curve(self.table.reset_index(), self.method, scale, ax)

    def _answer(self) -> list[str]:
        return _text.range_of_errors(self.table)

    def _describe(self) -> Summary:
        return _text.by_score(self.method, self.table)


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
    _labels: RowLabels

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

    @check.public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the persons' CSEMs and their curve; `scale` is as in `ScoreCSEM.plot`."""
        points = self.table.assign(score=self.table["composite"]).drop_duplicates()
        return plot_curve(self.by_score.reset_index(), "compound binomial", scale, ax, points)

    def _answer(self) -> list[str]:
        reliable = f"The reliability of the raw score is {float(self.reliability_raw):.2f}."
        return [reliable, *_text.range_of_errors(self.by_score)]

    def _describe(self) -> Summary:
        reliabilities = self.reliability_raw, self.reliability_scale
        return _text.compound_binomial(len(self._labels), *reliabilities, self.by_score)


@dataclass(frozen=True, repr=False, eq=False)
class Alpha(Pytree):
    """Coefficient `alpha`, and the `sem` of the total score that follows from it."""

    alpha: Array
    sem: Array

    def _answer(self) -> list[str]:
        alpha, sem = to_host((self.alpha, self.sem))
        return (
            []
            if alpha.ndim
            else [f"Coefficient alpha is {alpha:.2f}, {_text.meaning_of(alpha, sem)}."]
        )

    def _describe(self) -> Summary:
        return _text.alpha(*to_host((self.alpha, self.sem)))


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(TableResult):
    """What `reliability` returns.

    Attributes
    ----------
    table : DataFrame
        By `coefficient`: estimate, sem (of the total score), and the bootstrap se, ci_low, ci_up.
    n_persons, n_items, n_dropped, n_missing, n_resamples : int
    ci_method : str
    ci_level : float
    seed : int or None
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

    def _describe(self) -> Summary:
        return _text.reliability(self.table, self._scalars())

    def _lead(self) -> Lead:
        return _text.reliability_lead(self.to_dict(), self.table, self.items, self._pairwise)


@dataclass(frozen=True, repr=False, eq=False)
class PolynomialCSSEM(TableResult):
    """Scale-score CSEMs for each degree 1 … K.

    Attributes
    ----------
    score, csem, scale_score : array, shape (m,)
        The raw scores in both inputs, with what the inputs give for them.
    r_squared : array, shape (K,)
    slope, fitted, cssem : array, shape (K, m)
        Row k − 1 is degree k. `fitted` is rounded to integers, halves to even. `cssem` is slope
        × csem, and NaN where the slope is negative.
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

    def _answer(self) -> list[str]:
        return _text.range_of_errors(self.table.assign(cssem=self.table[f"cssem_{self.degree}"]))

    def _describe(self) -> Summary:
        return _text.polynomial(self.table, to_host(self.r_squared), self.degree)


@dataclass(frozen=True, repr=False, eq=False)
class CSEMComparison(TableResult):
    """What `compare_csem` returns.

    Attributes
    ----------
    table : DataFrame
        By total `score`: count and csem_<method>; with a conversion table also scale_score and
        cssem_<method>.
    methods : tuple of str
    scale_degree : int or None
        Of the polynomial whose slope gave the scale-score CSEMs.
    n_persons, n_items, n_dropped : int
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

    def _describe(self) -> Summary:
        return _text.comparison(self.table, self.methods, self._scalars())

    def _lead(self) -> Lead:
        return _text.comparison_lead(self.to_dict(), self.table, self._describe())
