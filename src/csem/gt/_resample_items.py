"""The item bootstrap and its exact limit, over blocks of persons and replicates."""

import operator
from functools import partial, reduce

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
)
from csem._data import Rows
from csem._maths.variances import deviations
from csem.gt import _kernels as k
from csem.gt._pooled import Constants, PooledEstimates, constants_of
from csem.gt._replicates import Resampled, covariances, summaries
from csem.gt._rows import OwnItems, RowStatistics
from csem.gt._settings import Settings

# Enough persons per block to keep a matrix product from waiting on memory.
_LEAST_PERSONS = 8
_PERSONS_PER_PRODUCT = 256

Operators = tuple[Array, Array, Array]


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
    estimators = constants.exposure(own).estimators
    return sampling_variances(moments, {name: estimators[name] for name in names})


def exact_bootstrap(rows: RowStatistics, *, pooled: PooledEstimates) -> dict[str, Array]:
    """The limit R → ∞ needs no look at the table: the second pass kept its moments."""
    block = partial(_exact_block, constants=constants_of(pooled), names=pooled.settings.estimators)
    return map_rows(block, rows.exact_moments, rows.own, length=block_length(Place.of(rows.s2), 4))


@kernel
def _linear_part(counts: Array, b: Array) -> tuple[Array, Array, Array]:
    """The operator of uWᵀ; G (R, 2J + 1), the other two beside a column of ones; and GᵀG."""
    of_squares, of_sum, of_covariance = k.resampling_operators(counts.mT - 1, b)
    xp = namespace(of_sum)
    g = xp.concat([of_squares, of_covariance, xp.ones_like(of_sum[:1, :])]).mT
    return of_sum, g, g.mT @ g


@kernel
def _quadratic_sums(u: Array, of_sum: Array, g: Array) -> tuple[Array, Array]:
    """ΣqG and Σq² over replicates, where q is the term (uWᵀ)² of s²*."""
    q = u @ of_sum
    q *= q
    return q @ g, row_dots(q, q)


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


def _block_variances(
    x: Array, blocks: tuple[Operators, ...], estimators: dict[str, k.Estimator], *, length: int
) -> dict[str, Array]:
    def quadratic_sums(u: Array) -> tuple[Array, Array]:
        sums = (_quadratic_sums(u, of_sum, g) for of_sum, g, _ in blocks)
        return reduce(lambda total, more: (total[0] + more[0], total[1] + more[1]), sums)

    u, n_resamples = deviations(x)[1], sum(g.shape[0] for _, g, _ in blocks)
    gram = reduce(operator.add, (block[2] for block in blocks))
    qg, qq = map_blocks(quadratic_sums, u, length=length)
    sums = _assemble_sums(u, qg, qq, gram)
    return sampling_variances(covariances(sums, float(n_resamples)), estimators)


_as_one_program = kernel(_block_variances)


def _variances_only(x: Array, counts: Array, b: Array, pooled: PooledEstimates) -> dict[str, Array]:
    """The sampling variances, in blocks over both persons and replicates."""
    place, (n_resamples, j), settings = Place.of(x), counts.shape, pooled.settings
    width = min(n_resamples, block_length(place, _PERSONS_PER_PRODUCT))
    blocks = tuple(
        _linear_part(place.floats(counts[rows, :]), b) for rows in block_slices(n_resamples, width)
    )
    length, estimators = block_length(place, width, settings.batch), pooled.estimators
    outer = length * max(1, block_length(place, 4 * j, settings.batch) // length)
    # One program makes a first call on JAX quicker, while the loops that it unrolls are short.
    short = len(blocks) * min(outer, max(x.shape[0], length)) <= 16 * length
    function = _as_one_program if short else _block_variances
    return map_blocks(
        lambda rows: function(rows, blocks, estimators, length=length),
        x,
        length=outer,
        progress=settings.label("Item bootstrap"),
    )


@kernel
def _replicate_block(
    x: Array, b: Array, excess: Array, exposure: k.Exposure, *, settings: Settings
) -> dict[str, Array]:
    u = deviations(x)[1]
    changes = k.replicate_changes(u, b[None, :], x.shape[1], excess)
    return summaries(Resampled(u, b, 1.0, exposure, *changes), settings)


def item_bootstrap(rows: Rows, *, counts: Array, pooled: PooledEstimates) -> dict[str, Array]:
    """Sampling variances and, if the settings ask for them, intervals and replicates."""
    place, settings = Place.of(rows.values), pooled.settings
    b, n_resamples = place.floats(pooled.item_effects), counts.shape[0]
    # GᵀG has (2J)² cells, so it pays only where the replicates far outnumber the items.
    if not settings.needs_replicates and n_resamples > 4 * pooled.n_items:
        return _variances_only(rows.values, counts, b, pooled)
    excess, exposure = (place.floats(counts) - 1).mT, constants_of(pooled).complete
    return map_blocks(
        lambda x: _replicate_block(x, b, excess, exposure, settings=settings.without_run),
        rows.values,
        length=block_length(place, max(counts.shape), settings.batch, least=_LEAST_PERSONS),
        progress=settings.label("Item bootstrap"),
    )
