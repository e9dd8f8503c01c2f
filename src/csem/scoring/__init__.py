"""Tests that are scored by IRT: item parameters, each person's θ, and the scores' reliability."""

from csem.scoring._analysis import fit_irt, score_irt
from csem.scoring._empirical.analysis import empirical_reliability
from csem.scoring._empirical.result import EmpiricalReliability
from csem.scoring._estimators import ESTIMATORS
from csem.scoring._result import IRTFit, IRTScores
from csem.scoring._text import with_totals
from csem.scoring._totals import LONGEST_FORM, sum_score_table
