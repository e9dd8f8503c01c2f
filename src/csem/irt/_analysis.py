"""Reliability and CSEMs of raw and scale scores under an IRT model (Kolen, Zeng, Hanson, 1996)."""

from __future__ import annotations

from csem import _options as check
from csem._backend import Array, Device, Library, Place, precise
from csem._data.conversion import load_conversion
from csem._data.tables import TableLike, as_numbers, require_values
from csem._errors import DataError
from csem._maths.quadrature import normal_grid
from csem.irt import _kernels as k
from csem.irt._result import IRTReliability, Quadrature
from csem.irt._test import load_test, population_of, source_of
from csem.irt._theta import SCALING
from csem.rasch import RaschFit


def _quadrature(place: Place, n_nodes: int, limit: float) -> Quadrature:
    n = check.whole("n_nodes", n_nodes, 2, 100_000)
    return Quadrature(*normal_grid(place, n, check.number("limit", limit, above=0)))


@check.public
def rel_test(
    items: TableLike | RaschFit,
    conversion: TableLike | None = None,
    *,
    n_nodes: int = 101,
    scaling: float = SCALING,
    mean: float | None = None,
    sd: float | None = None,
    lowest: int | None = None,
) -> IRTReliability:
    """Reliability and CSEMs of the raw score and, with a conversion table, the scale score.

    Parameters
    ----------
    items, scaling
        As in `info`.
    conversion : table or vector, optional
        As in `csem_binomial`.
    n_nodes : int
        Quadrature nodes on ±5 SDs.
    mean, sd : float, optional
        As in `rel_info`.
    lowest : int, optional
        The score of an item's lowest category. By default 0, or 1 if the conversion table runs over
        just the totals of items that count from 1.
    """
    mean, sd = population_of(items, mean, sd)
    with precise(*source_of(items)):
        bank, n, place = test = load_test(items, scaling)
        test.require_totals()
        table = None if conversion is None else load_conversion(conversion)
        low = test.lowest_total(lowest, table)
        grid = _quadrature(place, n_nodes, 5)
        theta = mean + sd * grid.nodes
        scale = None if table is None else place.floats(table.exactly(low + n, low))
        conditional = k.conditional_distribution(theta, bank, highest=n)
        return IRTReliability(
            theta,
            grid.weights,
            grid.weights @ conditional,
            k.precision(conditional, grid.weights, low + place.arange(n + 1)),
            None if scale is None else k.precision(conditional, grid.weights, scale),
            scale,
            bank,
            1.0 if isinstance(items, RaschFit) else float(scaling),
            (mean, sd),
            low,
        )


@check.public
def normal_quadra(
    n_nodes: int, limit: float, *, xp: Library | None = None, device: Device = None
) -> Quadrature:
    """`n_nodes` evenly spaced nodes on ±`limit`, with weights in proportion to exp(−θ²/2).

    `xp` ("numpy", "jax", "cupy" or a namespace) and `device` choose the backend.
    """
    return _quadrature(Place.chosen(xp, device), n_nodes, limit)


@check.public
def lord_wingersky(probs: TableLike, *, categories: bool = False) -> Array:
    """The distribution (..., n + 1) of the number right, from item probabilities (..., n).

    With `categories`, `probs` is (..., n, K + 1), padded with 0, and the result has nK + 1 values.
    """
    probs = as_numbers(probs, "probs").values
    if probs.ndim <= check.flag("categories", categories) or 0 in probs.shape[-1 - categories :]:
        raise DataError(
            "probs must have one probability for each item (and category), on its last axes."
        )
    with precise(probs):
        probs = Place.of(probs).floats(probs)
        require_values(probs, (probs >= 0) & (probs <= 1), "probs", "It must be from 0 to 1.")
        xp = Place.of(probs).xp
        if categories:
            total, need = xp.sum(probs, axis=-1), "An item's probabilities must add up to 1."
            require_values(total, xp.abs(total - 1) < 5e-3, "The sum of probs", need)
        else:
            probs = xp.stack([1 - probs, probs], axis=-1)
        return k.score_distribution(probs, size=probs.shape[-2] * (probs.shape[-1] - 1) + 1)
