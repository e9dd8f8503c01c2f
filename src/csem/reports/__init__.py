"""Pages for readers, which may combine the results of several analyses."""

from csem.reports._page import DPI, write_report

__all__ = ["DPI", "write_report"]
