"""Maximising the conditional likelihood, for one table or for a batch of replicates."""

from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    kernel,
    namespace,
    row_sums,
    to_host,
)
from csem._maths.polynomials import LOG_ZERO
from csem.rasch import _kernels as k

MOST_ITERATIONS = 400


def information(beta: Array, totals: Array) -> Array:
    """Σ_t n_t·Cov(category indicators | t), of shape (I·K, I·K), on the host."""
    place, (n_items, n) = Place.of(beta), beta.shape
    shares, flows = k.shares_and_flows(beta, totals)
    joint, given = np.zeros((n_items * n, n_items * n)), np.zeros((n_items * n, totals.shape[0]))
    for items in block_slices(n_items, block_length(place, n * totals.shape[0])):
        rows, later = slice(n * items.start, n * items.stop), slice(items.start, None)
        joint[rows, rows.start :], given[rows] = to_host(
            k.joint_counts(shares[later, ...], flows[later, ...], n_first=items.stop - items.start)
        )
    persons = to_host(totals)
    return joint + joint.T + np.diag(given @ persons) - (given * persons) @ given.T


def covariance(beta: Array, totals: Array, ridge: float) -> Array:
    """The inverse information, made definite along the directions that change no probability.

    Those are a constant within an item, a multiple of x across all items, and unused categories.
    No quantity that we report depends on them.
    """
    used = to_host(k.is_possible(beta))
    n_items, n = used.shape
    slope = (used * (np.arange(n) - (used @ np.arange(n) / used.sum(axis=1))[:, None])).ravel()
    free = np.outer(slope, slope) / max(slope @ slope, 1) + np.diag(~used.ravel())
    free += np.kron(np.eye(n_items), np.ones((n, n))) * np.outer(used, used)
    weight = max(1.0, float(namespace(totals).sum(totals)) / 100)
    return np.linalg.inv(information(beta, totals) + weight * free + ridge * np.eye(used.size))


class Search(NamedTuple):
    """The state of a batch of BFGS searches."""

    beta: Array
    at: k.Likelihood
    inverse: Array
    radius: Array
    gain: Array
    """g′H⁻¹g: twice what a Newton step would add to ℓ."""


def _direction(inverse: Array, gradient: Array) -> tuple[Array, Array]:
    gradient = namespace(gradient).reshape(gradient, inverse.shape[:-1])
    direction = (inverse @ gradient[..., None])[..., 0]
    return direction, row_sums(direction * gradient)


@kernel
def _begin(beta: Array, inverse: Array, counts: k.Counts) -> Search:
    xp, used = namespace(beta), counts.categories > 0
    beta = xp.where(used, beta, LOG_ZERO)
    free = xp.astype(xp.reshape(used, (used.shape[0], -1)), beta.dtype)
    inverse = inverse * free[:, :, None] * free[:, None, :]
    at = k.likelihood(beta, counts)
    return Search(
        beta, at, inverse, 2 * xp.ones_like(at.value), _direction(inverse, at.gradient)[1]
    )


@kernel
def _step(search: Search, counts: k.Counts, tolerance: float) -> Search:
    """One BFGS step within a trust radius. A search that has converged stays as it is."""
    xp, active = namespace(search.beta), search.gain > tolerance
    direction = _direction(search.inverse, search.at.gradient)[0]
    longest = xp.max(abs(direction), axis=-1)
    s = (
        direction
        * xp.where(active, search.radius / xp.maximum(longest, search.radius), 0.0)[:, None]
    )
    beta = search.beta + xp.reshape(s, search.beta.shape)
    at = k.likelihood(beta, counts)

    # A step that overshoots is not taken, but still teaches the curvature along it.
    y = xp.reshape(search.at.gradient - at.gradient, s.shape)
    (hy, yhy), sy = _direction(search.inverse, y), row_sums(s * y)
    rho = xp.where(sy > 0, 1 / xp.where(sy > 0, sy, 1.0), 0.0)[:, None]
    v = rho * (0.5 * (1 + rho * yhy[:, None]) * s - hy)
    inverse = search.inverse + xp.stack([s, v], axis=-1) @ xp.stack([v, s], axis=-2)

    better = at.value >= search.at.value - search.at.rounding
    beta, gradient = (
        xp.where(better[:, None, None], new, old)
        for new, old in ((beta, search.beta), (at.gradient, search.at.gradient))
    )
    at = k.Likelihood(xp.where(better, at.value, search.at.value), gradient, at.rounding)
    length = xp.minimum(longest, search.radius)
    radius = xp.where(better, xp.clip(xp.maximum(search.radius, 2 * length), max=8.0), length / 2)
    return Search(beta, at, inverse, xp.maximum(radius, 1e-6), _direction(inverse, gradient)[1])


class Maximum(NamedTuple):
    beta: Array
    loglik: Array
    converged: Array


def maximise(beta: Array, inverse: Array, counts: k.Counts, n_persons: int, gain: float) -> Maximum:
    """Fit a batch of `counts`, all from one start and one guess at the inverse information.

    The search stops when no step could add `gain` to ℓ, or when the gradient is rounding error.
    """
    place, size = Place.of(beta), counts.totals.shape[-1]
    tolerance = max(gain, n_persons * size * (30 * place.epsilon * max(1, size / 50)) ** 2)
    search = _begin(beta, place.floats(inverse), counts)
    for _ in range(MOST_ITERATIONS // 2):
        # Reading the answer stalls a GPU, so two steps go between looks.
        if not place.xp.any(search.gain > tolerance):
            break
        search = _step(_step(search, counts, tolerance), counts, tolerance)
    return Maximum(search.beta, search.at.value, search.gain <= tolerance)
