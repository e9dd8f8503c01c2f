"""The item bootstrap and its exact limit, over blocks of persons and replicates."""

from __future__ import annotations

import math
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    kernel,
    map_blocks,
    map_rows,
    namespace,
    row_dots,
    rows_of,
    sum_tasks,
)
from csem._data import Rows
from csem._maths.variances import deviations
from csem.gt import _kernels as k
from csem.gt._bootstrap.replicates import Resampled, covariances, replicate_block_length, summaries
from csem.gt._estimate.pooled import Constants, PooledEstimates, constants_of
from csem.gt._estimate.rows import OwnItems, RowStatistics, persons_per_block
from csem.gt._settings import Settings

# Enough persons per block to keep a matrix product from waiting on memory.
_PERSONS_PER_PRODUCT = 256
_MOST_PAIRS = 2080
"""64 items have so many pairs. A matrix of pairs × pairs then has 35 MB."""


@kernel
def sampling_variances(
    moments: tuple[Array, ...], estimators: dict[str, k.Estimator]
) -> dict[str, Array]:
    return {
        f"sampling_var_boot_{name}": e.sampling_variance(*moments) for name, e in estimators.items()
    }


@kernel
def _exact_block(
    moments: tuple[Array, ...],
    own: OwnItems | None,
    constants: Constants,
    *,
    names: tuple[str, ...],
) -> dict[str, Array]:
    estimators = constants.answered_items(own).estimators
    return sampling_variances(moments, {name: estimators[name] for name in names})


def exact_bootstrap(rows: RowStatistics, *, pooled: PooledEstimates) -> dict[str, Array]:
    """The limit R → ∞ needs no look at the table: the second pass kept its moments."""
    block = partial(_exact_block, constants=constants_of(pooled), names=pooled.settings.estimators)
    length = persons_per_block(rows, 4)
    return map_rows(block, rows.exact_moments, rows.own, length=length)


@kernel
def _linear_part(counts: Array, b: Array) -> tuple[_ByReplicate, Array]:
    """The operator B of uWᵀ; G (R, 2J + 1), the other two beside a column of ones; and GᵀG."""
    of_squares, of_sum, of_covariance = k.resampling_operators(counts.mT - 1, b)
    xp = namespace(of_sum)
    g = xp.concat([of_squares, of_covariance, xp.ones_like(of_sum[:1, :])]).mT
    return _ByReplicate(of_sum, g), g.mT @ g


class _ByReplicate(NamedTuple):
    """What gives ΣqG and Σq² over some replicates, where q is the term (uB)² of s²*."""

    of_sum: Array
    """B"""
    g: Array

    @property
    def width(self) -> int:
        return self.g.shape[0]

    def sums(self, u: Array) -> tuple[Array, Array]:
        return _sums_by_replicate(u, self)


@kernel
def _sums_by_replicate(u: Array, operators: _ByReplicate) -> tuple[Array, Array]:
    q = u @ operators.of_sum
    q *= q
    return q @ operators.g, row_dots(q, q)


class _ByPair(NamedTuple):
    """What gives ΣqG and Σq² with the replicates summed out, at a cost free of their number.

    q = φF, where φ has u_j·u_k for each pair of items j ≤ k, and F has B_j·B_k, doubled for j < k.
    So ΣqG = φ(FG) and Σq² = φ(FFᵀ)φᵀ.
    """

    pairs: tuple[Array, Array]
    fg: Array
    ff: Array

    @property
    def width(self) -> int:
        return self.ff.shape[0]

    def sums(self, u: Array) -> tuple[Array, Array]:
        return _sums_by_pair(u, self)


def _pair_products(rows: Array, pairs: tuple[Array, Array]) -> Array:
    xp = namespace(rows)
    return xp.take(rows, pairs[0], axis=1) * xp.take(rows, pairs[1], axis=1)


@kernel
def _pair_operators(operators: _ByReplicate, pairs: tuple[Array, Array]) -> tuple[Array, Array]:
    products = _pair_products(operators.of_sum.mT, pairs)
    f = namespace(products).where(pairs[0] < pairs[1], 2 * products, products).mT
    return f @ operators.g, f @ f.mT


@kernel
def _sums_by_pair(u: Array, operators: _ByPair) -> tuple[Array, Array]:
    phi = _pair_products(u, operators.pairs)
    return phi @ operators.fg, row_dots(phi @ operators.ff, phi)


def _operations(n_persons: int, n_items: int, n_resamples: int) -> tuple[float, float]:
    """The arithmetic of the large products, by replicate and by pair."""
    n_pairs, g_width = n_items * (n_items + 1) // 2, 2 * n_items + 1
    by_replicate = 2 * n_persons * n_resamples * (n_items + g_width)
    by_pair = 2 * (n_persons + n_resamples) * n_pairs * (n_pairs + g_width)
    return by_replicate, by_pair if n_pairs <= _MOST_PAIRS else math.inf


