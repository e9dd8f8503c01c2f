"""The item bootstrap and its exact limit, over blocks of persons and replicates."""

from functools import partial, reduce

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    kernel,
    map_blocks,
    namespace,
    row_sums,
)
from csem._data import Rows
from csem._maths.intervals import acceleration, replicate_interval
from csem._maths.variances import deviations, root, snap
from csem.gt import _kernels as k
from csem.gt._pooled import PooledEstimates
from csem.gt._rows import RowStatistics
from csem.gt._settings import Settings

# Enough persons per block to keep a matrix product from waiting on memory.
_LEAST_PERSONS = 8
_PERSONS_PER_PRODUCT = 96

Operators = tuple[Array, Array, Array]


@kernel
def _sampling_variances(
    moments: tuple[Array, ...], estimators: dict[str, k.Estimator]
) -> dict[str, Array]:
    return {
        f"sampling_var_boot_{name}": e.sampling_variance(*moments) for name, e in estimators.items()
    }


def exact_bootstrap(persons: RowStatistics, *, pooled: PooledEstimates) -> dict[str, Array]:
    """The limit R → ∞ needs no look at the table: the second pass kept its moments."""
    estimators = pooled.estimators
    return map_blocks(
        lambda *moments: _sampling_variances(moments, estimators),
        *persons.exact_moments,
        length=block_length(Place.of(persons.s2), 4),
    )


def _power_sums(s2: Array, c: Array) -> tuple[Array, ...]:
    dot = namespace(s2).vecdot
    return row_sums(s2), row_sums(c), dot(s2, s2), dot(s2, c), dot(c, c)


@kernel
def _linear_part(operators: Operators) -> tuple[Array, Array, Array]:
    """The operator of uWᵀ; G (R, 2J + 1), the other two beside a column of ones; and GᵀG."""
    of_squares, of_sum, of_covariance = operators
    xp = namespace(of_sum)
    g = xp.concat([of_squares, of_covariance, xp.ones_like(of_sum[:1, :])]).mT
    return of_sum, g, g.mT @ g


@kernel
def _quadratic_sums(u: Array, of_sum: Array, g: Array) -> tuple[Array, Array]:
    """ΣqG and Σq² over replicates, where q is the term (uWᵀ)² of s²*."""
    q = u @ of_sum
    q *= q
    return q @ g, namespace(q).vecdot(q, q)


@kernel
def _assemble_sums(u: Array, qg: Array, qq: Array, gram: Array) -> tuple[Array, ...]:
    """What `_power_sums` gives, without forming the replicates.

    s²* − s² = l − q, where l is linear in u², and c* − c is linear in u. Sums over replicates of
    the linear terms are quadratic forms in GᵀG, so only q needs a (persons, R) array.
    """
    j, u2, dot = u.shape[1], u * u, namespace(u).vecdot
    lg, cg = u2 @ gram[:j, :], u @ gram[j : 2 * j, :]
    sg = lg - qg
    return (
        sg[:, -1],
        cg[:, -1],
        dot(sg[:, :j] - qg[:, :j], u2) + qq,
        dot(sg[:, j : 2 * j], u),
        dot(cg[:, j : 2 * j], u),
    )


@kernel
def _covariances(sums: tuple[Array, ...], r: float) -> tuple[Array, ...]:
    """One pass is safe: these are sums of changes, whose mean is no larger than their spread."""
    s, c, ss, sc, cc = sums
    return (ss - s * s / r) / (r - 1), (sc - s * c / r) / (r - 1), (cc - c * c / r) / (r - 1)


