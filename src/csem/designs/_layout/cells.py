"""An effect's cells as kernels take them, on the device of the scores."""

import math
from typing import NamedTuple, TypeAlias

from csem._backend import Array, Place, axis_sums, namespace, segment_sum


class CodedCells(NamedTuple):
    """Cells of a vector of scores, summed by scatter."""

    codes: Array
    """Each score's cell."""
    sizes: Array

    def sums(self, x: Array) -> Array:
        """The sum in each cell."""
        return segment_sum(x, self.codes, self.sizes.shape[0])

    def each(self, values: Array) -> Array:
        """Give each score the value of its cell."""
        return namespace(values).take(values, self.codes)

    def means(self, x: Array) -> Array:
        """The mean of each score's cell."""
        return self.each(self.sums(x) / self.sizes)


class AxisCells(NamedTuple):
    """Cells of an array of scores, summed over axes. Arrays by score need only broadcast to it."""

    outline: Array
    """An empty array. Its further axes are those of the scores, with length 1 within a cell."""
    sizes: Array
    """One size, which all cells have."""

    @staticmethod
    def of(place: Place, shape: tuple[int, ...], size: int) -> "AxisCells":
        return AxisCells(place.full((0, *shape), 0.0), place.full((1,), size))

    def _summed(self, x: Array) -> tuple[Array, int]:
        """The sums, and the number of terms in each. One axis at a time is quicker on a GPU."""
        shape = self.outline.shape[1:]
        axes = [axis for axis in range(x.ndim) if x.shape[axis] > shape[axis]]
        n_terms = math.prod(x.shape[axis] for axis in axes)
        for axis in reversed(axes):
            x = axis_sums(x, axis)
        return x, n_terms

    def sums(self, x: Array) -> Array:
        total, n_terms = self._summed(x)
        return namespace(x).reshape(total, (-1,)) * (self.sizes / n_terms)

    def each(self, values: Array) -> Array:
        if values.shape == (1,):
            return values
        return namespace(values).reshape(values, self.outline.shape[1:])

    def means(self, x: Array) -> Array:
        total, n_terms = self._summed(x)
        return total if n_terms == 1 else total / n_terms


Cells: TypeAlias = CodedCells | AxisCells
