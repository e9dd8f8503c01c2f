"""Bock and Aitkin's (1981) EM, with one scoring step an item and Anderson's (1965) acceleration.

Only the E-step sees the data. All else is as small as the parameters, and runs on the host.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from csem._backend import Array, progress_bar
from csem.scoring import _grids
from csem.scoring._answers import CodedAnswers
from csem.scoring._fit.parameters import ItemParameters
from csem.scoring._grids import PriorGrid

MOST_PASSES = 1000
RUNAWAY_SLOPE = 15
"""An item this steep sorts the persons without error. Its slope is held there."""
NO_GUESSING = -12
"""A logit c that falls this far is held there, at a c of 0.000006."""
_MEMORY = 10
_LONGEST_STEP = 1.0


class Priors(NamedTuple):
    """The mean and SD of a normal prior on logit c, and on ln a. Either may be None."""

    guessing: tuple[float, float] | None
    slope: tuple[float, float] | None

    def terms(self, parameters: ItemParameters) -> tuple[float, Array, Array]:
        """The log density, and its first and second derivative in each of the `values`."""
        values = parameters.values
        density, first, second = 0.0, np.zeros_like(values), np.zeros_like(values)
        if self.guessing and (guesses := parameters.models == "3pl").any():
            mean, sd = self.guessing
            z = (values[guesses, 2] - mean) / sd
            density -= z @ z / 2
            first[guesses, 2], second[guesses, 2] = -z / sd, -1 / sd**2
        if self.slope:
            (mean, sd), a = self.slope, values[:, 0]
            z = (np.log(a) - mean) / sd
            density -= z @ z / 2
            first[:, 0], second[:, 0] = -z / (sd * a), (z / sd - 1 / sd**2) / a**2
        return density, first, second


class Calibration(NamedTuple):
    parameters: ItemParameters
    grid: PriorGrid
    loglik: float
    counts: Array
    """The expected count of each outcome at each node."""
    n_passes: int
    converged: bool


def complete_gradient(parameters: ItemParameters, gradients: Array, counts: Array) -> Array:
    """By Fisher's identity, this is also the gradient of the marginal log likelihood."""
    return parameters.bank.item_sums((gradients @ counts[..., None])[..., 0])


def _bounds(parameters: ItemParameters) -> tuple[Array, Array]:
    low, high = np.full((2, *parameters.values.shape), np.inf) * [[[-1]], [[1]]]
    low[:, 0], high[:, 0] = -RUNAWAY_SLOPE, RUNAWAY_SLOPE
    low[parameters.models == "3pl", 2:3] = NO_GUESSING
    return low, high


def held(parameters: ItemParameters) -> Array:
    """Which of the `values` are at a bound. At a maximum, those have no finite estimate."""
    low, high = _bounds(parameters)
    return (parameters.values <= low) | (parameters.values >= high)


def _moved(parameters: ItemParameters, move: Array) -> ItemParameters:
    return parameters.with_values(np.clip(parameters.values + move, *_bounds(parameters)))


def _solved_with_one_slope(information: Array, gradient: Array) -> Array:
    """The scoring step where all items share their slope, by its Schur complement."""
    cross = information[:, 1:, 0]
    right_sides = np.stack([gradient[:, 1:], cross], axis=-1)
    own, by_slope = np.moveaxis(np.linalg.solve(information[:, 1:, 1:], right_sides), -1, 0)
    slope = (gradient[:, 0].sum() - np.vdot(cross, own)) / (
        information[:, 0, 0].sum() - np.vdot(cross, by_slope)
    )
    return np.c_[np.full(len(own), slope), own - slope * by_slope]


