"""Which value of a Series goes with which row of a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._calls import About, DataError, doubt, listing
from csem._data.choosing import id_columns
from csem._data.names import as_text
from csem._data.tables import Table, as_pandas, is_pandas

if TYPE_CHECKING:
    import pandas as pd

_BY_POSITION = "If its values are in the order of the rows, pass its .to_numpy()."


def only_counts_rows(labels: pd.Index, first: int = 0) -> bool:
    """Whether the labels are `first`, `first` + 1, and so on."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, first + np.arange(len(labels)))


def _positions(labels: pd.Index, index: pd.Index) -> Array | None:
    """Where each of the labels is in an equally long index. None unless they match one to one."""
    if labels.equals(index):
        return np.arange(len(labels))
    if labels.nlevels != index.nlevels:
        return None
    if labels.dtype.kind != index.dtype.kind:  # One may hold 7 as a number and the other as text.
        labels, index = labels.map(as_text), index.map(as_text)
    if not (labels.is_unique and index.is_unique):
        return None
    positions = index.get_indexer(labels)
    return positions if positions.min() >= 0 else None


def _ascend(labels: pd.Index) -> bool:
    """Whether the labels are in order, with P9 before P10."""
    keys = [(len(text), text) for text in map(as_text, labels[:1000])]
    return labels.is_monotonic_increasing or keys == sorted(keys)


def _row_labels(data: Any, id: Any) -> list[pd.Index]:
    """The table's ids, if it has any, and its own index."""
    if isinstance(data, Table):
        return [] if data.rows is None else [data.rows]
    if is_pandas(data, "Series") or (is_pandas(data) and id is None):
        return [data.index]
    if not is_pandas(data):
        return []
    names = id_columns(data.columns, id)
    return [data[names].set_index(names).index, data.index]


def in_row_order(vector: Any, data: Any, id: Any, option: str) -> Any:
    """A Series in the order of the rows of `data`, by their ids or their index.

    A vector without labels goes by position, and is returned as it is.
    """
    vector = as_pandas(vector)
    if is_pandas(vector) and vector.shape[1] == 1:
        vector = vector.iloc[:, 0]
    if not is_pandas(vector, "Series"):
        return vector
    choices, index = _row_labels(as_pandas(data), id), vector.index
    if not choices or len(index) != len(choices[0]):
        return vector  # The caller refuses one of another length.
    if any(index.names):
        choices = [labels for labels in choices if labels.names == index.names] or choices
    found = [order for labels in choices if (order := _positions(labels, index)) is not None]
    if len(found) == 2 and not np.array_equal(*found):
        raise DataError(
            About(option),
            "the labels of this Series fit the table's index and also its ids, in another order.",
            f"If they are ids, name its index {listing(choices[0].names)}, with .rename_axis().",
            _BY_POSITION,
        )
    if found:
        return vector.iloc[found[0]]
    if any(index.names) or not only_counts_rows(index):
        raise DataError(
            About(option),
            f"the labels of this Series ({listing(index[:4].tolist(), 3)}) do not match those of "
            f"the rows ({listing(choices[0][:4].tolist(), 3)}) one to one.",
            "Give both the same index.",
            _BY_POSITION,
        )
    if not _ascend(choices[-1]):
        doubt(
            f"The Series given as {option} lacks the table's row labels, and was matched by "
            "position. If the table has been sorted, give both the same index.",
            _BY_POSITION,
        )
    return vector
