"""What a longer or shorter test would achieve."""

from __future__ import annotations

from csem._backend import Array, Place, precise
from csem._data.tables import VectorLike, as_numbers, require_values
from csem._errors import DataError
from csem._options import public


@public
def spearman_brown(
    reliability: VectorLike, *, ratio: VectorLike | None = None, target: VectorLike | None = None
) -> Array:
    """The reliability of a longer or shorter test, or the length that reaches a target.

    Give either `ratio` or `target`. Numbers and arrays broadcast.

    Parameters
    ----------
    reliability : number or array
        Of the test as it is.
    ratio : number or array, optional
        The new length over the present one.
    target : number or array, optional
        The reliability to reach.

    Returns
    -------
    scalar or array
        With `ratio`, the new reliability. With `target`, the ratio that it takes.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> round(float(csem.spearman_brown(0.7, ratio=2)), 2)
    0.82
    >>> round(float(csem.spearman_brown(0.7, target=0.9)), 2)
    3.86
    """
    if (ratio is None) == (target is None):
        raise DataError("Give either ratio (new length over old) or target (a reliability).")
    name, given = ("ratio", ratio) if target is None else ("target", target)
    place = Place.of(reliability, given)
    with precise(reliability, given):
        rho, other = (
            place.floats(as_numbers(value, label).values)
            for value, label in ((reliability, "reliability"), (given, name))
        )
        between = "It must lie between 0 and 1, both excluded."
        require_values(rho, (rho > 0) & (rho < 1), "reliability", between)
        if target is None:
            allowed = (other > 0) & place.xp.isfinite(other)
            require_values(other, allowed, name, "It must be positive.")
            return other * rho / (1 + (other - 1) * rho)
        require_values(other, (other > 0) & (other < 1), name, between)
        return other * (1 - rho) / (rho * (1 - other))
