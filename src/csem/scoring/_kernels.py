"""What a block of persons adds to a calibration, and their scores. Nothing here knows a model.

An *outcome* is one category of one item. A *table* has a row for each outcome and a column for each
node of θ, as log P has. A person's indicators times a table is its sum over their answers, so
every pass over the data is a matrix product. A *coding* says how a block holds the answers.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from csem._backend import Array, Place, fold, kernel, looked_up, namespace, row_dots, segment_sum
from csem._backend.segments import Sparse
from csem._maths.roots import falling_root
from csem._models.marginal import e_step, posterior


class ByItem(NamedTuple):
    """A block has a byte for each item: its category, or −1 if it was not answered.

    Indicator i is 1 where `counts[i]` times the byte of `item[i]` equals `category[i]`. With 0 for
    both, it is 1 for everybody.
    """

    item: Array
    counts: Array
    category: Array
    first_outcomes: Array

    def indicators(self, block: Array, table: Array) -> Array:
        xp = namespace(block)
        given = xp.take(block, self.item, axis=1) * xp.astype(self.counts, block.dtype)
        return xp.astype(given == xp.astype(self.category, block.dtype), table.dtype)

    def outcomes(self, block: Array, unanswered: int) -> Array:
        xp = namespace(block)
        given = self.first_outcomes + xp.astype(block, self.first_outcomes.dtype)
        return xp.where(block < 0, unanswered, given)


class ByAnswer(NamedTuple):
    """A block lists each person's outcomes, filled up with one more that stands for no answer.

    Its size follows the answers, however many items there are.
    """

    def indicators(self, block: Array, table: Array) -> Sparse:
        return Sparse.of_ones(Place.of(table), block, table.shape[0])


Coding: TypeAlias = ByItem | ByAnswer


@kernel
def outcome_counts(block: Array, coding: Coding, table: Array) -> Array:
    """How many persons have each outcome, among those for whom `table` adds up to more than 0."""
    x = coding.indicators(block, table)
    return x.mT @ namespace(table).astype(x @ table > 0.5, table.dtype)


@kernel
def expected_counts(
    block: Array, coding: Coding, log_p: Array, log_prior: Array
) -> tuple[Array, Array]:
    """The marginal log likelihood, and the expected count of each outcome at each node."""
    found = e_step(coding.indicators(block, log_p), log_p, log_prior)
    return found.loglik, found.counts


def _posterior(block: Array, coding: Coding, log_p: Array, log_prior: Array) -> Array:
    return posterior(coding.indicators(block, log_p) @ log_p, log_prior)[1]


class Gradients(NamedTuple):
    """The derivatives of a table in the parameters of each outcome's own item."""

    table: Array
    """(outcome, own parameter, node), with a last outcome of zeros for no answer."""
    parameter: Array
    """(outcome, own parameter): its number among all, or their count where there is none."""
    item_of_parameter: Array
    own_position: Array
    """Where each parameter stands among those of its item."""


def _gradient_by_item(block: Array, coding: ByItem, gradients: Gradients, weights: Array) -> Array:
    """(persons, parameters): Σ_q weights_q·G_q at the outcomes that a person has."""
    xp, (n_outcomes, n_own, n_nodes) = namespace(weights), gradients.table.shape
    of_every_outcome = weights @ xp.reshape(gradients.table, (-1, n_nodes)).mT
    outcomes = xp.take(coding.outcomes(block, n_outcomes - 1), gradients.item_of_parameter, axis=1)
    return looked_up(of_every_outcome, outcomes * n_own + gradients.own_position)


def _of_answers(block: Array, by_outcome: Array) -> Array:
    """(persons, answers × own parameters, ...), from (outcome, own parameter, ...)."""
    xp = namespace(block)
    rows = xp.take(by_outcome, xp.reshape(block, (-1,)), axis=0)
    return xp.reshape(rows, (block.shape[0], -1, *by_outcome.shape[2:]))


def _parameter_pairs(block: Array, gradients: Gradients) -> Array:
    """Flat positions of each person's pairs of parameters, in a square with one spare row."""
    own = _of_answers(block, gradients.parameter)
    side = gradients.own_position.shape[0] + 1
    return namespace(own).reshape(own[:, :, None] * side + own[:, None, :], (-1,))


@kernel
def indicator_products(
    block: Array, coding: ByItem, log_p: Array, log_prior: Array, nodes: Array
) -> Array:
    """Xᵀ·diag(posterior_q)·X at each of the `nodes` q."""
    xp, x = namespace(log_p), coding.indicators(block, log_p)
    weights = xp.take(posterior(x @ log_p, log_prior)[1].mT, nodes, axis=0)

    def at_node(_: None, row: tuple[Array]) -> tuple[None, Array]:
        weighted = row[0][:, None] * x
        return None, weighted.mT @ weighted

    return fold(at_node, None, (xp.sqrt(weights),))[1]


