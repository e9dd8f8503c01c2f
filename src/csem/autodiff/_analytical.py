"""The analytical standard errors of G theory, checked by differentiation and by simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from csem import _options as check
from csem._backend import Array, Place, block_length, block_slices, epsilon, join, precise, to_host
from csem._display import Result, Section, Summary
from csem.autodiff._bootstrap import jax_table, row_variances
from csem.gt import _kernels as k
from csem.gt._building_blocks import error_variances, exact_moments, ingredients

if TYPE_CHECKING:
    import pandas as pd

_MONTE_CARLO_ERRORS = 5
_SUITABLE_RATIO = 1.2
Estimators = dict[str, k.Estimator]


@dataclass(frozen=True, repr=False, eq=False)
class AnalyticalCheck(Result):
    """What `check_analytical_se` returns.

    Attributes
    ----------
    table : DataFrame
        By estimator: the sampling variance T in `closed_form`, by `autodiff` and by
        `monte_carlo` (± `monte_carlo_se`); the CSEM's SE in `se_closed_form` and `se_autodiff`;
        `passed`; the mean `exact_bootstrap` T; `gaussian_ratio`, which divides that by its value
        for Gaussian residuals; and `gaussian_suits`.
    passed : bool
        Whether the formulas are right.
    gaussian_suits : bool
        Whether their assumption fits these data.
    """

    table: pd.DataFrame
    passed: bool
    gaussian_suits: bool

    def _describe(self) -> Summary:
        formulas, data = self.table.loc[:, :"passed"], self.table.loc[:, "exact_bootstrap":]
        verdict = (
            "Gaussian residuals are a fair assumption here."
            if self.gaussian_suits
            else "Gaussian residuals do not suit these data. Use the calibrated intervals."
        )
        return Summary(
            f"Check of the analytical standard errors: {'passed' if self.passed else 'FAILED'}",
            [
                Section("Are the formulas right?", formulas),
                Section("Do they suit these data?", data, f"The ratio should be near 1. {verdict}"),
            ],
        )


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
    moments = exact_moments(k.deviations(row)[1], b)
    exact = {name: e.sampling_variance(*moments) for name, e in estimators.items()}
    return row_variances(row, b, sigma2.item, estimators), exact


@check.public
def check_analytical_se(
    data: Any,
    *,
    n_items_d: int | None = None,
    n_simulations: int = 50_000,
    rng: Any = None,
    formula: Callable[..., Any] | None = None,
) -> AnalyticalCheck:
    """Check the analytical sampling variances, and whether their assumption suits `data`.

    Each closed form is set beside the variance that `jax.grad` and `jax.hessian` derive from the
    kernel of the point estimates, and beside a simulation. The step to the CSEM scale is checked
    at the mean error variance.

    Parameters
    ----------
    data : table, shape (N, J)
    n_items_d : int, optional
    n_simulations : int
        Gaussian rows to simulate; at least 1000.
    rng : int or numpy.random.Generator, optional
    formula : function, optional
        A closed form to check instead of ours: `formula(sigma2_pi, b, estimator)`, where `b`
        holds the item effects and `estimator` has the weights `a`, `g`, `k` and the length `d`.
    """
    import pandas as pd

    n_simulations, rng = check.whole("n_simulations", n_simulations, 1000), check.generator(rng)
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
            slope = jax.grad(partial(k.root, truncate=False))(jnp.where(mean > 0, mean, jnp.nan))
            exact = float(jnp.mean(e.sampling_variance(*moments)))
            expected = gaussian[name].mean(dtype=float)
            row: dict[str, Any] = {
                "closed_form": float(closed),
                "autodiff": float(derived[name]),
                "monte_carlo": squares.mean(),
                "monte_carlo_se": squares.std() / np.sqrt(n_simulations),
                "se_closed_form": float(k.standard_error(closed, mean)),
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
