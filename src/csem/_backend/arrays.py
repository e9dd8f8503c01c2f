"""Which library an array belongs to, and moving values to and from its device."""

from __future__ import annotations

import functools
import importlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal, Protocol, TypeAlias, TypeVar, get_args

import array_api_compat as compat
import numpy as np

from csem._calls import DataError, UnavailableError, optional_import
from csem._calls import is_traced as is_traced
from csem._calls.options import choice

Array: TypeAlias = Any
"""An array of any library that follows the Array API standard (2024.12)."""

BackendName: TypeAlias = Literal["numpy", "jax", "cupy"]
BACKENDS = get_args(BackendName)
Library: TypeAlias = BackendName | ModuleType
"""An array library, by name or as its namespace."""
Device: TypeAlias = object
T = TypeVar("T")
ON_HOST = (np.ndarray, np.generic)
"""A small table spends much of its time asking what an array is, so this is asked first."""


class SupportsArray(Protocol):
    """What public functions ask of an array."""

    @property
    def shape(self) -> tuple[Any, ...]: ...

    @property
    def dtype(self) -> object: ...


def is_array(value: object) -> bool:
    if isinstance(value, ON_HOST):
        return True
    return not isinstance(value, int | float) and compat.is_array_api_obj(value)


def is_jax(x: object) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(x, jax.Array)


@functools.cache
def _torch_namespace() -> Any:
    """PyTorch's, whose `maximum` and `minimum` also take a number, as the standard says."""
    from array_api_compat import torch

    def taking_numbers(
        function: Callable[[Array, Array], Array],
    ) -> Callable[[Array, Array], Array]:
        def call(a: Array, b: Array) -> Array:
            return function(
                a, b if is_array(b) else torch.full((), b, dtype=a.dtype, device=a.device)
            )

        return call

    xp = ModuleType(torch.__name__)
    vars(xp).update(
        vars(torch), maximum=taking_numbers(torch.maximum), minimum=taking_numbers(torch.minimum)
    )
    return xp


@functools.cache
def cupy_kernels() -> Any:
    """Our own kernels for CuPy. Importing them imports CuPy."""
    return importlib.import_module("csem._backend.cupy_kernels")


def is_on_mesh(x: Array) -> bool:
    """Whether JAX holds `x` on a mesh of devices."""
    return is_jax(x) and not is_traced(x) and hasattr(x.sharding, "mesh")


def detached(x: Array) -> Array:
    """`x` off PyTorch's tape, and off a mesh on which every device has all of it."""
    if is_on_mesh(x) and x.is_fully_replicated:
        return x.addressable_data(0)
    return x.detach() if compat.is_torch_array(x) else x


def namespace(x: Array) -> Any:
    """The Array API namespace of `x`."""
    # NumPy's own namespace follows the standard; the wrapper would only add time to every call.
    if isinstance(x, ON_HOST):
        return np
    if is_jax(x):  # The wrapper would compile two programs to find it.
        return sys.modules["jax"].numpy
    if compat.is_cupy_array(x):
        return cupy_kernels().namespace
    return _torch_namespace() if compat.is_torch_array(x) else compat.array_namespace(x)


def epsilon(x: Array) -> float:
    """The relative rounding error of the floats in `x`."""
    return float(namespace(x).finfo(x.dtype).eps)


def map_arrays(function: Callable[[Array], Array], tree: Any) -> Any:
    """`function` of each array with an axis in nested tuples and dicts."""
    if isinstance(tree, tuple):
        values = [map_arrays(function, value) for value in tree]
        return type(tree)(*values) if hasattr(tree, "_fields") else tuple(values)
    if isinstance(tree, dict):
        return {name: map_arrays(function, value) for name, value in tree.items()}
    return function(tree) if getattr(tree, "ndim", 0) else tree


def leaves(tree: Any) -> list[Array]:
    """The arrays that `map_arrays` visits, in its order."""
    found: list[Array] = []
    map_arrays(found.append, tree)
    return found