@kernel
def gradient_products(
    block: Array, coding: ByItem, log_p: Array, log_prior: Array, gradients: Gradients
) -> Array:
    """Σ ggᵀ, where g is the gradient of a person's marginal log likelihood."""
    g = _gradient_by_item(block, coding, gradients, _posterior(block, coding, log_p, log_prior))
    return g.mT @ g


@kernel
def gradient_covariances(
    block: Array, coding: ByAnswer, log_p: Array, log_prior: Array, gradients: Gradients
) -> Array:
    """Σ Cov(G_q) under each person's posterior, as a flat square with one spare row."""
    xp, weights = namespace(log_p), _posterior(block, coding, log_p, log_prior)
    by_node = _of_answers(block, gradients.table)
    centred = (by_node - by_node @ weights[:, :, None]) * xp.sqrt(weights)[:, None, :]
    n_cells = (gradients.own_position.shape[0] + 1) ** 2
    covariances = xp.reshape(centred @ centred.mT, (-1,))
    return segment_sum(covariances, _parameter_pairs(block, gradients), n_cells)


class Uncertainty(NamedTuple):
    """What turns the error of the item parameters into that of θ."""

    gradients: Gradients
    covariance: Array
    """Of the parameters, with one spare row and column of zeros."""
    by_population_sd: Array
    """The derivative of the prior's term in the population's SD, by node; 0 unless that was
    estimated. It then equals every slope, so it counts with a person's first."""


def _calibration_se(block: Array, coding: Coding, errors: Uncertainty, weights: Array) -> Array:
    """√(gᵀVg), where the gradient of θ is g = Σ_q weights_q·G_q."""
    xp, place = namespace(weights), Place.of(weights)
    if isinstance(coding, ByItem):
        g = _gradient_by_item(block, coding, errors.gradients, weights)
    else:
        g = (_of_answers(block, errors.gradients.table) @ weights[:, :, None])[..., 0]
    is_first = place.floats(place.arange(g.shape[1]) == 0)
    g = g + (weights @ errors.by_population_sd)[:, None] * is_first
    if isinstance(coding, ByItem):
        vg = g @ errors.covariance[:-1, :-1]
    else:
        own = xp.take(
            xp.reshape(errors.covariance, (-1,)), _parameter_pairs(block, errors.gradients)
        )
        vg = (xp.reshape(own, (*g.shape, -1)) @ g[:, :, None])[..., 0]
    return xp.sqrt(xp.maximum(row_dots(g, vg), 0.0))


class EstimatorTables(NamedTuple):
    """What a person's θ is estimated from. The prior's terms are by node alone."""

    theta: Array
    tallies: Array
    """Four columns, which add up to the number of answers, to the total, and to the information at
    the lowest and at the highest score that is reported."""
    log_p: Array
    log_prior: Array
    score: Array = None
    """The derivative of log P in θ."""
    prior_score: Array = None
    information: Array = None
    warm: Array = None
    """Warm's J = ΣP′P″/P of the outcome's item; None unless the estimator is his."""


def _with_tallies(x: Array, tables: EstimatorTables, **columns: Array) -> dict[str, Array]:
    place, tallies = Place.of(tables.theta), x @ tables.tallies
    n_answered, total = (place.indices(place.xp.round(tallies[:, i])) for i in range(2))
    at_ends = tallies[:, 2:]
    return {"n_answered": n_answered, "total": total, "information_at_ends": at_ends, **columns}


@kernel
def posterior_means(
    block: Array, coding: Coding, tables: EstimatorTables, errors: Uncertainty | None
) -> dict[str, Array]:
    """The EAP and the posterior SD (Bock and Mislevy, 1982)."""
    xp, x = namespace(tables.theta), coding.indicators(block, tables.log_p)
    weights = posterior(x @ tables.log_p, tables.log_prior)[1]
    theta = weights @ tables.theta
    deviations = tables.theta - theta[:, None]
    weights = weights * deviations
    found = _with_tallies(x, tables, theta=theta, se=xp.sqrt(row_dots(weights, deviations)))
    if errors is not None:
        found["calibration_se"] = _calibration_se(block, coding, errors, weights)
    return found


REACH = 4
"""A maximum is found on the polynomial through its best node and this many on either side."""
_WINDOW = np.arange(-REACH, REACH + 1)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_WINDOW.astype(float), increasing=True)).T


