"""The bootstrap as `jax.vmap` of a statistic over index sets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp

from csem._backend import (
    Array,
    Place,
    block_length,
    block_lengths,
    block_slices,
    draws_from,
    precise,
    to_host,
)
from csem._backend.arrays import is_jax, is_traced
from csem._calls import DataError
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data import load_responses
from csem._data.tables import TableLike, as_numbers
from csem._maths.resampling import MOST_RESAMPLES
from csem._maths.variances import deviations
from csem.gt import _kernels as k
from csem.gt._pure import as_tables, ingredients


def jax_table(data: Any, purpose: str) -> Array:
    """The complete rows of `data` as JAX floats."""
    x = (
        load_responses(
            data, why_listwise=[f"{purpose} needs complete rows, as JAX maps over whole ones."]
        )
        .whole(purpose)
        .values
    )
    with precise(x):
        return (Place.of(x) if is_jax(x) else Place.chosen(jnp, None)).floats(x)


def row_variances(
    rows: Array, b: Array, sigma2_i: Array, estimators: dict[str, k.Estimator]
) -> dict[str, Array]:
    """The point estimators, for rows that did not enter `b` and σ²_i."""
    s2, c = k.spread(deviations(rows)[1], b)
    return {name: e.variance(s2, c, sigma2_i) for name, e in estimators.items()}


def _resampled_variances(
    x: Array, items: Array, b: Array, sigma2_i: Array, estimators: dict[str, k.Estimator]
) -> dict[str, Array]:
    return row_variances(x[:, items], b[items], sigma2_i, estimators)


def _of_resample(statistic: Callable[[Array], Any], axis: int, x: Array, drawn: Array) -> Any:
    return statistic(jnp.take(x, drawn, axis))


def _in_blocks(one: Callable[..., Any]) -> Callable[..., Any]:
    """`one(x, drawn, *fixed)` for a block of index sets."""
    return jax.jit(lambda x, drawn, *fixed: jax.vmap(lambda row: one(x, row, *fixed))(drawn))


_default_blocks = _in_blocks(_resampled_variances)


def _table(data: Any) -> Array:
    if not is_traced(data):
        with jax.ensure_compile_time_eval():  # The caller may be tracing something else.
            return jax_table(data, "vmap_bootstrap")
    if data.ndim != 2:
        raise DataError(f"data must be one table of persons × items; got shape {data.shape}.")
    if (sharding := jax.typeof(data).sharding).mesh.explicit_axes:  # A resample takes any row.
        data = jax.sharding.reshard(data, sharding.update(spec=jax.P()))
    return Place.of(data).floats(as_tables(data))


def _checked_indices(indices: Any, n: int) -> Array:
    """JAX would clamp a position that is out of range without a word."""
    indices = as_numbers(indices, "indices").values
    indices = indices if is_traced(indices) else to_host(indices)
    if indices.ndim != 2 or indices.shape[1] != n or not len(indices):
        raise DataError(f"indices must have shape (R, {n}); got {indices.shape}.")
    outside = not is_traced(indices) and (indices.min() < 0 or indices.max() >= n)
    if indices.dtype.kind not in "iu" or outside:
        raise DataError(f"indices must be integers from 0 to {n - 1}.")
    return indices


@check.public
def vmap_bootstrap(
    data: TableLike,
    statistic: Callable[[Array], Any] | None = None,
    *,
    bootstrap: Literal["item", "person"] = "item",
    n_resamples: int = 1000,
    rng: Rng = None,
    indices: TableLike | None = None,
    n_items_d: int | None = None,
    batch: int | None = None,
) -> Any:
    """Map a statistic over resamples of the items or the persons, a block at a time.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`. What they trace (the data, a JAX key or
    `indices`) has its shape checked, and no more.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    statistic : function, optional
        Takes one resampled (N, J) table and returns an array or a pytree; JAX must be able to
        trace it. By default, the four error variances of the item bootstrap.
    bootstrap : {"item", "person"}
        What is resampled. "person" needs a `statistic`.
    n_resamples, rng
        As in `csem_gt`: the same seed gives the same index sets.
    indices : integer array, shape (R, J) or (R, N), optional
        Index sets to use instead of drawing them.
    n_items_d : int, optional
        For the default statistic.
    batch : int, optional
        Resampled tables in memory at once.

    Returns
    -------
    array or pytree
        The statistic's result with a leading axis of R replicates. The default gives estimator →
        (R, N), the transpose of `csem_gt(..., keep_replicates=True).replicates`.

    References
    ----------
    Efron, B., & Tibshirani, R. J. (1993). An introduction to the bootstrap. Chapman & Hall.
    https://doi.org/10.1007/978-1-4899-4541-9

    Examples
    --------
    >>> import csem.autodiff
    >>> data = csem.datasets.simulate_likert(100, 8, rng=1)
    >>> means = csem.autodiff.vmap_bootstrap(data, lambda x: x.mean(), n_resamples=50, rng=1)
    >>> means.shape
    (50,)
    """
    axis = check.choice("bootstrap", bootstrap, ("person", "item")) == "item"
    n_items_d = check.optional_whole("n_items_d", n_items_d, 1)
    batch, draws = check.optional_whole("batch", batch, 1), draws_from(rng)
    if not callable(statistic) and (statistic is not None or not axis):
        raise DataError("statistic must be a function of one resampled table.")
    x = _table(data)
    n = x.shape[axis]
    indices = None if indices is None else _checked_indices(indices, n)
    n_resamples = (
        check.whole("n_resamples", n_resamples, 1, MOST_RESAMPLES)
        if indices is None
        else len(indices)
    )
    with precise(x):
        place, length, fixed = Place.of(x), block_length(Place.of(x), x.size, batch), []
        if statistic is None:
            _, b, sigma2 = ingredients(x)
            one: Callable[..., Any] = _resampled_variances
            fixed = [b, sigma2.item, k.estimators(len(x), n_items_d or n)]
        else:
            one = partial(_of_resample, statistic, int(axis))
        if any(map(is_traced, (x, rng, indices))):
            # A loop in Python would compile a copy of the statistic for each block.
            rows, drawn = (
                draws.row_by_row(n_resamples, n) if indices is None else (indices, jnp.asarray)
            )
            size = min(length, n_resamples)
            return jax.lax.map(lambda row: one(x, drawn(row), *fixed), rows, batch_size=size)
        mapped, blocks = _default_blocks if statistic is None else _in_blocks(one), []
        if indices is None:
            index_sets = draws.integers(place, block_lengths(place, n_resamples, length), n)
        else:
            index_sets = (indices[block] for block in block_slices(n_resamples, length))
        for sets in index_sets:
            # Waiting keeps queued blocks from piling up in memory.
            blocks.append(jax.block_until_ready(mapped(x, place.indices(sets), *fixed)))
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *blocks)
