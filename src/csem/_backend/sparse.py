"""A sparse matrix times a dense one: weighted sums of chosen rows."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from csem._backend.arrays import Array, Place, namespace
from csem._backend.blocks import block_length, block_slices, join
from csem._backend.compiling import kernel
from csem._backend.segments import segment_sum


@kernel
def _gather_and_sum(dense: Array, rows: Array, columns: Array, weights: Array, *, n: int) -> Array:
    return segment_sum(namespace(dense).take(dense.mT, columns, axis=1) * weights, rows, n).mT


class Sparse:
    """The matrix with `weights` at (`rows`, `columns`), given on the host; repeats add up."""

    def __init__(
        self, place: Place, rows: Array, columns: Array, weights: Array, shape: tuple[int, int]
    ) -> None:
        self._place, self._shape = place, shape
        self._matrix: Any = None
        if place.xp is np:
            from scipy.sparse import coo_array

            entries = place.floats(weights), (rows.astype(np.int32), columns.astype(np.int32))
            self._matrix = coo_array(entries, shape=shape)
        else:
            self._entries = place.indices(rows), place.indices(columns), place.floats(weights)

    @cached_property
    def mT(self) -> Sparse:
        """The transpose, which shares the entries."""
        other = copy.copy(self)
        other._shape = self._shape[::-1]
        if self._matrix is not None:
            other._matrix = self._matrix.T
        else:
            rows, columns, weights = self._entries
            other._entries = columns, rows, weights
        return other

    def __matmul__(self, dense: Array) -> Array:
        if self._matrix is not None:
            # SciPy drops an axis of length 1 from some products.
            return np.reshape(self._matrix @ dense, (self._shape[0], dense.shape[1]))
        width = block_length(self._place, self._entries[0].shape[0], least=8)
        products = [
            _gather_and_sum(dense[:, part], *self._entries, n=self._shape[0])
            for part in block_slices(dense.shape[1], width)
        ]
        return join(products, axis=1)
