"""Operations whose derivative JAX would otherwise make NaN. Their values are the plain ones.

One NaN spoils a whole gradient, even from a value that the caller masks out: 0 × NaN is NaN.
"""

import sys

import numpy as np

from csem._backend.arrays import Array, is_array, is_jax, namespace


def constant(x: Array) -> Array:
    """`x`, with no derivative: for a shift that cancels, or a tolerance."""
    return sys.modules["jax"].lax.stop_gradient(x) if is_jax(x) else x


def standing_for(value: Array, x: Array) -> Array:
    """`value`, with the derivative of `x`."""
    return value + (x - constant(x)) if is_jax(x) else value


def sqrt(x: Array) -> Array:
    """√x, with a derivative of 0 unless x is positive."""
    xp = namespace(x)
    if not is_jax(x):
        return xp.sqrt(x)
    return xp.where(x > 0, xp.sqrt(xp.where(x > 0, x, 1.0)), xp.sqrt(constant(x)))


def quotient(top: Array, bottom: Array, valid: Array) -> Array:
    """top/bottom where `valid`, and otherwise 0.

    JAX's own derivative has bottom⁻², which overflows in float32 for a bottom of rounding error.
    """
    xp = namespace(bottom) if is_array(bottom) else np
    if not is_jax(bottom):
        return top / xp.where(valid, bottom, xp.inf)
    bottom = xp.where(valid, bottom, 1.0)
    unit = constant(bottom)
    return top / xp.where(valid, unit, xp.inf) / standing_for(1.0, bottom / unit)


def table_range(x: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each table: (..., N, J) → (..., 1).

    JAX differentiates a maximum by looking for it again, which gives NaN where the compiler has
    rounded the second look differently. The barrier makes both looks see the same numbers.
    """
    xp, x = namespace(x), sys.modules["jax"].lax.optimization_barrier(x) if is_jax(x) else x
    return xp.min(x, axis=(-2, -1))[..., None], xp.max(x, axis=(-2, -1))[..., None]
