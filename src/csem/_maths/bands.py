"""The true-score band: Wilson's interval, generalized to any bounded responses."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, segment_sum
from csem._maths.intervals import t_quantile
from csem._maths.splines import interpolate
from csem._maths.variances import ratio, variance_bound
from csem._stored import stored

N_DECILES = 10
PRIOR_PERSONS = 5
"""Average persons who join each decile, so that a sparse one leans on the whole sample."""


@stored
class BandModel(NamedTuple):
    """A response's variance at true score μ is φ(μ − low)(high − μ)."""

    low: float
    high: float
    t: float
    means: Array
    phi: Array
    """At each of `means`."""
    possible: tuple[float, float] | None = None
    """The ends of the scale, where items on different scales make it narrower than that."""


def decile_edges(mean: Array, sd: Array) -> Array:
    """Normal deciles of the scores, set off a little so that a common score never sits on one."""
    deciles = np.array([NormalDist().inv_cdf(i / N_DECILES) for i in range(1, N_DECILES)])
    place = Place.of(sd)
    # Equal scores share a decile, whatever rounding did to them.
    return place.xp.where(sd > 0, mean + sd * place.floats(deciles + 1e-3), math.inf)


def decile_of(m: Array, edges: Array) -> Array:
    """How many `edges` each score exceeds. Among so few, comparing beats a search."""
    xp = namespace(m)
    passed = xp.astype(m[..., None, :] > edges[..., None], xp.int8)
    return Place.of(edges).indices(xp.sum(passed, axis=-2, dtype=xp.int8))


def by_decile(m: Array, terms: Sequence[Array], edges: Array) -> Array:
    """(term, decile): sums over the persons whose score `m` lies there."""
    group = decile_of(m, edges)
    return namespace(m).stack([segment_sum(term, group, edges.shape[0] + 1) for term in terms])


@kernel
def decile_sums(m: Array, s2: Array, n: Array, edges: Array, low: float, high: float) -> Array:
    """By group of scores: the count, Σm, Σs², Σ(g + s²/n) and Σn."""
    ones = namespace(m).ones_like(m)
    return by_decile(m, (ones, m, s2, variance_bound(m, low, high) + s2 / n, n * ones), edges)


def decile_shares(sums: Array) -> tuple[Array, Array]:
    """The mean score of each decile that has persons, and its φ = Σs²/Σg, from the first 4 sums."""
    count, total = sums[0], sums.sum(axis=1)
    top, bottom = sums[2:4] + PRIOR_PERSONS * total[2:4, None] / total[0]
    return sums[1, count > 0] / count[count > 0], ratio(top, bottom)[count > 0]


def band_df(item_shares: Array, sizes: Array, residual_df: float) -> float:
    """ν: 1/ν = Σ share_h²/(J_h − 1) + 1/df, by the share of error that is each stratum's items."""
    return float(1 / (item_shares**2 @ (1 / (sizes - 1)) + 1 / residual_df))


def band_model(
    sums: Array,
    item_means: Array,
    member: Array,
    scale: tuple[float, float, bool, tuple[float, float] | None],
    level: float,
) -> tuple[BandModel, float]:
    """From the `decile_sums`: the band's constants, and the degrees of freedom of its t.

    `member` is (item, stratum). `scale` has its ends, whether it is two-valued, and `possible`.
    """
    (low, high, two_valued, possible), sizes = scale, member.sum(axis=0)
    (n_persons, _, s2, _, n_responses), nu = sums.sum(axis=1), math.inf
    if not two_valued and s2 > 0:
        between = np.array([item_means[own > 0].var(ddof=1) for own in member.T])
        shares = sizes / len(member) * between * n_persons / s2
        nu = band_df(shares, sizes, n_responses - n_persons * len(sizes))
    return BandModel(low, high, t_quantile(nu, level), *decile_shares(sums), possible), nu


@kernel
def band_limits(m: Array, n: Array, model: BandModel) -> tuple[Array, Array]:
    """The roots μ of (m − μ)² = q(μ − L)(H − μ), with q = t²φ/n."""
    xp, (low, high, t, means, phi, possible) = namespace(m), model
    q, g = t * t * interpolate(m, means, phi) / n, variance_bound(m, low, high)
    centre, half = m + q * (low + high) / 2, xp.sqrt(q * g + (q * (high - low) / 2) ** 2)
    bottom, top = possible or (low, high)
    least = xp.maximum((centre - half) / (1 + q), bottom)
    most = xp.minimum((centre + half) / (1 + q), top)
    # At an end of the scale, rounding or prorating must not leave a score outside its own band.
    return xp.maximum(xp.minimum(least, m), low), xp.minimum(xp.maximum(most, m), high)
