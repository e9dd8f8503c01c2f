"""The analytical derivatives of the many-facet model, checked against JAX's."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from csem._backend import Array, precise
from csem._calls import DataError
from csem._calls.options import public
from csem._maths.polynomials import LOG_ZERO
from csem._present import DerivativeCheck
from csem._present.checks import compared
from csem.facets import _kernels as k
from csem.facets._design import Design
from csem.facets._fair import POOLINGS, environment, fair_average_table, fair_averages, mixture
from csem.facets._fit.quadrature import rule
from csem.facets._fit.solver import FacetLikelihood
from csem.facets._measures import Estimates, all_scales
from csem.facets._result import MFRMFit

MOST_WORK = 2 * 10**8
"""Ratings × quadrature nodes × parameters (persons included under JML)."""


def _loglik(design: Design, values: Array) -> Array:
    """ℓ rating by rating, with no shortcuts. Under JML, θ follows the other parameters."""
    ratings, rows, size = design.ratings, design.in_fit, design.shape.size
    beta, person, weight = values[:size], ratings.codes[0, rows], ratings.weight[rows]
    starts = [[design.levels_of(f).start] for f in range(1, len(ratings.codes))]
    unused = np.where(design.extremes.used, 0, LOG_ZERO)
    offset, scale = k.cell_terms(
        beta, ratings.codes[1:, rows] + starts, design.step[rows], unused, shape=design.shape
    )
    chosen = ratings.category[rows], np.arange(len(person))
    if design.method == "JML":
        return weight @ k.log_probabilities(values[size:][person] + offset, scale)[chosen]
    z, log_weights = rule(design)
    by_rating = k.log_probabilities(offset[:, None] + beta[-1] * z, scale)[chosen]
    by_person = jax.ops.segment_sum(weight[:, None] * by_rating, person, ratings.sizes[0])
    return jax.nn.logsumexp(by_person + log_weights, axis=1).sum()


def _derivatives(
    design: Design, gradient_of: Callable[..., Array], values: Array
) -> tuple[Array, Array]:
    """The gradient and the observed information, with JML's persons profiled out."""
    size = design.shape.size
    gradient, times_hessian = jax.linearize(gradient_of, jnp.asarray(values))
    information = -np.array(jax.lax.map(times_hessian, jnp.eye(len(values))))
    if design.method == "JML":
        free = size + np.flatnonzero(design.measured[0] & np.isnan(design.anchors[0]))
        cross = information[:size, free]
        information = information[:size, :size] - cross / information[free, free] @ cross.T
    return np.array(gradient[:size]), information


def _fair_errors(
    estimates: Estimates, covariance: Array, f: int, reference: str, pooling: str
) -> Array:
    design = estimates.design
    (weights, constant), mix = environment(estimates, f, reference), mixture(design, f, pooling)

    def fair(beta: Array) -> Array:
        eta = weights @ beta + constant - beta[design.levels_of(f)]
        return fair_averages(eta, all_scales(beta, design), mix)

    jacobian = np.array(jax.jit(jax.jacfwd(fair))(jnp.asarray(estimates.beta)))
    return np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=1), 0))


def _standard_errors(fit: MFRMFit, information: Array) -> dict[str, tuple[Array, Array]]:
    """Ours and JAX's. Here the constraints enter through a basis of the free directions."""
    from scipy.linalg import orth

    estimates, design = fit._estimates, fit._estimates.design
    basis = orth(design.project(np.eye(design.shape.size)))
    covariance = basis @ np.linalg.solve(basis.T @ information @ basis, basis.T)
    free = design.constraints[0][: design.shape.n_levels]
    ours = np.concatenate(estimates.standard_errors[1:])
    pairs = {"measure SEs": (ours[free], np.sqrt(np.abs(np.diag(covariance)))[: len(free)][free])}
    for pooling in POOLINGS[: 1 if design.step_facet is None else 2]:
        tables = fair_average_table(fit, fair_se=True, pooling=pooling).by_facet
        for reference in ("m", "z"):
            found = []
            for f, facet in list(enumerate(design.ratings.facets))[1:]:
                ours = tables[facet].set_index("level")[f"fair_{reference}_se"]
                theirs = _fair_errors(estimates, covariance, f, reference, pooling)
                found.append(
                    np.stack([ours.loc[design.ratings.levels[f]], theirs])[:, design.measured[f]]
                )
            ours, theirs = np.concatenate(found, axis=1)
            pairs[f"Fair({reference.upper()}) SEs, pooling {pooling}"] = ours, theirs
    return pairs


@public
def check_mfrm(fit: MFRMFit) -> DerivativeCheck:
    """Check a fit's gradient, information matrix and delta-method SEs against JAX's derivatives.

    The gradient and the information are compared a little away from the maximum, where none of
    their terms vanishes; the SEs, which exist under MML, at it. JAX works in float64 for the
    duration of the call only.

    Parameters
    ----------
    fit : MFRMFit
        From `fit_mfrm`.

    Returns
    -------
    DerivativeCheck
        `passed` tells whether all agree, and `table` has the largest differences.

    Examples
    --------
    >>> import csem.autodiff
    >>> ratings = csem.datasets.simulate_ratings(30, 3, 2, rng=1)
    >>> fit = csem.fit_mfrm(ratings, "Person", ["Rater", "Criterion"], "Score")
    >>> csem.autodiff.check_mfrm(fit).passed
    True
    """
    if not isinstance(fit, MFRMFit):
        raise DataError(f"fit must come from fit_mfrm; got {type(fit).__name__}.")
    estimates, design = fit._estimates, fit._estimates.design
    joint = design.method == "JML"
    width = design.shape.size + fit.n_persons if joint else design.shape.size * design.n_nodes
    if fit.n_ratings * width > MOST_WORK:
        raise DataError("This fit is too large to differentiate rating by rating. Check a sample.")
    with precise(design.ratings.like):
        likelihood = FacetLikelihood(design)
        beta = estimates.beta + 0.05 * np.cos(np.arange(design.shape.size))
        beta[-2:] = beta[-2:] if design.estimated_population else estimates.beta[-2:]
        gradient, information = likelihood.evaluate(beta)[1], likelihood.information(beta).dense()
        theta = np.nan_to_num(likelihood.persons(beta)[0]) if joint else []
    free = design.constraints[0]
    with jax.enable_x64(True):
        gradient_of = jax.jit(jax.grad(partial(_loglik, design)))
        derived = _derivatives(design, gradient_of, np.concatenate([beta, theta]))
        pairs = {
            "gradient": (gradient[free], derived[0][free]),
            "information": (information[free][:, free], derived[1][free][:, free]),
        }
        if not joint:
            pairs |= _standard_errors(fit, _derivatives(design, gradient_of, estimates.beta)[1])
    return compared(pairs, likelihood.place.epsilon, "many-facet")
