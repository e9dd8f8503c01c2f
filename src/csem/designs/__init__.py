"""Generalizability theory for crossed, nested and mixed designs."""

from csem.designs._analysis import g_study
from csem.designs._checks import person_facet
from csem.designs._formula import parse
from csem.designs._result import GStudy, floored_d_study
