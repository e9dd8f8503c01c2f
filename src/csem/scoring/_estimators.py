"""Each person's θ: the tables that an estimator needs, and the scale on which it is reported."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from csem._backend import Array, Place, kernel, namespace, precise
from csem._calls import options as check
from csem._data.score_scale import checked_transform
from csem._maths.polynomials import is_possible
from csem._models.bank import ItemBank
from csem.scoring import _grids
from csem.scoring import _kernels as k
from csem.scoring._answers import CodedAnswers
from csem.scoring._fit.parameters import ItemParameters
from csem.scoring._grids import PriorGrid

ScoreEstimator: TypeAlias = Literal["EAP", "MAP", "WLE", "ML"]
ESTIMATORS = get_args(ScoreEstimator)
SHRUNK = ("EAP", "MAP")


def checked_estimator(name: Any, valid: Sequence[str] = ESTIMATORS) -> str:
    """In any case. The functions of test information call ML "MLE"."""
    if isinstance(name, str):
        name = {"MLE": "ML"}.get(name.upper(), name.upper())
    return check.choice("estimator", name, valid)


def table_estimator(estimator: str) -> str:
    """The estimator by total that is like one by pattern."""
    return "EAP" if estimator in SHRUNK else "TCC"


class ReportedScale(NamedTuple):
    """A scale score is slope·θ + intercept. The range is in scale scores, or else in θ."""

    transform: tuple[float, float] | None
    score_range: tuple[float, float] | None

    @classmethod
    def checked(cls, transform: Any, score_range: Any) -> ReportedScale:
        if score_range is not None:
            low, high = check.pair("score_range", score_range, "lowest, highest")
            low = check.number("The lower end of score_range", low)
            score_range = low, check.number("The upper end of score_range", high, above=low)
        return cls(checked_transform(transform), score_range)

    @property
    def theta_range(self) -> Array:
        slope, intercept = self.transform or (1.0, 0.0)
        return (np.array(self.score_range or (-np.inf, np.inf)) - intercept) / slope

    def information_at_ends(self, bank: ItemBank) -> Array:
        """(item, 2); without a range, it is not used."""
        if self.score_range is None:
            return np.zeros((bank.n_items, 2))
        return _grids.item_information(bank, self.theta_range)

    def apply(self, columns: dict[str, Array], prior_information: float) -> dict[str, Array]:
        """Bring θ into the range, and add the scale's columns."""
        columns = dict(columns)
        at_ends = columns.pop("information_at_ends")
        with precise(columns["theta"]):
            place = Place.of(columns["theta"])
            if self.score_range:
                ends = place.floats(self.theta_range)
                columns = _within(columns["theta"], columns, ends, at_ends + prior_information)
            if self.transform:
                ends = place.floats(np.array(self.score_range or (-np.inf, np.inf)))
                line = place.floats(np.array(self.transform))
                columns |= _on_scale(columns["theta"], columns["se"], line, ends)
        return columns


@kernel
def _within(
    theta: Array, columns: dict[str, Array], ends: Array, information: Array
) -> dict[str, Array]:
    """A θ beyond an end gets that end and the se there. No item parameter then moves it."""
    xp = namespace(theta)
    for end, beyond in enumerate([theta < ends[0], theta > ends[1]]):
        there = {"theta": ends[end], "se": 1 / xp.sqrt(information[:, end]), "calibration_se": 0.0}
        columns = columns | {
            name: xp.where(beyond, there[name], columns[name]) for name in there if name in columns
        }
    return columns


@kernel
def _on_scale(theta: Array, se: Array, line: Array, ends: Array) -> dict[str, Array]:
    """Rounding must not take a score at an end of the range off it."""
    xp = namespace(theta)
    score = line[0] * theta + line[1]
    slack = 4 * xp.finfo(theta.dtype).eps * (xp.abs(line[1]) + xp.abs(score))
    for end in (ends[0], ends[1]):
        score = xp.where(xp.abs(score - end) < slack, end, score)
    return {"scale_score": score, "scale_se": line[0] * se}