def _variances_only(x: Array, counts: Array, b: Array, settings: Settings) -> tuple[Array, ...]:
    """The covariances of s²* and c*, in blocks over both persons and replicates."""
    place, (n_resamples, j) = Place.of(x), counts.shape
    width = min(n_resamples, block_length(place, _PERSONS_PER_PRODUCT))
    blocks = [
        _linear_part(k.resampling_operators(place.floats(counts[replicates]), b))
        for replicates in block_slices(n_resamples, width)
    ]
    gram, length = sum(block[2] for block in blocks), block_length(place, width, settings.batch)

    def quadratic_sums(u: Array) -> tuple[Array, Array]:
        sums = (_quadratic_sums(u, of_sum, g) for of_sum, g, _ in blocks)
        return reduce(lambda total, more: (total[0] + more[0], total[1] + more[1]), sums)

    def sums_of(rows: Array) -> tuple[Array, ...]:
        u = deviations(rows)[1]
        qg, qq = map_blocks(quadratic_sums, u, length=length)
        return _assemble_sums(u, qg, qq, gram)

    outer = length * max(1, block_length(place, 4 * j, settings.batch) // length)
    sums = map_blocks(sums_of, x, length=outer, progress=settings.label("Item bootstrap"))
    return _covariances(sums, float(n_resamples))


def _jackknife_acceleration(
    u: Array, b: Array, sigma2_i: float, e: k.Estimator, csem: Array
) -> Array:
    xp = namespace(u)
    s2, c = k.spread(u, b)
    tolerance = e.rounding(s2, c, sigma2_i)[:, None]
    left_out = e.variance(*k.leave_one_item_out(u, b, s2, c), sigma2_i)
    # Equal values must be exactly equal, or their rounding errors would look like skewness.
    left_out = snap(snap(left_out, left_out[:, :1], tolerance), 0.0, tolerance)
    change = root(left_out, truncate=True) - csem[:, None]
    change = change - xp.mean(change, axis=-1, keepdims=True)
    return acceleration(u.shape[-1], *(xp.sum(change**power, axis=-1) for power in (1, 2, 3)))


@kernel
def _replicate_block(
    x: Array,
    b: Array,
    operators: Operators,
    sigma2_i: float,
    estimators: dict[str, k.Estimator],
    *,
    method: str,
    level: float,
    keep: bool,
) -> dict[str, Array]:
    """Variances and intervals for a few persons, from all their replicates."""
    u = deviations(x)[1]
    s2, c = k.spread(u, b)
    more_s2, more_c = k.replicate_changes(u, operators)
    moments = _covariances(_power_sums(more_s2, more_c), float(more_c.shape[-1]))
    results = _sampling_variances(moments, estimators)
    for name, e in estimators.items():
        variance = k.error_variance(s2, c, sigma2_i, e)
        # On discrete data many replicates tie with the estimate or with 0, up to rounding.
        tolerance = e.rounding(s2, c, sigma2_i)[:, None]
        change = snap(e.variance(more_s2, more_c, 0.0), 0.0, tolerance)
        replicates = snap(variance[:, None] + change, 0.0, tolerance)
        if keep:
            results[f"replicates_{name}"] = replicates
        if method != "normal":
            csem = root(variance, truncate=True)
            skew = _jackknife_acceleration(u, b, sigma2_i, e, csem) if method == "bca" else 0 * csem
            results[f"low_{name}"], results[f"up_{name}"] = replicate_interval(
                root(replicates, truncate=True), csem, skew, method=method, level=level
            )
    return results


def item_bootstrap(rows: Rows, *, counts: Array, pooled: PooledEstimates) -> dict[str, Array]:
    """Sampling variances and, if the settings ask for them, intervals and replicates."""
    place, settings, estimators = Place.of(rows.values), pooled.settings, pooled.estimators
    b, n_resamples = place.floats(pooled.item_effects), len(counts)
    # GᵀG has (2J)² cells, so it pays only where the replicates far outnumber the items.
    if not settings.needs_replicates and n_resamples > 4 * pooled.n_items:
        return _sampling_variances(_variances_only(rows.values, counts, b, settings), estimators)
    block = partial(
        _replicate_block,
        method=settings.ci_method,
        level=settings.ci_level,
        keep=settings.keep_replicates,
    )
    operators = k.resampling_operators(place.floats(counts), b)
    return map_blocks(
        lambda x: block(x, b, operators, pooled.sigma2.item, estimators),
        rows.values,
        length=block_length(place, max(counts.shape), settings.batch, least=_LEAST_PERSONS),
        progress=settings.label("Item bootstrap"),
    )
