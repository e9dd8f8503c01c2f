"""`fit_arrays` and its building blocks: pure functions of whole tables, which JAX can trace."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Literal

from csem._backend import (
    Array,
    Place,
    column_major,
    constant,
    epsilon,
    is_traced,
    kernel,
    map_tables,
    namespace,
    row_sums,
    segment_sum,
    sqrt,
    table_range,
)
from csem._backend.parts import is_dask
from csem._calls import DataError
from csem._calls import options as check
from csem._calls.options import number, public
from csem._data.tables import TableLike, VectorLike, as_numbers
from csem._maths.bands import decile_edges
from csem._maths.moments import Moments, above_noise, table_moments
from csem._maths.smoother import smooth_persons
from csem._maths.variances import deviations, ratio
from csem.gt import _kernels as k
from csem.gt._bootstrap.items import sampling_variances
from csem.gt._columns.catalogue import ColumnBlock, Lookups, catalogue
from csem.gt._columns.intervals import band_sums, interval_factors
from csem.gt._columns.shrinkage import Sample, curve_variances, fitted_to
from csem.gt._estimate.pooled import Constants, constants_from
from csem.gt._estimate.rows import ItemBasis, RowStatistics, block_statistics
from csem.gt._settings import Settings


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
    x = as_tables(x)
    x = Place.of(x).floats(x)
    d = x.shape[-1] if n_items_d is None else n_items_d
    return x, k.estimators(x.shape[-2], number("n_items_d", d, above=0))


def centred_moments(x: Array) -> tuple[Moments, Array]:
    """The moments with b for the item means, and the grand mean.

    b comes from u, which float32 holds more exactly than x.
    """
    xp = namespace(x)
    score, u = deviations(x)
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
    u, b, _ = ingredients(x)
    moments = exact_moments(u, b)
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
    _, _, sigma2 = ingredients(_table(x, None)[0])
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


_QUADRATIC = 2


def _overall(
    sigma2: k.Effects, shape: tuple[int, int], d: Array, distance: Array
) -> dict[str, Array]:
    found = dict(zip(k.COMPONENTS, sigma2, strict=True)) | k.decision_study(sigma2, d)
    if distance is not None:
        noise = 1 / math.prod(shape)
        absolute = found["absolute_error_var"]
        found["phi_lambda"] = k.phi_lambda(sigma2, distance, *shape, noise, absolute)
    return {name: values[..., 0] for name, values in found.items()}


def _lookups(
    rows: RowStatistics, c: Constants, mean: Array, variance: Array, level: float
) -> Lookups:
    """What `PersonTable` pools part by part. `mean` and `variance` are the scores'."""
    xp = namespace(mean)
    sd = sqrt(variance)
    estimators = c.complete.estimators
    edges = decile_edges(mean, sd)
    lengths = Place.of(mean).full((1,), c.complete.n)
    factors = interval_factors(band_sums(rows, edges, lengths), edges, lengths, level)
    sample = Sample(c.low, c.high, mean, variance, ratio(1.0, sd), c.complete)
    shrinkage = fitted_to(rows, sample)
    own = xp.stack(
        [k.error_variance(rows.s2, rows.c, c.sigma2.item, e) for e in estimators.values()]
    )
    fitted = smooth_persons(rows.score, own, constant(xp.maximum(-c.low, c.high)), _QUADRATIC)
    smoothed = {name: fitted[i, ...] for i, name in enumerate(estimators)}
    return Lookups(c, smoothed=smoothed, factors=factors, shrinkage=shrinkage)


def _columns(settings: Settings) -> list[str]:
    return [
        name
        for name, column in catalogue(settings).items()
        if column.role == "shown" and not column.dtype and name != "conditioning_value"
    ]


