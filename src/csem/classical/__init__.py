"""Classical test theory: reliability, and CSEMs of total and scale scores."""

from csem.classical._consistency.bootstrap import (
    coefficients_of_complete_table as coefficients_of_complete_table,
)
from csem.classical._consistency.coefficients import (
    alpha,
    feldt,
    kr20,
    kr21,
    omega,
    spearman_brown,
    stratified_alpha,
    stratified_feldt,
)
from csem.classical._consistency.reliability import RELIABILITY_INTERVALS, reliability
from csem.classical._csems.binomial import (
    csem_binomial,
    csem_compound_binomial,
    csem_lord,
    csem_lord_keats,
)
from csem.classical._csems.by_score import (
    csem_anova,
    csem_feldt_qualls,
    csem_mollenkopf_feldt,
    csem_thorndike,
)
from csem.classical._csems.compare import compare_csem
from csem.classical._csems.scale import cssem_polynomial
from csem.classical._input import Scores
from csem.classical._result import (
    Alpha,
    CompoundBinomial,
    CSEMComparison,
    PolynomialCSSEM,
    Reliability,
    ScoreCSEM,
)
