"""The derivatives of a calibration, checked against JAX's."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from csem._backend import Array, to_host
from csem._calls import DataError
from csem._calls.options import public
from csem._maths.polynomials import LOG_ZERO
from csem._present import DerivativeCheck
from csem._present.checks import compared
from csem.scoring import IRTFit, _grids
from csem.scoring._answers import CodedAnswers
from csem.scoring._fit.information import observed_information
from csem.scoring._fit.maximise import Calibration, Priors, complete_gradient, held
from csem.scoring._fit.parameters import ItemParameters

MOST_WORK = 10**9
"""Persons × nodes × parameters."""


def _as_rows(parameters: ItemParameters, flat: Array) -> Array:
    return jnp.append(flat, 0.0)[parameters.numbers]


def _log_p(parameters: ItemParameters, theta: Array, flat: Array) -> Array:
    """(outcome, node), from the models' definitions with no shortcuts."""
    values, k = _as_rows(parameters, flat), np.arange(parameters.n_categories.max())
    exists = (k < parameters.n_categories[:, None])[..., None]
    eta = values[:, :1, None] * theta
    d = jnp.where(k > 0, values[:, k], 0.0)[..., None]
    partial_credit = jax.nn.softmax(jnp.where(exists, k[:, None] * eta + d, LOG_ZERO), axis=1)
    c = jnp.where(
        parameters.models == "3pl", jax.nn.sigmoid(values[:, min(2, values.shape[1] - 1)]), 0
    )
    is_first = (k == 0)[:, None]
    below = (1 - c[:, None, None]) * jax.nn.sigmoid(-(eta + d))
    below = jnp.where(is_first, 0.0, jnp.where(exists, below, 1.0))
    at_least = c[:, None, None] + (1 - c[:, None, None]) * jax.nn.sigmoid(eta + d)
    at_least = jnp.where(is_first, 1.0, jnp.where(exists, at_least, 0.0))
    # Each difference is taken in the tail in which it keeps its digits.
    cumulative = jnp.where(
        at_least < 0.5, -jnp.diff(at_least, axis=1, append=0.0), jnp.diff(below, axis=1, append=1.0)
    )
    is_partial_credit = np.isin(parameters.models, ("gpcm", "rasch"))[:, None, None]
    p = jnp.where(is_partial_credit, partial_credit, cumulative)[exists[..., 0]]
    return jnp.log(jnp.maximum(p, 1e-150))


def _joint(found: Calibration, x: Array, flat: Array) -> Array:
    return x @ _log_p(found.parameters, found.grid.theta, flat) + found.grid.log_prior


def _objective(found: Calibration, priors: Priors, x: Array, flat: Array) -> Array:
    total = jax.nn.logsumexp(_joint(found, x, flat), axis=1).sum()
    values, normal = _as_rows(found.parameters, flat), jax.scipy.stats.norm.logpdf
    if priors.guessing:
        total += normal(values[found.parameters.models == "3pl", 2:3], *priors.guessing).sum()
    return total + (normal(jnp.log(values[:, 0]), *priors.slope).sum() if priors.slope else 0)


def _posterior_means(found: Calibration, x: Array, flat: Array) -> Array:
    """Under the Rasch model the slopes are the prior's SD, and the nodes stay where they are."""
    parameters, z = found.parameters, found.grid.theta
    if not parameters.is_rasch:
        return jax.nn.softmax(_joint(found, x, flat), axis=1) @ z
    theta, with_slopes_of_1 = parameters.population_sd * z, flat.at[parameters.numbers[:, 0]].set(1)
    joint = x @ _log_p(parameters, theta, with_slopes_of_1) - (theta / flat[0]) ** 2 / 2
    return jax.nn.softmax(joint, axis=1) @ theta


def _indicators(answers: CodedAnswers) -> Array:
    def of_block(block: Array, coding: Array, table: Array) -> dict[str, Array]:
        return {"x": coding.indicators(block, table) @ table}

    table = answers.basis.toarray()
    return to_host(answers.by_person(of_block, table, width=table.shape[1])["x"]).astype(float)


def _away_from_the_maximum(answers: CodedAnswers, found: Calibration) -> Calibration:
    values = found.parameters.values
    moved = found.parameters.with_values(
        values * (1 + 0.05 * np.cos(np.arange(len(values))))[:, None]
    )
    log_p = _grids.log_probabilities(moved.bank, found.grid.theta)
    counts = answers.expected_counts(log_p, found.grid.log_prior)[1]
    return found._replace(parameters=moved, counts=counts)


@public
def check_irt(fit: IRTFit) -> DerivativeCheck:
    """Check a calibration's gradient, information and `calibration_se` against JAX's derivatives.

    The gradient and the information are compared a little away from the maximum, where none of
    their terms vanishes. `calibration_se` is compared at it, with JAX's gradient of each person's θ
    and JAX's covariance. JAX works in float64 for the duration of the call only.

    Parameters
    ----------
    fit : IRTFit
        From `fit_irt`. One that was stored has lost its responses, and cannot be checked.

    Returns
    -------
    DerivativeCheck
        `passed` tells whether all agree, and `table` has the largest differences.

    Examples
    --------
    >>> import csem.autodiff
    >>> fit = csem.fit_irt(csem.datasets.simulate_likert(200, 5, rng=1))
    >>> csem.autodiff.check_irt(fit).passed
    True
    """
    if not isinstance(fit, IRTFit):
        raise DataError(f"fit must come from fit_irt; got {type(fit).__name__}.")
    if fit._answers is None:
        raise DataError("A stored fit has no responses to check it on. Run fit_irt again.")
    if fit.n_persons * fit.n_nodes * fit.n_parameters > MOST_WORK:
        raise DataError("This fit is too large to differentiate person by person. Check a sample.")
    answers, parameters, priors = fit._answers.value, fit._parameters, Priors(**fit._priors)
    grid, exists = _grids.standard_grid(fit.n_nodes), parameters.exists
    found = Calibration(parameters, grid, fit.loglik, fit._counts, fit.n_iterations, fit.converged)
    near = _away_from_the_maximum(answers, found)
    gradient = complete_gradient(
        near.parameters, near.parameters.log_gradients(grid.theta), near.counts
    )
    gradient += priors.terms(near.parameters)[1]
    x, at_maximum, away = (
        _indicators(answers),
        parameters.values[exists],
        near.parameters.values[exists],
    )
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        gradient_of = jax.jit(jax.grad(partial(_objective, found, priors, x)))

        def jacobian(function: Array, flat: Array) -> Array:
            """A column at a time, since all at once would take memory for each parameter."""
            flat = jnp.asarray(flat)
            column = jax.jit(lambda direction: jax.jvp(function, (flat,), (direction,))[1])
            return np.array([column(direction) for direction in np.eye(len(flat))]).T

        pairs = {
            "gradient": (gradient[exists], np.array(gradient_of(away))),
            "information": (
                observed_information(answers, near, priors),
                -jacobian(gradient_of, away),
            ),
        }
        free = (
            np.eye(fit.n_parameters)[parameters.free_numbers] * ~held(parameters)[exists][:, None]
        )
        free = free[:, free.any(axis=0)]
        information = -free.T @ jacobian(gradient_of, at_maximum) @ free
        g = jacobian(partial(_posterior_means, found, x), at_maximum) @ free
    errors = np.sqrt(np.sum(g * np.linalg.solve(information, g.T).T, axis=1))
    pairs["calibration_se"] = to_host(fit.arrays["calibration_se"]), errors
    return compared(pairs, answers.place.epsilon, "calibration's")
