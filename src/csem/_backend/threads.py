"""Running NumPy's blocks on all cores.

Most of the work is elementwise, which NumPy does on one core. So blocks run side by side, at best
each with a single BLAS thread. Blocks do not depend on the number of threads.
"""

import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_N_CORES = os.cpu_count() or 1
_has_own_core = contextvars.ContextVar("csem_has_own_core", default=False)
_failure = contextvars.ContextVar[threading.Event | None]("csem_failure", default=None)


class _AbandonedError(Exception):
    """Ends a task whose result nobody will use."""


def stop_if_abandoned() -> None:
    """Ctrl-C reaches only the main thread, which would then wait for its helpers' tasks."""
    if (failed := _failure.get()) and failed.is_set():
        raise _AbandonedError


def awaited(future: Future[T]) -> T:
    """The result of a task that runs beside this one, unless the work is abandoned first."""
    while True:
        with suppress(TimeoutError):
            return future.result(timeout=0.1)
        stop_if_abandoned()


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Shared:
    """What the threads of this process have in common."""

    def __init__(self) -> None:
        self.pool, self.n_threads = ThreadPoolExecutor(_N_CORES, "csem"), 1
        self.limit: Any = None

    def lift_limit(self) -> None:
        limit, self.limit = self.limit, None
        if limit:
            limit.restore_original_limits()

    def after_fork(self) -> None:
        """A child has none of its parent's threads, and none that would lift the limit."""
        self.lift_limit()
        self.pool = ThreadPoolExecutor(_N_CORES, "csem")


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.after_fork)


def _alone() -> bool:
    """Whether every other thread works for this one, or serves a notebook or a progress bar."""
    pools = _shared.pool, getattr(sys.modules.get("dask.threaded"), "default_pool", None)
    helpers = {thread for pool in pools for thread in list(getattr(pool, "_threads", ()))}
    for thread in set(threading.enumerate()) - helpers - {threading.current_thread()}:
        home = getattr(getattr(thread, "_target", None) or thread, "__module__", None) or ""
        if thread.is_alive() and home.partition(".")[0] not in ("ipykernel", "IPython", "tqdm"):
            return False
    return True


def _blas_threads() -> int:
    if _shared.limit:
        return _shared.n_threads
    return min((library.num_threads for library in _blas().lib_controllers), default=_N_CORES)


def n_threads() -> int:
    """How many threads this task may use: as many as OMP_NUM_THREADS or threadpoolctl allow."""
    return 1 if _has_own_core.get() else _blas_threads()


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread, if no thread of the user's could notice.

    A limit holds for the whole process: another thread that set one meanwhile would have it undone
    by ours, and would then restore ours for good.
    """
    if _shared.limit or (usual := _blas_threads()) == 1 or not _alone():
        yield
        return
    try:
        _shared.n_threads, _shared.limit = usual, _blas().limit(limits=1)
        yield
    finally:
        _shared.lift_limit()


@contextmanager
def one_core() -> Iterator[None]:
    """Start no threads inside: this task runs beside others already, as on a Dask worker."""
    token = _has_own_core.set(True)
    try:
        yield
    finally:
        _has_own_core.reset(token)


@contextmanager
def meanwhile(tasks: Sequence[Callable[[], object]]) -> Iterator[None]:
    """Run `tasks` beside the body and wait for them; or after it, if no thread is to spare."""

    def work() -> None:
        with one_core():
            for task in tasks:
                task()

    helper = None
    if tasks and n_threads() > 1:
        with suppress(RuntimeError):  # As in `in_threads`.
            helper = _shared.pool.submit(contextvars.copy_context().run, work)
    try:
        yield
    finally:
        wait([helper] if helper else [])
    if helper:
        helper.result()
    else:
        work()


def in_threads(function: Callable[[T], R], items: Iterable[T], n_items: int) -> list[R]:
    """`function` of each item, in order. Items are taken in turn, so they may be random draws."""
    results: dict[int, R] = {}
    waiting, turn, failed = enumerate(items), threading.Lock(), threading.Event()

    def work() -> None:
        _has_own_core.set(True)
        _failure.set(failed)
        try:
            while not failed.is_set():
                with turn:
                    taken = next(waiting, None)
                if taken is None:
                    return
                results[taken[0]] = function(taken[1])
        except _AbandonedError:
            pass
        except BaseException:
            failed.set()
            raise

    with single_blas():
        n_helpers = min(n_threads(), n_items) - 1
        if n_helpers < 1:
            return [function(item) for item in items]
        helpers = []
        with suppress(RuntimeError):  # Once the main thread has ended, a pool takes no more work.
            for _ in range(n_helpers):
                helpers.append(_shared.pool.submit(contextvars.copy_context().run, work))
        try:
            contextvars.copy_context().run(work)
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        finally:
            failed.set()
    return [results[i] for i in range(len(results))]
