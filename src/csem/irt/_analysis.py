"""Reliability and CSEMs of raw and scale scores under an IRT model (Kolen, Zeng, Hanson, 1996)."""

from __future__ import annotations

from csem._backend import Array, Device, Library, Place, precise
from csem._calls import DataError
from csem._calls import options as check
from csem._data.score_scale import load_conversion
from csem._data.tables import TableLike, as_numbers, require_values
from csem._maths.quadrature import normal_grid
from csem._models.bank import FittedItems, stored_form
from csem.irt import _kernels as k
from csem.irt._bank import load_bank, lowest_total, population_of, require_few_totals, source_of
from csem.irt._result import IRTReliability, Quadrature
from csem.irt._theta import SCALING


def _quadrature(place: Place, n_nodes: int, limit: float) -> Quadrature:
    n = check.whole("n_nodes", n_nodes, 2, 100_000)
    return Quadrature(*normal_grid(place, n, check.number("limit", limit, above=0)))


@check.public
def rel_test(
    items: TableLike | FittedItems,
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
        The scale score of each total: columns x and ss in any row order, or a list from a total of
        0 up.
    n_nodes : int
        Quadrature nodes on ±5 SDs.
    mean, sd : float, optional
        As in `rel_info`.
    lowest : int, optional
        The score of an item's lowest category. By default 0, or 1 if the conversion table runs over
        just the totals of items that count from 1.

    Returns
    -------
    IRTReliability
        `raw.reliability` is that of the total, and `scale.reliability` that of the scale score.
        `table` has, for each θ, the expected total and its CSEM (`raw_expected`, `raw_csem`), and
        the same for the scale score.

    References
    ----------
    Kolen, M. J., Zeng, L., & Hanson, B. A. (1996). Conditional standard errors of measurement for
    scale scores using IRT. Journal of Educational Measurement, 33(2), 129–140.
    https://doi.org/10.1111/j.1745-3984.1996.tb00485.x

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(40, rng=1)
    >>> round(float(csem.rel_test(items).raw.reliability), 3)
    0.922
    """
    mean, sd = population_of(items, mean, sd)
    with precise(*source_of(items)):
        bank = load_bank(items, scaling)
        require_few_totals(bank)
        place, n = bank.place, bank.highest_total
        table = None if conversion is None else load_conversion(conversion)
        low = lowest_total(bank, lowest, table)
        grid = _quadrature(place, n_nodes, 5)
        theta = mean + sd * grid.nodes
        scale = None if table is None else place.floats(table.exactly(low + n, low))
        conditional = k.conditional_distribution(theta, bank.models, highest=n)
        return IRTReliability(
            theta=theta,
            weights=grid.weights,
            probability=grid.weights @ conditional,
            raw=k.precision(conditional, grid.weights, low + place.arange(n + 1)),
            scale=None if scale is None else k.precision(conditional, grid.weights, scale),
            scale_score=scale,
            _items=stored_form(bank.models),
            _scaling=1.0 if isinstance(items, FittedItems) else float(scaling),
            _population=(mean, sd),
            _lowest_total=low,
        )


@check.public
def normal_quadra(
    n_nodes: int, limit: float, *, xp: Library | None = None, device: Device = None
) -> Quadrature:
    """Evenly spaced nodes, with the weights of a standard normal distribution.

    Parameters
    ----------
    n_nodes : int
        How many nodes.
    limit : float
        They run from −limit to limit.
    xp : {"numpy", "jax", "cupy"} or array namespace, optional
        The array library to compute in.
    device : optional
        A device of that library.

    Returns
    -------
    Quadrature
        With the `nodes`, and `weights` in proportion to exp(−θ²/2) that add up to 1.

    Examples
    --------
    >>> import csem
    >>> csem.normal_quadra(3, 1).weights.round(3)
    array([0.274, 0.452, 0.274])
    """
    return _quadrature(Place.chosen(xp, device), n_nodes, limit)


@check.public
def lord_wingersky(probs: TableLike, *, categories: bool = False) -> Array:
    """The distribution of a total score, from each item's probabilities.

    Parameters
    ----------
    probs : array, shape (..., n)
        The chance of a right answer to each of n items.
    categories : bool
        Take `probs` as the chances of the scores 0 … K on each item, of shape (..., n, K + 1) and
        padded with 0.

    Returns
    -------
    array
        The chance of each total from 0 to n, or to nK, along the last axis.

    References
    ----------
    Lord, F. M., & Wingersky, M. S. (1984). Comparison of IRT true-score and equipercentile
    observed-score "equatings." Applied Psychological Measurement, 8(4), 453–461.
    https://doi.org/10.1177/014662168400800409

    Examples
    --------
    >>> import csem
    >>> csem.lord_wingersky([0.5, 0.8]).round(2)
    array([0.1, 0.5, 0.4])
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
