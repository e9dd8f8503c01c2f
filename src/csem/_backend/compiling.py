"""Running kernels: compiled on JAX, at full precision and without NumPy's warnings everywhere."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import is_dataclass
from typing import Any, ParamSpec, TypeVar

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import ON_HOST, Array, first_leaf, is_jax, is_traced, namespace
from csem._backend.threads import stop_if_abandoned
from csem._errors import raise_if_out_of_memory
from csem._remedies import Reader

P = ParamSpec("P")
R = TypeVar("R")

KERNELS: list[Callable[..., Any]] = []
"""Every compiled kernel, so that a test can lower each one for CUDA."""


def precise(*values: Any) -> AbstractContextManager[Any]:
    """Work on the device of the first device array in `values`, at its full precision.

    JAX would multiply float32 matrices in TF32 on recent GPUs, and would narrow a float64 array
    that outlived its `enable_x64` block. Both settings hold inside this block only. NaN is a
    defined result here, so NumPy's floating-point warnings are off.
    """
    leaves = [first_leaf(value) for value in values]
    x: Array = next((x for x in leaves if is_jax(x) or compat.is_cupy_array(x)), None)
    return np.errstate(all="ignore") if x is None else _on_device_of(x)


@contextmanager
def _on_device_of(x: Array) -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(np.errstate(all="ignore"))
        if is_jax(x):
            jax = sys.modules["jax"]
            stack.enter_context(jax.default_matmul_precision("highest"))
            if not is_traced(x) and not jax.sharding.get_abstract_mesh().empty:
                with suppress(ValueError):  # Under the caller's jit, the mesh must stay.
                    stack.enter_context(jax.set_mesh(None))  # Parts are on single devices.
            if not is_traced(x) and isinstance(x.device, jax.Device):
                stack.enter_context(jax.default_device(x.device))
            if x.dtype in (np.float64, np.int64):
                stack.enter_context(jax.enable_x64(True))
        else:
            stack.enter_context(x.device)
        yield


def _cuda_array(value: Any) -> Array | None:
    """The first CuPy array in nested records."""
    if compat.is_cupy_array(value):
        return value
    if is_dataclass(value):
        value = vars(value)
    members = value.values() if isinstance(value, dict) else value
    if not isinstance(value, dict | tuple):
        return None
    return next((x for x in map(_cuda_array, members) if x is not None), None)


def on_own_device(method: Callable[P, R]) -> Callable[P, R]:
    """Run a method on the CUDA device of its object's arrays, whichever is current by then.

    If it runs out of memory, it says so as a public function would.
    """

    @functools.wraps(method)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        x = _cuda_array(args[0]) if "cupy" in sys.modules else None
        with nullcontext() if x is None else x.device:
            try:
                return method(*args, **kwargs)
            except (MemoryError, RuntimeError) as error:
                raise_if_out_of_memory(error, Reader(options=()))
                raise

    return run


@functools.cache
def jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    return sys.modules["jax"].jit(function, static_argnames=static)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a pure function of arrays. Its keyword-only arguments are compile-time constants."""
    KERNELS.append(function)

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        stop_if_abandoned()
        x = first_leaf(args)
        if isinstance(x, ON_HOST):
            with np.errstate(all="ignore"):
                return function(*args, **kwargs)
        with precise(x):
            return (jitted(function) if is_jax(x) else function)(*args, **kwargs)

    return run


def fold(
    step: Callable[[Any, Any], tuple[Any, Array | None]],
    state: Any,
    inputs: tuple[Array, ...],
    reverse: bool = False,
) -> tuple[Any, Array]:
    """Run `state, output = step(state, row)` down the first axis of `inputs`; stack the outputs.

    JAX compiles the step once, where a Python loop would compile a copy for every row. With
    `reverse` the rows are taken from the last; flipping them instead would hand cuBLAS a negative
    stride.
    """
    if is_jax(inputs[0]):
        return sys.modules["jax"].lax.scan(step, state, inputs, reverse=reverse)
    outputs = []
    order = slice(None, None, -1 if reverse else 1)
    for i in range(inputs[0].shape[0])[order]:
        stop_if_abandoned()
        state, output = step(state, tuple(array[i, ...] for array in inputs))
        outputs.append(output)
    return state, None if outputs[0] is None else namespace(inputs[0]).stack(outputs[order])
