"""Random numbers: NumPy's stream, on the host or on a GPU; or that of a JAX key or CuPy generator.

Every kind gives one stream of rows, however many are taken at a time, so block sizes change
nothing.
"""

import functools
import math
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from csem._backend import pcg64
from csem._backend.arrays import (
    Array,
    BackendName,
    Place,
    is_jax,
    is_traced,
    load_backend,
    namespace,
    to_host,
)
from csem._backend.blocks import block_slices, is_gpu
from csem._backend.compiling import kernel
from csem._backend.threads import n_threads
from csem._calls import DataError
from csem._calls.options import Rng

_CHUNK_VALUES = 2**20
_CHECKED_DRAWS = 32
_LEAST_STRETCH = 2**19
"""Fewer draws are made sooner in turn than their place in the stream is found."""

Task: TypeAlias = Callable[[], Array]


def _drawn_already(block: Array) -> Task:
    return lambda: block


class Draws:
    """A stream of rows, in blocks of given `lengths`, for use in a `place`.

    A block may come on the host or on a device. Take all of them before asking for others.
    """

    def __init__(self, rng: Any) -> None:
        self._rng = rng

    def integers(self, place: Place, lengths: Sequence[int], n: int) -> Iterator[Array]:
        """Rows of `n` draws from 0 … n − 1."""
        return (self._integers((length, n)) for length in lengths)

    def uniforms(self, place: Place, lengths: Sequence[int], *shape: int) -> Iterator[Array]:
        """Rows of that `shape`, in [0, 1)."""
        return (self._uniforms((length, *shape)) for length in lengths)

    def integer_tasks(self, place: Place, lengths: Sequence[int], n: int) -> Iterator[Task]:
        """`integers`, each block as a function for `map_tasks`. Threads may draw side by side."""
        return map(_drawn_already, self.integers(place, lengths, n))

    def uniform_tasks(self, place: Place, lengths: Sequence[int], *shape: int) -> Iterator[Task]:
        """`uniforms`, as such functions."""
        return map(_drawn_already, self.uniforms(place, lengths, *shape))

    def row_by_row(self, n_rows: int, n: int) -> tuple[Array, Callable[[Array], Array]]:
        """`integers` for a compiled loop: what it runs over, and what makes a row of each."""
        return self._integers((n_rows, n)), lambda row: row

    def rewind(self, n_uniforms: int) -> None:
        """Leave a caller's NumPy generator as if it had given only so many uniforms."""

    def _integers(self, shape: tuple[int, int]) -> Array:
        return self._rng.integers(0, shape[1], size=shape)

    def _uniforms(self, shape: tuple[int, ...]) -> Array:
        return self._rng.random(shape)


@kernel
def _first_draws(draws: Array) -> Array:
    flat = namespace(draws).reshape(draws, (-1,))
    return flat[: min(_CHECKED_DRAWS, flat.shape[0])]


