"""Discrete stand-ins for the standard normal distribution."""

import numpy as np

from csem._backend import Array, Place


def normal_grid(place: Place, n_nodes: int, limit: float) -> tuple[Array, Array]:
    """Evenly spaced nodes on ±`limit`, and weights in proportion to exp(−z²/2) that sum to 1."""
    nodes = limit * (2 * place.arange(n_nodes) - (n_nodes - 1)) / (n_nodes - 1)
    density = place.xp.exp((place.xp.min(nodes**2) - nodes**2) / 2)
    return nodes, density / place.xp.sum(density)


def hermite_rule(n_nodes: int) -> tuple[Array, Array]:
    """Gauss–Hermite nodes and weights, on the host."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return nodes, weights / weights.sum()
