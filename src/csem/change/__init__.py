"""One person's change between two occasions."""

from csem.change._analysis import reliable_change
from csem.change._result import ReliableChange, by_input_row
