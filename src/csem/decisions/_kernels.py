"""The true-score band: Wilson's interval, generalized to any bounded responses."""

from __future__ import annotations

from typing import NamedTuple

from csem._backend import Array, Place, kernel, namespace, segment_sum
from csem._maths.interpolation import interpolate
from csem._stored import stored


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


@kernel
def stratified_rows(x: Array, member: Array) -> tuple[Array, Array]:
    """Each row's mean, and its variance within the strata, averaged over the items."""
    xp, x = namespace(member), Place.of(member).floats(x)
    sizes, totals = xp.sum(member, axis=0), x @ member
    u = x - (totals / sizes) @ member.mT
    unbias, n_items = member @ (sizes / (sizes - 1)), x.shape[1]
    return xp.sum(totals, axis=1) / n_items, (u * u) @ unbias / n_items


@kernel
def decile_sums(m: Array, s2: Array, n: Array, edges: Array, low: float, high: float) -> Array:
    """By group of scores: the count, Σm, Σs², Σ(g + s²/n) and Σn."""
    xp, ones = namespace(m), namespace(m).ones_like(m)
    group = xp.searchsorted(edges, m)
    terms = (ones, m, s2, (m - low) * (high - m) + s2 / n, n * ones)
    return xp.stack([segment_sum(term, group, edges.shape[0] + 1) for term in terms])


@kernel
def band_limits(m: Array, n: Array, model: BandModel) -> tuple[Array, Array]:
    """The roots μ of (m − μ)² = q(μ − L)(H − μ), with q = t²φ/n."""
    xp, (low, high, t, means, phi, possible) = namespace(m), model
    q, g = t * t * interpolate(m, means, phi) / n, xp.maximum((m - low) * (high - m), 0.0)
    centre, half = m + q * (low + high) / 2, xp.sqrt(q * g + (q * (high - low) / 2) ** 2)
    bottom, top = possible or (low, high)
    least, most = (
        xp.maximum((centre - half) / (1 + q), bottom),
        xp.minimum((centre + half) / (1 + q), top),
    )
    # At an end of the scale, rounding or prorating must not leave a score outside its own band.
    return xp.maximum(xp.minimum(least, m), low), xp.minimum(xp.maximum(most, m), high)
