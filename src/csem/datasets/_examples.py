"""Our own simulations of the two examples in csemGT's manual, tuned to its summary figures."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array, host_generator
from csem._calls import options as check
from csem._calls.options import Rng
from csem.datasets._frames import simulated
from csem.gt import variance_components

if TYPE_CHECKING:
    import pandas as pd


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _tuned(respond: Callable[[Array], Array], misses: Callable[..., Array], start: Array) -> Array:
    """Rescale the effects, on fixed random numbers, and keep the table that misses least.

    `misses` gives, for each scale, the factor by which the variance that it drives is too large.
    """
    scales, tables = start, []
    for _ in range(30):
        table = respond(scales)
        miss = misses(*variance_components(table.astype(float)).values())
        tables.append((np.abs(np.log(miss)).max(), table))
        scales = scales / np.sqrt(miss)
    return min(tables, key=lambda pair: pair[0])[1].astype(np.int64)


@check.public
def iowa_like(*, rng: Rng = 1998) -> pd.DataFrame:
    """Simulated 0/1 responses of 3000 persons to 40 items. These are not real data.

    A Rasch simulation whose absolute and relative error variances, .00514 and .00475, are those
    that csemGT's manual quotes from Brennan's (1998) vocabulary test.

    Parameters
    ----------
    rng : int or numpy.random.Generator
        The seed. The default gives the table of the manual.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Examples
    --------
    >>> import csem
    >>> csem.datasets.iowa_like().shape
    (3000, 40)
    """
    rng = host_generator(rng)
    ability, noise = _standardised(rng.normal(size=(3000, 1))), rng.logistic(size=(3000, 40))
    difficulty = _standardised(rng.normal(size=40))
    table = _tuned(
        lambda s: 0.4 + s[0] * ability - s[1] * difficulty > noise,
        # Wider abilities leave less residual variance, though only a little less.
        lambda p, i, pi: np.array([(40 * 0.00475 / pi) ** 4, i / (40 * (0.00514 - 0.00475))]),
        np.array([1.0, 0.7]),
    )
    return simulated(table, "a 40-item vocabulary test")


@check.public
def ipip_like(*, rng: Rng = 1992) -> pd.DataFrame:
    """Simulated 1–5 ratings of 2000 persons on 10 items. These are not real data.

    Rounded normal effects with the variance components that csemGT's manual gives for a
    conscientiousness scale: 0.434 for persons, 0.136 for items and 1.000 for the residual.

    Parameters
    ----------
    rng : int or numpy.random.Generator
        The seed. The default gives the table of the manual.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    Examples
    --------
    >>> import csem
    >>> csem.datasets.ipip_like().shape
    (2000, 10)
    """
    rng = host_generator(rng)
    effects = [_standardised(rng.normal(size=size)) for size in ((2000, 1), 10, (2000, 10))]
    table = _tuned(
        lambda s: np.clip(np.rint(3.3 + sum(map(np.multiply, s, effects))), 1, 5),
        lambda *sigma2: np.array(sigma2) / [0.434, 0.136, 1.0],
        np.array([0.8, 0.45, 1.15]),
    )
    return simulated(table, "a 10-item personality scale")
