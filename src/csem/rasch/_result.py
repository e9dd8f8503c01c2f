"""The results of the Rasch fit and the Martin-Löf test."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem._backend import Array, Place, row_sums, to_host
from csem._calls import options as check
from csem._data.tables import RowLabels, person_index
from csem._maths.intervals import normal_quantile
from csem._maths.variances import score_reliability
from csem._models.bank import FittedItems, ItemBank
from csem._models.curves import PartialCredit
from csem._present import Description, Figure, Result, TableResult
from csem._present.results import MaybeNone
from csem._present.storable import Deferred, resolved
from csem._present.style import Panels
from csem.rasch import _plot, _text
from csem.rasch._patterns import Cells, person_estimates
from csem.rasch._solution import Solution, centred, centred_thresholds, population, warm_by_score
from csem.rasch._subscales import Layout

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RaschFit(Result, FittedItems):
    """What `fit_rasch` returns.

    Attributes
    ----------
    loglik : float
        The conditional log likelihood.
    converged : bool
        Whether the maximum was found.
    n_persons, n_items, n_dropped : int
        Rows used, items, and rows dropped.
    n_missing, n_patterns : int
        Missing answers in the rows used, and distinct sets of items answered.
    thresholds : DataFrame
        Each item's thresholds in logits, with their standard errors.
    arrays, person_arrays : dict
        The columns of those two, on the input's device.
    by_score, estimates : DataFrame
        The measure `theta` and its CSEM `se`, for each total and for each person.
    population_mean, population_sd : float
        Of the normal distribution of θ that best explains the totals.
    reliability : float
        The separation reliability: 1 less the mean of se² over the variance of the measures.
    item_fit : DataFrame
        By `item`: the mean squares `infit` and `outfit`, which are near 1 if the model fits, from
        the `n` persons who answered it and have neither a zero nor a perfect score.
    """

    loglik: float
    converged: bool
    n_persons: int
    n_items: int
    n_dropped: int
    _solution: Solution
    _totals: Array
    _items: Sequence[Hashable]
    _highest: Array
    n_missing: int = 0
    n_patterns: int = 1
    _cells: Cells | None = None
    _labels: RowLabels | None = None
    _kept: Array = None
    _mean_squares: Deferred | Array = None

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """item, threshold (from 1), estimate and se, centred on 0; NaN at an unused category."""
        import pandas as pd

        item, below, estimate, se = centred_thresholds(self._solution, self._highest)
        names = [self._items[i] for i in item.tolist()]
        return pd.DataFrame({"item": names, "threshold": below + 1, "estimate": estimate, "se": se})

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """`count`, Warm's estimate `theta` and its `se` by total score, on the input's device."""
        theta, se = warm_by_score(self._solution.beta, self._totals.shape[0])
        return {"count": self._totals, "theta": theta, "se": se}

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """`arrays` as a table indexed by `score`: for the whole test, counting complete rows."""
        import pandas as pd

        return pd.DataFrame(to_host(self.arrays)).astype({"count": int}).rename_axis("score")

    @cached_property
    def _population(self) -> tuple[float, float]:
        if self._cells:
            cells = to_host(self._cells)
            counts = np.bincount(cells.of_person, minlength=len(cells.score))
            rows = cells.present[cells.pattern], cells.score, counts
        else:
            counts = to_host(self._totals)
            rows = np.ones((len(counts), self.n_items)), np.arange(len(counts)), counts
        return population(centred(self._solution.beta)[0], *(np.asarray(a, float) for a in rows))

    @property
    def population_mean(self) -> float:
        """The mean of the normal distribution of θ that best explains the totals."""
        return self._population[0]

    @property
    def population_sd(self) -> float:
        """The SD of that distribution."""
        return self._population[1]

    def _mean_and_sd(self) -> tuple[float, float]:
        return self._population

    def _item_bank(self, place: Place | None = None) -> ItemBank:
        """The items, centred as the thresholds are."""
        place = place or Place.of(self._solution.beta)
        intercepts = place.floats(centred(self._solution.beta)[0])
        model = PartialCredit(a=place.full((self.n_items,), 1.0), intercepts=intercepts)
        return ItemBank.of_one_model(model, self._items, self._highest + 1)

    def _answered(self) -> Array:
        return to_host(row_sums(self._cells.present)) if self._cells else np.array([self.n_items])

    @cached_property
    def person_arrays(self) -> dict[str, Array] | MaybeNone:
        """By person, on the input's device: n_answered, score, max_score, Warm's theta and se.

        None for a fit that release 0.1 stored, which kept no persons.
        """
        return self._cells and person_estimates(self._cells, self._solution.beta, self._highest)

    @cached_property
    def estimates(self) -> pd.DataFrame | MaybeNone:
        """`person_arrays` as a table indexed by `person`."""
        import pandas as pd

        if self.person_arrays is None:
            return None
        return pd.DataFrame(to_host(self.person_arrays), index=person_index(self._labels))

    @property
    def reliability(self) -> float:
        """The persons' separation reliability, with the zero and the perfect scores."""
        columns = self.person_arrays or self.arrays
        theta, se = (to_host(columns[name]).astype(float) for name in ("theta", "se"))
        if self.person_arrays is None:
            theta, se = np.repeat([theta, se], self.by_score["count"], axis=1)
        theta, se = theta[np.isfinite(se)], se[np.isfinite(se)]
        if len(theta) < 2 or not np.ptp(theta):
            return math.nan
        return float(score_reliability(theta.var(ddof=1), np.mean(se**2), shrunk=False))

    @cached_property
    def item_fit(self) -> pd.DataFrame | MaybeNone:
        """By `item`: n, infit and outfit. None for a fit that was stored before release 0.4."""
        import pandas as pd

        if self._mean_squares is None:
            return None
        n, infit, outfit = resolved(self._mean_squares)
        index = pd.Index(self._items, name="item", tupleize_cols=False)
        return pd.DataFrame({"n": n.round().astype(int), "infit": infit, "outfit": outfit}, index)

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the CSEM of θ against θ, with a point for each total on the whole test."""
        return _plot.plot_precision(self.by_score, ax)

    def _describe(self) -> Description:
        answered = self._answered()
        told = _text.fit(
            self._scalars() | {"reliability": self.reliability},
            self.thresholds,
            self.item_fit,
            self.by_score,
            self._population,
            answered,
            own_se=to_host(self.person_arrays["se"]) if answered.min() < self.n_items else None,
        )
        caption = (
            "The standard error of the Rasch measure θ, with a point for each total score on the "
            "whole test. Lower is more precise."
        )
        return replace(told, figures={"csem": Figure(caption, self.plot)})


@dataclass(frozen=True, repr=False, eq=False)
class MartinLofResiduals(TableResult):
    """Standardised residuals of the joint table of subscale scores.

    Attributes
    ----------
    arrays : dict
        `observed`, `expected` and `residual`, with one axis per subscale, on the input's device.
    subscales : list of lists
        The items of each subscale.
    n_persons, n_dropped : int
        Rows used and dropped.
    flag_threshold, min_expected : float, float or None
        As they were given.
    names : list of str
        Of the subscales.
    table : DataFrame
        A row for each combination of subscale scores.
    """

    arrays: dict[str, Array]
    subscales: list[list[Hashable]]
    n_persons: int
    n_dropped: int
    flag_threshold: float
    min_expected: float | None
    _layout: Layout
    _null_largest: Array = None
    _given_names: Sequence[str] | None = None

    @property
    def names(self) -> list[str]:
        """The subscales' names: the partition's own, or else sums of items, as in "q1+q2+…"."""
        return list(self._given_names or map(_text.default_name, self.subscales))

    @property
    def _scores(self) -> list[str]:
        return _text.score_columns(len(self.subscales))

    @cached_property
    def table(self) -> pd.DataFrame:
        """t1 … tD, total, observed, expected, residual and flagged, for every observed total.

        From `martin_lof` it also has p_familywise: how often the largest residual of a null
        replicate is at least as large.
        """
        import pandas as pd

        cells, arrays = self._layout.cells(), to_host(self.arrays)
        table = pd.DataFrame(dict(zip(self._scores, cells, strict=True)) | {"total": cells.sum(0)})
        table = table.assign(**{name: array.ravel() for name, array in arrays.items()})
        size = table["residual"].abs().to_numpy()
        table = table.astype({"observed": int}).assign(flagged=size > self.flag_threshold)
        if self._null_largest is not None:
            null = np.sort(to_host(self._null_largest))
            exceeding = len(null) - np.searchsorted(null, size * (1 - 1e-6))
            table["p_familywise"] = np.where(size >= 0, (exceeding + 1) / (len(null) + 1), np.nan)
        table = table[table.groupby("total")["observed"].transform("sum") > 0]
        return table.sort_values(["total", *self._scores], ignore_index=True)

    def to_markdown(self) -> str:
        """A pipe table with flagged residuals in bold: t1 by t2, or long for more subscales."""
        return _text.markdown(self.table, self._layout.shape, self._scalars())

    @check.public
    def plot(
        self,
        color_by: Literal["residual", "n"] = "residual",
        color_limits: tuple[float, float] | None = None,
        *,
        ax: Panels | None = None,
    ) -> Panels:
        """A heatmap of t1 by t2, with a panel for each t3 if there are three subscales.

        Parameters
        ----------
        color_by : {"residual", "n"}
            Colour by the residual or by the observed count. Cells show the residual either way.
        color_limits : (low, high), optional
            The ends of the colour scale: ±5 for residuals and the range of the counts by default.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes
            An array of them for three subscales.
        """
        return _plot.plot_residuals(
            to_host(self.arrays), self.names, self.flag_threshold, color_by, color_limits, ax
        )

    def _describe(self, *colours: Any) -> Description:
        """`colours` are the arguments of the figure."""
        tables = _text.residual_tables(self.table, self.subscales, self.names, self.flag_threshold)
        told = _text.residuals(self.n_persons, self.table, tables)
        if not _plot.can_draw(self._layout.shape):
            return told
        caption = (
            "Standardised residuals of each combination of subscale scores. A red cell holds more "
            "persons than one dimension predicts, and a blue cell fewer. If the subscales measure "
            "different things, the cells in which their scores disagree are red."
        )
        return replace(told, figures={"residuals": Figure(caption, partial(self.plot, *colours))})


@dataclass(frozen=True, repr=False, eq=False)
class MartinLofTest(Result):
    """What `martin_lof` returns.

    Attributes
    ----------
    statistic : float
        The likelihood ratio statistic.
    p_value : float
        The Monte Carlo p: the one to report.
    df, p_asymptotic : int, float
        The chi-square approximation, which fails when the joint table is sparse.
    n_resamples : int
        Replicates used: fewer than asked for if `stopped_early`.
    stopped_early, converged : bool
        Whether `stop_after` was reached, and whether every fit of the data converged.
    seed : int or None
        The seed, if `rng` was one.
    null_statistics : array
        One per replicate, on the input's device.
    residuals : MartinLofResiduals
        With a family-wise p for each cell.
    correlations : DataFrame
        Between the ability estimates of each pair of subscales.
    """

    statistic: float
    p_value: float
    df: int
    p_asymptotic: float
    n_resamples: int
    stopped_early: bool
    converged: bool
    seed: int | None
    null_statistics: Array
    residuals: MartinLofResiduals
    _subscale_weights: Sequence[Array]

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict."""
        counts = {name: getattr(self.residuals, name) for name in ("n_persons", "n_dropped")}
        return counts | self._scalars()

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """r between the Warm estimates of each pair of subscales, with Fisher's 95% interval."""
        import pandas as pd

        joint, n, rows = to_host(self.residuals.arrays["observed"]), self.residuals.n_persons, []
        cells = np.nonzero(joint)
        thetas = [
            to_host(warm_by_score(beta, size)[0])[scores]
            for beta, size, scores in zip(self._subscale_weights, joint.shape, cells, strict=True)
        ]
        half = normal_quantile(0.95) / math.sqrt(n - 3) if n > 3 else np.nan
        with np.errstate(all="ignore"):
            r = np.corrcoef(np.repeat(thetas, joint[cells].astype(int), axis=1))
            for a, b in combinations(range(joint.ndim), 2):
                low, up = np.tanh(np.arctanh(r[a, b]) + np.array([-half, half]))
                rows.append((a + 1, b + 1, r[a, b], low, up, n))
        return pd.DataFrame(rows, columns=["subscale_a", "subscale_b", "r", "ci_low", "ci_up", "n"])

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the null distribution with the observed statistic."""
        return _plot.plot_null(to_host(self.null_statistics), self.statistic, self.p_value, ax)

    def _describe(self, *colours: Any) -> Description:
        cells = self.residuals._describe(*colours)
        told = _text.test(self.to_dict(), self.residuals.names, self.correlations, cells.tables)
        caption = (
            "The Martin-Löf statistic of these data, and its values in data that were simulated "
            "with one dimension. Far to the right of those, it speaks for more than one."
        )
        return replace(told, figures={"null": Figure(caption, self.plot), **cells.figures})
