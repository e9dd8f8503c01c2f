"""Persons × items tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array, host_generator, to_host
from csem._calls import DataError
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data.tables import VectorLike, as_numbers
from csem.datasets._frames import shape, simulated

if TYPE_CHECKING:
    import pandas as pd


@check.public
def simulate_binary(
    n_persons: int = 1000, n_items: int = 40, *, item_sd: float = 1.0, rng: Rng = None
) -> pd.DataFrame:
    """Simulated 0/1 responses from the Rasch model, with standard normal abilities.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    n_items : int
        Items in the test.
    item_sd : float
        The SD of the item difficulties, in logits.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_binary(200, 10, rng=1).shape
    (200, 10)
    """
    (n, j), rng = shape(n_persons, n_items), host_generator(rng)
    difficulty = rng.normal(0, check.number("item_sd", item_sd, least=0), j)
    correct = rng.normal(size=(n, 1)) - difficulty > rng.logistic(size=(n, j))
    return simulated(correct.astype(np.int64), "0/1 responses from the Rasch model")


@check.public
def simulate_continuous(
    n_persons: int = 1000,
    n_items: int = 10,
    *,
    mean: float = 0.0,
    sigma2_p: float = 1.0,
    sigma2_i: float = 0.25,
    sigma2_pi: float = 1.0,
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulated scores: the mean plus normal person, item and residual effects.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    n_items : int
        Items in the test.
    mean : float
        The grand mean.
    sigma2_p : float
        The variance of the persons' effects.
    sigma2_i : float
        The variance of the items' effects.
    sigma2_pi : float
        The residual variance.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_continuous(200, 10, rng=1).shape
    (200, 10)
    """
    (n, j), rng = shape(n_persons, n_items), host_generator(rng)
    effects = {
        "sigma2_p": (sigma2_p, (n, 1)),
        "sigma2_i": (sigma2_i, (j,)),
        "sigma2_pi": (sigma2_pi, (n, j)),
    }
    values = check.number("mean", mean) + sum(
        rng.normal(0, check.number(name, variance, least=0) ** 0.5, size)
        for name, (variance, size) in effects.items()
    )
    return simulated(values, "normal person, item and residual effects")


@check.public
def simulate_likert(
    n_persons: int = 1000,
    n_items: int = 10,
    *,
    n_categories: int = 5,
    shift: float = 0.0,
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulated ratings from 1 to `n_categories`: normal effects, rounded and clipped.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    n_items : int
        Items in the test.
    n_categories : int
        Categories of the rating scale.
    shift : float
        Moves the mean from the middle of the scale, in categories, which skews the data.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_likert(200, 10, rng=1).shape
    (200, 10)
    """
    top = check.whole("n_categories", n_categories, 2)
    latent = simulate_continuous(n_persons, n_items, sigma2_p=0.6, sigma2_i=0.16, rng=rng)
    values = (1 + top) / 2 + check.number("shift", shift) + latent.to_numpy() * (top - 1) / 4
    return simulated(np.clip(np.rint(values), 1, top).astype(np.int64), "Likert ratings")


@check.public
def simulate_retest(
    n_persons: int = 300,
    n_items: int = 10,
    *,
    change: VectorLike = 0.0,
    day_sd: float = 0.3,
    rng: Rng = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulated symptom ratings from 0 to 3, with many at 0, of the same persons at two occasions.

    Persons keep their leaning to some items.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    n_items : int
        Items in the test.
    change : number or vector
        How far everybody's trait moves, or each person's, in SDs.
    day_sd : float
        The SD of good and bad days, on that scale.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    (DataFrame, DataFrame)
        The first and the second occasion, each with one row per person.

    Examples
    --------
    >>> import csem
    >>> first, second = csem.datasets.simulate_retest(200, 10, change=-0.5, rng=1)
    >>> bool(second.to_numpy().mean() < first.to_numpy().mean())
    True
    """
    (n, j), rng = shape(n_persons, n_items), host_generator(rng)
    shift = to_host(as_numbers(change, "change").values).astype(float)
    if shift.shape not in ((), (n,)) or not np.isfinite(shift).all():
        raise DataError(f"change must be one finite number, or one for each of the {n:,} persons.")
    lasting = rng.normal(size=(n, 1)) + rng.normal(0, 0.3, j) + rng.normal(0, 0.5, (n, j))

    def occasion(moved: Array) -> pd.DataFrame:
        day = moved + rng.normal(0, check.number("day_sd", day_sd, least=0), n)
        latent = lasting + day[:, None] + rng.normal(0, 0.8, (n, j))
        return simulated(np.digitize(latent, [0, 1, 2]), "symptom ratings at one of two occasions")

    return occasion(0.0), occasion(shift)
