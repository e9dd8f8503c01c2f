"""How precise is this person's test score? Conditional SEMs on NumPy, CuPy and JAX."""

from csem import datasets, gt
from csem._errors import CsemWarning, DataError
from csem._version import __version__
from csem.gt import GTFit, csem_gt

__all__ = ["CsemWarning", "DataError", "GTFit", "__version__", "csem_gt", "datasets", "gt"]
