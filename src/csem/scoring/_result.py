"""The results of `fit_irt` and `score_irt`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from csem._backend import Array, Place, to_host
from csem._calls import options as check
from csem._data.tables import person_frame
from csem._models.bank import FittedItems, ItemBank
from csem._present import Description, Figure, Result
from csem._present.results import MaybeNone
from csem._present.storable import Deferred, Unstored, resolved
from csem._present.style import Panels
from csem.irt import calibrated_table
from csem.scoring import _grids, _plot, _text
from csem.scoring._empirical.analysis import precision_of
from csem.scoring._empirical.result import EmpiricalReliability
from csem.scoring._empirical.scores import PersonScores, ScoredPersons
from csem.scoring._estimators import ItemErrors, table_estimator
from csem.scoring._fit import misfit
from csem.scoring._fit.maximise import held
from csem.scoring._fit.parameters import ItemParameters
from csem.scoring._input import Persons

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COLUMNS = ("n_answered", "total", "theta", "se", "calibration_se", "scale_score", "scale_se")


def in_table_order(arrays: dict[str, Array]) -> dict[str, Array]:
    return {name: arrays[name] for name in _COLUMNS if name in arrays}


@dataclass(frozen=True, repr=False, eq=False)
class IRTFit(Result, FittedItems, ScoredPersons):
    """What `fit_irt` returns. All is in logits.

    Attributes
    ----------
    n_persons, n_items, n_dropped, n_missing : int
        Rows used, items, rows dropped, and responses that are missing in the rows used.
    loglik, n_parameters, aic, bic : float, int, float, float
        The marginal log likelihood, without any priors, and the criteria that compare two models.
        Lower is better.
    converged, n_iterations, n_nodes : bool, int, int
        Whether a maximum was found, in how many passes over the data, and on how many values of θ.
    population_sd : float
        The SD of θ: 1, except under the Rasch model.
    reliability : float
        The empirical reliability of the persons' EAP estimates.
    items : DataFrame
        By `item`: its `model`; the slope `a`; the difficulty `b` and guessing `c` of a 0/1 item, or
        the thresholds `b1`, `b2`, …; `se_` of each; the `n` persons who answered it; and `rmsd`,
        its misfit, which should be under 0.1. `lowest` is the response that stands for its first
        category. With that and `population_sd`, the table scores new data when it is read back.
    estimates : DataFrame
        By `person`: `n_answered`, the `total` of those answers, the EAP `theta` and its `se`, and
        `calibration_se`, the further error that comes from estimating the items.
    arrays : dict
        The columns of `estimates`, on the input's device.
    """

    n_persons: int
    n_items: int
    n_dropped: int
    n_missing: int
    loglik: float
    n_parameters: int
    aic: float
    bic: float
    converged: bool
    n_iterations: int
    n_nodes: int
    population_sd: float
    reliability: float
    _items: dict[str, Any]
    """The fields of `ItemParameters`. Like the other private fields, it names no class."""
    _priors: dict[str, Any]
    _counts: Array
    _covariance: Deferred | Array
    _scores: dict[str, Array]
    _calibration_se: Deferred | Array
    _persons: dict[str, Any]
    _answers: Unstored | None

    @cached_property
    def _parameters(self) -> ItemParameters:
        return ItemParameters(**self._items)

    @property
    def _theta(self) -> Array:
        return self.population_sd * _grids.standard_grid(self.n_nodes).theta

    def _item_bank(self, place: Place | None = None) -> ItemBank:
        bank = self._parameters.in_logits().bank
        return replace(bank, models=(place or Place.of(self._scores["theta"])).put(bank.models))

    def _mean_and_sd(self) -> tuple[float, float]:
        return 0.0, self.population_sd

    def _person_scores(self) -> PersonScores:
        theta, se = to_host((self._scores["theta"], self._scores["se"]))
        return PersonScores(theta, se, "EAP", "θ", Persons(**self._persons))

    def _errors_of(self, items: Array, own_sd: bool) -> ItemErrors:
        """For scoring with these items, and with the fit's `own_sd` or another."""
        parameters = self._parameters
        own = parameters.numbers[items][parameters.exists[items]]
        covariance = resolved(self._covariance)[np.ix_(own, own)]
        return ItemErrors(
            parameters.in_logits().take(items), covariance, own_sd and parameters.is_rasch
        )

    @cached_property
    def items(self) -> pd.DataFrame:
        """By `item`: model, the parameters with their standard errors, n and rmsd."""
        import pandas as pd

        parameters, bank = self._parameters, self._parameters.in_logits().bank
        estimates, errors = parameters.reported(resolved(self._covariance))
        errors[held(parameters)[:, 0]] = np.nan
        columns = {"model": parameters.models.astype(object)}
        columns |= parameters.named(estimates) | parameters.named(errors, "se_")
        columns["n"] = bank.item_sums(self._counts.sum(axis=1)).round().astype(int)
        columns["rmsd"] = misfit.rmsd(bank, misfit.item_means(bank, self._theta, self._counts))
        columns |= {"lowest": parameters.lowest, "population_sd": self.population_sd}
        index = pd.Index(parameters.names, name="item", tupleize_cols=False)
        return calibrated_table(pd.DataFrame(columns, index), self.population_sd)

    @property
    def arrays(self) -> dict[str, Array]:
        """The columns of `estimates`, on the input's device."""
        return in_table_order(self._scores | {"calibration_se": resolved(self._calibration_se)})

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """By `person`: n_answered, total, theta, se and calibration_se."""
        return person_frame(self.arrays, self._persons["labels"])

    @check.public
    def plot(self, *, kind: Literal["csem", "items"] = "csem", ax: Panels | None = None) -> Panels:
        """Plot the "csem" of θ over the persons' distribution, or the fit of the "items".

        Parameters
        ----------
        kind : {"csem", "items"}
            "items" has a panel for each item, with its curve and the answers' means. Of more than
            60 items, it shows the 60 that fit worst.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes
            An array of them for "items".
        """
        bank, scores = self._parameters.in_logits().bank, self._person_scores()
        if check.choice("kind", kind, ("csem", "items")) == "items":
            means = misfit.item_means(bank, self._theta, self._counts)
            return _plot.plot_items(bank, self._theta, means, misfit.rmsd(bank, means), ax)
        curve = None
        if 2 * self._counts.sum() > self.n_persons * self.n_items:
            theta = np.linspace(scores.score.min(), scores.score.max(), 201)
            information = _grids.item_information(bank, theta).sum(axis=0)
            curve = theta, (information + self.population_sd**-2) ** -0.5
        return _plot.plot_errors(scores.score, scores.se, "θ", cast("Axes | None", ax), curve=curve)

    def _describe(self, precision: Description | None = None) -> Description:
        """`precision` describes the persons' scores; by default the fit's own."""
        if precision is None:
            own = precision_of(self._person_scores())._describe()
            with_curve = Figure(own.figures["csem"].caption, self.plot)
            precision = replace(own, figures={"csem": with_curve})
        calibration_se = to_host(self.arrays["calibration_se"]).astype(float)
        facts = self._scalars() | self._priors
        facts["calibration_sem"] = float(np.sqrt(np.mean(calibration_se**2)))
        is_whole = self.n_items <= _plot.MOST_PANELS
        which = "each item" if is_whole else f"the {_plot.MOST_PANELS} items that fit worst"
        items = Figure(
            f"The mean response at each θ, for {which}. The points are the data, and the line is "
            "the model; an item fits if its points lie on the line. Larger points stand for more "
            "persons.",
            partial(self.plot, kind="items"),
        )
        told = _text.calibration(facts, self.items, precision)
        return replace(told, figures={**precision.figures, "items": items})


