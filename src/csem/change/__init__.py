"""Two occasions: the reliability of a retest, and one person's change."""

from csem.change._analysis import reliable_change
from csem.change._result import ReliableChange, by_input_row
from csem.change._retest.analysis import retest
from csem.change._retest.result import Retest
