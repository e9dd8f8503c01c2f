"""Subscales, their composites and their differences."""

from csem.profiles._analysis import subscores
from csem.profiles._result import Subscores, by_input_row
