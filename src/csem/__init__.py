"""How precise is this person's test score? Conditional SEMs on NumPy, CuPy and JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from csem import datasets, gt
from csem._data.tables import to_backend
from csem._errors import CsemWarning, DataError
from csem._selfcheck import SelfCheck, selfcheck
from csem._version import __version__
from csem.classical._binomial import (
    csem_binomial,
    csem_compound_binomial,
    csem_lord,
    csem_lord_keats,
)
from csem.classical._by_score import (
    csem_anova,
    csem_feldt_qualls,
    csem_mollenkopf_feldt,
    csem_thorndike,
)
from csem.classical._coefficients import (
    Alpha,
    alpha,
    feldt,
    kr20,
    kr21,
    spearman_brown,
    stratified_alpha,
    stratified_feldt,
)
from csem.classical._compare import CSEMComparison, compare_csem
from csem.classical._reliability import Reliability, reliability
from csem.classical._results import CompoundBinomial, ScoreCSEM
from csem.classical._scale import PolynomialCSSEM, cssem_polynomial
from csem.facets._analysis import fit_mfrm
from csem.facets._fair import fair_average_table
from csem.facets._result import MFRMFit
from csem.facets._table import FairAverageTable
from csem.gt import GTFit, csem_gt
from csem.irt._information import (
    Quadrature,
    csem_info,
    info,
    lord_wingersky,
    normal_quadra,
    rel_info,
)
from csem.irt._scores import IRTReliability, rel_test
from csem.plot import csem_palette
from csem.rasch._fit import RaschFit, fit_rasch
from csem.rasch._residuals import MartinLofResiduals, martin_lof_residuals
from csem.rasch._test import MartinLofTest, martin_lof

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
    "Alpha",
    "CSEMComparison",
    "CompoundBinomial",
    "CsemWarning",
    "DataError",
    "FairAverageTable",
    "GTFit",
    "IRTReliability",
    "MFRMFit",
    "MartinLofResiduals",
    "MartinLofTest",
    "PolynomialCSSEM",
    "Quadrature",
    "RaschFit",
    "Reliability",
    "ScoreCSEM",
    "SelfCheck",
    "__version__",
    "alpha",
    "compare_csem",
    "csem_anova",
    "csem_binomial",
    "csem_compound_binomial",
    "csem_feldt_qualls",
    "csem_gt",
    "csem_info",
    "csem_lord",
    "csem_lord_keats",
    "csem_mollenkopf_feldt",
    "csem_palette",
    "csem_thorndike",
    "cssem_polynomial",
    "datasets",
    "fair_average_table",
    "feldt",
    "fit_mfrm",
    "fit_rasch",
    "gt",
    "info",
    "kr20",
    "kr21",
    "lord_wingersky",
    "martin_lof",
    "martin_lof_residuals",
    "normal_quadra",
    "read_responses",
    "read_table",
    "rel_info",
    "rel_test",
    "reliability",
    "selfcheck",
    "spearman_brown",
    "stratified_alpha",
    "stratified_feldt",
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
