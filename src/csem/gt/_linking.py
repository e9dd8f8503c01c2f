"""The first pass over a table with holes: item effects by least squares, b = Kq."""

from __future__ import annotations

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    column_major,
    cross_product,
    kernel,
    namespace,
    row_sums,
    sum_blocks,
    to_host,
)
from csem._data import Responses, Rows
from csem._data.holes import centred_responses, require_links
from csem._errors import DataError


class Links(NamedTuple):
    """On the host, in float64. w is a person's mask over their number of responses."""

    effects: Array
    inverse: Array
    """K, the pseudo-inverse of C = Σ(diag m − mwᵀ)."""
    item_ss: float
    gram: Array
    """G = Σwwᵀ"""
    item_means: Array
    within_items_ss: float


@kernel
def _block_sums(x: Array, centre: Array) -> tuple[Array, ...]:
    z, m = centred_responses(x, centre)
    n = row_sums(m)
    w, ones = m / n[:, None], namespace(m).ones_like(n)
    return cross_product(m, w), cross_product(w, w), ones @ z, row_sums(z) @ w, ones @ (z * z)


def _part_sums(rows: Rows, *, centre: Array, batch: int | None) -> list[Array]:
    place, j = Place.of(rows.values), len(centre)
    centre, length = place.floats(centre), block_length(place, j, batch, least=j)
    sums = sum_blocks(lambda x: _block_sums(column_major(x), centre), rows.values, length=length)
    return [array.astype(float, copy=False) for array in to_host(sums)]


def link_items(responses: Responses, batch: int | None) -> Links:
    from scipy.linalg import inv

    n, j, centre = responses.n_persons, responses.n_items, responses.moments.mean
    centre = centre.astype(to_host(responses.like).dtype).astype(float)
    by_part = responses.parts.map(partial(_part_sums, centre=centre, batch=batch)).collect()
    shared, gram, total, in_rows, squares = (
        reduce(np.add, sums) for sums in zip(*by_part, strict=True)
    )
    require_links(shared, responses.items)
    if responses.answered.sum() - n - j + 1 < 1:
        raise DataError(
            f"{responses.answered.sum():,.0f} responses by {n:,} persons to {j} items leave no "
            "degrees of freedom for the residual. Add persons, or leave out rarely answered items."
        )
    shared = (shared + shared.T) / 2
    c = np.diag(shared.sum(axis=1)) - shared
    inverse = inv(c + n / j, overwrite_a=True, check_finite=False) - 1 / (n * j)
    # The sums are of x less the centre, whose own share of q = Σu is C·centre.
    q = total - in_rows + c @ (centre - centre[0])
    effects, shift = inverse @ q, total / responses.answered
    within = (squares - total * shift).sum()
    return Links(effects, inverse, float(effects @ q), gram, centre + shift, float(within))
