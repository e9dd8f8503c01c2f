"""The normal population that best explains the totals, given the items."""

from __future__ import annotations

import numpy as np

from csem._backend import Array, Place, block_slices
from csem._maths.quadrature import normal_grid


def population(weights: Array, present: Array, scores: Array, counts: Array) -> tuple[float, float]:
    """The mean and SD of θ, from the log `weights` of the categories. All on the host.

    Each row stands for `counts` persons with that score on the items `present`.
    """
    from scipy.optimize import minimize, root
    from scipy.special import logsumexp

    (z, prior), x = normal_grid(Place.of(), 321, 8), np.arange(weights.shape[1])

    def loss(parameters: Array) -> tuple[float, Array]:
        theta = parameters[0] + parameters[1] * z
        logits = weights[:, None, :] + theta[:, None] * x
        log_norm = logsumexp(logits, axis=-1)
        expected, total = np.exp(logits - log_norm[..., None]) @ x, np.zeros(3)
        for rows in block_slices(len(scores), 2000):
            log_joint = scores[rows, None] * theta - present[rows] @ log_norm + np.log(prior)
            log_marginal = logsumexp(log_joint, axis=1, keepdims=True)
            slope = np.exp(log_joint - log_marginal) * (
                scores[rows, None] - present[rows] @ expected
            )
            total -= counts[rows] @ np.c_[log_marginal, slope.sum(axis=1), slope @ z] / counts.sum()
        return total[0], total[1:]

    near = minimize(loss, [0.0, 1.0], jac=True, method="BFGS").x
    mean, sd = root(lambda parameters: loss(parameters)[1], near, tol=1e-11).x
    return float(mean), abs(float(sd))
