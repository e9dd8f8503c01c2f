"""Generalizability theory for crossed, nested and mixed designs."""

from csem.designs._analysis import g_study
from csem.designs._formula import parse as parse
from csem.designs._input import person_facet as person_facet
from csem.designs._result import GStudy
from csem.designs._result import floored_d_study as floored_d_study

__all__ = ["GStudy", "g_study"]