class ItemErrors(NamedTuple):
    """The parameters of the items that were given, in logits, and their covariance."""

    parameters: ItemParameters
    covariance: Array
    sd_is_estimated: bool
    """Whether the prior's SD is the one that a Rasch calibration estimated."""

    def of(
        self, tables: Callable[[ItemParameters], Array], by_population_sd: Array
    ) -> k.Uncertainty:
        """`tables` gives the derivatives (outcome, own parameter, node) that θ moves with."""
        table = tables(self.parameters)
        if self.parameters.is_rasch:
            table[:, 0] = 0
        return k.Uncertainty(
            self.parameters.as_gradients(table),
            np.pad(self.covariance, (0, 1)),
            by_population_sd * self.sd_is_estimated,
        )


class Scoring(NamedTuple):
    """The items in the order of the answers, with the response that each starts at."""

    bank: ItemBank
    mean: float
    sd: float
    scale: ReportedScale

    def _tables(self, answers: CodedAnswers, grid: PriorGrid, **more: Array) -> k.EstimatorTables:
        bank, item = self.bank, self.bank.item_of_outcome
        log_p = _grids.log_probabilities(bank, grid.theta)
        responses = bank.lowest[item] + bank.category_of_outcome
        at_ends = self.scale.information_at_ends(bank)[item]
        by_outcome = {
            "tallies": np.c_[np.ones(len(item)), responses, at_ends],
            "log_p": log_p * is_possible(log_p),  # A Rasch fit may have unused categories.
        }
        in_basis = {name: answers.basis @ table for name, table in (by_outcome | more).items()}
        return k.EstimatorTables(theta=grid.theta, log_prior=grid.log_prior, **in_basis)

    def _width(self, answers: CodedAnswers, n_nodes: int, errors: k.Uncertainty | None) -> int:
        if errors is None:
            return n_nodes
        n_outcomes, n_own, n_nodes = errors.gradients.table.shape
        if isinstance(answers.coding, k.ByItem):
            return max(n_nodes, n_outcomes * n_own)
        size = answers.most_answered * n_own
        return size * max(size, n_nodes)

    def posterior_means(
        self, answers: CodedAnswers, grid: PriorGrid, errors: ItemErrors | None
    ) -> dict[str, Array]:
        theta = grid.theta
        by_sd = (theta - self.mean) ** 2 / self.sd**3
        uncertainty = errors and errors.of(lambda items: items.log_gradients(theta), by_sd)
        width = self._width(answers, len(theta), uncertainty)
        tables = self._tables(answers, grid)
        found = answers.by_person(k.posterior_means, tables, uncertainty, width=width)
        return self.scale.apply(found, self.sd**-2)

    def maxima(
        self, answers: CodedAnswers, estimator: str, errors: ItemErrors | None
    ) -> dict[str, Array]:
        theta = _grids.search_grid(self.bank, self.mean, self.sd)
        precision = self.sd**-2 if estimator == "MAP" else 0.0
        prior_score = -precision * (theta - self.mean)

        def terms(bank: ItemBank) -> dict[str, Array]:
            item = bank.item_of_outcome
            found = {"score": _grids.score_table(bank, theta)}
            found["information"] = _grids.item_information(bank, theta)[item]
            return found | ({"warm": _grids.warm_terms(bank, theta)[item]} if is_warm else {})

        def of_equation(items: ItemParameters) -> Array:
            return np.hstack(list(terms(items.bank).values())[:n_terms])

        is_warm = estimator == "WLE"
        n_terms = 3 if is_warm else 1
        by_sd = np.tile(-2 * prior_score / self.sd, n_terms)
        uncertainty = errors and errors.of(lambda items: items.differences(of_equation), by_sd)
        grid = PriorGrid(theta, prior_score * (theta - self.mean) / 2)
        tables = self._tables(answers, grid, **terms(self.bank))._replace(prior_score=prior_score)
        width = self._width(answers, len(theta), uncertainty)
        found = answers.by_person(k.maxima, tables, uncertainty, width=width)
        return self.scale.apply(found, precision)
