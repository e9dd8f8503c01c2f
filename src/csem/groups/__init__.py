"""Precision by subgroup."""

from csem.groups._analysis import compare_groups
from csem.groups._result import GroupComparison
