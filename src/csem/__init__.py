"""How precise is this person's test score? Conditional SEMs on NumPy, CuPy and JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from csem import datasets, gt
from csem._data.tables import to_backend
from csem._errors import CsemWarning, DataError
from csem._version import __version__
from csem.gt import GTFit, csem_gt
from csem.plot import csem_palette

if TYPE_CHECKING:
    from csem.io._read import read_responses, read_table
    from csem.io._report import write_report
    from csem.io._write import write_table

# These need pandas or JAX, so they load on first use.
_LAZY = {
    "read_responses": "csem.io._read",
    "read_table": "csem.io._read",
    "write_report": "csem.io._report",
    "write_table": "csem.io._write",
}

__all__ = [
    "CsemWarning",
    "DataError",
    "GTFit",
    "__version__",
    "csem_gt",
    "csem_palette",
    "datasets",
    "gt",
    "read_responses",
    "read_table",
    "to_backend",
    "write_report",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name == "autodiff":
        return importlib.import_module("csem.autodiff")
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'csem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
