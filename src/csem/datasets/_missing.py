"""Taking responses out of a complete table."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array, host_generator, to_host
from csem._calls import DataError
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data.tables import TableLike, as_numbers
from csem.datasets._responses import simulate_binary

if TYPE_CHECKING:
    import pandas as pd


def _without(
    data: TableLike | None,
    rng: np.random.Generator,
    hidden: Callable[[int, int], Array],
    about: str,
) -> pd.DataFrame:
    import pandas as pd

    data = simulate_binary(rng=rng) if data is None else data
    values, rows, columns = as_numbers(data, "data")
    if values.ndim != 2:
        raise DataError(f"data must be a persons × items table; got shape {tuple(values.shape)}.")
    frame = pd.DataFrame(np.where(hidden(*values.shape), np.nan, to_host(values)), rows, columns)
    frame.attrs = {"simulated": True, "description": f"Simulated holes {about}."}
    return frame


@check.public
def simulate_holes(
    data: TableLike | None = None, share: float = 0.1, *, rng: Rng = None
) -> pd.DataFrame:
    """A copy of a table with answers missing at random.

    Parameters
    ----------
    data : table, optional
        Complete responses. By default they come from `simulate_binary`.
    share : float
        The chance that an answer is missing.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        The table, with NaN for the missing answers.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_holes(share=0.1, rng=1)
    >>> round(float(data.isna().to_numpy().mean()), 2)
    0.1
    """
    share = check.number("share", share, least=0, below=1)
    generator = host_generator(rng)
    return _without(data, generator, lambda n, j: generator.random((n, j)) < share, "at random")


@check.public
def simulate_booklets(
    data: TableLike | None = None,
    n_blocks: int = 3,
    *,
    blocks_per_booklet: int = 2,
    rng: Rng = None,
) -> pd.DataFrame:
    """A copy of a table as if each person had been given one booklet.

    Booklet b holds block b and the next ones, in a ring. The booklets are dealt to the rows in
    turn.

    Parameters
    ----------
    data : table, optional
        Complete responses. By default they come from `simulate_binary`.
    n_blocks : int
        The items are cut into so many consecutive blocks.
    blocks_per_booklet : int
        How many of those a person answers.
    rng : int or numpy.random.Generator, optional
        The seed of the default `data`.

    Returns
    -------
    DataFrame
        The table, with NaN for the items that were not given.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_booklets(csem.datasets.simulate_binary(90, 12, rng=1))
    >>> data.notna().sum(axis=1).unique().tolist()
    [8]
    """

    def hidden(n: int, j: int) -> Array:
        blocks = check.whole("n_blocks", n_blocks, 1, j)
        each = check.whole("blocks_per_booklet", blocks_per_booklet, 1, blocks)
        return (np.arange(j) * blocks // j - np.arange(n)[:, None]) % blocks >= each

    return _without(data, host_generator(rng), hidden, "by booklet")
