"""Broken lines: linear interpolation, and a linear spline with knots at −2, −1, 0, 1 and 2 SDs.

A spline's knots are on the last axis of its sums and heights. Leading axes are batch axes.
"""

from csem._backend import Array, Place, bounded, kernel, namespace
from csem._maths.variances import ratio


@kernel
def interpolate(x: Array, knots: Array, values: Array) -> Array:
    """The broken line through (`knots`, `values`) at `x`, constant beyond its ends."""
    xp = namespace(x)
    slopes = (values[1:] - values[:-1]) / (knots[1:] - knots[:-1])
    slopes = xp.concat([0 * values[:1], slopes, 0 * values[:1]])
    piece = xp.searchsorted(knots, x, side="right")
    start, height = (xp.take(xp.concat([v[:1], v]), piece) for v in (knots, values))
    return height + xp.take(slopes, piece) * (x - start)


_OUTERMOST = 2


def spline_basis(z: Array) -> Array:
    """B_k = max(1 − |z − k|, 0) of standard scores: (..., N) → (..., knot, N). They sum to 1."""
    knots = Place.of(z).arange(2 * _OUTERMOST + 1)[:, None] - _OUTERMOST
    distance = abs(bounded(z, -_OUTERMOST, _OUTERMOST)[..., None, :] - knots)
    return namespace(z).maximum(1 - distance, 0.0)


def heights(top: Array, bottom: Array, count: Array, prior: float) -> Array:
    """θ_k = (N_k·p_k + prior·o)/(N_k + prior), from ΣB·y, ΣB·h and N_k = ΣB.

    p_k = ΣB·y/ΣB·h is the ratio near a knot, and o = Σy/Σh the one overall. So a knot with few
    persons leans on the whole sample.
    """
    xp = namespace(top)
    overall = ratio(*(xp.sum(sums, axis=-1, keepdims=True) for sums in (top, bottom)))
    near = xp.where(bottom > 0, ratio(top, bottom), overall)
    return (count * near + prior * overall) / (count + prior)