def _scoring_step(
    parameters: ItemParameters, theta: Array, log_p: Array, counts: Array, priors: Priors
) -> Array:
    bank, gradients = parameters.bank, parameters.log_gradients(theta)
    expected = np.exp(log_p) * np.maximum(bank.item_sums(counts), 0)[bank.item_of_outcome]
    information = bank.item_sums((gradients * expected[:, None, :]) @ gradients.mT)
    _, first, second = priors.terms(parameters)
    gradient = complete_gradient(parameters, gradients, counts) + first

    def solved(moves: Array) -> Array:
        diagonal = np.where(moves, np.abs(second) + 1e-10, 1.0)[:, :, None] * np.eye(moves.shape[1])
        matrices = information * (moves[:, :, None] & moves[:, None, :]) + diagonal
        if parameters.is_rasch:
            return _solved_with_one_slope(matrices, gradient * moves)
        return np.linalg.solve(matrices, (gradient * moves)[..., None])[..., 0]

    step = solved(parameters.exists)
    if (outwards := held(parameters) & (step * parameters.values > 0)).any():
        step = solved(parameters.exists & ~outwards)
    longest = np.abs(step).max(axis=None if parameters.is_rasch else 1, keepdims=True)
    return step / np.maximum(longest / _LONGEST_STEP, 1)


class _Anderson:
    """Extrapolates to where the steps would be 0, if they were linear in the last few points."""

    def __init__(self) -> None:
        self._points: list[Array] = []
        self._steps: list[Array] = []

    @property
    def extrapolates(self) -> bool:
        return len(self._points) > 1

    def move(self, point: Array, step: Array) -> Array:
        self._points = [*self._points[-_MEMORY:], point.ravel()]
        self._steps = [*self._steps[-_MEMORY:], step.ravel()]
        if not self.extrapolates:
            return step
        by_point, by_step = np.diff(self._points, axis=0), np.diff(self._steps, axis=0)
        weights = np.linalg.lstsq(by_step.T, step.ravel(), rcond=1e-10)[0]
        move = step - (weights @ (by_point + by_step)).reshape(step.shape)
        return np.where(step == 0, 0, move / max(np.abs(move).max() / _LONGEST_STEP, 1))


def nodes_needed(parameters: ItemParameters, most_answered: int) -> int:
    theta = _grids.standard_grid(121).theta
    step = _grids.longest_step(parameters.bank, theta, most_answered, sd=1)
    return _grids.nodes_for(2 * _grids.LIMIT, step)


def _upright(found: Calibration) -> Calibration:
    """θ points the way that makes the sum of the slopes positive."""
    values = found.parameters.values
    if values[:, 0].sum() >= 0:
        return found
    turned = found.parameters.with_values(np.c_[-values[:, :1], values[:, 1:]])
    return found._replace(parameters=turned, counts=found.counts[:, ::-1])


def maximise(
    answers: CodedAnswers,
    start: ItemParameters,
    priors: Priors,
    n_nodes: int | None,
    progress: bool,
) -> Calibration:
    """Without `n_nodes`, the grid is made finer whenever the items have outgrown it."""
    epsilon = answers.place.epsilon
    tolerance = max(1e-6, 200 * epsilon)
    grid = _grids.standard_grid(n_nodes or nodes_needed(start, answers.most_answered))
    point, anderson, best_objective = start, _Anderson(), -np.inf
    best: Calibration | None = None
    step = move = np.zeros_like(start.values)
    passes = range(1, MOST_PASSES + 1)
    for n_passes in progress_bar(passes, "Calibrating" if progress else None, 0, "pass"):
        objective = -np.inf
        if point.is_ordered and not (priors.slope and point.values[:, 0].min() <= 0):
            log_p = _grids.log_probabilities(point.bank, grid.theta)
            loglik, counts = answers.expected_counts(log_p, grid.log_prior)
            objective = loglik + priors.terms(point)[0]
        if best and not objective > best_objective - 16 * epsilon * abs(best_objective):
            move = step if anderson.extrapolates else move / 2
            point, anderson = _moved(best.parameters, move), _Anderson()
            continue
        best, best_objective = Calibration(point, grid, loglik, counts, n_passes, False), objective
        step = _scoring_step(point, grid.theta, log_p, counts, priors)
        move = anderson.move(point.values, step)
        needed = n_nodes or nodes_needed(point, answers.most_answered)
        if needed > len(grid.theta):
            grid, anderson, best_objective = _grids.standard_grid(needed), _Anderson(), -np.inf
            move = step
        elif max(np.abs(step).max(), np.abs(move).max() / 10) < tolerance:
            return _upright(best._replace(converged=True))
        point = _moved(point, move)
    assert best
    return _upright(best._replace(n_passes=MOST_PASSES))
