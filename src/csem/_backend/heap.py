"""Letting the C library reuse the memory of one block's temporaries for the next.

Left alone, glibc may return each temporary to the system and fault it in again. That costs a third
of a bootstrap's time in a fresh process, and three quarters of it on a Dask worker.
"""

import ctypes
import functools
import platform
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_ROOMY = {_TRIM_THRESHOLD: 64 * 2**20, _MMAP_THRESHOLD: 32 * 2**20}
"""As far as glibc would raise them by itself."""
_lock = threading.Lock()
_n_users = 0


@functools.cache
def warm_up() -> None:
    """Free one large, untouched array, upon which glibc raises its thresholds."""
    np.empty(24 * 2**20, dtype=np.uint8)


@functools.cache
def _pinned_thresholds() -> dict[int, int]:
    """The thresholds, if this process was started with them pinned, as Dask's workers are."""
    try:
        # Not os.environ: Dask also sets the variable in the client, where it has no effect.
        environment = Path("/proc/self/environ").read_bytes()
    except OSError:
        return {}
    found = dict(re.findall(rb"(?:^|\0)MALLOC_(TRIM|MMAP)_THRESHOLD_=(\d+)", environment))
    if not found or platform.libc_ver()[0] != "glibc":
        return {}
    names = {_TRIM_THRESHOLD: b"TRIM", _MMAP_THRESHOLD: b"MMAP"}
    return {option: int(found.get(name, 128 * 2**10)) for option, name in names.items()}


def _count_user(change: int) -> None:
    global _n_users
    with _lock:
        _n_users += change
        for option, value in (_ROOMY if _n_users else _pinned_thresholds()).items():
            ctypes.CDLL(None).mallopt(option, value)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Raise pinned thresholds for as long as any thread is inside, and then put them back."""
    if not _pinned_thresholds():
        yield
        return
    _count_user(1)
    try:
        yield
    finally:
        _count_user(-1)
