"""From each row's statistics to the per-person columns."""

from csem._old_pickles import old_names

__getattr__ = old_names(__name__)  # Release 0.1 had a module of this name.
