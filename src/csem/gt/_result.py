"""The result of `csem_gt`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from csem._backend import Array, namespace
from csem._calls import DataError
from csem._calls import options as check
from csem._data.score_scale import checked_cuts
from csem._present import Description, Figure, Result
from csem._present.results import MaybeNone
from csem._present.style import Colour, Panels
from csem.gt import _kernels as k
from csem.gt import _plot, _text
from csem.gt._columns.person_table import PersonTable
from csem.gt._estimate.pooled import overall_precision
from csem.gt._settings import ErrorType, Method
from csem.gt._tables import details, frames

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Band: TypeAlias = Literal["person", "model"]
Interval: TypeAlias = Literal["calibrated", "analytical", "bootstrap"]


@dataclass(frozen=True, repr=False, eq=False)
class GTFit(Result):
    """What `csem_gt` returns. Scores and errors are mean item scores.

    Attributes
    ----------
    n_persons, n_items, n_dropped, n_missing : int
        Rows used, items, rows dropped, and missing answers in the rows used.
    n_items_d : int or float
        Length of the test that the results describe.
    sigma2_p, sigma2_i, sigma2_pi : float
        Variance components of persons, items and the residual.
    absolute_error_var, absolute_sem, relative_error_var, relative_sem : float
        Overall error variances and SEMs.
    erho2, phi : float
        The generalizability and dependability coefficients.
    phi_lambda, cutpoint : float or None
        Φ(λ) and λ; None without a cutpoint.
    n_floor, n_ceiling, n_fit : int
        Persons with only the lowest answer, with only the highest, and in the smoother's sample.
    estimators, settings : tuple, dict
        The estimators that were computed, and the options of the call.
    arrays : dict
        The columns of `estimates`, in the input's array library and on its device.
    estimates, by_score : DataFrame
        A row for each person, and for each score. `data_dictionary()` explains the columns.
    anova, item_effects, smooth_fits : DataFrame
        The analysis of variance, each item's difficulty, and the smoother's coefficients.
    replicates : dict or None
        The bootstrap's error variances, with `keep_replicates`.
    """

    n_persons: int
    n_items: int
    n_items_d: float
    n_dropped: int
    sigma2_p: float
    sigma2_i: float
    sigma2_pi: float
    absolute_error_var: float
    absolute_sem: float
    relative_error_var: float
    relative_sem: float
    erho2: float
    phi: float
    phi_lambda: float | None
    cutpoint: float | None
    _persons: PersonTable
    _anova: tuple[k.Effects, k.Effects]
    n_missing: int = 0
    _items: Sequence[Hashable] | None = None

    @property
    def n_floor(self) -> int:
        """Persons whose every response is the lowest in the data."""
        return self._persons.distribution.n_floor

    @property
    def n_ceiling(self) -> int:
        """Persons whose every response is the highest in the data."""
        return self._persons.distribution.n_ceiling

    @property
    def n_fit(self) -> int:
        """Persons in the smoother's sample."""
        excluded = self._persons.settings.exclude_extremes
        return self.n_persons - (self._persons.distribution.n_extreme if excluded else 0)

    @property
    def estimators(self) -> tuple[str, ...]:
        """The estimators that were computed, as the column names spell them."""
        return self._persons.settings.estimators

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the call, with `seed` for an integer `rng`."""
        return dict(vars(self._persons.settings), n_items_d=self.n_items_d)

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict."""
        counts = {name: getattr(self, name) for name in ("n_floor", "n_ceiling", "n_fit")}
        return self._scalars() | counts

    @cached_property
    def arrays(self) -> Mapping[str, Array]:
        """Column name → per-person array on the input's device; lazy for Dask input."""
        return frames.ColumnArrays(self._persons)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every column of `arrays`, indexed by `person`; a Dask DataFrame for Dask input."""
        return frames.estimates(self._persons)

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """Each column's mean at each conditioning value, and `pooled_csem_<estimator>`."""
        return frames.by_score(self._persons)

    @cached_property
    def anova(self) -> pd.DataFrame:
        """df, ss, ms and sigma2 by source."""
        import pandas as pd

        df, ss = np.array(self._anova, dtype=float)
        return pd.DataFrame(
            {"df": df.astype(int), "ss": ss, "ms": ss / df, "sigma2": self._persons.pooled.sigma2},
            index=pd.Index(k.Effects._fields, name="source"),
        )

    @cached_property
    def item_effects(self) -> pd.DataFrame:
        """By `item`: n_answered, observed_mean, and an effect that allows for who answered."""
        return frames.item_effects(self._persons.pooled, self._items)

    @cached_property
    def smooth_fits(self) -> pd.DataFrame | MaybeNone:
        """The smoother's coefficients, r2, rmse and n by estimator; None without smoothing."""
        return frames.smooth_fits(self._persons)

    @cached_property
    def replicates(self) -> dict[str, Array] | MaybeNone:
        """Estimator → replicates of the error variance; None without `keep_replicates`.

        The shape is (persons, R) for the item bootstrap. For the person bootstrap it is (rows of
        `by_score`, R), with NaN where a replicate drew nobody with that score.
        """
        persons, options = self._persons, self._persons.settings
        if persons.boot is None or not options.keep_replicates:
            return None
        like = persons.like
        if persons.boot.lazy:
            like = namespace(like).reshape(like, (0, options.n_resamples))
        return {
            name: persons.boot.map(itemgetter(f"replicates_{name}")).join(persons.sizes, like)
            for name in self.estimators
        }

    @check.public
    def band(
        self,
        estimator: str,
        source: Band = "person",
        *,
        interval: Interval = "calibrated",
        ci_level: float | None = None,
    ) -> pd.DataFrame:
        """A confidence band over the scores, with columns score, center, lo and hi.

        Parameters
        ----------
        estimator : str
            One of `estimators`.
        source : {"person", "model"}
            "person" shows how uncertain one person's own CSEM is at each score, and "model" how
            uncertain the smoother is for other persons on the same items. It is far too narrow for
            other items.
        interval : {"calibrated", "analytical", "bootstrap"}
            For a person band: the mean calibrated limits, or the mean CSEM ± z × the mean SE.
        ci_level : float, optional
            The fit's level by default.
        """
        persons, options = self._persons, self._persons.settings
        check.choice("estimator", estimator, self.estimators)
        check.choice("interval", interval, get_args(Interval))
        level = options.ci_level if ci_level is None else check.confidence(ci_level)
        if check.choice("source", source, ("person", "model")) == "model":
            if options.smooth_degree is None:
                raise DataError("A model band needs the smoother. Fit with smooth_degree=2.")
            return frames.model_band(persons, estimator, level)
        if interval == "bootstrap" and not options.bootstrap:
            raise DataError('A bootstrap band needs a bootstrap. Fit with bootstrap="item".')
        return frames.person_band(persons, estimator, interval, level)

    @check.public
    def d_study(self, n_items: int | Sequence[int]) -> pd.DataFrame:
        """Error variances, SEMs and coefficients for each test length in `n_items`."""
        import pandas as pd

        lengths = [check.whole("n_items", n, 1) for n in np.atleast_1d(n_items).tolist()]
        columns = overall_precision(self._persons.pooled, np.array(lengths, dtype=float))
        return pd.DataFrame(columns, index=pd.Index(lengths, name="n_items"))

    def summary(self) -> details.GTSummary:
        """Every table: also the design, the ANOVA, the smoother and persons' own CSEMs by score."""
        table = self.by_score
        return details.summarise(self._describe().summary(), table, self.to_dict())

    def data_dictionary(self) -> pd.DataFrame:
        """The `meaning` of each `column` of `estimates` and `by_score`."""
        return frames.dictionary(self._persons)

    @check.public
    def plot(
        self,
        *,
        error_type: ErrorType | Sequence[ErrorType] | None = None,
        method: Method | None = None,
        compare: bool = False,
        points: bool | None = None,
        smooth: bool = True,
        band: Band | None = None,
        interval: Interval = "calibrated",
        ci_level: float | None = None,
        reference: bool = True,
        cuts: float | Sequence[float] | None = None,
        units: Literal["mean", "total"] = "mean",
        color: Colour | None = None,
        alpha: float | None = None,
        marker: str | None = None,
        markersize: float | None = None,
        linewidth: float = 2.0,
        linestyle: str = "-",
        title: str | None = None,
        subtitle: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        ax: Panels | None = None,
    ) -> Panels:
        """Plot the CSEM against the score.

        Parameters
        ----------
        error_type : str or list of str, optional
            "absolute", "relative", or both side by side on one y-axis. By default those of the
            fit, or the first of them if `ax` is a single Axes.
        method : str, optional
            The relative estimator; the fit's first by default.
        compare : bool
            Overlay the fit's relative estimators in one panel.
        points : bool, optional
            Each person's own and shrunk CSEM; by default on, and off when comparing.
        smooth : bool
            Draw the curve, and the smoother if the fit has one.
        band : {None, "person", "model"}
            With `interval` and `ci_level`, as in `band`.
        reference : bool
            Draw the overall SEM and the cutpoint.
        cuts : number or list, optional
            Total scores to mark, whatever the `units`.
        units : {"mean", "total"}
            Mean item scores, or those times the number of items.
        color, alpha, marker, markersize, linewidth, linestyle
            Matplotlib styles; `alpha` and the marker apply to the points.
        title, subtitle, xlabel, ylabel, xlim, ylim
            Labels, shown as typed, and limits.
        ax : Axes, or a pair of them for two panels, optional

        Returns
        -------
        Axes
            An array of two for two panels.
        """
        total = check.choice("units", units, ("mean", "total")) == "total"
        low, high = self._persons.pooled.total_range
        marked = [] if cuts is None else checked_cuts(cuts, "cuts", low, high).tolist()
        layers = _plot.Layers(
            error_type=error_type,
            method=method,
            compare=compare,
            points=points,
            smooth=smooth,
            band=band,
            interval=interval,
            ci_level=ci_level,
            reference=reference,
            cuts=marked,
            total=total,
        )
        style = _plot.Style(color, alpha, marker, markersize, linewidth, linestyle)
        labels = _plot.Labels(title, subtitle, xlabel, ylabel, xlim, ylim)
        figure = _plot.CSEMFigure(self._persons, self._scalars(), self.band, layers, style)
        return figure.draw(labels, ax)

    @check.public
    def plot_d_study(self, n_items: Sequence[int] | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot Eρ² and Φ against test length; from 1 to twice the present length by default."""
        longest = 2 * max(self.n_items, round(self.n_items_d))
        table = self.d_study(range(1, longest + 1) if n_items is None else n_items)
        missing_answers = self._persons.pooled.missing_answers
        answered = self.n_items_d if missing_answers and missing_answers.own_length else None
        return _plot.plot_d_study(table.sort_index(), self.n_items, answered, ax)

    def _describe(
        self,
        totals: _text.TotalTable | None = None,
        cuts: pd.DataFrame | None = None,
        lengths: Sequence[int] | None = None,
    ) -> Description:
        """A command has its own table by total, its `cuts`, and the `lengths` of its D study."""
        marked = None if cuts is None else cuts.index.tolist()
        figures = {
            "csem": Figure(_plot.CAPTION, partial(self.plot, units="total", cuts=marked)),
            "estimators": Figure(_plot.COMPARED, partial(self.plot, compare=True, units="total")),
            "d_study": Figure(_plot.PLANNED, partial(self.plot_d_study, lengths)),
        }
        if len(set(self.estimators) - {"absolute"}) < 2:
            del figures["estimators"]
        told = _text.describe(self._persons, self.to_dict(), self.anova, totals, cuts)
        return replace(told, figures=figures)
