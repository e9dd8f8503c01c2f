"""The normal population that best explains the totals, given the items."""

from __future__ import annotations

import numpy as np

from csem._backend import HOST, Array, sum_blocks
from csem._maths.quadrature import normal_grid
from csem._models.curves import partial_credit
from csem._models.marginal import e_step

_N_NODES, _LIMIT = 321, 8
_ROWS_PER_BLOCK = 2000


def population(beta: Array, present: Array, scores: Array, counts: Array) -> tuple[float, float]:
    """The mean and SD of θ, by marginal maximum likelihood on the host.

    Each row stands for `counts` persons with that score t on the items `present`. But for a
    constant, their log likelihood is tθ − Σ ln Z_i(θ), where Z_i is item i's normaliser.
    """
    from scipy.optimize import minimize, root

    z, prior = normal_grid(HOST, _N_NODES, _LIMIT)
    statistics = np.c_[scores, present]
    shares = counts / counts.sum()

    def loss(parameters: Array) -> tuple[float, Array]:
        theta = parameters[0] + parameters[1] * z
        items = partial_credit(theta[:, None], beta)
        terms = np.c_[theta, -items.log_normaliser].T
        loglik, expected = sum_blocks(
            lambda rows, weights: e_step(rows, terms, np.log(prior), weights)[:2],
            statistics,
            shares,
            length=_ROWS_PER_BLOCK,
        )
        item_means = items.probabilities @ np.arange(beta.shape[1])
        slope = expected[0] - (expected[1:] * item_means.T).sum(axis=0)
        return -loglik, -np.array([slope.sum(), slope @ z])

    near = minimize(loss, [0.0, 1.0], jac=True, method="BFGS").x
    mean, sd = root(lambda parameters: loss(parameters)[1], near, tol=1e-11).x
    return float(mean), abs(float(sd))