def to_host(x: Any) -> Any:
    """A device array, or a tuple or dict of them, as NumPy. The only way off the device."""
    if isinstance(x, ON_HOST):
        return np.asarray(x)
    if isinstance(x, dict):
        return {name: to_host(value) for name, value in x.items()}
    if isinstance(x, tuple):
        values = map(to_host, x)
        return type(x)(*values) if hasattr(x, "_fields") else tuple(values)
    if compat.is_cupy_array(x):
        with x.device:
            return x.get()
    if compat.is_torch_array(x):
        return x.detach().cpu().numpy()
    if is_jax(x) or not is_array(x):
        return np.asarray(x)
    return np.from_dlpack(x)


def in_float64(x: Array) -> Array:
    """`x` in float64: where it is if its device has that type, and otherwise on the host.

    Work on the result under `precise`, without which JAX would narrow it again.
    """
    xp = namespace(x)
    if is_jax(x):
        if all(device.platform in ("cpu", "gpu") for device in x.devices()):
            with sys.modules["jax"].enable_x64(True):
                return x.astype(np.float64)
    elif xp is not np and "float64" in xp.__array_namespace_info__().dtypes(
        device=compat.device(x)
    ):
        return xp.astype(x, xp.float64, copy=False)
    return to_host(x).astype(float, copy=False)


def load_backend(name: str) -> Any:
    """The namespace called `name`, or an error that says what this machine lacks."""
    if choice("backend", name, BACKENDS) == "numpy":
        return np
    if name == "jax":
        return optional_import("jax.numpy", extra="jax", purpose="The JAX backend")
    cupy = optional_import("cupy", extra="cuda12", purpose="The CuPy backend")
    try:
        # A sum compiles a kernel, which needs the toolkit's libraries besides the driver.
        float((probe := cupy.zeros(1) + 1).sum())
        return namespace(probe)
    except Exception as error:  # Each missing piece has an error of its own.
        raise UnavailableError(
            f"CuPy is installed but finds no usable CUDA device ({error}). "
            "Check the driver with nvidia-smi, install CuPy with [ctk], or use the numpy backend."
        ) from error


def _device_of(x: Array) -> Device:
    """The device of `x`; if JAX has split it, the whole mesh, as others need not split alike."""
    device = compat.device(x)
    return device.update(spec=sys.modules["jax"].P()) if hasattr(device, "mesh") else device


