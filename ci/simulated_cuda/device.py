"""A CUDA runtime with two devices in host memory, which have no peer access."""

import collections
import ctypes
import re
import threading

from cupy_backends.cuda.api import runtime

from simulated_cuda import compiler

N_DEVICES, DEVICE_BYTES = 2, 16 * 2**30
_NO_SUCH_DEVICE, _OUT_OF_MEMORY = 101, 2
_DIRECTIONS = {1: "h2d", 2: "d2h"}
_ATTRIBUTES = {75: 8, 76: 0, 10: 32, 97: 98304}
"""Compute capability 8.0, warps of 32, and the bytes of shared memory in grid.cpp."""

stats = collections.Counter()
_current, _allocations, _used = threading.local(), {}, [0] * N_DEVICES
_modules, _functions = [None], [None]  # A handle of 0 would be a null pointer.

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype = ctypes.c_void_p
_libc.aligned_alloc.argtypes, _libc.free.argtypes = [ctypes.c_size_t] * 2, [ctypes.c_void_p]
_grid = compiler.library((compiler.HERE / "grid.cpp").read_text(), "-O2")
_run_grid = ctypes.PyDLL(_grid, ctypes.RTLD_GLOBAL).run_grid
_run_grid.argtypes = [
    ctypes.c_void_p,
    ctypes.c_int,
    ctypes.c_int,
    *[ctypes.c_uint] * 6,
    ctypes.c_void_p,
]
_run_grid.restype = None


def get_device():
    return getattr(_current, "device", 0)


def set_device(number):
    if number not in range(N_DEVICES):
        raise runtime.CUDARuntimeError(_NO_SUCH_DEVICE)
    _current.device = number


def allocate_on_host(size, flags=0):
    return _libc.aligned_alloc(512, size + 512)


def allocate(size):
    if _used[get_device()] + size > DEVICE_BYTES:
        raise runtime.CUDARuntimeError(_OUT_OF_MEMORY)
    pointer = allocate_on_host(size)
    _allocations[pointer] = get_device(), size
    _used[get_device()] += size
    return pointer


def free(pointer):
    device, size = _allocations.pop(pointer)
    _used[device] -= size
    _libc.free(pointer)


def copy(target, source, size, kind, stream=0):
    direction = _DIRECTIONS.get(kind, "d2d")
    stats.update({direction: 1, f"{direction}_bytes": size})
    ctypes.memmove(target, source, size)


def copy_between_devices(target, target_device, source, source_device, size, stream=0):
    copy(target, source, size, 3)


def fill(pointer, value, size, stream=0):
    ctypes.memset(pointer, value, size)


def describe_pointer(pointer):
    device, _ = _allocations.get(pointer, (0, 0))
    return runtime.PointerAttributes(device, pointer, 0, 2 * (pointer in _allocations))


def load_module(source):
    _modules.append(source.decode())
    return len(_modules) - 1


def load_function(module, name):
    compiler.precompile_prelude()
    shared = r"extern __shared__ ([\w ]+?) (\w+)\[\];"
    source = re.sub(shared, r"\1* \2 = (\1*)shared_memory;", _modules[module])
    entry = f'extern "C" void entry(void** arguments) {{ call_kernel({name}, arguments); }}'
    library = ctypes.CDLL(compiler.library(f"#include <prelude.h>\n{source}\n{entry}"))
    has_barriers, flushes = bool(re.search("__sync|__shfl", source)), "double" not in source
    _functions.append((ctypes.cast(library.entry, ctypes.c_void_p), has_barriers, flushes))
    return len(_functions) - 1


def launch(function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
    assert max(gy, gz) < 65536, "a real device refuses this grid"
    assert bx * by * bz <= 1024, "a real device refuses this block"
    assert shared <= _ATTRIBUTES[97], "a real device has not so much shared memory"
    stats["launch"] += 1
    _run_grid(*_functions[function], gx, gy, gz, bx, by, bz, arguments)


def always(value):
    return lambda *_: value


_IDLE = """deviceCanAccessPeer streamIsCapturing pointerGetMemoryType eventQuery eventRecord
eventDestroy eventSynchronize streamSynchronize deviceSynchronize moduleUnload _ensure_context
streamWaitEvent funcSetAttribute"""
HOOKS = dict.fromkeys(_IDLE.split(), always(0)) | {
    "getDevice": get_device,
    "setDevice": set_device,
    "getDeviceCount": always(N_DEVICES),
    "getDeviceProperties": always({"name": b"simulated", "warpSize": 32}),
    "deviceGetAttribute": lambda attribute, _: _ATTRIBUTES.get(attribute, 1024),
    "driverGetVersion": always(12090),
    "runtimeGetVersion": always(12090),
    "eventCreateWithFlags": always(1),
    "malloc": allocate,
    "free": free,
    "hostAlloc": allocate_on_host,
    "freeHost": _libc.free,
    "memGetInfo": lambda: (DEVICE_BYTES - _used[get_device()], DEVICE_BYTES),
    "memcpy": copy,
    "memcpyAsync": copy,
    "memcpyPeer": copy_between_devices,
    "memcpyPeerAsync": copy_between_devices,
    "memset": fill,
    "memsetAsync": fill,
    "pointerGetAttributes": describe_pointer,
    "moduleLoadData": load_module,
    "moduleGetFunction": load_function,
    "funcGetAttribute": always(1024),
    "launchKernel": launch,
}
