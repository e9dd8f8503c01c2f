"""Tables with NaN for a missing response. NumPy's `where` is slow on a random mask."""

import numpy as np

from csem._backend.arrays import Array, namespace


def filled(x: Array) -> tuple[Array, Array]:
    """`x` with 0 for NaN, and the mask m: 1 for a response and 0 for a hole."""
    xp, present = namespace(x), x == x
    values = np.fmax(x, 0) + np.fmin(x, 0) if xp is np else xp.where(present, x, 0.0)
    return values, xp.astype(present, x.dtype)


def present_range(x: Array, axis: int) -> tuple[Array, Array]:
    """The least and the greatest value that is not NaN; inf and −inf where there is none."""
    xp = namespace(x)
    if xp is np:
        return np.fmin.reduce(x, axis, initial=np.inf), np.fmax.reduce(x, axis, initial=-np.inf)
    present = x == x
    least = xp.min(xp.where(present, x, xp.inf), axis=axis)
    return least, xp.max(xp.where(present, x, -xp.inf), axis=axis)
