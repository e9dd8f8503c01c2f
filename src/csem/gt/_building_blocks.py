"""Pure functions of a whole table, for `jax.jit`, `jax.vmap` and `jax.grad`."""

from typing import Any

from csem._backend import Array, Place, kernel, namespace, row_sums, segment_sum
from csem._backend.parts import is_dask
from csem._data.moments import Moments, table_moments
from csem._data.tables import as_numbers
from csem._errors import DataError
from csem._maths.variances import deviations
from csem._options import number, public
from csem.gt import _kernels as k


def as_tables(x: Any, *traced: Array) -> Array:
    """Only shapes are checked: they are known even when the values are not.

    `traced` are other arguments, beside which a NumPy table must move to JAX.
    """
    if is_dask(x):
        raise DataError("This function takes tables that are in memory. For Dask, use csem_gt.")
    x = as_numbers(x, "x").values
    if x.ndim < 2 or min(x.shape[-2:]) < 2:
        raise DataError(f"x must have shape (..., N, J) with N, J ≥ 2; got {tuple(x.shape)}.")
    return Place.of(x, *traced).floats(x) if traced else x


def _table(x: Array, n_items_d: int | None) -> tuple[Array, dict[str, k.Estimator]]:
    x = Place.of(x := as_tables(x)).floats(x)
    d = x.shape[-1] if n_items_d is None else n_items_d
    return x, k.estimators(x.shape[-2], number("n_items_d", d, above=0))


def centred_moments(x: Array) -> tuple[Moments, Array]:
    """The moments with b for the item means, and the grand mean.

    b comes from u, which float32 holds more exactly than x.
    """
    xp, (score, u) = namespace(x), deviations(x)
    return table_moments(x)._replace(mean=xp.mean(u, axis=-2)), xp.mean(score, axis=-1)


@kernel
def ingredients(x: Array) -> tuple[Array, Array, k.Effects]:
    """u, b and the variance components."""
    moments = centred_moments(x)[0]
    return deviations(x)[1], moments.mean, k.components(moments)


@kernel
def _error_variances(x: Array, estimators: dict[str, k.Estimator]) -> dict[str, Array]:
    u, b, sigma2 = ingredients(x)
    s2, c = k.spread(u, b)
    return {name: e.variance(s2, c, sigma2.item[..., None]) for name, e in estimators.items()}


@kernel
def exact_moments(u: Array, b: Array) -> tuple[Array, Array, Array]:
    return k.exact_bootstrap_moments(u, b, *k.spread(u, b), row_sums((u * u) ** 2), u.shape[-1])


@kernel
def _exact_variances(x: Array, estimators: dict[str, k.Estimator]) -> dict[str, Array]:
    moments = exact_moments(*ingredients(x)[:2])
    return {name: e.sampling_variance(*moments) for name, e in estimators.items()}


@kernel
def _replicates(x: Array, indices: Array, estimators: dict[str, k.Estimator]) -> dict[str, Array]:
    u, b, sigma2 = ingredients(x)
    counts = segment_sum(Place.of(x).full(indices.shape, 1.0), indices, x.shape[-1])
    s2, c = k.spread(u, b)
    more_s2, more_c = k.replicate_changes(u, b[..., None, :], x.shape[-1], counts.mT - 1)
    s2, c = s2[..., None] + more_s2, c[..., None] + more_c
    return {name: e.variance(s2, c, sigma2.item[..., None, None]) for name, e in estimators.items()}


def _in_order(results: dict[str, Array]) -> dict[str, Array]:
    return {name: results[name] for name in k.ESTIMATORS}


@public
def error_variances(x: Array, *, n_items_d: int | None = None) -> dict[str, Array]:
    """Each person's error variance V_p under the four estimators. Its root is the CSEM.

    Parameters
    ----------
    x : array, shape (..., N, J)
        Complete tables. Values are not checked.
    n_items_d : int, optional
        Items in the decision study; J by default.

    Returns
    -------
    dict
        By estimator (absolute, relative_full, relative_large_a and relative_uncorrelated), an array
        of shape (..., N).

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Examples
    --------
    >>> import csem
    >>> x = csem.datasets.iowa_like().to_numpy(float)
    >>> round(float(csem.gt.error_variances(x)["absolute"].mean()), 5)
    0.00514
    """
    return _in_order(_error_variances(*_table(x, n_items_d)))


