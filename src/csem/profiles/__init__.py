"""Subscales, their composites and their differences."""

from csem.profiles._analysis import subscores
from csem.profiles._result import Subscores
from csem.profiles._result import by_input_row as by_input_row

__all__ = ["Subscores", "subscores"]
