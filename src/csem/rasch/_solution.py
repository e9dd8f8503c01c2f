"""The conditional maximum likelihood fit of one set of items, and what follows from it."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import (
    HOST,
    Array,
    Place,
    block_length,
    map_blocks,
    namespace,
    precise,
    sum_blocks,
    to_host,
)
from csem._calls import doubt, listing
from csem._maths.polynomials import LOG_ZERO, is_possible
from csem._maths.quadrature import normal_grid
from csem._models.curves import partial_credit
from csem._models.marginal import e_step
from csem._stored import stored
from csem.rasch import _kernels as k
from csem.rasch import _solver
from csem.rasch._categories import named_categories
from csem.rasch._missing import IncompleteLikelihood

_RUNAWAY_VARIANCE = 200


@stored
class Solution(NamedTuple):
    beta: Array
    loglik: float
    converged: bool
    covariance: Array
    trouble: str
    """Why there is no finite solution, or nothing."""


def _start(categories: Array) -> Array:
    xp, used = namespace(categories), categories > 0
    start = xp.where(used, xp.log(categories + 0.5), LOG_ZERO)
    return xp.where(used, start - xp.max(start, axis=1, keepdims=True), LOG_ZERO)


def solve(counts: k.Counts, items: Sequence[Hashable]) -> Solution:
    """Where no finite solution exists, β is far out and `loglik` is the supremum.

    One fit needs only the counts, so it runs on the host in float64.
    """
    place = Place.of(counts.totals)
    counts = k.Counts(*(to_host(c).astype(float) for c in counts))
    n = int(namespace(counts.totals).sum(counts.totals))
    start = _start(counts.categories)
    inverse = _solver.covariance(start, _solver.information(start, counts.totals), n, ridge=0.1)
    batch = k.Counts(*(array[None, ...] for array in counts))
    found = _solver.maximise(start, inverse, batch, n, gain=1e-17)
    solution = _judged(found, _solver.information(found.beta[0], counts.totals), n, items)
    return solution._replace(beta=place.floats(solution.beta))


def solve_incomplete(table: IncompleteLikelihood, items: Sequence[Hashable]) -> Solution:
    """The exact information is costly, so the search starts from each item's own."""
    start = _start(table.categories)
    counts = table.categories
    n = table.n_persons
    above = counts[:, 1:].astype(float)
    item = np.arange(len(items)).repeat(counts.shape[1] - 1)
    shares = (above / counts.sum(axis=1, keepdims=True)).ravel()
    guess = np.diag(above.ravel()) - np.outer(above, shares) * (item[:, None] == item)
    inverse = _solver.covariance(start, guess, n, ridge=0.1)
    found = _solver.maximise_one(
        start, inverse, table.categories, table.evaluate, n, table.n_totals
    )
    solution = _judged(found, table.information(found.beta[0]), n, items)
    return solution._replace(beta=table.place.floats(solution.beta))


def _judged(
    found: _solver.Maximum, information: Array, n: int, items: Sequence[Hashable]
) -> Solution:
    beta = found.beta[0, ...]
    covariance = _solver.covariance(beta, information, n, ridge=1e-9)
    variances = np.abs(np.diag(covariance)).reshape(beta.shape)
    trouble = ""
    if variances.max() > _RUNAWAY_VARIANCE:
        runaway = np.argwhere(variances > 0.4 * variances.max()).tolist()
        trouble = (
            f"The data have no finite solution for {named_categories(runaway, items)}: the "
            "total score all but decides who chooses it, as when only persons with a zero or "
            "perfect score do, or when one set of items is always solved before another."
        )
    elif not found.converged[0]:
        doubt(f"The Rasch fit of {listing(items, 3)} did not converge; do not rely on it.")
    return Solution(beta, float(found.loglik[0]), bool(found.converged[0]), covariance, trouble)


def centred(beta: Array) -> tuple[Array, Array]:
    """β on the host, on the scale where the thresholds average 0, and the shift's gradient."""
    beta, x = to_host(beta), np.arange(beta.shape[1])
    used = is_possible(beta)
    beta = np.where(used, beta.astype(float), 0)
    low = used.argmax(axis=1)
    high = x[-1] - used[:, ::-1].argmax(axis=1)
    ends = (x == high[:, None]).astype(float) - (x == low[:, None])
    shift = ends / max((high - low).sum(), 1)
    beta = beta - (shift * beta).sum() * x
    return np.where(used, beta - beta[np.arange(len(low)), low, None], LOG_ZERO), shift


def warm_by_cell(beta: Array, scores: Array, present: Array) -> tuple[Array, Array]:
    """Warm's estimate and its SE for each score on the items that are `present` in its row."""
    place, on_scale = Place.of(beta), centred(beta)[0]
    theta_limit = 12 + 2 * np.abs(np.diff(np.where(is_possible(on_scale), on_scale, 0))).max()
    beta = place.floats(on_scale)
    theta, se = map_blocks(
        lambda score, items: k.warm_estimates(score, items, beta, float(theta_limit)),
        scores,
        present,
        length=block_length(place, on_scale.size),
    )
    defined = place.xp.isfinite(se)
    return place.xp.where(defined, theta, place.xp.nan), place.xp.where(defined, se, place.xp.nan)


def warm_by_score(beta: Array, size: int) -> tuple[Array, Array]:
    """Warm's estimate and its SE at each total of the whole test; NaN if it cannot occur."""
    place = Place.of(beta)
    with precise(beta):
        results = warm_by_cell(beta, place.arange(size), place.full((size, beta.shape[0]), 1.0))
        possible = is_possible(k.gamma(beta, size)[0])
        return tuple(place.xp.where(possible, values, place.xp.nan) for values in results)


def centred_thresholds(solution: Solution, highest: Array) -> tuple[Array, Array, Array, Array]:
    """Each threshold's item, lower category, estimate and SE."""
    beta, shift = centred(solution.beta)
    cov = solution.covariance
    item, below = np.nonzero(np.arange(beta.shape[1]) < highest[:, None])
    a = item * beta.shape[1] + below
    beta = beta.ravel()
    shift = shift.ravel()
    # τ = β_a − β_(a+1) + shift·β, so its variance follows from the covariance of β.
    with_shift = cov @ shift
    variance = cov[a, a] + cov[a + 1, a + 1] - 2 * cov[a, a + 1] + shift @ with_shift
    variance += 2 * (with_shift[a] - with_shift[a + 1])
    defined = np.where(is_possible(beta[a]) & is_possible(beta[a + 1]), 1, np.nan)
    estimate = beta[a] - beta[a + 1]
    se = np.sqrt(np.maximum(variance, 0))
    return item, below, defined * estimate, defined * se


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
