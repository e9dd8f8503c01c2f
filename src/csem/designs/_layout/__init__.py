"""Which scores share a cell of each effect, and the sums over those cells."""

from csem.designs._layout.cells import Cells
from csem.designs._layout.counting import DesignLayout
from csem.designs._layout.crossed import CrossedLayout
from csem.designs._layout.listed import ListedLayout

__all__ = ["Cells", "CrossedLayout", "DesignLayout", "ListedLayout"]
