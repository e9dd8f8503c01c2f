"""The few numbers, pooled over all persons, that every person's results depend on."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, namespace, sqrt
from csem._maths.variances import ratio
from csem._stored import stored
from csem.gt import _kernels as k
from csem.gt._estimate.rows import OwnItems
from csem.gt._settings import Settings

FULL_LEVERAGE = 0.9999
"""Somebody who alone fixes their items' effects has no residuals to speak of."""


@stored
class Incompleteness(NamedTuple):
    """What an incomplete table adds to `PooledEstimates`."""

    own_length: bool
    """Whether each person's D is their own number of responses."""
    counts: Array
    """The numbers of responses that occur, ascending."""
    answered: Array
    item_means: Array
    adjusted_mean: float
    mean_noise: float
    """σ²_pi's weight in the variance of that mean."""


@stored
@dataclass(frozen=True)
class PooledEstimates:
    """Small, on the host and in float64; sent to wherever a part of the table is."""

    settings: Settings
    n_persons: int
    n_items_d: float
    item_effects: Array
    grand_mean: float
    """The mean of the observed scores, whose SD is `score_sd`."""
    score_sd: float
    sigma2: k.Effects
    low: float
    high: float
    two_valued: bool
    epsilon: float
    missing_answers: Incompleteness | None = None
    mixed_range: tuple[float, float] | None = None

    @property
    def n_items(self) -> int:
        return len(self.item_effects)

    @property
    def projected(self) -> bool:
        """Whether the results are for another test than the one that the persons answered."""
        return (
            not self.missing_answers.own_length
            if self.missing_answers
            else self.n_items_d != self.n_items
        )

    @property
    def total_range(self) -> tuple[float, float]:
        """The lowest and the highest total that the responses allow."""
        ends = self.mixed_range or (self.low, self.high)
        low, high = (float(f"{self.n_items * end:.14g}") for end in ends)
        return low, high

    @property
    def cutpoint(self) -> float | None:
        """The settings', unless it is no possible mean score: then it is a slip."""
        cutpoint = self.settings.cutpoint
        low, high = self.mixed_range or (self.low, self.high)
        return cutpoint if cutpoint is not None and low <= cutpoint <= high else None

    @property
    def counts(self) -> Array:
        return self.missing_answers.counts if self.missing_answers else np.array([self.n_items])

    @property
    def estimators(self) -> dict[str, k.Estimator]:
        """The chosen estimators, for a complete table."""
        known = k.estimators(self.n_persons, self.n_items_d)
        return {name: known[name] for name in self.settings.estimators}


def own_item_component(own: OwnItems, sigma2: k.Effects, least: float) -> Array:
    """σ²_ip = t − η·σ²_pi, the item component of a person's own items."""
    return namespace(own.n).maximum(own.spread - own.leverage * sigma2.residual, least)


class Constants(NamedTuple):
    """`PooledEstimates` as kernels take them: plain numbers, or for a batch of tables (..., 1)."""

    complete: k.AnsweredItems
    sigma2: k.Effects
    low: float
    high: float
    per_width: float
    """1/(H − L), or 0."""
    item_sd: float
    item_share: float
    """ρ = σ²_i/(σ²_i + σ²_pi), at least 0."""
    own_length: float = 0.0
    least_sigma2_i: float = -math.inf

    def answered_items(self, own: OwnItems | None) -> k.AnsweredItems:
        if own is None:
            return self.complete
        sigma2_i = own_item_component(own, self.sigma2, self.least_sigma2_i)
        leverage = namespace(own.n).where(own.leverage < FULL_LEVERAGE, own.leverage, math.nan)
        d = self.own_length * own.n + (1 - self.own_length) * self.complete.d
        return k.AnsweredItems(own.n, leverage, own.spread, sigma2_i, d)


def constants_from(
    shape: tuple[int, int], t: Array, sigma2: k.Effects, low: Array, high: Array, d: Array
) -> Constants:
    """The constants of complete tables of that `shape`, whose item effects vary by `t`."""
    complete = k.AnsweredItems(float(shape[1]), 1 / shape[0], t, sigma2.item, d)
    share = ratio(namespace(t).maximum(sigma2.item, 0.0), sigma2.item + sigma2.residual)
    return Constants(
        complete=complete,
        sigma2=sigma2,
        low=low,
        high=high,
        per_width=ratio(1.0, high - low),
        item_sd=sqrt(t),
        item_share=share,
    )


def constants_of(pooled: PooledEstimates) -> Constants:
    shape = (pooled.n_persons, pooled.n_items)
    t = k.item_spread(pooled.item_effects)
    c = constants_from(shape, t, pooled.sigma2, pooled.low, pooled.high, pooled.n_items_d)
    own_length = float(bool(pooled.missing_answers and pooled.missing_answers.own_length))
    least = 0.0 if pooled.settings.truncate_vc else -math.inf
    # NumPy's own floats would widen float32 arrays.
    numbers: Any = {
        name: float(getattr(c, name)) for name in ("per_width", "item_sd", "item_share")
    }
    complete = k.AnsweredItems(*map(float, c.complete))
    return c._replace(complete=complete, own_length=own_length, least_sigma2_i=least, **numbers)


def phi_lambda(pooled: PooledEstimates, cutpoint: Array, absolute: Array) -> Array:
    sigma2 = k.Effects(*map(np.float64, pooled.sigma2))
    n = pooled.n_persons
    j = pooled.n_items
    mean, noise = pooled.grand_mean, 1 / (n * j)
    if missing := pooled.missing_answers:
        mean, noise = missing.adjusted_mean, missing.mean_noise
    return k.phi_lambda(sigma2, mean - cutpoint, n, j, noise, absolute)


def overall_precision(pooled: PooledEstimates, lengths: Array) -> dict[str, Array]:
    """The D study for tests of these lengths, with Φ(λ) if there is a cutpoint."""
    results = k.decision_study(k.Effects(*map(np.float64, pooled.sigma2)), lengths)
    if (cutpoint := pooled.settings.cutpoint) is not None:
        results["phi_lambda"] = phi_lambda(pooled, cutpoint, results["absolute_error_var"])
    return results
