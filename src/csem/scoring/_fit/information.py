"""The observed information by Louis's (1982) identity, and the parameters' covariance.

It is the information that there would be if θ were known, less the posterior covariance of each
person's gradient, which is the part that is lost with θ.
"""

from functools import partial
from typing import Any

import numpy as np

from csem._backend import Array, block_slices, invert, map_tasks, to_host
from csem._calls import Remedy, doubt
from csem.scoring import _grids
from csem.scoring import _kernels as k
from csem.scoring._answers import AnswerPart, CodedAnswers
from csem.scoring._fit.checks import USUAL_SLOPE_PRIOR
from csem.scoring._fit.maximise import Calibration, Priors, complete_gradient, held

_MOST_PRODUCTS = 2**21
"""The values of Xᵀ·diag(posterior)·X that a pass keeps; more nodes take further passes."""
_FEWEST_VALUES, _SQUARES_AT_ONCE = 2**20, 2


def _at_node(gradients: k.Gradients, node: int) -> Any:
    """G_q as a SciPy matrix (outcome, parameter)."""
    from scipy.sparse import csr_array

    n_parameters = len(gradients.own_position)
    outcome, own = np.nonzero(gradients.parameter < n_parameters)
    entries = gradients.table[outcome, own, node], (outcome, gradients.parameter[outcome, own])
    return csr_array(entries, shape=(len(gradients.table) - 1, n_parameters))


def _lost_by_item(part: AnswerPart, *, tables: tuple[Any, ...], basis: Any, batch: Any) -> Array:
    """Σ_q G_qᵀ(Xᵀ·diag(posterior_q)·X)G_q − Σ ggᵀ."""
    if not part.groups:
        return None
    *of_posterior, gradients = tables
    n_indicators, n_nodes = of_posterior[1].shape
    width = max(gradients.table[..., 0].size, n_nodes)
    lost = -part.sum(k.gradient_products, tables, width, batch, n_indicators)
    for some in block_slices(n_nodes, max(1, _MOST_PRODUCTS // n_indicators**2)):
        nodes = np.arange(n_nodes)[some]
        options = (*of_posterior, nodes), max(n_indicators, n_nodes), batch, 2 * n_indicators
        for node, products in zip(nodes, part.sum(k.indicator_products, *options), strict=True):
            at_node = (basis @ _at_node(gradients, node)).T
            lost += at_node @ (at_node @ products).T
    return lost


def _lost_by_answer(part: AnswerPart, *, tables: tuple[Any, ...], batch: Any) -> Array:
    """Each block fills a square of all parameters, so blocks are long, and few run at once."""
    gradients = tables[-1]
    (_, n_own, n_nodes), side = gradients.table.shape, len(gradients.own_position) + 1
    tables, lost = part.place.put(tables), np.zeros(side**2)

    def of_block(block: Array) -> Array:
        return to_host(k.gradient_covariances(block, *tables))

    for rows in part.groups:
        size = rows.shape[1] * n_own
        length = max(1, max(_FEWEST_VALUES, side**2 // 2) // (size * max(size, n_nodes)))
        blocks = [rows[block, :] for block in block_slices(rows.shape[0], batch or length)]
        for some in block_slices(len(blocks), _SQUARES_AT_ONCE):
            for square in map_tasks(part.place, of_block, blocks[some]):
                lost += square
    return lost.reshape(side, side)[:-1, :-1]


def observed_information(answers: CodedAnswers, found: Calibration, priors: Priors) -> Array:
    """Minus the Hessian of the log likelihood and the priors, with a slope for each item."""
    parameters, (theta, log_prior) = found.parameters, found.grid
    log_p = answers.basis @ _grids.log_probabilities(parameters.bank, theta)
    gradients = parameters.as_gradients(parameters.log_gradients(theta))
    options: dict[str, Any] = {"tables": (answers.coding, log_p, log_prior, gradients)}
    if isinstance(answers.coding, k.ByItem):
        of_part = partial(_lost_by_item, **options, basis=answers.basis, batch=answers.batch)
    else:
        of_part = partial(_lost_by_answer, **options, batch=answers.batch)
    information = -answers.of_parts(of_part)
    hessians = parameters.differences(
        lambda moved: complete_gradient(moved, moved.log_gradients(theta), found.counts)
    )
    hessians += priors.terms(parameters)[2][:, :, None] * np.eye(hessians.shape[1])
    item, row, column = np.nonzero(parameters.exists[:, :, None] & parameters.exists[:, None, :])
    cells = parameters.numbers[item, row], parameters.numbers[item, column]
    information[cells] -= (hessians + hessians.mT)[item, row, column] / 2
    return information


def covariance(answers: CodedAnswers, found: Calibration, priors: Priors) -> Array:
    """Of all parameters. One that is held has none, and the Rasch slopes share theirs."""
    from scipy.sparse import csr_array

    parameters = found.parameters
    moves = np.flatnonzero(~held(parameters)[parameters.exists])
    free = np.unique(parameters.free_numbers[moves], return_inverse=True)[1]
    shape = free.max() + 1, parameters.exists.sum()
    to_free = csr_array((np.ones(len(moves)), (free, moves)), shape=shape)
    information = to_free @ (to_free @ observed_information(answers, found, priors)).T
    try:
        np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        doubt(
            "The data do not determine every item parameter, so the standard errors and "
            "calibration_se are missing. Fit a simpler model, or leave out items that few persons "
            "answered.",
            Remedy("Or steady the slopes with {}.", slope_prior=USUAL_SLOPE_PRIOR),
        )
        return np.full((shape[1], shape[1]), np.nan)
    return to_free.T @ (to_free.T @ invert(information)).T
