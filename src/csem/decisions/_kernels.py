"""What a stratified band takes from a row, and a classification's accuracy and consistency.

Those are computed on the host, from the chances of each category. Leading axes are replicates.
"""

import numpy as np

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


STATISTICS = ("accuracy", "consistency", "kappa", "false_positive", "false_negative")
FINE, COARSE = 32, 8
"""Nodes per unit of the tanh–sinh rule. The coarse one is good to 3e-7."""


def nodes(below: Array, density: int) -> tuple[Array, Array]:
    """Probabilities and weights, (category, node), from the share `below` each true cut.

    Each true category is integrated by itself, so that no node straddles a cut.
    """
    t = np.arange(-3 * density, 3 * density + 1) / density
    v = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * v * (1 - v)
    mass = np.diff(below, prepend=0, append=1)
    start = np.concatenate([0 * below[..., :1], below], axis=-1)
    probability = np.clip(start[..., None] + mass[..., None] * v, 1e-15, 1 - 1e-15)
    return probability, mass[..., None] * weights / weights.sum()


def chances(at_or_above: Array) -> Array:
    """The chance of each category, from the chances of reaching each cut."""
    return 0.0 - np.diff(at_or_above, prepend=1, append=0)


def tables(p: Array, weights: Array) -> tuple[Array, Array]:
    """A (true, observed) and B (first form, second form), from p (true, node, observed)."""
    weighted = p * weights[..., None]
    return weighted.sum(axis=-2), (weighted.swapaxes(-1, -2) @ p).sum(axis=-3)


def _statistics(a: Array, b: Array) -> Array:
    right, same = (np.trace(table, axis1=-2, axis2=-1) for table in (a, b))
    chance = (b.sum(axis=-1) ** 2).sum(axis=-1)
    kappa = (same - chance) / np.where(chance < 1 - 1e-14, 1 - chance, np.nan)
    errors = (part.sum(axis=(-2, -1)) for part in (np.triu(a, 1), np.tril(a, -1)))
    return np.stack([right, same, kappa, *errors], axis=-1)


def statistics(a: Array, b: Array) -> Array:
    """(decision, statistic): over all categories, and then at each cut alone."""
    levels = np.arange(a.shape[-1])
    sides = [np.array([levels < cut, levels >= cut], dtype=float) for cut in levels[1:]]
    each = [_statistics(side @ a @ side.T, side @ b @ side.T) for side in sides]
    return np.stack([_statistics(a, b), *each], axis=-2)


def agreement(a: Array, b: Array) -> dict[str, Array]:
    """The `statistics` of one pair of tables, by name."""
    return dict(zip(STATISTICS, statistics(a, b).T, strict=True))
