"""`fit_arrays`: the kernels and columns of `csem_gt`, run as one pure function of whole tables."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Literal

from csem import _options as check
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
    sqrt,
    table_range,
)
from csem._data.moments import above_noise
from csem._data.smoother import smooth_persons
from csem._data.tables import TableLike, VectorLike, as_numbers
from csem._errors import DataError
from csem._maths.bands import decile_edges
from csem._maths.variances import ratio
from csem.gt import _kernels as k
from csem.gt import _shrinkage
from csem.gt._building_blocks import as_tables, centred_moments
from csem.gt._calibration import band_sums, calibrate
from csem.gt._catalogue import Block, Lookups, catalogue
from csem.gt._pooled import Constants, constants_from
from csem.gt._resample_items import sampling_variances
from csem.gt._rows import ItemBasis, RowStatistics, block_statistics
from csem.gt._settings import Settings

_QUADRATIC = 2


def _overall(
    sigma2: k.Effects, shape: tuple[int, int], d: Array, distance: Array
) -> dict[str, Array]:
    found = dict(zip(k.COMPONENTS, sigma2, strict=True)) | k.decision_study(sigma2, d)
    if distance is not None:
        noise, absolute = 1 / math.prod(shape), found["absolute_error_var"]
        found["phi_lambda"] = k.phi_lambda(sigma2, distance, *shape, noise, absolute)
    return {name: values[..., 0] for name, values in found.items()}


def _lookups(
    rows: RowStatistics, c: Constants, mean: Array, variance: Array, level: float
) -> Lookups:
    """What `PersonTable` pools part by part. `mean` and `variance` are the scores'."""
    xp, sd, estimators = namespace(mean), sqrt(variance), c.complete.estimators
    edges, lengths = decile_edges(mean, sd), Place.of(mean).full((1,), c.complete.n)
    calibration = calibrate(band_sums(rows, edges, lengths), edges, lengths, level)
    sample = _shrinkage.Sample(c.low, c.high, mean, variance, ratio(1.0, sd), c.complete[:3])
    shrinkage = _shrinkage.fitted_to(rows, sample)
    own = xp.stack(
        [k.error_variance(rows.s2, rows.c, c.sigma2.item, e) for e in estimators.values()]
    )
    fitted = smooth_persons(rows.score, own, constant(xp.maximum(-c.low, c.high)), _QUADRATIC)
    smoothed = {name: fitted[i, ...] for i, name in enumerate(estimators)}
    return Lookups(c, smoothed=smoothed, calibration=calibration, shrinkage=shrinkage)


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
    xp, place, (n, j) = namespace(x), Place.of(x), x.shape[-2:]
    x = place.floats(column_major(x))
    low, high = table_range(x)
    # A missing or infinite response makes its whole table NaN, and so none of it plausible.
    x = x + 0 * constant(low + high)[..., None]
    moments, mean = centred_moments(x)
    moments = above_noise(moments, constant(xp.maximum(-low, high))[..., 0], epsilon(x))
    b, mean, variance = moments.mean, mean[..., None], moments.person_ss[..., None] / n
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
    block = Block(rows, boot, None, lookups, settings, two_valued)

    found = _overall(sigma2, (n, j), d, None if cutpoint is None else mean - cutpoint)
    found |= {name: block[name] for name in _columns(settings)}
    if at is not None:
        assert lookups.shrinkage is not None
        scores, t = xp.zeros_like(mean) + place.floats(at), c.complete.item_spread
        curves = sqrt(_shrinkage.curve_variances(scores, float(j), t, lookups.shrinkage) / d)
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
    settings = Settings.of_arrays(bootstrap, check.confidence(ci_level))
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
    return dict(
        sorted(
            found.items(), key=lambda item: (item[1].ndim, order.get(item[0], len(order)), item[0])
        )
    )
