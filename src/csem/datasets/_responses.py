"""Persons × items tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from csem import _options as check
from csem._backend import Array, host_generator, to_host
from csem._data.tables import VectorLike, as_numbers
from csem._errors import DataError
from csem._options import Rng
from csem.datasets._frames import shape, simulated

if TYPE_CHECKING:
    import pandas as pd


@check.public
def simulate_binary(
    n_persons: int = 1000, n_items: int = 40, *, item_sd: float = 1.0, rng: Rng = None
) -> pd.DataFrame:
    """Simulated 0/1 responses from the Rasch model, with standard normal abilities."""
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
    """Simulated scores: the mean plus normal person, item and residual effects."""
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

    `shift` moves the mean from the middle of the scale, in categories, which skews the data.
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

    `change` moves everybody's trait, or each person's, in SDs. `day_sd` is the SD of good and bad
    days on that scale. Persons keep their leaning to some items.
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
