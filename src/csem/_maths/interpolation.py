"""Linear interpolation, which the Array API standard lacks."""

from csem._backend import Array, kernel, namespace


@kernel
def interpolate(x: Array, knots: Array, values: Array) -> Array:
    """The broken line through (`knots`, `values`) at `x`, constant beyond its ends."""
    xp = namespace(x)
    slopes = (values[1:] - values[:-1]) / (knots[1:] - knots[:-1])
    slopes = xp.concat([0 * values[:1], slopes, 0 * values[:1]])
    piece = xp.searchsorted(knots, x, side="right")
    start, height = (xp.take(xp.concat([v[:1], v]), piece) for v in (knots, values))
    return height + xp.take(slopes, piece) * (x - start)
