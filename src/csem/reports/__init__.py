"""Pages for readers, which may combine the results of several analyses."""

from csem.reports._dictionary import dictionary as dictionary
from csem.reports._page import DPI, rendered, write_report
from csem.reports._stories import Story as Story
from csem.reports._stories import joined as joined
from csem.reports._stories import story_of as story_of

__all__ = ["DPI", "rendered", "write_report"]
