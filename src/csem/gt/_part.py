"""Persons × items as one part of a longer test, such as a stratum, complete or not."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, map_arrays, namespace, to_host
from csem._backend.parts import Parts
from csem._data.checked import as_responses
from csem._maths.variances import snap
from csem.gt import _kernels as k
from csem.gt._columns.distribution import sample_of
from csem.gt._columns.shrinkage import Sample, curve_variances, fitted_to
from csem.gt._estimate.components import (
    Decomposition,
    link_items,
    of_complete_table,
    of_incomplete_table,
)
from csem.gt._estimate.pooled import FULL_LEVERAGE, own_item_component
from csem.gt._estimate.rows import ItemBasis, OwnItems, RowStatistics, block_statistics


@kernel
def _one_item_errors(rows: RowStatistics, sigma2: k.Effects, least: float) -> tuple[Array, Array]:
    assert rows.own is not None
    xp, own = namespace(rows.s2), rows.own
    estimators = k.estimators_at(own.leverage, 1.0)
    item = own_item_component(own, sigma2, least)
    relative = k.error_variance(rows.s2, rows.c, item, estimators["relative_full"])
    return (
        xp.where(own.n > 1, rows.s2, sigma2.item + sigma2.residual),
        xp.where(own.leverage < FULL_LEVERAGE, relative, sigma2.residual),
    )


@kernel
def _one_item_curves(rows: RowStatistics, telling: Array, sample: Sample) -> Array:
    assert rows.own is not None
    xp, own = namespace(rows.s2), rows.own
    own_rows = map_arrays(lambda values: xp.take(values, telling), rows)
    model = fitted_to(own_rows, sample)
    t = xp.where(own.n > 1, own.spread, model.usual_spread[0, :])
    return curve_variances(rows.score, own.n, t, model)


@kernel
def residuals(x: Array, effects: Array) -> Array:
    """e, with 0 for a missing answer."""
    _, _, u, _, d = k.answered_deviations(x, effects)
    return u - d


class Part(NamedTuple):
    x: Array
    found: Decomposition
    effects: Array
    inverse: Array
    """K, as in `Links`. Of a complete table it is just 1/N, which acts alike on contrasts."""
    rows: RowStatistics
    low: float
    high: float
    mean: float
    """The mean of the persons' scores, adjusted for the items that they answered."""
    mean_noise: float
    item_noise: float
    """σ²_pi's weight in the variance of the item effects, as `mean_noise` is in the mean's."""

    def one_item_errors(self, truncate: bool) -> dict[str, Array]:
        """V_p for a test of one item. Whoever's responses cannot tell it gets the overall one."""
        least = 0.0 if truncate else -math.inf
        sigma2 = self.found.sigma2
        errors = _one_item_errors(self.rows, sigma2._replace(item=max(sigma2.item, least)), least)
        return dict(zip(("absolute", "relative_full"), errors, strict=True))

    def one_item_curves(self) -> Array:
        """The curve's variance for a test of one item: (error type, person).

        Persons with a single response tell nothing of it, but have a place on it.
        """
        assert self.rows.own is not None
        telling = np.flatnonzero(to_host(self.rows.own.n) > 1)
        scores = to_host(self.rows.score).astype(float)[telling]
        sample = sample_of(self.low, self.high, float(scores.mean()), float(scores.std()))
        return _one_item_curves(self.rows, Place.of(self.x).indices(telling), sample)


@kernel
def _with_every_item(rows: RowStatistics, effects: Array) -> RowStatistics:
    """The rows of a complete table, described as those of a table with missing answers are."""
    n = rows.score.shape[0]
    j = effects.shape[0]
    ones = namespace(effects).ones_like(rows.score)
    spread = ones * (effects @ effects) / (j - 1)
    own = OwnItems(n=ones * j, leverage=ones / n, spread=spread, effect=0 * ones, pattern=None)
    return rows._replace(own=own)


def analyse_part(x: Array, items: Sequence[Hashable]) -> Part:
    """`x` has NaN for a missing answer. Unlike in `csem_gt`, a person with one answer stays."""
    responses = as_responses(x, items)
    place = Place.of(x)
    n, j = x.shape
    low, high = float(responses.low.min()), float(responses.high.max())
    noise = 8 * responses.epsilon * max(abs(low), abs(high))
    if responses.missing_answers:
        links = link_items(responses, None)
        links = links._replace(effects=snap(links.effects, 0.0, noise))
        effects, inverse = links.effects, links.inverse
        rows = block_statistics(x, place.put(ItemBasis(effects, low, high, inverse)), exact=False)
        assert rows.own is not None
        # Without it, the rows of parts of any length have one shape, and share compiled kernels.
        rows = rows._replace(own=rows.own._replace(pattern=None))
        found = of_incomplete_table(responses, links, Parts([rows]), own_length=True)
        assert found.missing_answers
        mean, mean_noise = found.missing_answers.adjusted_mean, found.missing_answers.mean_noise
        item_noise = inverse.trace() / (j - 1)
    else:
        found = of_complete_table(responses)
        mean = found.score_mean
        mean_noise = 1 / (n * j)
        item_noise = 1 / n
        effects = snap(responses.moments.mean - mean, 0.0, noise)
        inverse = np.array([1 / n])
        basis = place.put(ItemBasis(effects, low, high))
        rows = _with_every_item(block_statistics(x, basis, exact=False), basis.effects)
    sigma2 = k.Effects(*(0.0 if abs(value) <= noise**2 else value for value in found.sigma2))
    return Part(
        x=x,
        found=found._replace(sigma2=sigma2),
        effects=effects,
        inverse=inverse,
        rows=rows,
        low=low,
        high=high,
        mean=mean,
        mean_noise=mean_noise,
        item_noise=item_noise,
    )
