"""Running kernels: compiled on JAX, at full precision and without NumPy's warnings everywhere.

Some operations need a form whose derivative JAX does not make NaN. One NaN spoils a whole gradient,
even from a value that the caller masks out: 0 × NaN is NaN.
"""

import functools
import inspect
import operator
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import is_dataclass
from itertools import takewhile
from typing import Any, ParamSpec, TypeVar

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import ON_HOST, Array, first_leaf, is_array, is_jax, is_traced, namespace
from csem._backend.threads import stop_if_abandoned
from csem._calls import Reader, raise_if_out_of_memory

P = ParamSpec("P")
R = TypeVar("R")

KERNELS: list[Callable[..., Any]] = []
"""Every compiled kernel, so that a test can lower each one for CUDA."""
_tuning = ContextVar("csem_tuning", default=True)


def precise(*values: Any) -> AbstractContextManager[Any]:
    """Work on the device of the first device array in `values`, at its full precision.

    JAX would multiply float32 matrices in TF32 on recent GPUs, and would narrow a float64 array
    that outlived its `enable_x64` block. PyTorch would follow `autocast` and the caller's precision
    of products. Our settings hold inside this block only. NaN is a defined result here, so NumPy's
    floating-point warnings are off.
    """
    x = next(filter(_has_settings, map(first_leaf, values)), None)
    return np.errstate(all="ignore") if x is None else _on_device_of(x)


def _has_settings(x: object) -> bool:
    return is_jax(x) or compat.is_cupy_array(x) or compat.is_torch_array(x)


class _TorchProducts:
    """Full precision for PyTorch's float32 products, where the caller has chosen a lower one.

    That setting belongs to the whole process, so the last of our threads to leave restores it.
    """

    def __init__(self) -> None:
        self._lock, self._n_inside = threading.Lock(), 0
        self._lowered: dict[Any, str] = {}

    def __enter__(self) -> None:
        backends = sys.modules["torch"].backends
        with self._lock:
            self._n_inside += 1
            for products in (backends.cuda.matmul, backends.mkldnn.matmul):
                if products.fp32_precision not in ("none", "ieee"):
                    self._lowered[products] = products.fp32_precision
                    products.fp32_precision = "ieee"

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            while self._lowered and not self._n_inside:
                products, precision = self._lowered.popitem()
                products.fp32_precision = precision


_torch_products = _TorchProducts()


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
        elif compat.is_torch_array(x):
            torch = sys.modules["torch"]
            stack.enter_context(_torch_products)
            if torch.is_autocast_enabled(x.device.type):
                stack.enter_context(torch.autocast(x.device.type, enabled=False))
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
            except Exception as error:
                raise_if_out_of_memory(error, Reader(options=()))
                raise

    return run


@functools.cache
def jitted(function: Callable[..., Any], tuned: bool = True) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    options = None if tuned else {"xla_gpu_autotune_level": 0}
    return sys.modules["jax"].jit(function, static_argnames=static, compiler_options=options)


@contextmanager
def tuning(wanted: bool) -> Iterator[None]:
    """Whether JAX tries out several ways to run each product on a GPU, when it compiles.

    That takes a second or two a kernel, which a short analysis of many kernels never earns back.
    """
    token = _tuning.set(wanted)
    try:
        yield
    finally:
        _tuning.reset(token)


def _is_on_gpu(x: Array) -> bool:
    return not is_traced(x) and getattr(x.device, "platform", None) == "gpu"


def _is_split_by_type(x: Array) -> bool:
    """Whether `x` is on a mesh with explicit axes, as `jax.make_mesh` makes them."""
    return bool(sys.modules["jax"].typeof(x).sharding.mesh.explicit_axes)


@functools.cache
def _on_explicit_mesh(function: Callable[..., Any]) -> Callable[..., Any]:
    """On explicit axes JAX wants each scatter and product to say how its result is split.

    So within a kernel the compiler decides. A result is split like the first argument, along the
    leading axes that the two have in common.
    """
    jax = sys.modules["jax"]

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        first = jax.typeof(first_leaf(args))
        bound = functools.partial(function, **kwargs)

        def split_like_first(result: Any) -> Any:
            same = takewhile(bool, map(operator.eq, result.shape, first.shape))
            return jax.P(*first.sharding.spec[: len(list(same))])

        with jax.sharding.use_abstract_mesh(first.sharding.mesh):
            shapes = jax.eval_shape(jax.sharding.auto_axes(bound, out_sharding=jax.P()), *args)
            splits = jax.tree.map(split_like_first, shapes)
            return jax.sharding.auto_axes(bound, out_sharding=splits)(*args)

    return jitted(run)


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
            if not is_jax(x):
                return function(*args, **kwargs)
            if _is_split_by_type(x):
                return _on_explicit_mesh(function)(*args, **kwargs)
            if _tuning.get() or not _is_on_gpu(x):
                return jitted(function)(*args, **kwargs)
            with tuning(True):  # A kernel within this one may have no options of its own.
                return jitted(function, tuned=False)(*args, **kwargs)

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
    xp = namespace(x)
    x = sys.modules["jax"].lax.optimization_barrier(x) if is_jax(x) else x
    return xp.min(x, axis=(-2, -1))[..., None], xp.max(x, axis=(-2, -1))[..., None]
