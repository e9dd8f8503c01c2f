"""The information matrix, kept sparse: a rater meets few of the others."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array


def spread_rows(rows: Array, at: Array, size: int) -> Any:
    """The sparse matrix with `rows` (n, m) in the columns `at` (n, m)."""
    from scipy.sparse import csr_array

    starts = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    entries = rows.astype(float).ravel(), at.astype(np.int32).ravel(), starts
    return csr_array(entries, shape=(len(rows), size))


def spread_squares(squares: Array, at: Array, size: int) -> Any:
    """The sparse sum of `squares` (n, m, m), each in its rows and columns `at` (n, m)."""
    rows = spread_rows(squares.reshape(at.size, -1), at.repeat(at.shape[1], axis=0), size)
    return spread_rows(np.ones((at.size, 1)), at.reshape(-1, 1), size).T.tocsr() @ rows


class Information(NamedTuple):
    """H = S − R′R. Under JML, R has a row for each person: what their θ takes from the rest.

    R′R is not formed, since one person who met every rater would fill it.
    """

    known: Any
    lost: Any

    def times(self, x: Array) -> Array:
        return self.known @ x - self.lost.T @ (self.lost @ x)

    def diagonal(self) -> Array:
        return self.known.diagonal() - self.lost.multiply(self.lost).sum(axis=0)

    def dense(self) -> Array:
        return (self.known - self.lost.T @ self.lost).toarray(order="C")