def _horner(coefficients: Array, u: Array) -> Array:
    value = coefficients[-1, ...]
    for power in range(coefficients.shape[0] - 2, -1, -1):
        value = value * u + coefficients[power, ...]
    return value


def _warm_weight(theta: Array, information: Array, warm: Array) -> Array:
    """The logarithm of Warm's weight: the integral of J/(2I), by trapezoids."""
    xp = namespace(theta)
    slope = warm / xp.where(information > 0, 2 * information, xp.inf)
    areas = (slope[:, 1:] + slope[:, :-1]) * ((theta[1:] - theta[:-1]) / 2)
    return xp.cumulative_sum(areas, axis=1, include_initial=True)


def _best_nodes(objective: Array) -> tuple[Array, Array]:
    """Each row's best node; and −1 or 1 if that end of the grid is as good, and otherwise 0."""
    place, n_nodes = Place.of(objective), objective.shape[1]
    xp = place.xp
    best = xp.argmax(objective, axis=1)
    level = looked_up(objective, best[:, None])[:, 0]
    level = level - 16 * place.epsilon * (1 + xp.abs(level))
    at_bottom = (objective[:, 0] >= level) | (best < REACH)
    at_top = (objective[:, -1] >= level) | (best >= n_nodes - REACH)
    side = xp.where(at_top, 1.0, -place.floats(at_bottom))
    return xp.where(side == 0, best, REACH), side


@kernel
def maxima(
    block: Array, coding: Coding, tables: EstimatorTables, errors: Uncertainty | None
) -> dict[str, Array]:
    """The root of score + the prior's score + J/(2I) that is nearest to the best node.

    That is the ML, the MAP or Warm's (1989) estimate, as the `tables` have those terms. `se` is
    1/√(I − the prior's curvature). Where the likelihood has no maximum, θ is infinite.
    """
    place, x = Place.of(tables.theta), coding.indicators(block, tables.log_p)
    xp, n_nodes = place.xp, tables.theta.shape[0]
    objective = x @ tables.log_p + tables.log_prior
    sums = [x @ tables.score + tables.prior_score, x @ tables.information]
    if is_warm := tables.warm is not None:
        sums.append(x @ tables.warm)
        objective = objective + _warm_weight(tables.theta, *sums[1:])
    best, side = _best_nodes(objective)
    window, to_coefficients = best[:, None] + place.indices(_WINDOW), place.floats(_TO_COEFFICIENTS)
    near = xp.stack([looked_up(values, window) for values in sums])
    polynomials = xp.permute_dims(near @ to_coefficients, (2, 0, 1))

    def equation(u: Array) -> Array:
        """At u nodes from the best one."""
        at = _horner(polynomials, u)
        return at[0, :] + at[2, :] / (2 * at[1, :]) if is_warm else at[0, :]

    u = falling_root(equation, -xp.ones_like(side), xp.ones_like(side), n_bisections=6)
    powers = xp.stack([u**power for power in range(len(_WINDOW))], axis=1)
    of_window = powers @ to_coefficients.mT
    nodes = xp.reshape(xp.take(tables.theta, xp.reshape(window, (-1,))), window.shape)
    theta = nodes[:, REACH] + row_dots(of_window, nodes - nodes[:, REACH : REACH + 1])
    at_root = xp.sum(near * of_window, axis=-1)
    information = at_root[1, :]
    prior_curvature = (tables.prior_score[-1] - tables.prior_score[0]) / (
        tables.theta[-1] - tables.theta[0]
    )
    found = _with_tallies(
        x,
        tables,
        theta=xp.where(side == 0, theta, side * xp.inf),
        se=xp.where(side == 0, 1 / xp.sqrt(information - prior_curvature), xp.inf),
    )
    if errors is None:
        return found

    # θ moves by −(the equation's gradient)/(its derivative in θ).
    of_slope = (powers[:, :-1] * place.arange(len(_WINDOW))[1:]) @ to_coefficients[:, 1:].mT
    slopes = xp.sum(near * of_slope, axis=-1) / row_dots(nodes, of_slope)
    factors = [xp.ones_like(u)]
    if is_warm:
        factors += [-at_root[2, :] / (2 * information**2), 1 / (2 * information)]
    derivative: Array = sum(factor * slopes[i, :] for i, factor in enumerate(factors))
    on_grid = segment_sum(of_window / -derivative[:, None], window, n_nodes)
    weights = xp.concat([on_grid * factor[:, None] for factor in factors], axis=1)
    calibration_se = _calibration_se(block, coding, errors, weights)
    return found | {"calibration_se": xp.where(side == 0, calibration_se, xp.nan)}
