"""How results show: sections of text and HTML, and the style of figures."""

from csem._present.checks import AnalyticalCheck, DerivativeCheck
from csem._present.lead import Lead
from csem._present.pytrees import Pytree
from csem._present.results import Result, TableResult, frame_of
from csem._present.sections import MISSING, Section, Summary

__all__ = [
    "MISSING",
    "AnalyticalCheck",
    "DerivativeCheck",
    "Lead",
    "Pytree",
    "Result",
    "Section",
    "Summary",
    "TableResult",
    "frame_of",
]
