"""Item parameters, responses to them, and conversion tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem._backend import HOST, Array, host_generator
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data.tables import TableLike
from csem.datasets._frames import draw_categories, simulated
from csem.irt import SCALING, load_items

if TYPE_CHECKING:
    import pandas as pd


@check.public
def simulate_items(
    n_items: int = 40, *, model: Literal["1PL", "2PL", "3PL"] = "2PL", rng: Rng = None
) -> pd.DataFrame:
    """Simulated parameters of 0/1 items.

    Parameters
    ----------
    n_items : int
        Items in the test.
    model : {"1PL", "2PL", "3PL"}
        Whether only the difficulties vary, the slopes too, or guessing as well.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per item, with the difficulty b, the slope a and the guessing parameter c.

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_items(20, model="3PL", rng=1).columns.tolist()
    ['b', 'a', 'c']
    """
    n, rng = check.whole("n_items", n_items, 1), host_generator(rng)
    free = int(check.choice("model", model, ("1PL", "2PL", "3PL"))[0])
    parameters = {
        "b": rng.normal(size=n),
        "a": rng.lognormal(-0.2, 0.25, n) if free > 1 else np.ones(n),
        "c": rng.uniform(0.1, 0.25, n) if free > 2 else np.zeros(n),
    }
    return simulated(parameters, f"{model} item parameters")


def _answers(rng: np.random.Generator, theta: Array, items: Any, scaling: float) -> Array:
    b, a, c = load_items(items, scaling, HOST)
    size = len(theta), len(b)
    return ((a * (theta - b) > rng.logistic(size=size)) | (rng.random(size) < c)).astype(np.int64)


@check.public
def simulate_irt(
    n_persons: int = 1000, items: TableLike = None, *, scaling: float = SCALING, rng: Rng = None
) -> pd.DataFrame:
    """Simulated 0/1 responses of persons with standard normal abilities.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    items : table, optional
        Columns b, a and c, as in `csem.info`. By default 40 new items.
    scaling : float
        1.702 by default. Use 1 for parameters in logits.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(20, rng=1)
    >>> csem.datasets.simulate_irt(200, items, rng=1).shape
    (200, 20)
    """
    n, rng = check.whole("n_persons", n_persons, 1), host_generator(rng)
    items = simulate_items(rng=rng) if items is None else items
    return simulated(_answers(rng, rng.normal(size=(n, 1)), items, scaling), "0/1 IRT responses")


def _traits(rng: np.random.Generator, n: int, sizes: Sequence[int], correlation: float) -> Array:
    """Each person's trait for each item: standard normal, equally correlated between groups."""
    sizes = [check.whole("A group's size", size, 1) for size in sizes]
    least = -1 / max(len(sizes) - 1, 1)
    r = check.number("correlation", correlation, least=least, below=np.nextafter(1, 2))
    own = rng.normal(size=(n, len(sizes)))
    mean = own.mean(axis=1, keepdims=True)
    traits = np.sqrt(1 - r) * (own - mean) + np.sqrt(1 + (len(sizes) - 1) * r) * mean
    return np.repeat(traits, sizes, axis=1)


@check.public
def simulate_stratified(
    n_persons: int = 1000,
    strata: Sequence[int] = (13, 12, 6),
    *,
    correlation: float = 0.7,
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulated 0/1 responses to blocks of items, with one trait for each block.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    strata : list of int
        The number of items in each block.
    correlation : float
        Between the traits of any two blocks.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02, …

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_stratified(200, (6, 4), rng=1).shape
    (200, 10)
    """
    n, rng = check.whole("n_persons", n_persons, 1), host_generator(rng)
    traits = _traits(rng, n, strata, correlation)
    items = simulate_items(traits.shape[1], rng=rng)
    return simulated(_answers(rng, traits, items, SCALING), "0/1 responses in content strata")


@check.public
def simulate_partial_credit(
    n_persons: int = 1000,
    subscales: Sequence[int] = (5, 5),
    *,
    n_categories: int = 4,
    correlation: float = 1.0,
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulated partial credit responses, from 0, to blocks of items with one trait per block.

    Parameters
    ----------
    n_persons : int
        Rows to simulate.
    subscales : list of int
        The number of items in each block.
    n_categories : int
        Categories of the rating scale.
    correlation : float
        Between the traits of any two blocks. With 1 the test is one-dimensional.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per person, and the columns item01, item02 and so on. `attrs["thresholds"]` has
        the true thresholds, one list per item, centred on 0.

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_partial_credit(200, (4, 4), correlation=0.7, rng=1).shape
    (200, 8)
    """
    n, rng = check.whole("n_persons", n_persons, 1), host_generator(rng)
    traits = _traits(rng, n, subscales, correlation)
    top = check.whole("n_categories", n_categories, 2)
    steps = np.linspace(-1, 1, top + 1)[1:-1] * 1.5
    thresholds = rng.normal(0, 0.6, (traits.shape[1], 1)) + rng.normal(
        steps, 0.2, (traits.shape[1], top - 1)
    )
    thresholds -= thresholds.mean()
    columns = [
        draw_categories(rng, np.cumsum(np.c_[np.zeros(n), traits[:, [i]] - taus], axis=1))
        for i, taus in enumerate(thresholds)
    ]
    return simulated(
        np.stack(columns, axis=1), "partial credit responses", thresholds=thresholds.tolist()
    )


@check.public
def simulate_conversion(
    n_items: int = 40, *, low: int = 100, high: int = 200, rng: Rng = None
) -> pd.DataFrame:
    """A simulated conversion table, steeper at both ends.

    Parameters
    ----------
    n_items : int
        Items in the test.
    low : int
        The lowest scale score.
    high : int
        The highest.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row for each total `x`, with its whole scale score `ss`.

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_conversion(4, rng=1)["ss"].tolist()
    [100, 128, 150, 172, 200]
    """
    n, rng = check.whole("n_items", n_items, 1), host_generator(rng)
    share = (np.arange(n + 1) + 0.5) / (n + 1)
    curve = np.arcsin(share ** (0.5 * rng.uniform(0.85, 1.15)))
    low = check.whole("low", low, -(10**9))
    scale = np.interp(curve, curve[[0, -1]], [low, check.whole("high", high, low + 1)])
    return simulated(
        {"x": np.arange(n + 1), "ss": np.rint(scale).astype(int)}, "a conversion table"
    )
