"""Linear algebra on large matrices, in steps. Ctrl-C is heard only between two calls of BLAS."""

import numpy as np

from csem._backend import Array, block_slices, join, stop_if_abandoned

_MOST_TERMS = 2**33
"""Multiplications in one step: under half a second on one core."""
_PANEL = 512


def cross(a: Array, b: Array) -> Array:
    """aᵀb."""
    width = max(16, _MOST_TERMS // max(b.shape[0] * b.shape[1], 1))
    if a.shape[1] <= width:
        return a.mT @ b
    strips = []
    for columns in block_slices(a.shape[1], width):
        stop_if_abandoned()
        strips.append(a[:, columns].mT @ b)
    return join(strips)


def invert(matrix: Array) -> Array:
    """The inverse of a positive definite host matrix, in its place: Gauss–Jordan by panels."""
    panels = block_slices(len(matrix), _PANEL)
    for own in panels:
        pivot = np.linalg.inv(matrix[own, own])
        row = pivot @ matrix[own]
        row[:, own] = pivot
        for other in (panel for panel in panels if panel != own):
            column, matrix[other, own] = matrix[other, own].copy(), 0
            matrix[other] -= column @ row
        matrix[own] = row
    return matrix