@dataclass(frozen=True)
class Place:
    """Where a computation runs: a library, a device and a float type."""

    xp: Any
    device: Any
    dtype: Any

    @staticmethod
    def of(*values: Any) -> Place:
        """The place of the first device array among `values`; NumPy if there is none.

        Floats keep their width (16 bits become 32); all else takes the device's widest float.
        """
        if len(values) == 1 and type(values[0]) is np.ndarray and values[0].dtype == np.float64:
            return HOST  # Kernels ask in every block, so the commonest answer comes first.
        arrays = [value for value in values if is_array(value)]
        if not arrays:
            return HOST
        x = next((x for x in arrays if namespace(x) is not np), arrays[0])
        xp, device = namespace(x), None if is_traced(x) else _device_of(x)
        if xp.isdtype(x.dtype, "real floating"):
            return Place(xp, device, xp.float32 if xp.finfo(x.dtype).bits <= 32 else xp.float64)
        offered = xp.__array_namespace_info__().dtypes(device=device, kind="real floating")
        return Place(xp, device, offered.get("float64", xp.float32))

    @staticmethod
    def chosen(xp: Any, device: Any, *values: Any) -> Place:
        """The place that `xp=` (a namespace or its name) and `device=` ask for, else `values`'."""
        if xp is None and device is None:
            return Place.of(*values)
        xp = load_backend(xp or "numpy") if xp is None or isinstance(xp, str) else xp
        if not hasattr(xp, "asarray"):
            raise DataError(f"xp must be an array namespace or one of {BACKENDS}; got {xp!r}.")
        if getattr(xp, "__name__", "") in ("cupy", "torch"):
            # They follow the standard in a wrapper.
            xp = importlib.import_module(f"array_api_compat.{xp.__name__}")
        return Place.of(xp.asarray([True], device=device))

    @property
    def epsilon(self) -> float:
        return float(self.xp.finfo(self.dtype).eps)

    @property
    def itemsize(self) -> int:
        return int(self.xp.finfo(self.dtype).bits) // 8

    @property
    def index_dtype(self) -> Any:
        if self.xp is np:
            return np.intp
        return self.xp.__array_namespace_info__().default_dtypes(device=self.device)["indexing"]

    def floats(self, values: Any) -> Array:
        """`values` as floats in this place."""
        return self.asarray(values, self.dtype)

    def scalar(self, value: Any) -> Array:
        """A result without axes; NumPy's is a scalar, as from its own reductions."""
        value = self.floats(value)
        return value[()] if self.xp is np else value

    def indices(self, values: Any) -> Array:
        """`values` as integers in this place."""
        return self.asarray(values, self.index_dtype)

    def codes(self, values: Array) -> Array:
        """Positions that are on the host, in this place. They travel in 32 bits if they fit."""
        if self.xp is np or values.max(initial=0) >= 2**31:
            return self.indices(values)
        return self.asarray(values.astype(np.int32, copy=False), self.xp.int32)

    def mask(self, values: Any) -> Array:
        """`values` as booleans in this place."""
        return self.asarray(values, self.xp.bool)

    def put(self, tree: T) -> T:
        """The host arrays in tuples and dicts, in this place; integers stay integers."""
        return map_arrays(lambda x: (self.indices if x.dtype.kind == "i" else self.floats)(x), tree)

    def arange(self, n: int) -> Array:
        """0 … n − 1 as floats."""
        if self._compiles:
            return self.floats(np.arange(n))
        return self.xp.arange(n, dtype=self.dtype, device=self.device)

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        if self._compiles and math.prod(shape) <= 2**16:
            return self.floats(np.full(shape, value))
        return self.xp.full(shape, value, dtype=self.dtype, device=self.device)

    def asarray(self, values: Any, dtype: Any) -> Array:
        """`values` with that `dtype` in this place."""
        if self.xp is np:
            return np.asarray(to_host(values), dtype)
        if compat.is_cupy_namespace(self.xp):
            with self.device:
                elsewhere = not compat.is_cupy_array(values) or values.device != self.device
                return self.xp.asarray(to_host(values) if elsewhere else values, dtype=dtype)
        if is_array(values) and namespace(values) is self.xp:
            if (
                self.device is not None
                and not is_traced(values)
                and _device_of(values) != self.device
            ):
                values = compat.to_device(values, self.device)
            return values if values.dtype == dtype else self.xp.astype(values, dtype)
        if self._compiles:
            return sys.modules["jax"].device_put(np.array(to_host(values), dtype), self.device)
        values = to_host(values)
        if compat.is_torch_namespace(self.xp):  # It takes no read-only or reversed array.
            values = values.copy()
        return self.xp.asarray(values, dtype=dtype, device=self.device)

    @property
    def _compiles(self) -> bool:
        """Outside a kernel JAX compiles even a conversion, for each shape; an upload is free."""
        return self.device is not None and compat.is_jax_namespace(self.xp)


HOST = Place(np, "cpu", np.float64)


def device_names(place: Place) -> str:
    """The library's version and its devices, in words."""
    if compat.is_cupy_namespace(place.xp):
        cupy = sys.modules["cupy"]
        runtime = cupy.cuda.runtime
        cards = (runtime.getDeviceProperties(i)["name"] for i in range(runtime.getDeviceCount()))
        return f"{cupy.__version__}: {', '.join(name.decode() for name in cards)}"
    if compat.is_jax_namespace(place.xp):
        jax = sys.modules["jax"]
        return f"{jax.__version__}: {', '.join(device.device_kind for device in jax.devices())}"
    return f"{np.__version__}: cpu"


def first_leaf(value: Any) -> Any:
    while isinstance(value, (tuple, list, dict)) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))
    return value
