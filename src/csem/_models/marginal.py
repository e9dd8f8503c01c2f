"""Integrating θ out on quadrature nodes (Bock and Aitkin, 1981). Nothing here knows a model.

A person's log likelihood at a node must be linear in their row of `responses`, such as indicators
of the categories that they chose. A missing answer is then a run of zeros.
"""

from typing import NamedTuple

from csem._backend import Array, kernel, namespace

_FAR_TAIL = -60.0
"""The log weight at which a posterior is cut off, since subnormal numbers are slow."""


@kernel
def posterior(log_likelihood: Array, log_prior: Array) -> tuple[Array, Array]:
    """Each person's marginal log likelihood and their posterior, from (persons, nodes)."""
    xp = namespace(log_likelihood)
    logs = log_likelihood + log_prior
    largest = xp.max(logs, axis=1, keepdims=True)
    weights = xp.exp(xp.maximum(logs - largest, _FAR_TAIL))
    total = xp.sum(weights, axis=1, keepdims=True)
    return (largest + xp.log(total))[:, 0], weights / total


class Expectation(NamedTuple):
    """What the E-step gives for a block of persons. The first two add up over blocks."""

    loglik: Array
    counts: Array
    """(outcomes, nodes): the expected number of each outcome among the persons at each node."""
    posterior: Array
    """(persons, nodes), whatever their weights."""


def e_step(responses: Array, log_p: Array, log_prior: Array, weights: Array = None) -> Expectation:
    """Two matrix products and a softmax: L = X·log P + log prior, and counts = Xᵀ·w·softmax(L).

    X, the `responses`, is (persons, outcomes), dense or `Sparse`. `log_p` is (outcomes, nodes). A
    person with weight w counts as w persons.
    """
    marginal, by_node = posterior(responses @ log_p, log_prior)
    if weights is None:
        return Expectation(namespace(marginal).sum(marginal), responses.mT @ by_node, by_node)
    return Expectation(weights @ marginal, responses.mT @ (weights[:, None] * by_node), by_node)
