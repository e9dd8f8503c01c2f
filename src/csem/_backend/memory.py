"""How much memory this process can still get on the host."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

_CGROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LIMIT_FILES = (
    ("", "memory.max", "memory.current"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def _cgroup_room() -> Iterator[int]:
    """What is left under the limit of our control group and of each above it, in version 2 or 1."""
    try:
        paths = {line.split(":", 2)[2] for line in _MEMBERSHIP.read_text().splitlines()}
    except (OSError, IndexError):
        return
    groups = {group for path in paths for group in (Path(path), *Path(path).parents)}
    for group, (tree, limit, usage) in product(groups, _LIMIT_FILES):
        folder = _CGROUP / tree / str(group).lstrip("/")
        with suppress(OSError, ValueError):
            room = int((folder / limit).read_text()) - int((folder / usage).read_text())
            # The cache of files counts as usage, but gives way.
            cached = re.search(r"^inactive_file (\d+)", (folder / "memory.stat").read_text(), re.M)
            yield room + int(cached[1] if cached else 0)


def _ulimit_room() -> Iterator[int]:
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

    return max(0, min(psutil.virtual_memory().available, *_cgroup_room(), *_ulimit_room(), 2**62))
