"""Running NumPy's blocks on all cores.

Most of the work is elementwise, which NumPy does on one core. So blocks run side by side, each with
a single BLAS thread. Blocks do not depend on the number of threads, and so neither do results.
"""

from __future__ import annotations

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_N_CORES = os.cpu_count() or 1
_has_own_core = contextvars.ContextVar("csem_has_own_core", default=False)


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Shared:
    """What the threads of this process have in common."""

    def __init__(self) -> None:
        self.limiting, self.n_threads = threading.Lock(), 1
        self.pool = ThreadPoolExecutor(_N_CORES, "csem")


_shared = _Shared()
if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_shared.__init__)  # type: ignore[misc]


@contextmanager
def single_blas() -> Iterator[int]:
    """Hold BLAS to one thread. Yields how many it had.

    That number follows OMP_NUM_THREADS and `threadpoolctl`, so it is how many we may use. The limit
    holds for the whole process, so only the first to enter sets and lifts it.
    """
    if not _shared.limiting.acquire(blocking=False):
        yield _shared.n_threads
        return
    try:
        counts = (library.num_threads for library in _blas().lib_controllers)
        _shared.n_threads = min(counts, default=_N_CORES)
        with _blas().limit(limits=1):
            yield _shared.n_threads
    finally:
        _shared.limiting.release()


@contextmanager
def one_core() -> Iterator[None]:
    """For a task that runs beside others already, as on a Dask worker."""
    token = _has_own_core.set(True)
    try:
        yield
    finally:
        _has_own_core.reset(token)


def in_threads(function: Callable[[T], R], items: Iterable[T], n_items: int) -> list[R]:
    """`function` of each item, in order. Items are taken in turn, so they may be random draws."""
    results: dict[int, R] = {}
    waiting, turn, failed = enumerate(items), threading.Lock(), threading.Event()

    def work() -> None:
        try:
            with one_core():
                while not failed.is_set():
                    with turn:
                        taken = next(waiting, None)
                    if taken is None:
                        return
                    results[taken[0]] = function(taken[1])
        except BaseException:
            failed.set()
            raise

    with single_blas() as n_threads:
        n_helpers = 0 if _has_own_core.get() else min(n_threads, n_items) - 1
        if n_helpers < 1:
            return [function(item) for item in items]
        helpers = [
            _shared.pool.submit(contextvars.copy_context().run, work) for _ in range(n_helpers)
        ]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[i] for i in range(len(results))]
