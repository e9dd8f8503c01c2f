"""True-score bands, and how often a cut score classifies rightly."""

from csem.decisions._analysis import classification, classification_irt
from csem.decisions._band import true_score_band
from csem.decisions._band_result import TrueScoreBand
from csem.decisions._band_result import band_at as band_at
from csem.decisions._cuts import raw_cuts as raw_cuts
from csem.decisions._result import Classification
from csem.decisions._text import BAND_METHODS as BAND_METHODS
from csem.decisions._totals import complete_responses as complete_responses

__all__ = [
    "Classification",
    "TrueScoreBand",
    "classification",
    "classification_irt",
    "true_score_band",
]
