"""How results show: sections of text and HTML, and the style of figures."""

from csem._present.checks import AnalyticalCheck, DerivativeCheck
from csem._present.description import Chapter, Description, Figure
from csem._present.numbers import MISSING
from csem._present.results import Pytree, Result, TableResult, frame_of
from csem._present.sections import Section, Summary
