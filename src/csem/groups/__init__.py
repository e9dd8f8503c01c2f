"""Precision by subgroup."""

from csem.groups._analysis import compare_groups
from csem.groups._result import GroupComparison

__all__ = ["GroupComparison", "compare_groups"]
