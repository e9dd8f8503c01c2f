"""Pages for readers, which may combine the results of several analyses."""

from csem.reports._page import DPI, rendered, write_report

__all__ = ["DPI", "rendered", "write_report"]
