"""How precise is this person's test score? Conditional SEMs on NumPy, CuPy and JAX."""

# Neither we nor pandas could load this in a thread that outlives the main one.
import concurrent.futures.thread as _thread  # noqa: F401

import lazy_loader

from csem import _old_pickles

# __init__.pyi lists the public names. Each loads on first use, so a command pays only for its own.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "autodiff"]  # which needs JAX

_old_pickles.install()