def item_bootstrap_operations(n_persons: int, n_items: int, n_resamples: int) -> float:
    """How many additions and multiplications its large products take."""
    return min(_operations(n_persons, n_items, n_resamples))


@kernel
def _assemble_sums(u: Array, qg: Array, qq: Array, gram: Array) -> tuple[Array, ...]:
    """What `_power_sums` gives, without forming the replicates.

    s²* − s² = l − q, where l is linear in u², and c* − c is linear in u. Sums over replicates of
    the linear terms are quadratic forms in GᵀG, so only q needs a (persons, R) array.
    """
    j, u2 = u.shape[1], u * u
    lg, cg = u2 @ gram[:j, :], u @ gram[j : 2 * j, :]
    sg = lg - qg
    return (
        sg[:, -1],
        cg[:, -1],
        row_dots(sg[:, :j] - qg[:, :j], u2) + qq,
        row_dots(sg[:, j : 2 * j], u),
        row_dots(cg[:, j : 2 * j], u),
    )


def _operators(
    counts: Array, b: Array, n_persons: int
) -> tuple[tuple[_ByReplicate | _ByPair, ...], Array]:
    """The operators that take less arithmetic, in blocks whose sums add up; and GᵀG."""
    place = Place.of(b)
    n_resamples, j = counts.shape
    by_replicate, by_pair = _operations(n_persons, j, n_resamples)
    pairs = place.put(np.triu_indices(j)) if by_pair < by_replicate else None
    width = max(_PERSONS_PER_PRODUCT, pairs[0].shape[0] if pairs else 0)
    linear_parts = (
        _linear_part(place.floats(rows_of(counts, rows)), b)
        for rows in block_slices(n_resamples, block_length(place, width))
    )
    blocks, grams = zip(*linear_parts, strict=True)
    gram = sum(grams[1:], grams[0])
    if pairs is None:
        return blocks, gram
    summed = sum_tasks(place, partial(_pair_operators, pairs=pairs), blocks)
    return (_ByPair(pairs, *summed),), gram


def _block_variances(
    x: Array,
    operators: tuple[_ByReplicate | _ByPair, ...],
    gram: Array,
    estimators: dict[str, k.Estimator],
    *,
    n_resamples: int,
    length: int,
) -> dict[str, Array]:
    def quadratic_sums(u: Array) -> tuple[Array, Array]:
        sums = (block.sums(u) for block in operators)
        return reduce(lambda total, more: (total[0] + more[0], total[1] + more[1]), sums)

    u = deviations(x)[1]
    qg, qq = map_blocks(quadratic_sums, u, length=length)
    sums = _assemble_sums(u, qg, qq, gram)
    return sampling_variances(covariances(sums, float(n_resamples)), estimators)


_as_one_program = kernel(_block_variances)


def _variances_only(x: Array, counts: Array, b: Array, pooled: PooledEstimates) -> dict[str, Array]:
    """The sampling variances, in blocks over both persons and replicates."""
    place = Place.of(x)
    n_resamples, j = counts.shape
    settings = pooled.settings
    operators, gram = _operators(counts, b, x.shape[0])
    length_for = partial(block_length, place, batch=settings.batch, n_rows=x.shape[0])
    length = length_for(operators[0].width, least=_PERSONS_PER_PRODUCT)
    outer = length * max(1, length_for(4 * j) // length)
    # One program makes a first call on JAX quicker, while the loops that it unrolls are short.
    short = len(operators) * min(outer, max(x.shape[0], length)) <= 16 * length
    function = _as_one_program if short else _block_variances
    return map_blocks(
        lambda rows: function(
            rows, operators, gram, pooled.estimators, n_resamples=n_resamples, length=length
        ),
        x,
        length=outer,
        progress=settings.label("Item bootstrap"),
    )


@kernel
def _replicate_block(
    x: Array, b: Array, excess: Array, answered_items: k.AnsweredItems, *, settings: Settings
) -> dict[str, Array]:
    u = deviations(x)[1]
    more_s2, more_c = k.replicate_changes(u, b[None, :], x.shape[1], excess)
    return summaries(Resampled(u, b, 1.0, answered_items, more_s2, more_c), settings)


def item_bootstrap(rows: Rows, *, counts: Array, pooled: PooledEstimates) -> dict[str, Array]:
    """Sampling variances and, if the settings ask for them, intervals and replicates."""
    place, settings = Place.of(rows.values), pooled.settings
    b = place.floats(pooled.item_effects)
    n_resamples = counts.shape[0]
    # GᵀG has (2J)² cells, so it pays only where the replicates far outnumber the items.
    if not settings.needs_replicates and n_resamples > 4 * pooled.n_items:
        return _variances_only(rows.values, counts, b, pooled)
    excess, answered_items = (place.floats(counts) - 1).mT, constants_of(pooled).complete
    return map_blocks(
        lambda x: _replicate_block(x, b, excess, answered_items, settings=settings.without_run),
        rows.values,
        length=replicate_block_length(place, counts, rows.values.shape[0], settings),
        progress=settings.label("Item bootstrap"),
    )
