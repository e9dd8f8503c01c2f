"""NumPy's random stream by jumping ahead: in CUDA, in array operations, and on several threads.

NumPy's default generator is PCG64 (O'Neill, 2014). Its 128-bit state moves by s → A·s + c, and each
state gives a 64-bit word. The state k steps on is s + G_k·((A − 1)s + c), with
G_k = 1 + A + … + A^(k − 1), so any word can be computed without those before it.

- `random()` is the top 53 bits of a word, times 2⁻⁵³.
- `integers(0, n)` takes halves of words, the low one first. A half h gives ⌊h·n/2³²⌋, unless
  h·n mod 2³² < 2³² mod n, when it is rejected (Lemire, 2019). A running count of the accepted
  halves gives each draw its place.

A generator can hold a half that it has not used yet. Here that is the high half of a word 0, and
the words to come are numbered from 1. A *position* counts halves from the start of word 0.

128-bit numbers are pairs (low, high) of int64, which every library multiplies modulo 2⁶⁴.
"""

import functools
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from itertools import accumulate
from typing import Any, NamedTuple, cast

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import HOST, Array, Place, is_jax, namespace, to_host
from csem._backend.compiling import fold, kernel
from csem._backend.threads import awaited

MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_DIGIT_BITS, _N_DIGITS = 8, 8
"""A jump is made digit by digit of its length."""
_RUN = 2**_DIGIT_BITS
_LOW_HALF = 2**32 - 1
_WORDS_PER_THREAD, _THREADS = 16, 256

Pair = tuple[Array, Array]
State = dict[str, Any]
"""A `bit_generator.state`."""


def _as_pairs(numbers: list[int]) -> Array:
    return np.array([divmod(number, 2**64)[::-1] for number in numbers], np.uint64).view(np.int64)


@functools.cache
def _jump_table() -> Array:
    """G_k for k = digit·256^place, at [place, digit]."""
    sums, power, unit = [], MULTIPLIER, 1
    for _ in range(_N_DIGITS):
        total = 0
        for _ in range(_RUN):
            sums.append(total)
            total = (total * power + unit) % 2**128
        power, unit = pow(power, _RUN, 2**128), total
    return _as_pairs(sums).reshape(_N_DIGITS, _RUN, 2)


class _Origin(NamedTuple):
    """What a device needs to know of a generator."""

    numbers: Array
    """As pairs: the state, the increment c, A − 1, and word 0."""
    jumps: Array


def _top(x: Array) -> Array:
    return (x >> 32) & _LOW_HALF


def _multiply_add(a: Pair, b: Pair, c: Pair) -> Pair:
    """a·b + c modulo 2¹²⁸. The carry out of the low words is found from their halves."""
    first = (a[0] & _LOW_HALF) * (b[0] & _LOW_HALF) + (c[0] & _LOW_HALF)
    second = _top(a[0]) * (b[0] & _LOW_HALF) + _top(first) + _top(c[0])
    third = (a[0] & _LOW_HALF) * _top(b[0]) + (second & _LOW_HALF)
    carry = _top(a[0]) * _top(b[0]) + _top(second) + _top(third)
    return a[0] * b[0] + c[0], carry + a[0] * b[1] + a[1] * b[0] + c[1]


def _arange(n: int, like: Array) -> Array:
    return namespace(like).arange(n, dtype=like.dtype, device=Place.of(like).device)


