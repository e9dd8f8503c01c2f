"""The analytical standard errors of G theory, checked by differentiation and by simulation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    epsilon,
    host_generator,
    join,
    precise,
    to_host,
)
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data.tables import TableLike
from csem._maths.variances import deviations, root, standard_error
from csem._present import AnalyticalCheck
from csem.autodiff._bootstrap import jax_table, row_variances
from csem.gt import _kernels as k
from csem.gt._pure import error_variances, exact_moments, ingredients

_MONTE_CARLO_ERRORS = 5
_SUITABLE_RATIO = 1.2
Estimators = dict[str, k.Estimator]


@jax.jit
def _by_derivatives(b: Array, sigma2: k.Effects, estimators: Estimators) -> dict[str, Array]:
    """V is quadratic in the row, so Var V = σ²‖∇V‖² + ½σ⁴tr(H²) exactly, at the row's mean b."""

    def variance(row: Array, name: str) -> Array:
        return row_variances(row[None], b, sigma2.item, estimators)[name][0]

    return {
        name: sigma2.residual * jnp.sum(jax.grad(partial(variance, name=name))(b) ** 2)
        + sigma2.residual**2 / 2 * jnp.sum(jax.hessian(partial(variance, name=name))(b) ** 2)
        for name in estimators
    }


@jax.jit
@partial(jax.vmap, in_axes=(0, None, None, None))
def _simulated(noise: Array, b: Array, sigma2: k.Effects, estimators: Estimators) -> Any:
    """V and its exact bootstrap variance for one Gaussian row."""
    row = (b + jnp.sqrt(sigma2.residual) * noise)[None]
    moments = exact_moments(deviations(row)[1], b)
    exact = {name: e.sampling_variance(*moments) for name, e in estimators.items()}
    return row_variances(row, b, sigma2.item, estimators), exact


@check.public
def check_analytical_se(
    data: TableLike,
    *,
    n_items_d: int | None = None,
    n_simulations: int = 50_000,
    rng: Rng = None,
    formula: Callable[..., Any] | None = None,
) -> AnalyticalCheck:
    """Check the analytical sampling variances, and whether their assumption suits `data`.

    Each closed form is set beside the variance that `jax.grad` and `jax.hessian` derive from the
    kernel of the point estimates, and beside a simulation. The step to the CSEM scale is checked
    at the mean error variance.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    n_items_d : int, optional
        Length of the test that the results should describe; by default that of the data.
    n_simulations : int
        Gaussian rows to simulate; at least 1000.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.
    formula : function, optional
        A closed form to check instead of ours: `formula(sigma2_pi, b, estimator)`, where `b`
        holds the item effects and `estimator` has the weights `a`, `g`, `k` and the length `d`.

    Returns
    -------
    AnalyticalCheck
        `passed` tells whether the formulas are right, and `gaussian_suits` whether their assumption
        fits these data.

    References
    ----------
    Gempp, R. (2026). Analytical sampling variances for per-person estimators of conditional
    standard errors of measurement in generalizability theory [Working paper]. PsyArXiv.
    https://doi.org/10.31234/osf.io/6qg9r_v1

    Examples
    --------
    >>> import csem.autodiff
    >>> data = csem.datasets.simulate_continuous(200, 10, rng=1)
    >>> check = csem.autodiff.check_analytical_se(data, rng=1)
    >>> check.passed, check.gaussian_suits
    (True, True)
    """
    import pandas as pd

    n_simulations, rng = check.whole("n_simulations", n_simulations, 1000), host_generator(rng)
    n_items_d = check.optional_whole("n_items_d", n_items_d, 1)
    x = jax_table(data, "check_analytical_se")
    (n, j), formula = x.shape, formula or k.analytical_sampling_variance
    estimators, tolerance = k.estimators(n, n_items_d or j), 2000 * epsilon(x)
    rows = {}
    with precise(x):
        place, (u, b, sigma2) = Place.of(x), ingredients(x)
        derived, moments = _by_derivatives(b, sigma2, estimators), exact_moments(u, b)
        sizes = [s.stop - s.start for s in block_slices(n_simulations, block_length(place, j))]
        noises = (place.floats(rng.normal(size=(size, j))) for size in sizes)
        draws, gaussian = to_host(join([_simulated(z, b, sigma2, estimators) for z in noises]))
        for name, variances in error_variances(x, n_items_d=n_items_d).items():
            e, mean = estimators[name], jnp.mean(variances)
            closed = jnp.asarray(formula(sigma2.residual, b, e))
            squares = (draws[name] - draws[name].mean(dtype=float)).astype(float) ** 2
            slope = jax.grad(partial(root, truncate=False))(mean) if mean > 0 else jnp.nan
            exact = float(jnp.mean(e.sampling_variance(*moments)))
            expected = gaussian[name].mean(dtype=float)
            row: dict[str, Any] = {
                "closed_form": float(closed),
                "autodiff": float(derived[name]),
                "monte_carlo": squares.mean(),
                "monte_carlo_se": squares.std() / np.sqrt(n_simulations),
                "se_closed_form": float(standard_error(closed, mean)),
                "se_autodiff": float(slope * jnp.sqrt(derived[name])),
            }
            row["passed"] = _agrees(row, tolerance, float(epsilon(x) * sigma2.item / e.d) ** 2)
            ratio = exact / expected if expected else np.nan
            chance = 2 * gaussian[name].std(dtype=float) / np.sqrt(n) / expected if expected else 0
            suits = bool(ratio > 0 and abs(np.log(ratio)) < np.log(_SUITABLE_RATIO) + chance)
            rows[name] = row | {
                "exact_bootstrap": exact,
                "gaussian_ratio": ratio,
                "gaussian_suits": suits,
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")
    return AnalyticalCheck(table, bool(table["passed"].all()), bool(table["gaussian_suits"].all()))


def _agrees(row: dict[str, Any], tolerance: float, noise: float) -> bool:
    closed = [row["closed_form"], row["se_closed_form"]]
    derived = [row["autodiff"], row["se_autodiff"]]
    margin = _MONTE_CARLO_ERRORS * row["monte_carlo_se"] + 100 * noise
    return bool(
        np.allclose(closed, derived, rtol=tolerance, atol=0, equal_nan=True)
        and abs(row["monte_carlo"] - row["closed_form"]) <= margin
    )
