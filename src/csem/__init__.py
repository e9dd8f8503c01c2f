"""How precise is this person's test score? Conditional SEMs on NumPy, CuPy and JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from csem._errors import CsemWarning, DataError
from csem._version import __version__

if TYPE_CHECKING:
    from csem import autodiff as autodiff
    from csem import datasets, gt
    from csem._data.tables import to_backend
    from csem._selfcheck import SelfCheck, selfcheck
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
    from csem.io._read import read_responses, read_table
    from csem.io._report import write_report
    from csem.io._write import write_table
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

# A name's module loads on first use, so that a command pays only for its own analysis.
_MODULES = {
    "_data.tables": "to_backend",
    "_selfcheck": "SelfCheck selfcheck",
    "classical._binomial": "csem_binomial csem_compound_binomial csem_lord csem_lord_keats",
    "classical._by_score": "csem_anova csem_feldt_qualls csem_mollenkopf_feldt csem_thorndike",
    "classical._coefficients": (
        "Alpha alpha feldt kr20 kr21 spearman_brown stratified_alpha stratified_feldt"
    ),
    "classical._compare": "CSEMComparison compare_csem",
    "classical._reliability": "Reliability reliability",
    "classical._results": "CompoundBinomial ScoreCSEM",
    "classical._scale": "PolynomialCSSEM cssem_polynomial",
    "facets._analysis": "fit_mfrm",
    "facets._fair": "fair_average_table",
    "facets._result": "MFRMFit",
    "facets._table": "FairAverageTable",
    "gt": "GTFit csem_gt",
    "io._read": "read_responses read_table",
    "io._report": "write_report",
    "io._write": "write_table",
    "irt._information": "Quadrature csem_info info lord_wingersky normal_quadra rel_info",
    "irt._scores": "IRTReliability rel_test",
    "plot": "csem_palette",
    "rasch._fit": "RaschFit fit_rasch",
    "rasch._residuals": "MartinLofResiduals martin_lof_residuals",
    "rasch._test": "MartinLofTest martin_lof",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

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
    if name in ("autodiff", "datasets", "gt"):
        return importlib.import_module(f"csem.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"csem.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'csem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