@kernel
def _analysis(
    x: Array, d: Array, cutpoint: Array, at: Array, *, settings: Settings
) -> dict[str, Array]:
    xp = namespace(x)
    place = Place.of(x)
    n, j = x.shape[-2:]
    x = place.floats(column_major(x))
    low, high = table_range(x)
    # A missing or infinite response makes its whole table NaN, and so none of it plausible.
    x = x + 0 * constant(low + high)[..., None]
    moments, mean = centred_moments(x)
    moments = above_noise(moments, constant(xp.maximum(-low, high))[..., 0], epsilon(x))
    b = moments.mean
    mean = mean[..., None]
    variance = moments.person_ss[..., None] / n
    sigma2 = k.Effects(*(values[..., None] for values in k.components(moments)))
    c = constants_from((n, j), k.item_spread(b)[..., None], sigma2, low, high, d)

    rows = block_statistics(x, ItemBasis(b, low, high), exact=bool(settings.bootstrap))
    boot = (
        sampling_variances(rows.exact_moments, c.complete.estimators) if settings.bootstrap else {}
    )
    lookups = _lookups(rows, c, mean, variance, settings.ci_level)
    ss = k.anova(moments)[1]
    overall_variance = (ss.person + ss.item + ss.residual)[..., None] / (n * j)
    two_valued = k.is_two_valued(mean, overall_variance, low, high)
    block = ColumnBlock(rows, boot, None, lookups, settings, two_valued)

    found = _overall(sigma2, (n, j), d, None if cutpoint is None else mean - cutpoint)
    found |= {name: block[name] for name in _columns(settings)}
    if at is not None:
        assert lookups.shrinkage is not None
        scores = xp.zeros_like(mean) + place.floats(at)
        t = c.complete.item_spread
        curves = sqrt(curve_variances(scores, float(j), t, lookups.shrinkage) / d)
        found |= {f"curve_csem_{t}_at": curves[..., i, :] for i, t in enumerate(k.ERROR_TYPES)}
    return found


def _number(name: str, value: Any, **limits: float) -> Array:
    """One that JAX is tracing has no value to check."""
    if not is_traced(value):
        return check.number(name, value, **limits)
    if value.ndim:
        raise DataError(f"{name} must be one number; got shape {value.shape}. Use jax.vmap.")
    return value


@check.public
def fit_arrays(
    x: TableLike,
    *,
    n_items_d: float | None = None,
    cutpoint: float | None = None,
    bootstrap: Literal["exact"] | None = None,
    ci_level: float = 0.95,
    at: VectorLike | None = None,
) -> dict[str, Array]:
    """The whole of `csem_gt` as one pure function, for batches and `jax.jit`, `vmap` and `grad`.

    Only shapes are checked, and nothing warns. A table with a missing value gives NaN.

    Parameters
    ----------
    x : array, shape (..., N, J)
        Complete tables of persons × items, on any backend but Dask.
    n_items_d : number, optional
        Length of the test that the results should describe; J by default.
    cutpoint : float, optional
        λ for `phi_lambda`, as a mean item score.
    bootstrap : {None, "exact"}
        "exact" adds the item bootstrap's columns, for infinitely many resamples.
    ci_level : float
        Level of every interval. Under `jax.jit` it must be static, as must `bootstrap`.
    at : vector, shape (K,), optional
        Mean item scores, such as cuts, at which to give the curve.

    Returns
    -------
    dict of arrays
        Under the names of `GTFit` and its columns:

        - shape (...): the variance components, error variances, SEMs and coefficients;
        - shape (..., N): every float column of `GTFit.arrays` but `conditioning_value`;
        - shape (..., K), with `at`: `curve_csem_absolute_at` and `curve_csem_relative_at`.

        Gradients are finite wherever the value is. That of a CSEM of exactly 0 is taken as 0.

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Examples
    --------
    >>> import numpy as np
    >>> import csem
    >>> tables = np.random.default_rng(1).integers(0, 4, size=(500, 80, 10))
    >>> found = csem.gt.fit_arrays(tables, at=[1.0, 2.0])
    >>> found["phi"].shape, found["shrunk_csem_absolute"].shape
    ((500,), (500, 80))
    """
    bootstrap = check.choice("bootstrap", bootstrap, (None, "exact"))
    settings = Settings(bootstrap=bootstrap, ci_level=check.confidence(ci_level))
    at = None if at is None else as_numbers(at, "at").values
    if at is not None and at.ndim != 1:
        raise DataError(f"at must be a vector of mean scores; got shape {tuple(at.shape)}.")
    tables = as_tables(x, *filter(is_traced, (n_items_d, cutpoint, at)))
    d = _number("n_items_d", tables.shape[-1] if n_items_d is None else n_items_d, above=0)
    cutpoint = None if cutpoint is None else _number("cutpoint", cutpoint)
    run = partial(_analysis, d=d, cutpoint=cutpoint, at=at, settings=settings)
    n, j = tables.shape[-2:]
    found = map_tables(run, tables, n * max(4, j // 4))
    # A compiled function returns its keys sorted.
    order = {name: i for i, name in enumerate((*k.COMPONENTS, *_columns(settings)))}
    names = sorted(found, key=lambda name: (found[name].ndim, order.get(name, len(order)), name))
    return {name: found[name] for name in names}
