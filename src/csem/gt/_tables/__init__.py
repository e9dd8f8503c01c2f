"""A fit's columns as DataFrames and printed tables."""

from csem._old_pickles import old_names

__getattr__ = old_names(__name__)  # Release 0.1 had a module of this name.
