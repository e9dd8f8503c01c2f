"""What a stratified band takes from a row. The band's own equations are in `_maths.bands`."""

from __future__ import annotations

from csem._backend import Array, Place, kernel, namespace


@kernel
def stratified_rows(x: Array, member: Array) -> tuple[Array, Array]:
    """Each row's mean, and its variance within the strata, averaged over the items."""
    xp, x = namespace(member), Place.of(member).floats(x)
    sizes, totals = xp.sum(member, axis=0), x @ member
    u = x - (totals / sizes) @ member.mT
    unbias, n_items = member @ (sizes / (sizes - 1)), x.shape[1]
    return xp.sum(totals, axis=1) / n_items, (u * u) @ unbias / n_items


@kernel
def powers(z: Array) -> Array:
    """z, z², z³ and z⁴ of a column."""
    return namespace(z).concat([z, z * z, z**3, z**4], axis=1)
