"""A ratio of two sums as a broken line in the score, with knots at −2, −1, 0, 1 and 2 SDs.

Knots are on the last axis of sums and heights. Leading axes are batch axes.
"""

from csem._backend import Array, Place, namespace
from csem._maths.variances import bounded, ratio

_OUTERMOST = 2


def tents(z: Array) -> Array:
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