def _words(origin: _Origin, first: Array, n_words: int) -> Array:
    """The words from number `first` on. Runs of them jump to their start, and then within."""
    xp, jumps = namespace(first), origin.jumps
    start, increment, slope, word_0 = (
        (origin.numbers[i, 0], origin.numbers[i, 1]) for i in range(4)
    )

    def jumped(state: Pair, by: Array) -> Pair:
        step = _multiply_add(slope, state, increment)
        return _multiply_add((by[:, 0], by[:, 1]), step, state)

    def by_digit(carried: tuple[Pair, Array], row: tuple[Array]) -> tuple[tuple[Pair, Array], None]:
        state, rest = carried
        state = jumped(state, xp.take(row[0], rest & (_RUN - 1), axis=0))
        return (state, rest >> _DIGIT_BITS), None

    numbers = first + _RUN * _arange(-(-n_words // _RUN), first)
    zero = xp.zeros_like(numbers)
    (low, high), _ = fold(by_digit, ((start[0] + zero, start[1] + zero), numbers), (jumps,))[0]
    low, high = jumped((low[:, None], high[:, None]), jumps[0, ...])
    # A state's word is the exclusive or of its halves, rotated right by its top six bits.
    mixed, turn = high ^ low, (high >> 58) & 63
    words = ((mixed >> turn) & ~(-2 << (63 - turn))) | ((mixed << 1) << (63 - turn))
    words = xp.where(numbers[:, None] + _arange(_RUN, first) == 0, word_0[0], words)
    return xp.reshape(words, (-1,))[:n_words]


def _enough_words(n_draws: int, n: int) -> int:
    """So many that rejections leave too few halves with a chance below 10⁻³⁰."""
    rejected = 2**32 % n / 2**32
    expected = n_draws * rejected / (1 - rejected)
    return int(n_draws + expected + 20 * math.sqrt(expected) + 256) // 2


@kernel
def _uniforms(origin: _Origin, first: Array, *, shape: tuple[int, ...]) -> Array:
    xp, words = namespace(first), _words(origin, first, math.prod(shape))
    return xp.reshape(xp.astype((words >> 11) & (2**53 - 1), xp.float64) * 2.0**-53, shape)


@kernel
def _integers(
    origin: _Origin, position: Array, *, n: int, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The draws from `position` on, and the position after them."""
    xp, n_draws = namespace(position), math.prod(shape)
    words = _words(origin, position >> 1, _enough_words(n_draws, n))
    products = n * xp.reshape(xp.stack([words & _LOW_HALF, _top(words)], axis=1), (-1,))
    unused = _arange(products.shape[0], position) >= (position & 1)
    accepted = unused & ((products & _LOW_HALF) >= 2**32 % n)
    counter = xp.int32 if products.shape[0] < 2**31 else xp.int64
    rank = xp.cumulative_sum(xp.astype(accepted, counter), dtype=counter)
    places = xp.where(accepted, rank - 1, n_draws)
    draws = _placed(xp.astype(_top(products), xp.int32), places, n_draws)
    halves_used = xp.count_nonzero(rank < n_draws) + 1
    return xp.reshape(draws, shape), 2 * (position >> 1) + halves_used


def _placed(values: Array, places: Array, size: int) -> Array:
    """A vector with `values` at `places`. Those at `size` and beyond are left out."""
    xp = namespace(values)
    if is_jax(values):
        return xp.zeros(size, values.dtype).at[places].set(values, mode="drop")
    result = xp.zeros(size + 1, dtype=values.dtype, device=values.device)
    result[xp.minimum(places, size)] = values
    return result[:size]


_CUDA = r"""
typedef unsigned long long Word;
struct Pair { Word low, high; };
struct Origin { Pair start, increment, slope, word_0; };

__device__ Pair multiply_add(Pair a, Pair b, Pair c) {
  Pair sum = {a.low * b.low + c.low,
              __umul64hi(a.low, b.low) + a.low * b.high + a.high * b.low + c.high};
  sum.high += sum.low < c.low;
  return sum;
}

// The words from number `first` on.
struct Words {
  Pair state, multiplier, increment;
  Word next;

  __device__ Words(const Origin* origin, const Pair* jumps, long long first) {
    state = origin->start;
    increment = origin->increment;
    multiplier = {origin->slope.low + 1, origin->slope.high};
    for (long long rest = first; rest; rest >>= DIGIT_BITS, jumps += 1 << DIGIT_BITS) {
      const Pair step = multiply_add(origin->slope, state, increment);
      state = multiply_add(jumps[rest & ((1 << DIGIT_BITS) - 1)], step, state);
    }
    next = first ? word() : origin->word_0.low;
  }
  __device__ Word word() {
    const Word mixed = state.high ^ state.low, turn = state.high >> 58;
    return (mixed >> turn) | (mixed << ((64 - turn) & 63));
  }
  __device__ Word take() {
    const Word taken = next;
    state = multiply_add(multiplier, state, increment);
    next = word();
    return taken;
  }
};

extern "C" __global__ void uniforms(const Origin* origin, const Pair* jumps, long long first,
                                    long long n_draws, double* draws) {
  const long long start = (blockIdx.x * (long long)blockDim.x + threadIdx.x) * WORDS;
  Words words(origin, jumps, first + start);
  for (long long i = start; i < start + WORDS && i < n_draws; i++)
    draws[i] = (words.take() >> 11) * (1.0 / 9007199254740992.0);
}

// Without `draws`, each thread counts its accepted halves into `ranks`. With `draws`, it reads the
// running sum of those counts, and writes its draws to their places.
extern "C" __global__ void integers(const Origin* origin, const Pair* jumps,
                                    const long long* position, unsigned n, long long n_draws,
                                    long long* ranks, int* draws, long long* end) {
  const long long thread = blockIdx.x * (long long)blockDim.x + threadIdx.x;
  const long long from = *position, first = (from >> 1) + thread * WORDS;
  const unsigned least = (0u - n) % n;
  long long rank = draws && thread ? ranks[thread - 1] : 0;
  Words words(origin, jumps, first);
  for (long long half = 2 * first; half < 2 * (first + WORDS); half += 2) {
    const Word word = words.take();
    for (int high = 0; high < 2; high++) {
      const Word product = (Word)(unsigned)(word >> 32 * high) * n;
      if ((unsigned)product < least || half + high < from) continue;
      if (draws && rank < n_draws) draws[rank] = product >> 32;
      if (++rank == n_draws && draws) *end = half + high + 1;
    }
  }
  if (!draws) ranks[thread] = rank;
}
"""


@functools.cache
def _cuda_kernel(name: str) -> Any:
    constants = f"const int DIGIT_BITS = {_DIGIT_BITS}, WORDS = {_WORDS_PER_THREAD};"
    return sys.modules["cupy"].RawKernel(constants + _CUDA, name)


def _n_blocks(n_words: int) -> int:
    return -(-n_words // (_WORDS_PER_THREAD * _THREADS))


def _cuda_uniforms(origin: _Origin, first: int, shape: tuple[int, ...]) -> Array:
    draws = sys.modules["cupy"].empty(shape, np.float64)
    arguments = *origin, np.int64(first), np.int64(draws.size), draws
    _cuda_kernel("uniforms")((_n_blocks(draws.size),), (_THREADS,), arguments)
    return draws


def _cuda_integers(
    origin: _Origin, position: Array, *, n: int, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    cupy, run = sys.modules["cupy"], _cuda_kernel("integers")
    draws, end = cupy.empty(shape, np.int32), cupy.empty_like(position)
    n_blocks = _n_blocks(_enough_words(draws.size, n))
    accepted = cupy.empty(n_blocks * _THREADS, np.int64)
    known = *origin, position, np.uint32(n), np.int64(draws.size)
    run((n_blocks,), (_THREADS,), (*known, accepted, np.uintp(0), end))
    run((n_blocks,), (_THREADS,), (*known, cupy.cumsum(accepted), draws, end))
    return draws, end


def bits_in(state: State) -> np.random.PCG64:
    """A new bit generator in that state."""
    bits = np.random.PCG64(0)
    bits.state = cast("Any", state)
    return bits


def after_uniforms(state: State, n_draws: int) -> State:
    """The state after so many draws of `random()`, which leave a waiting half where it is."""
    return state | {"state": bits_in(state).advance(n_draws).state["state"]}


def _first_position(state: State) -> int:
    return 1 if state["has_uint32"] else 2


def _state_at(state: State, position: int) -> State:
    """The state once `integers` has taken the halves before `position`."""
    last_word, last_half = divmod(position - 1, 2)
    if last_word:
        bits = bits_in(state).advance(last_word - 1)
        high_half = int(bits.random_raw()) >> 32
        state = {**bits.state, "uinteger": high_half}
    return state | {"has_uint32": 1 - last_half}


def _position_of(later: State, state: State) -> int:
    """The inverse of `_state_at`. The number of steps is found bit by bit (O'Neill, 2014).

    A jump of 2ᵏ steps flips bit k of the state, and leaves the bits below it.
    """
    current, increment = state["state"]["state"], state["state"]["inc"]
    multiplier, n_words, bit = MULTIPLIER, 0, 1
    while difference := current ^ later["state"]["state"]:
        if difference & bit:
            current = (current * multiplier + increment) % 2**128
            n_words += bit
        increment = (multiplier + 1) * increment % 2**128
        multiplier = multiplier**2 % 2**128
        bit *= 2
    return 2 * n_words + _first_position(later)


class Stream(ABC):
    """What a PCG64 generator would give from its present state. The generator is not touched."""

    def __init__(self, state: State, place: Place) -> None:
        self._state, self._place = state, place
        self._on_cupy = compat.is_cupy_namespace(place.xp)
        start, increment = state["state"]["state"], state["state"]["inc"]
        numbers = _as_pairs([start, increment, MULTIPLIER - 1, state["uinteger"] << 32])
        self._origin = _Origin(self._put(numbers), self._put(_jump_table()))

    @abstractmethod
    def draw(self, shape: tuple[int, ...]) -> Array:
        """The next draws, on the device."""

    @abstractmethod
    def end_state(self) -> State:
        """The state in which NumPy would have left the generator after those draws."""

    def _scope(self) -> AbstractContextManager[Any]:
        """On the stream's device, and with the 64-bit numbers that JAX lacks by default."""
        if compat.is_jax_namespace(self._place.xp):
            return sys.modules["jax"].enable_x64(True)
        return self._place.device if self._on_cupy else nullcontext()

    def _put(self, values: Array) -> Array:
        with self._scope():
            return self._place.asarray(np.asarray(values), self._place.xp.int64)


class Integers(Stream):
    """`integers(0, n)` as int32, for 1 < n < 2³¹.

    The position depends on the rejections. It stays on the device, so no draw waits for the last.
    """

    def __init__(self, state: State, place: Place, n: int) -> None:
        super().__init__(state, place)
        self._n, self._position = n, self._put(_first_position(state))

    def draw(self, shape: tuple[int, ...]) -> Array:
        integers = _cuda_integers if self._on_cupy else _integers
        with self._scope():
            draws, self._position = integers(self._origin, self._position, n=self._n, shape=shape)
        return draws

    def end_state(self) -> State:
        return _state_at(self._state, int(to_host(self._position)))


class Uniforms(Stream):
    """`random()`, which takes whole words and leaves a waiting half where it is."""

    _n_words = 0

    def draw(self, shape: tuple[int, ...]) -> Array:
        first = self._n_words + 1
        self._n_words += math.prod(shape)
        with self._scope():
            if self._on_cupy:
                return _cuda_uniforms(self._origin, first, shape)
            return _uniforms(self._origin, self._put(first), shape=shape)

    def end_state(self) -> State:
        return after_uniforms(self._state, self._n_words)


class IntegerStretches:
    """`integers(0, n)` on the host, in blocks of `sizes` draws that threads make side by side.

    Where a block starts depends on the rejections before it. So its thread lets NumPy draw from the
    earliest position at which it could start, with some draws to spare. Only then does it wait to
    hear where the block before ended, and trims its own. Blocks must be begun in order.
    """

    def __init__(self, state: State, n: int, sizes: Sequence[int]) -> None:
        self._state, self._n = state, n
        self._draws_before = list(accumulate(sizes, initial=0))
        self._starts: list[Future[int]] = [Future() for _ in self._draws_before]
        self._starts[0].set_result(_first_position(state))

    def _generator_at(self, position: int) -> np.random.Generator:
        return np.random.Generator(bits_in(_state_at(self._state, position)))

    def _accepted(self, start: int, stop: int) -> Array:
        """The positions between these two whose halves give a draw."""
        halves = self._generator_at(start).integers(0, 2**32, stop - start, np.uint32)
        return start + np.flatnonzero(halves * np.uint32(self._n) >= 2**32 % self._n)

    def draw(self, block: int) -> Array:
        n, before = self._n, self._draws_before
        size = before[block + 1] - before[block]
        known = next(k for k in range(block, -1, -1) if self._starts[k].done())
        between = before[block] - before[known]
        earliest = self._starts[known].result() + between
        spare = 2 * _enough_words(between, n) - between
        generator = self._generator_at(earliest)
        draws = generator.integers(0, n, size + spare)
        reached = _position_of(dict(generator.bit_generator.state), self._state)
        tail = self._accepted(max(earliest, reached - 2 * _enough_words(spare + 1, n)), reached)

        n_early = len(self._accepted(earliest, awaited(self._starts[block])))
        n_late = spare - n_early
        self._starts[block + 1].set_result(int(tail[-1 - n_late]) + 1)
        return draws[n_early : n_early + size]

    def end_state(self) -> State:
        """The state in which NumPy would have left the generator. The last block must be drawn."""
        return _state_at(self._state, self._starts[-1].result())


@functools.cache
def is_numpys_stream() -> bool:
    """Whether this NumPy still rejects draws, and keeps its state, as described above.

    Real sizes reject too few draws to show that. With this n a quarter are rejected.
    """
    rng, n, shape = np.random.Generator(np.random.PCG64(1)), 3 * 2**29, (101,)
    ours = Integers(dict(rng.bit_generator.state), HOST, n)
    same_draws = np.array_equal(ours.draw(shape), rng.integers(0, n, shape))
    return same_draws and ours.end_state() == rng.bit_generator.state
