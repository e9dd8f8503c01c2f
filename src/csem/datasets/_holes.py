"""Taking responses out of a complete table."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from csem import _options as check
from csem._backend import Array, host_generator, to_host
from csem._data.tables import TableLike, as_numbers
from csem._errors import DataError
from csem._options import Rng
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
    """A copy of `data` in which each response is missing with probability `share`.

    Without `data`, the responses come from `simulate_binary`.
    """
    share, generator = check.number("share", share, least=0, below=1), host_generator(rng)
    return _without(data, generator, lambda n, j: generator.random((n, j)) < share, "at random")


@check.public
def simulate_booklets(
    data: TableLike | None = None,
    n_blocks: int = 3,
    *,
    blocks_per_booklet: int = 2,
    rng: Rng = None,
) -> pd.DataFrame:
    """A copy of `data` as if each person had been given one booklet.

    The items are cut into `n_blocks` consecutive blocks. Booklet b holds block b and the next ones,
    in a ring, and the booklets are dealt to the rows in turn. Without `data`, the responses come
    from `simulate_binary` with `rng`.
    """

    def hidden(n: int, j: int) -> Array:
        blocks = check.whole("n_blocks", n_blocks, 1, j)
        each = check.whole("blocks_per_booklet", blocks_per_booklet, 1, blocks)
        return (np.arange(j) * blocks // j - np.arange(n)[:, None]) % blocks >= each

    return _without(data, host_generator(rng), hidden, "by booklet")