class _NumpyDraws(Draws):
    """NumPy's stream, which serves every backend. A GPU computes it itself where it can."""

    def __init__(self, rng: Rng) -> None:
        super().__init__(host_generator(rng))
        self._bits = self._rng.bit_generator
        is_callers = isinstance(
            rng, np.random.Generator | np.random.BitGenerator | np.random.RandomState
        )
        self._callers_state = self._bits.state if is_callers else None

    def integers(self, place: Place, lengths: Sequence[int], n: int) -> Iterator[Array]:
        on_host = super().integers(place, lengths, n)
        if not (1 < n < 2**31 and self._can_compute(place)):
            return on_host
        stream, shapes = pcg64.Integers(self._bits.state, place, n), [(r, n) for r in lengths]
        return self._computed(stream, shapes, partial(self._rng.integers, 0, n), on_host)

    def uniforms(self, place: Place, lengths: Sequence[int], *shape: int) -> Iterator[Array]:
        on_host = super().uniforms(place, lengths, *shape)
        if not self._can_compute(place):
            return on_host
        stream, shapes = pcg64.Uniforms(self._bits.state, place), [(r, *shape) for r in lengths]
        return self._computed(stream, shapes, self._rng.random, on_host)

    def integer_tasks(self, place: Place, lengths: Sequence[int], n: int) -> Iterator[Task]:
        pays = n_threads() > 1 and lengths[0] * n >= _LEAST_STRETCH
        if not (pays and 1 < n < 2**31 and self._can_share(place)):
            return super().integer_tasks(place, lengths, n)
        stretches = pcg64.IntegerStretches(self._bits.state, n, [r * n for r in lengths])

        def draw(block: int) -> Array:
            draws = stretches.draw(block)
            if block == len(lengths) - 1:
                self._bits.state = stretches.end_state()
            return draws.reshape(lengths[block], n)

        return (partial(draw, block) for block in range(len(lengths)))

    def uniform_tasks(self, place: Place, lengths: Sequence[int], *shape: int) -> Iterator[Task]:
        if not self._can_share(place):
            return super().uniform_tasks(place, lengths, *shape)
        return (self._next_uniforms((length, *shape)) for length in lengths)

    def _next_uniforms(self, shape: tuple[int, ...]) -> Task:
        """Hand them to a copy of the generator, and jump past them."""
        state = self._bits.state
        self._bits.state = pcg64.after_uniforms(state, math.prod(shape))
        return partial(np.random.Generator(pcg64.bits_in(state)).random, shape)

    def rewind(self, n_uniforms: int) -> None:
        if self._callers_state is None:
            return
        if self._can_jump():
            self._bits.state = pcg64.after_uniforms(self._callers_state, n_uniforms)
            return
        self._bits.state = self._callers_state
        for chunk in block_slices(n_uniforms, _CHUNK_VALUES):
            self._rng.random(chunk.stop - chunk.start)

    def _can_jump(self) -> bool:
        return type(self._bits) is np.random.PCG64 and pcg64.is_numpys_stream()

    def _can_compute(self, place: Place) -> bool:
        return is_gpu(place) and self._can_jump()

    def _can_share(self, place: Place) -> bool:
        """A subclass of `Generator` may draw in a way of its own."""
        is_plain = type(self._rng) is np.random.Generator
        return place.xp is np and is_plain and self._can_jump()

    def _computed(
        self,
        stream: pcg64.Stream,
        shapes: Sequence[tuple[int, ...]],
        numpys: Callable[..., Array],
        on_host: Iterator[Array],
    ) -> Iterator[Array]:
        """The blocks of `stream` if its first draws are `numpys`, and otherwise those `on_host`."""
        draws = stream.draw(shapes[0])
        if is_traced(draws) or not self._would_give(to_host(_first_draws(draws)), numpys):
            yield from on_host
            return
        for shape in shapes[1:]:
            yield draws
            draws = stream.draw(shape)
        self._bits.state = stream.end_state()
        yield draws

    def _would_give(self, draws: Array, numpys: Callable[..., Array]) -> bool:
        state = self._bits.state
        expected = numpys(size=draws.shape)
        self._bits.state = state
        return np.array_equal(draws, expected)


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

    def _rows(self, shape: tuple[int, ...], uniform: bool) -> Array:
        first, self._taken = self._taken, self._taken + shape[0]
        return _jax_rows(shape[1:], shape[0], uniform)(self._rng, np.uint32(first))

    def _integers(self, shape: tuple[int, int]) -> Array:
        return self._rows(shape, uniform=False)

    def _uniforms(self, shape: tuple[int, ...]) -> Array:
        return self._rows(shape, uniform=True)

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

    def _integers(self, shape: tuple[int, int]) -> Array:
        n_rows, n = shape
        return self._rows(partial(self._rng.integers, 0, n), (0, n), n_rows)

    def _uniforms(self, shape: tuple[int, ...]) -> Array:
        return self._rows(self._rng.random, (1, *shape[1:]), shape[0])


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
        return np.random.default_rng((to_host(device._uniforms((1, 8)))[0] * 2**24).astype(int))
    try:
        return np.random.default_rng(cast("int", rng))
    except (TypeError, ValueError) as error:
        raise DataError(
            "rng must be a non-negative integer, a numpy.random.Generator, a JAX key, a CuPy "
            f"Generator or None; got {rng!r}."
        ) from error


def draws_from(rng: Rng) -> Draws:
    return _on_device(rng) or _NumpyDraws(rng)


def device_generator(backend: BackendName, seed: int) -> Rng:
    """What draws on that backend's device, with one result on every model of it.

    CuPy's own generator depends on the card, so CuPy gets the seed and computes NumPy's stream.
    """
    load_backend(backend)
    return sys.modules["jax"].random.key(seed) if backend == "jax" else seed
