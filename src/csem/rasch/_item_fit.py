"""Each item's infit and outfit, from its residuals at the persons' measures."""

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    column_sums,
    kernel,
    map_blocks,
    namespace,
    precise,
    sum_blocks,
    to_host,
)
from csem._maths.polynomials import is_possible
from csem._models.curves import Softmax
from csem.rasch._patterns import Cells
from csem.rasch._solution import centred, warm_by_cell


@kernel
def _residual_sums(x: Array, cell: Array, moments: tuple[Array, Array, Array]) -> Array:
    """By item: the number of answers, Σr², ΣV and Σr²/V."""
    xp, place = namespace(x), Place.of(*moments)
    mean, variance, counts = (xp.take(values, cell, axis=0) for values in moments)
    squares = counts * (place.floats(x) - mean) ** 2
    terms = counts, squares, counts * variance, squares / xp.where(counts > 0, variance, 1.0)
    return xp.stack([column_sums(place.full(cell.shape, 1.0), term) for term in terms])


@kernel
def _moments(theta: Array, beta: Array, present: Array, score: Array) -> tuple[Array, Array, Array]:
    """By cell and item: the mean and variance of the response, and whether it counts."""
    xp, x = namespace(beta), Place.of(beta).arange(beta.shape[1])
    p = Softmax(beta + theta[:, None, None] * x, axis=-1).probabilities
    mean = p @ x
    variance = xp.sum(p * (x - mean[..., None]) ** 2, axis=-1)
    lowest = xp.min(xp.where(is_possible(beta), x, xp.inf), axis=1)
    highest = xp.max(xp.where(is_possible(beta), x, -xp.inf), axis=1)
    is_inner = (score > present @ lowest) & (score < present @ highest)
    counts = is_inner[:, None] & (present > 0) & (variance > 0)
    return xp.where(counts, mean, 0.0), xp.where(counts, variance, 0.0), xp.astype(counts, p.dtype)


def mean_squares(x: Array, cells: Cells, beta: Array) -> Array:
    """Rows of n, infit = Σr²/ΣV and outfit = mean r²/V (Wright and Masters, 1982), on the host.

    A zero or a perfect score cannot misfit, so those persons are left out, as in Winsteps.
    """
    place = Place.of(beta)
    with precise(beta):
        present = place.xp.take(cells.present, cells.pattern, axis=0)
        theta = warm_by_cell(beta, cells.score, present)[0]
        on_scale = place.floats(centred(beta)[0])
        moments = map_blocks(
            lambda at, *rest: _moments(at, on_scale, *rest),
            theta,
            present,
            cells.score,
            length=block_length(place, beta.shape[0] * beta.shape[1]),
        )
        length = block_length(place, x.shape[1], n_rows=x.shape[0])
        sums = sum_blocks(
            lambda rows, cell: _residual_sums(rows, cell, moments),
            x,
            cells.of_person,
            length=length,
        )
    n, squares, variances, ratios = to_host(sums).astype(float)
    with np.errstate(invalid="ignore"):
        return np.stack([n, squares / variances, ratios / n])
