"""Classical test theory: reliability, and CSEMs of total and scale scores."""

from csem.classical._binomial import (
    csem_binomial,
    csem_compound_binomial,
    csem_lord,
    csem_lord_keats,
)
from csem.classical._bootstrap import (
    coefficients_of_complete_table as coefficients_of_complete_table,
)
from csem.classical._by_score import (
    csem_anova,
    csem_feldt_qualls,
    csem_mollenkopf_feldt,
    csem_thorndike,
)
from csem.classical._coefficients import (
    alpha,
    feldt,
    kr20,
    kr21,
    omega,
    stratified_alpha,
    stratified_feldt,
)
from csem.classical._compare import compare_csem
from csem.classical._input import Scores as Scores
from csem.classical._length import spearman_brown
from csem.classical._reliability import RELIABILITY_INTERVALS, reliability
from csem.classical._result import (
    Alpha,
    CompoundBinomial,
    CSEMComparison,
    PolynomialCSSEM,
    Reliability,
    ScoreCSEM,
)
from csem.classical._scale import cssem_polynomial

__all__ = [
    "RELIABILITY_INTERVALS",
    "Alpha",
    "CSEMComparison",
    "CompoundBinomial",
    "PolynomialCSSEM",
    "Reliability",
    "ScoreCSEM",
    "alpha",
    "compare_csem",
    "csem_anova",
    "csem_binomial",
    "csem_compound_binomial",
    "csem_feldt_qualls",
    "csem_lord",
    "csem_lord_keats",
    "csem_mollenkopf_feldt",
    "csem_thorndike",
    "cssem_polynomial",
    "feldt",
    "kr20",
    "kr21",
    "omega",
    "reliability",
    "spearman_brown",
    "stratified_alpha",
    "stratified_feldt",
]
