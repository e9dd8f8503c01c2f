"""The few numbers, pooled over all persons, that every person's results depend on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csem._backend import Array
from csem._data import Responses
from csem._data.scales import unequal_scales
from csem._errors import warn
from csem._stored import stored
from csem.gt import _kernels as k
from csem.gt._settings import Settings


@stored
@dataclass(frozen=True)
class PooledEstimates:
    """Small, on the host and in float64; sent to wherever a part of the table is."""

    settings: Settings
    n_persons: int
    n_items_d: int
    item_effects: Array
    grand_mean: float
    score_sd: float
    sigma2: k.Effects
    low: float
    high: float
    two_valued: bool
    epsilon: float

    @property
    def n_items(self) -> int:
        return len(self.item_effects)

    @property
    def estimators(self) -> dict[str, k.Estimator]:
        known = k.estimators(self.n_persons, self.n_items_d)
        return {name: known[name] for name in self.settings.estimators}


def pooled_estimates(responses: Responses, settings: Settings, n_items_d: int) -> PooledEstimates:
    moments = responses.moments
    sigma2 = k.Effects(*map(float, k.components(moments)))
    negative = {"sigma2_p": sigma2.person, "sigma2_i": sigma2.item}
    if settings.truncate_vc:
        sigma2 = k.Effects(*(max(value, 0.0) for value in sigma2))
    elif negative := {name: value for name, value in negative.items() if value < 0}:
        shown = " and ".join(f"{name} = {value:.3g}" for name, value in negative.items())
        warn(f"Negative variance component: {shown}. It was used as is; truncate_vc sets it to 0.")
    low, high = float(responses.low.min()), float(responses.high.max())
    mean = float(moments.mean.mean())
    if settings.cutpoint is not None and not low <= settings.cutpoint <= high:
        warn(
            f"cutpoint={settings.cutpoint:g} lies outside the responses ({low:g} to {high:g}). It "
            f"is read as a mean item score; a total score must be divided by {responses.n_items}."
        )
    if responses.n_items < 4:
        warn(
            f"With {responses.n_items} items, the limits of a person's CSEM cannot be trusted: "
            "there is no kurtosis to estimate. Report the smoothed CSEM or the overall SEM instead."
        )
    if not responses.doubted and (scales := unequal_scales(responses.spread, responses.items)):
        warn(
            f"Items are on different scales: {scales}. They were treated as draws from one pool, "
            "which overstates absolute error and spoils its limits. Use a stratified analysis "
            "with a stratum for each scale: reliability(data, strata), or --strata."
        )
    # Only data with no value between their ends reach the Bhatia–Davis bound on the variance.
    variance = sum(k.anova(moments)[1]) / (responses.n_persons * responses.n_items)
    return PooledEstimates(
        settings,
        responses.n_persons,
        n_items_d,
        k.item_effects(moments),
        mean,
        float(np.sqrt(moments.person_ss / moments.n)),
        sigma2,
        low,
        high,
        two_valued=bool(high > low and variance > 0.9999 * (mean - low) * (high - mean)),
        epsilon=responses.epsilon,
    )


class Constants(NamedTuple):
    """`PooledEstimates` as kernels take them: plain numbers."""

    exposure: k.Exposure
    sigma2: k.Effects
    low: float
    high: float
    item_sd: float


def constants_of(pooled: PooledEstimates) -> Constants:
    t, n, d = float(pooled.item_effects.var(ddof=1)), float(pooled.n_items), float(pooled.n_items_d)
    exposure = k.Exposure(n, 1 / pooled.n_persons, t, pooled.sigma2.item, d)
    return Constants(exposure, pooled.sigma2, pooled.low, pooled.high, t**0.5)


def overall_precision(pooled: PooledEstimates, lengths: Array) -> dict[str, Array]:
    """The D study for tests of these lengths, with Φ(λ) if there is a cutpoint."""
    sigma2 = k.Effects(*map(np.float64, pooled.sigma2))
    results = k.decision_study(sigma2, lengths)
    if (cutpoint := pooled.settings.cutpoint) is not None:
        distance, absolute = pooled.grand_mean - cutpoint, results["absolute_error_var"]
        results["phi_lambda"] = k.phi_lambda(
            sigma2, distance, pooled.n_persons, pooled.n_items, absolute
        )
    return results
