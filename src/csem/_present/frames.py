"""Wide DataFrames, built once. Inserting columns one by one is slow beside a small fit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array

if TYPE_CHECKING:
    import pandas as pd


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    import pandas as pd

    return pd.Index(names)


def frame_of(floats: Array, columns: Mapping[str, Array], index: pd.Index) -> pd.DataFrame:
    """The `columns`. Those of the type of `floats` are its rows, in order, and are not copied."""
    import pandas as pd

    arrays, labels = list(columns.values()), _labels(tuple(columns)).copy()
    in_block = np.array([array.dtype == floats.dtype for array in arrays])
    try:
        from pandas.api.internals import create_dataframe_from_blocks
    except ImportError:  # Before pandas 3.
        frame = pd.DataFrame(floats.T, index, labels[in_block], copy=False)
        for i in np.flatnonzero(~in_block).tolist():
            frame.insert(i, labels[i], arrays[i])
        return frame
    others = [(arrays[i][None, :].copy(), np.array([i])) for i in np.flatnonzero(~in_block)]
    blocks = [(floats, np.flatnonzero(in_block))] * bool(len(floats)) + others
    return create_dataframe_from_blocks(blocks, index, labels)
