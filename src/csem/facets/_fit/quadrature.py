"""The nodes on which MML integrates over θ = μ + σz."""

import math
from dataclasses import replace

import numpy as np

from csem._backend import HOST, Array
from csem._calls import Remedy, doubt
from csem._maths.polynomials import LOG_ZERO
from csem._maths.quadrature import hermite_rule, normal_grid
from csem.facets import _kernels as k
from csem.facets._design import Design

MOST_HERMITE_NODES = 301
MOST_EVEN_NODES = 4001
FIRST_NODE_LIMIT = 6.5
"""How far the first grid runs, in population SDs."""
_WIDEST_SPACING = 0.5
_HEADROOM = 1.2
"""A new grid is this much finer than needed, so that the search seldom outgrows it."""


def rule(design: Design) -> tuple[Array, Array]:
    """Nodes z and log weights for the standard normal distribution."""
    if design.node_limit is None:
        nodes, weights = hermite_rule(design.n_nodes)
    else:
        nodes, weights = normal_grid(HOST, design.n_nodes, design.node_limit)
    return nodes, np.log(np.maximum(weights, np.finfo(float).tiny))


def _spacing(design: Design) -> float:
    if design.node_limit is None:
        return math.pi / math.sqrt(design.n_nodes)
    return 2 * design.node_limit / (design.n_nodes - 1)


def least_posterior_sds(design: Design, beta: Array) -> Array:
    """A lower bound on each person's posterior SD of z: (1 + σ²Σ max a²V)^−½.

    The SD that a coarse rule computes is no guide, since it collapses onto one node.
    """
    shape, ratings, rows = design.shape, design.ratings, design.in_fit
    thresholds = beta[shape.thresholds].reshape(shape.n_groups, shape.n_steps)
    unused = np.where(design.extremes.used, 0, LOG_ZERO)
    scale = k.scale_of(thresholds, beta[shape.log_slopes], unused)
    # V peaks at a threshold, or between thresholds that are close or disordered.
    etas = np.concatenate([thresholds, np.tile(np.linspace(-4, 4, 33), (shape.n_groups, 1))], 1)
    groups = np.repeat(np.arange(shape.n_groups), etas.shape[1])
    variance = k.score_moments(etas.ravel(), scale.at(groups))[1].reshape(etas.shape)
    peak = (scale.slope**2 * variance.max(axis=1))[design.step[rows]]
    information = np.bincount(ratings.codes[0, rows], ratings.weight[rows] * peak)
    return (1 + beta[-1] ** 2 * information[information > 0]) ** -0.5


def even_grid(design: Design, beta: Array, node_limit: float) -> Design:
    """The design with nodes on ±`node_limit` that lie closer than the narrowest posterior is wide.

    On a normal posterior such a rule has a relative error below 1e-8.
    """
    spacing = min(least_posterior_sds(design, beta).min() / _HEADROOM, _WIDEST_SPACING)
    n_nodes = min(2 * math.ceil(node_limit / spacing) + 1, MOST_EVEN_NODES)
    return replace(design, n_nodes=n_nodes, node_limit=node_limit)


def is_outgrown(design: Design, beta: Array) -> bool:
    """Whether an even grid has become too coarse at `beta`, and can be made finer."""
    if design.node_limit is None or design.n_nodes == MOST_EVEN_NODES:
        return False
    return bool(_spacing(design) > least_posterior_sds(design, beta).min())


def cuts_off(design: Design, beta: Array, theta: Array, posterior_sd: Array) -> bool:
    """Whether somebody's posterior reaches past the end of an even grid that can be extended."""
    if design.node_limit is None or design.n_nodes == MOST_EVEN_NODES:
        return False
    furthest = np.nanmax(np.abs(theta - beta[-2]) + 5 * posterior_sd)
    return bool(furthest > design.node_limit * abs(beta[-1]))


def doubt_coarse_nodes(design: Design, beta: Array) -> None:
    sds = least_posterior_sds(design, beta)
    spacing = _spacing(design)
    sigma = abs(beta[-1])
    if n_narrow := int((2 * sds < spacing).sum()):
        remedy = (
            Remedy("Leave out {}.", n_nodes=...)
            if design.node_limit is None
            else Remedy("Use {} instead.", method="JML")
        )
        doubt(
            f"The {design.n_nodes} quadrature nodes lie {sigma * spacing:.2g} logits apart, but "
            f"{n_narrow:,} of {len(sds):,} persons can be measured to less than half of that, so "
            f"their measures cling to the nodes and standard errors may be too small.",
            remedy,
        )
