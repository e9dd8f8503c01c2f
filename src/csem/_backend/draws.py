"""Random numbers: from NumPy on the host, or on the device from a JAX key or a CuPy generator.

Every kind gives one stream of rows, however many are taken at a time, so block sizes change
nothing.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, cast

import numpy as np

from csem._backend.arrays import Array, BackendName, is_jax, load_backend, namespace, to_host
from csem._errors import DataError
from csem._options import Rng

_CHUNK_VALUES = 2**20


class Draws:
    """NumPy's stream, which serves every backend."""

    def __init__(self, rng: Any) -> None:
        self._rng = rng

    def integers(self, n_rows: int, n: int) -> Array:
        """Rows of `n` draws from 0 … n − 1."""
        return self._rng.integers(0, n, size=(n_rows, n))

    def uniforms(self, n_rows: int, *shape: int) -> Array:
        """In [0, 1)."""
        return self._rng.random((n_rows, *shape))

    def row_by_row(self, n_rows: int, n: int) -> tuple[Array, Callable[[Array], Array]]:
        """`integers` for a compiled loop: what it runs over, and what makes a row of each."""
        return self.integers(n_rows, n), lambda row: row


def _jax_row(key: Array, number: Array, shape: tuple[int, ...], uniform: bool = False) -> Array:
    """One row of the stream of a JAX key."""
    jax = sys.modules["jax"]
    key = jax.random.fold_in(key, number)
    if uniform:
        return jax.random.uniform(key, shape, np.float32)
    return jax.random.randint(key, shape, np.int32(0), np.int32(shape[0]), np.int32)


@functools.cache
def _jax_rows(shape: tuple[int, ...], n_rows: int, uniform: bool) -> Callable[..., Array]:
    jax, rows = sys.modules["jax"], np.arange(n_rows, dtype=np.uint32)
    row = partial(_jax_row, shape=shape, uniform=uniform)
    return jax.jit(lambda key, first: jax.vmap(row, (None, 0))(key, first + rows))


class _JaxDraws(Draws):
    """Row r comes from the key folded with r, in 32 bits whether or not x64 is on."""

    _taken = 0

    def _rows(self, shape: tuple[int, ...], n_rows: int, uniform: bool) -> Array:
        first, self._taken = self._taken, self._taken + n_rows
        return _jax_rows(shape, n_rows, uniform)(self._rng, np.uint32(first))

    def integers(self, n_rows: int, n: int) -> Array:
        return self._rows((n,), n_rows, False)

    def uniforms(self, n_rows: int, *shape: int) -> Array:
        return self._rows(shape, n_rows, True)

    def row_by_row(self, n_rows: int, n: int) -> tuple[Array, Callable[[Array], Array]]:
        first, self._taken = self._taken, self._taken + n_rows
        return first + np.arange(n_rows), partial(_jax_row, self._rng, shape=(n,))


class _CupyDraws(Draws):
    """cuRAND's numbers depend on how many are asked for, so chunks are all of one size."""

    _left: tuple[Hashable, Array] = (None, None)

    def _rows(self, draw: Callable[..., Array], kind: tuple[int, ...], n_rows: int) -> Array:
        chunks = [self._left[1]] if self._left[0] == kind else []
        size = (max(1, min(1024, _CHUNK_VALUES // math.prod(kind[1:]))), *kind[1:])
        while sum(chunk.shape[0] for chunk in chunks) < n_rows:
            chunks.append(draw(size=size))
        rows = chunks[0] if len(chunks) == 1 else namespace(chunks[0]).concat(chunks)
        self._left = kind, rows[n_rows:]
        return rows[:n_rows]

    def integers(self, n_rows: int, n: int) -> Array:
        return self._rows(partial(self._rng.integers, 0, n), (0, n), n_rows)

    def uniforms(self, n_rows: int, *shape: int) -> Array:
        return self._rows(self._rng.random, (1, *shape), n_rows)


def _is_jax_key(rng: Any) -> bool:
    if not is_jax(rng):
        return False
    jax = sys.modules["jax"]
    typed = jax.dtypes.issubdtype(rng.dtype, jax.dtypes.prng_key)
    return rng.shape == () if typed else rng.shape == (2,) and rng.dtype == np.uint32


def _on_device(rng: Rng) -> Draws | None:
    if _is_jax_key(rng):
        return _JaxDraws(rng)
    from_cupy = any(kind.__module__.startswith("cupy.random") for kind in type(rng).__mro__)
    return _CupyDraws(rng) if from_cupy and hasattr(rng, "integers") else None


def host_generator(rng: Rng) -> np.random.Generator:
    """The generator for an `rng` option (SPEC 7). One on a device seeds it."""
    if device := _on_device(rng):
        return np.random.default_rng((to_host(device.uniforms(1, 8))[0] * 2**24).astype(int))
    try:
        return np.random.default_rng(cast("int", rng))
    except (TypeError, ValueError) as error:
        raise DataError(
            "rng must be a non-negative integer, a numpy.random.Generator, a JAX key, a CuPy "
            f"Generator or None; got {rng!r}."
        ) from error


def draws_from(rng: Rng) -> Draws:
    return _on_device(rng) or Draws(host_generator(rng))


def device_generator(backend: BackendName, seed: int) -> Rng:
    """What draws on that backend's device."""
    load_backend(backend)
    if backend == "jax":
        return sys.modules["jax"].random.key(seed)
    return sys.modules["cupy"].random.default_rng(seed) if backend == "cupy" else seed