@public
def variance_components(x: Array) -> dict[str, Array]:
    """The variance components of persons, items and the residual.

    Parameters
    ----------
    x : array, shape (..., N, J)
        Complete tables of N persons and J items. Their values are not checked.

    Returns
    -------
    dict
        `sigma2_p`, `sigma2_i` and `sigma2_pi`, each of shape (...).

    References
    ----------
    Brennan, R. L. (2001). Generalizability theory. Springer.
    https://doi.org/10.1007/978-1-4757-3456-0

    Examples
    --------
    >>> import csem
    >>> x = csem.datasets.ipip_like().to_numpy(float)
    >>> {name: round(float(v), 2) for name, v in csem.gt.variance_components(x).items()}
    {'sigma2_p': 0.43, 'sigma2_i': 0.14, 'sigma2_pi': 1.0}
    """
    sigma2 = ingredients(_table(x, None)[0])[2]
    return dict(zip(k.COMPONENTS, sigma2, strict=True))


@public
def analytical_sampling_variances(x: Array, *, n_items_d: int | None = None) -> dict[str, Array]:
    """The sampling variance of a person's error variance, for normal residuals and fixed items.

    Parameters
    ----------
    x : array, shape (..., N, J)
        Complete tables of N persons and J items. Their values are not checked.
    n_items_d : int, optional
        Length of the test that the results should describe; by default that of the data.

    Returns
    -------
    dict
        By estimator (absolute, relative_full, relative_large_a and relative_uncorrelated), an array
        of shape (...).

    References
    ----------
    Gempp, R. (2026). Analytical sampling variances for per-person estimators of conditional
    standard errors of measurement in generalizability theory [Working paper]. PsyArXiv.
    https://doi.org/10.31234/osf.io/6qg9r_v1

    Examples
    --------
    >>> import csem
    >>> x = csem.datasets.iowa_like().to_numpy(float)
    >>> f"{csem.gt.analytical_sampling_variances(x)['absolute']:.2e}"
    '1.35e-06'
    """
    x, estimators = _table(x, n_items_d)
    _, b, sigma2 = ingredients(x)
    return {n: k.analytical_sampling_variance(sigma2.residual, b, e) for n, e in estimators.items()}


@public
def exact_bootstrap_variances(x: Array, *, n_items_d: int | None = None) -> dict[str, Array]:
    """The variance of each person's error variance over all resamples of the items.

    Parameters
    ----------
    x : array, shape (..., N, J)
        Complete tables of N persons and J items. Their values are not checked.
    n_items_d : int, optional
        Length of the test that the results should describe; by default that of the data.

    Returns
    -------
    dict
        By estimator (absolute, relative_full, relative_large_a and relative_uncorrelated), an array
        of shape (..., N).

    References
    ----------
    Efron, B., & Tibshirani, R. J. (1993). An introduction to the bootstrap. Chapman & Hall.
    https://doi.org/10.1007/978-1-4899-4541-9

    Examples
    --------
    >>> import csem
    >>> x = csem.datasets.iowa_like().to_numpy(float)
    >>> csem.gt.exact_bootstrap_variances(x)["absolute"].shape
    (3000,)
    """
    return _in_order(_exact_variances(*_table(x, n_items_d)))


@public
def item_bootstrap_replicates(
    x: Array, indices: Array, *, n_items_d: int | None = None
) -> dict[str, Array]:
    """V_p for each of R sets of item positions, by matrix products.

    Parameters
    ----------
    x : array, shape (..., N, J)
        Complete tables of N persons and J items. Their values are not checked.
    indices : integer array, shape (R, J)
        Values from 0 to J − 1, not checked. `csem_gt(..., rng=seed)` uses
        `numpy.random.default_rng(seed).integers(0, J, size=(R, J))`.
    n_items_d : int, optional
        Length of the test that the results should describe; by default that of the data.

    Returns
    -------
    dict
        By estimator (absolute, relative_full, relative_large_a and relative_uncorrelated), an array
        of shape (..., N, R).

    References
    ----------
    Efron, B., & Tibshirani, R. J. (1993). An introduction to the bootstrap. Chapman & Hall.
    https://doi.org/10.1007/978-1-4899-4541-9

    Examples
    --------
    >>> import numpy as np
    >>> import csem
    >>> x = csem.datasets.iowa_like().to_numpy(float)
    >>> indices = np.random.default_rng(1).integers(0, 40, size=(200, 40))
    >>> csem.gt.item_bootstrap_replicates(x, indices)["absolute"].shape
    (3000, 200)
    """
    x, estimators = _table(x, n_items_d)
    indices = Place.of(x).indices(indices)
    if indices.ndim != 2 or indices.shape[1] != x.shape[-1]:
        raise DataError(f"indices must have shape (R, {x.shape[-1]}); got {tuple(indices.shape)}.")
    return _in_order(_replicates(x, indices, estimators))
