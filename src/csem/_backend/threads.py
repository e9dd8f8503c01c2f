"""Running NumPy's blocks on all cores.

Most of the work is elementwise, which NumPy does on one core. So blocks run side by side, each with
a single BLAS thread. Blocks do not depend on the number of threads, and so neither do results.
"""

from __future__ import annotations

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_has_own_core = contextvars.ContextVar("csem_has_own_core", default=False)


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Shared:
    """What the threads of this process have in common."""

    def __init__(self) -> None:
        self.lock, self.n_users, self.n_threads = threading.Lock(), 0, 1
        self.limit: Any = None
        self.pool = ThreadPoolExecutor(os.cpu_count(), "csem")


_shared = _Shared()
if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_shared.__init__)  # type: ignore[misc]


@contextmanager
def single_blas() -> Iterator[int]:
    """Hold BLAS to one thread while anybody is inside. Yields how many threads it had.

    That number follows OMP_NUM_THREADS and `threadpoolctl`, so it is how many we may use.
    """
    with _shared.lock:
        if not _shared.n_users:
            counts = [library.num_threads for library in _blas().lib_controllers]
            _shared.n_threads = max(min(counts, default=os.cpu_count() or 1), 1)
            _shared.limit = _blas().limit(limits=1)
        _shared.n_users += 1
    try:
        yield _shared.n_threads
    finally:
        with _shared.lock:
            _shared.n_users -= 1
            if not _shared.n_users:
                _shared.limit.restore_original_limits()


@contextmanager
def one_core() -> Iterator[None]:
    """For a task that runs beside others already, as on a Dask worker."""
    token = _has_own_core.set(True)
    try:
        yield
    finally:
        _has_own_core.reset(token)


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order."""
    results: dict[int, R] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        try:
            with one_core():
                for i in waiting:
                    results[i] = function(items[i])
        finally:
            for _ in waiting:  # After an error or an interrupt, nothing more is begun.
                pass

    with single_blas() as n_threads:
        n_helpers = 0 if _has_own_core.get() else min(n_threads, len(items)) - 1
        if n_helpers < 1:
            return [function(item) for item in items]
        helpers = [
            _shared.pool.submit(contextvars.copy_context().run, work) for _ in range(n_helpers)
        ]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[i] for i in range(len(items))]
