"""Generalizability theory for crossed, nested and mixed designs."""

from csem.designs._analysis import g_study
from csem.designs._formula import parse as parse
from csem.designs._result import GStudy
from csem.designs._result import lead_for as lead_for
from csem.designs._result import usual_sizes as usual_sizes

__all__ = ["GStudy", "g_study"]
