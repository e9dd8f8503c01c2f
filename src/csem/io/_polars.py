"""polars, which writes large CSV files fastest, without what it does to the process."""

from __future__ import annotations

import os
import signal
import sys
import threading
from typing import Any

_inherited = threading.Event()
"""Set in a forked child whose parent had polars. It would wait for ever on its parent's threads."""


def _after_fork() -> None:
    if "polars" in sys.modules:
        _inherited.set()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def load_polars() -> Any:
    """The module, or None where it cannot be used without harm."""
    if _inherited.is_set():
        return None
    if "polars" not in sys.modules:
        # Its import replaces the handler of Ctrl-C, which only the main thread can put back.
        handler = signal.getsignal(signal.SIGINT)
        if handler is None or threading.current_thread() is not threading.main_thread():
            return None
        import polars  # noqa: F401

        signal.signal(signal.SIGINT, handler)
    return sys.modules["polars"]
