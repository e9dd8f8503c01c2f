"""The one search for the roots of many equations at once."""

from collections.abc import Callable

from csem._backend import Array, Place, bounded, fold

_N_SECANTS = 3


def falling_root(
    residual: Callable[[Array], Array], low: Array, high: Array, n_bisections: int
) -> Array:
    """Where each `residual`, positive at `low` and negative at `high`, is 0.

    Bisection finds the root's neighbourhood, and secants within the bracket then find its digits.
    """
    place = Place.of(low)
    xp = place.xp

    def guess(ends: tuple[Array, ...], bisect: Array | bool) -> Array:
        low, high, at_low, at_high = ends
        drop = at_low - at_high
        secant = bounded(at_low / xp.where(drop > 0, drop, 1.0), 0.0, 1.0)
        return low + (high - low) * (secant if bisect is False else xp.where(bisect, 0.5, secant))

    def narrow(ends: tuple[Array, ...], row: tuple[Array]) -> tuple[tuple[Array, ...], None]:
        x = guess(ends, row[0])
        value = residual(x)
        moved = ((x, ends[1], value, ends[3]), (ends[0], x, ends[2], value))
        return tuple(xp.where(value > 0, a, b) for a, b in zip(*moved, strict=True)), None

    schedule = place.arange(n_bisections + _N_SECANTS) < n_bisections
    return guess(fold(narrow, (low, high, residual(low), residual(high)), (schedule,))[0], False)
