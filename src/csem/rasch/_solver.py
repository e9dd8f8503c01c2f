"""Maximising the conditional likelihood, for one table or for a batch of replicates."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    invert,
    kernel,
    namespace,
    row_sums,
    to_host,
)
from csem._maths.polynomials import LOG_ZERO, is_possible
from csem.rasch import _kernels as k

MOST_ITERATIONS = 400


def information(beta: Array, totals: Array) -> Array:
    """Σ_t n_t·Cov(indicators of the categories above 0 | t), on the host."""
    xp, place, (n_items, n) = namespace(beta), Place.of(beta), beta.shape
    shares, flows = k.shares_and_flows(beta, totals)
    strips, means = [], []
    for items in block_slices(n_items, block_length(place, n * totals.shape[0])):
        later = slice(items.start, None)
        joint, own = k.joint_counts(
            shares[later, ...], flows[later, ...], n_first=items.stop - items.start
        )
        strips.append(joint)
        means.append(own)
    return to_host(k.covariances(strips, xp.concat(means), totals, n_items=n_items))


def _with_category_0(information: Array, n_items: int) -> Array:
    """An item's indicators sum to 1, so that of category 0 is minus the sum of the others."""
    n = len(information) // n_items
    blocks = information.astype(float).reshape(n_items, n, n_items, n)
    for axis in (1, 3):
        blocks = np.concatenate([-blocks.sum(axis=axis, keepdims=True), blocks], axis=axis)
    return blocks.reshape(n_items * (n + 1), -1)


def covariance(beta: Array, information: Array, n_persons: int, ridge: float) -> Array:
    """The inverse information, made definite along the directions that change no probability.

    Those are a constant within an item, a multiple of x across all items, and unused categories.
    No quantity that we report depends on them.
    """
    used = to_host(is_possible(beta))
    n_items, n = used.shape
    slope = (used * (np.arange(n) - (used @ np.arange(n) / used.sum(axis=1))[:, None])).ravel()
    free = np.outer(slope, slope) / max(slope @ slope, 1) + np.diag(~used.ravel())
    free += np.kron(np.eye(n_items), np.ones((n, n))) * np.outer(used, used)
    weight, information = max(1.0, n_persons / 100), _with_category_0(information, n_items)
    return invert(information + weight * free + ridge * np.eye(used.size))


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


Evaluate: TypeAlias = Callable[[Array], k.Likelihood]


@kernel
def _usable(beta: Array, inverse: Array, categories: Array) -> tuple[Array, Array]:
    xp, used = namespace(beta), categories > 0
    free = xp.astype(xp.reshape(used, (used.shape[0], -1)), beta.dtype)
    return xp.where(used, beta, LOG_ZERO), inverse * free[:, :, None] * free[:, None, :]


@kernel
def _begin(beta: Array, inverse: Array, at: k.Likelihood) -> Search:
    radius = 2 * namespace(beta).ones_like(at.value)
    return Search(beta, at, inverse, radius, _direction(inverse, at.gradient)[1])


@kernel
def _propose(search: Search, tolerance: float) -> tuple[Array, Array, Array]:
    """One BFGS step within a trust radius. A search that has converged stays as it is."""
    xp, active = namespace(search.beta), search.gain > tolerance
    direction = _direction(search.inverse, search.at.gradient)[0]
    longest = xp.max(abs(direction), axis=-1)
    s = (
        direction
        * xp.where(active, search.radius / xp.maximum(longest, search.radius), 0.0)[:, None]
    )
    return search.beta + xp.reshape(s, search.beta.shape), s, longest


@kernel
def _accept(search: Search, proposal: tuple[Array, Array, Array], at: k.Likelihood) -> Search:
    xp, (beta, s, longest) = namespace(search.beta), proposal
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
    radius = xp.where(better, xp.minimum(xp.maximum(search.radius, 2 * length), 8.0), length / 2)
    return Search(beta, at, inverse, xp.maximum(radius, 1e-6), _direction(inverse, gradient)[1])


def _tolerance(place: Place, n_persons: int, size: int, gain: float) -> float:
    return max(gain, n_persons * size * (30 * place.epsilon * max(1, size / 50)) ** 2)


class Maximum(NamedTuple):
    beta: Array
    loglik: Array
    converged: Array
    n_steps: int


def _search(
    beta: Array,
    inverse: Array,
    categories: Array,
    evaluate: Evaluate,
    tolerance: float,
    n_steps: int = 0,
) -> Maximum:
    beta, inverse = _usable(beta, Place.of(beta).floats(inverse), categories)
    search = _begin(beta, inverse, evaluate(beta))
    for taken in range(n_steps or MOST_ITERATIONS):
        if not n_steps and not (to_host(search.gain) > tolerance).any():
            n_steps = taken
            break
        proposal = _propose(search, tolerance)
        search = _accept(search, proposal, evaluate(proposal[0]))
    return Maximum(
        search.beta, search.at.value, search.gain <= tolerance, n_steps or MOST_ITERATIONS
    )


def maximise(
    beta: Array, inverse: Array, counts: k.Counts, n_persons: int, gain: float, n_steps: int = 0
) -> Maximum:
    """Fit a batch of `counts`, all from one start and one guess at the inverse information.

    The search stops when no step could add `gain` to ℓ, or when the gradient is rounding error.
    Given `n_steps`, it takes that many without looking.
    """
    tolerance = _tolerance(Place.of(beta), n_persons, counts.totals.shape[-1], gain)
    return _search(
        beta, inverse, counts.categories, lambda at: k.likelihood(at, counts), tolerance, n_steps
    )


def maximise_one(
    beta: Array, inverse: Array, categories: Array, evaluate: Evaluate, n_persons: int, size: int
) -> Maximum:
    """`maximise` for one table with totals below `size`, whose likelihood is `evaluate`."""
    tolerance = _tolerance(Place.of(beta), n_persons, size, 1e-14)
    return _search(beta, inverse, categories[None, ...], evaluate, tolerance)
