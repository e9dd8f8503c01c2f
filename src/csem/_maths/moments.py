"""The first pass over a table: item means and sums of squares, merged across blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    column_major,
    column_sums,
    kernel,
    map_blocks,
    namespace,
    row_sums,
    to_host,
)


class Moments(NamedTuple):
    """Sums over persons, with x_pj = item mean + t_p + e_pj and t_p the centred person mean.

    Splitting off t first keeps the residual sum of squares exact however reliable the test is.
    Leading axes are batch axes.
    """

    n: Array
    mean: Array
    """(J,) item means."""
    residual_ss: Array
    """(J,) Σ_p e²."""
    cross: Array
    """(J,) Σ_p e·t."""
    person_ss: Array
    """Σ_p t²."""

    @property
    def item_variances(self) -> Array:
        squares = self.residual_ss + 2 * self.cross + self.person_ss[..., None]
        return squares / (self.n[..., None] - 1)

    @property
    def total_variance(self) -> Array:
        return self.mean.shape[-1] ** 2 * self.person_ss / (self.n - 1)

    @property
    def total_covariances(self) -> Array:
        """Each item's covariance with the total score."""
        products = self.mean.shape[-1] * (self.cross + self.person_ss[..., None])
        return products / (self.n[..., None] - 1)


def _moments_about(x: Array, centre: Array) -> Moments:
    """Moments of `x − centre`, where `centre` need only be close to the item means."""
    xp, n = namespace(x), x.shape[-2]
    ones = Place.of(x).full((n,), 1.0)
    z = x - centre[..., None, :]
    t = row_sums(z) / x.shape[-1]
    shift = column_sums(ones, z) / n
    shift_t = xp.mean(shift, axis=-1, keepdims=True)
    e = z - t[..., None]
    return Moments(
        xp.full_like(shift_t[..., 0], n),
        shift,
        column_sums(ones, e * e) - n * (shift - shift_t) ** 2,
        column_sums(t, e) - n * (shift - shift_t) * shift_t,
        xp.sum((t - shift_t) ** 2, axis=-1),
    )


@kernel
def table_moments(x: Array) -> Moments:
    """The moments of whole tables `(..., N, J)`."""
    centre = namespace(x).mean(x, axis=-2)
    moments = _moments_about(x, centre)
    return moments._replace(mean=centre + moments.mean)


@kernel
def _block_moments(x: Array) -> tuple[Array, ...]:
    xp, place = namespace(x), Place.of(x)
    x = place.floats(x)
    centre = column_sums(place.full((x.shape[0],), 1.0), x) / x.shape[0]
    results = (centre, xp.min(x, axis=0), xp.max(x, axis=0), *_moments_about(x, centre))
    return tuple(result[None, ...] for result in results)


class Scan(NamedTuple):
    """What the first pass learns, in float64 on the host."""

    moments: Moments
    low: Array
    high: Array


def _merge(blocks: Moments, low: Array, high: Array) -> Scan:
    """Pool moments along the first axis (Chan, Golub and LeVeque, 1983)."""
    n = blocks.n.sum()
    mean = blocks.mean[0] + blocks.n @ (blocks.mean - blocks.mean[0]) / n
    t = (blocks.mean - mean).mean(axis=1)
    e = blocks.mean - mean - t[:, None]
    moments = Moments(
        n,
        mean,
        blocks.residual_ss.sum(axis=0) + blocks.n @ e**2,
        blocks.cross.sum(axis=0) + (blocks.n * t) @ e,
        blocks.person_ss.sum() + blocks.n @ t**2,
    )
    return Scan(moments, low.min(axis=0), high.max(axis=0))


def merge_scans(scans: Sequence[Scan]) -> Scan:
    moments, low, high = zip(*scans, strict=True)
    return _merge(
        Moments(*map(np.stack, zip(*moments, strict=True))), np.stack(low), np.stack(high)
    )


def scan(x: Array, batch: int | None) -> Scan:
    """Read `x` once, block by block. NaN and infinities show in `low` and `high`."""
    length = block_length(Place.of(x), x.shape[1], batch, n_rows=x.shape[0])
    results = to_host(
        map_blocks(lambda block: _block_moments(column_major(block)), x, length=length)
    )
    centre, low, high, *rest = (result.astype(np.float64) for result in results)
    blocks = Moments(*rest)
    return _merge(blocks._replace(mean=centre + blocks.mean), low, high)


def above_noise(m: Moments, magnitude: Array, epsilon: float) -> Moments:
    """Set to 0 the sums of squares that are only rounding error, as in a constant table."""
    xp = namespace(m.mean)
    noise = m.n * (2 * epsilon * magnitude) ** 2
    no_residual, no_person = m.residual_ss <= noise[..., None], m.person_ss <= noise
    return m._replace(
        residual_ss=xp.where(no_residual, 0.0, m.residual_ss),
        cross=xp.where(no_residual | no_person[..., None], 0.0, m.cross),
        person_ss=xp.where(no_person, 0.0, m.person_ss),
    )


def without_rounding_noise(found: Scan, epsilon: float) -> Scan:
    m = above_noise(found.moments, max(-found.low.min(), found.high.max()), epsilon)
    moments = m._replace(mean=np.where(found.low == found.high, found.low, m.mean))
    return found._replace(moments=moments)