@dataclass(frozen=True, repr=False, eq=False)
class IRTScores(Result, ScoredPersons):
    """What `score_irt` returns. It prints as the `empirical_reliability` of its scores does.

    Attributes
    ----------
    estimator : str
        As it was chosen.
    n_persons, n_items, n_dropped, n_missing : int
        Rows scored, items that somebody answered, rows dropped, and responses that are missing.
    population_mean, population_sd : float
        The prior of "EAP" and "MAP".
    transform, score_range : pair or None
        As they were given.
    reliability, sem : float
        Of the scale scores, or else of θ, among the persons with finite ones.
    estimates : DataFrame
        By `person`: `n_answered`, the `total` of those answers, `theta` and its `se`. With an
        `IRTFit` for the items also `calibration_se`, the further error of θ that comes from
        estimating them. With a `transform` also `scale_score` and `scale_se`.
    arrays : dict
        The same columns, on the input's device.
    by_total : DataFrame or None
        The `sum_score_table` of the items that were given: by "EAP" for EAP and MAP scores, and
        otherwise by "TCC". None if most answers are missing, as in an adaptive test, or if there
        are over 1000 totals.
    """

    estimator: str
    n_persons: int
    n_items: int
    n_dropped: int
    n_missing: int
    population_mean: float
    population_sd: float
    transform: tuple[float, float] | None
    score_range: tuple[float, float] | None
    arrays: dict[str, Array]
    _persons: dict[str, Any]
    _by_total: Deferred | pd.DataFrame | None

    @property
    def by_total(self) -> pd.DataFrame | MaybeNone:
        """By `total`: theta, se and the scale's columns."""
        return resolved(self._by_total)

    def _person_scores(self) -> PersonScores:
        names = ("scale_score", "scale_se") if self.transform else ("theta", "se")
        score, se = (to_host(self.arrays[name]) for name in names)
        unit = "scale score" if self.transform else "θ"
        return PersonScores(score, se, self.estimator, unit, Persons(**self._persons))

    @cached_property
    def _precision(self) -> EmpiricalReliability:
        return precision_of(self._person_scores())

    @property
    def reliability(self) -> float:
        """That of `empirical_reliability`."""
        return self._precision.reliability

    @property
    def sem(self) -> float:
        """The root of the mean squared standard error."""
        return self._precision.sem

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """`arrays` as a table indexed by `person`."""
        return person_frame(self.arrays, self._persons["labels"])

    def _scalars(self) -> dict[str, Any]:
        pairs = ("transform", "score_range")
        flat = {name: value for name, value in super()._scalars().items() if name not in pairs}
        flat["transform_slope"], flat["transform_intercept"] = self.transform or (None, None)
        flat["score_low"], flat["score_high"] = self.score_range or (None, None)
        return flat

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict, with those of `empirical_reliability`."""
        return self._precision.to_dict() | self._scalars()

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each standard error against its score, over the scores' distribution."""
        return self._precision.plot(ax=ax)

    def _describe(self, precision: Description | None = None) -> Description:
        """`precision` describes the scores with groups or cuts."""
        told = precision or self._precision._describe()
        told = replace(told, methods=f"{_text.scoring_methods(vars(self))} {told.methods}")
        if self._by_total is None:
            return told
        return _text.with_totals(told, lambda: self.by_total, table_estimator(self.estimator))
