"""McDonald's ω of a table, and of its resamples."""

from __future__ import annotations

from functools import partial
from operator import attrgetter

import numpy as np

from csem._backend import Array, Place, epsilon, is_traced, kernel, namespace, precise, to_host
from csem._data.holes import PairwiseMoments, pairwise_covariances, pairwise_moments
from csem._doubts import doubt
from csem._errors import DataError, listing
from csem._maths.resampling import FeatureRows, JackknifeFeatures, Statistic
from csem.classical._factor import LEAST_UNIQUE, one_factor
from csem.classical._input import Scores
from csem.classical._omega_of_long_tests import CentredResponses
from csem.classical._pairwise_bootstrap import pair_features

MOST_ITEMS, MOST_ITEMS_RESAMPLED = 5000, 500
_MOST_ITEMS_PAIRED = 100
"""With more, it costs less to go back to the responses than to form each resample's covariances."""


@kernel
def _batch_covariances(x: Array) -> Array:
    z = x - x[..., :1, :]  # So that a constant item is exactly 0.
    z = z - namespace(x).mean(z, axis=-2, keepdims=True)
    return z.mT @ z / (x.shape[-2] - 1)


def _covariances(scores: Scores) -> Array:
    """Of one checked table, on the host in float64; of a batch, where it is."""
    if scores.responses is None:
        return _batch_covariances(scores.x)
    m, checked = scores.moments, scores.checked
    if not isinstance(m, PairwiseMoments):
        values = checked.parts.map(attrgetter("values"))
        m = pairwise_moments(values, checked.n_persons, m.mean, sampled=False)
    varies = checked.high > checked.low
    return m.covariances * np.outer(varies, varies)


def estimate_omega(scores: Scores, most_items: int = MOST_ITEMS) -> Array:
    checked = scores.responses
    varying = int((checked.high > checked.low).sum()) if checked else scores.n_items
    if varying < 3 or scores.n_items > most_items:
        raise DataError(
            f"Omega takes from 3 items that vary to {most_items:,} items here, and the data have "
            f"{varying if varying < 3 else scores.n_items:,}. Use alpha instead."
        )
    s = _covariances(scores)
    if isinstance(scores.moments, PairwiseMoments):
        used = s.diagonal() > 0
        if np.linalg.eigvalsh(s[used][:, used])[0] <= 0:
            doubt(
                "Omega is missing: covariances from different persons do not fit together here "
                "(their matrix is not positive definite). Report alpha, or use complete rows."
            )
            return np.float64(np.nan)
    with precise(s):
        factor = one_factor(s)
    if is_traced(s):
        return factor.omega
    if at_bound := sorted(set(to_host(factor.at_bound).nonzero()[-1].tolist())):
        doubt(
            "For omega, the unique variance of item "
            f"{listing(scores.items[j] for j in at_bound)} fell to its bound, "
            f"{LEAST_UNIQUE:.1%} of the item's variance. The factor is then little more than that "
            "item, as with few persons or two items that are nearly copies. Prefer alpha."
        )
    if not to_host(factor.converged).all():
        doubt("The factor behind omega did not settle: the items have too little in common.")
    return factor.omega


@kernel
def _features(x: Array, centre: Array) -> Array:
    """Each person's zzᵀ and z, in one row."""
    xp, z = namespace(centre), Place.of(centre).floats(x) - centre
    extended = xp.concat([z, xp.ones_like(z[:, :1])], axis=1)
    return xp.reshape(extended[:, :, None] * z[:, None, :], (x.shape[0], -1))


@kernel
def _from_sums(sums: Array, *, n: int, j: int, holes: bool) -> Array:
    """The covariances. An item that a resample leaves constant gets exact zeros."""
    xp, sums = namespace(sums), namespace(sums).reshape(sums, (sums.shape[0], -1, j))
    if holes:
        counts, squares = sums[:, :j, :], sums[:, 2 * j :, :]
        s = pairwise_covariances(counts, sums[:, j : 2 * j, :], squares)
    else:
        counts, squares, total = n, sums[:, :j, :], sums[:, j:, :]
        s = (squares - total.mT * total / n) / (n - 1)
    varies = xp.linalg.diagonal(s) > 100 * epsilon(s) * xp.linalg.diagonal(squares / counts)
    return xp.where(varies[:, :, None] & varies[:, None, :], s, 0.0)


def resampled_omega(scores: Scores) -> Statistic[JackknifeFeatures]:
    """ω under any weights, as (replicate, 1)."""
    j, holes, mean = scores.n_items, bool(scores.checked.holes), scores.moments.mean
    if holes:
        features = pair_features(scores.x, mean)
    elif j > _MOST_ITEMS_PAIRED:
        persons = CentredResponses(scores.x, mean, one_factor(_covariances(scores)))
        return Statistic(persons, persons.omega)
    else:
        products = partial(_features, centre=scores.place.floats(mean))
        features = FeatureRows(products, scores.x, (j + 1) * j)

    def of_sums(sums: Array, n: int) -> Array:
        return one_factor(_from_sums(sums, n=n, j=j, holes=holes)).omega[:, None]

    return Statistic(features, of_sums)
