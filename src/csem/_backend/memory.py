"""How much memory this process can still get, on the host and on a GPU."""

import functools
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import array_api_compat as compat
import numpy as np

from csem._backend.arrays import Place

_CGROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LIMIT_FILES = (
    ("", "memory.max", "memory.current"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def _left_in_cgroups() -> Iterator[int]:
    """What is left under the limit of our control group and of each above it, in version 2 or 1."""
    try:
        paths = {line.split(":", 2)[2] for line in _MEMBERSHIP.read_text().splitlines()}
    except (OSError, IndexError):
        return
    groups = {group for path in paths for group in (Path(path), *Path(path).parents)}
    for group, (tree, limit, usage) in product(groups, _LIMIT_FILES):
        folder = _CGROUP / tree / str(group).lstrip("/")
        with suppress(OSError, ValueError):
            left = int((folder / limit).read_text()) - int((folder / usage).read_text())
            # The cache of files counts as usage, but gives way.
            cached = re.search(r"^inactive_file (\d+)", (folder / "memory.stat").read_text(), re.M)
            yield left + int(cached[1] if cached else 0)


def _left_under_ulimit() -> Iterator[int]:
    import psutil

    if sys.platform == "win32":
        return
    import resource

    used = psutil.Process().memory_info()
    for kind, taken in (
        (resource.RLIMIT_AS, used.vms),
        (resource.RLIMIT_DATA, getattr(used, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - taken


def host_memory() -> int:
    import psutil

    return max(
        0, min(psutil.virtual_memory().available, *_left_in_cgroups(), *_left_under_ulimit(), 2**62)
    )


def gpu_memory(place: Place) -> int:
    """Bytes free on a GPU, with those that its library only caches, within the user's limit."""
    if compat.is_cupy_namespace(place.xp):
        cupy = sys.modules["cupy"]
        pool: Any = getattr(cupy.cuda.get_allocator(), "__self__", None)
        pool = pool if hasattr(pool, "get_limit") else cupy.get_default_memory_pool()
        with place.device:
            free = place.device.mem_info[0] + pool.free_bytes()
            if limit := pool.get_limit():
                free = min(free, limit - pool.used_bytes())
    elif compat.is_torch_namespace(place.xp):
        cuda = sys.modules["torch"].cuda
        (unused, total), used = cuda.mem_get_info(place.device), cuda.memory_allocated(place.device)
        limit = cuda.get_per_process_memory_fraction(place.device) * total
        free = min(unused + cuda.memory_reserved(place.device), limit) - used
    else:
        stats = place.device.memory_stats() or {}
        free = stats.get("bytes_limit", 2**32) - stats.get("bytes_in_use", 0)
    return max(0, int(free))


@functools.cache
def keep_freed_memory() -> None:
    """Free one large, untouched array, upon which glibc keeps smaller ones for reuse.

    Otherwise it returns each block's temporaries to the system and faults them in again, which
    costs a third of a bootstrap's time in a fresh process.
    """
    np.empty(31 * 2**20, dtype=np.uint8)
