"""Item response theory with known item parameters."""

from csem.irt._analysis import lord_wingersky, normal_quadra, rel_test
from csem.irt._bank import load_bank as load_bank
from csem.irt._bank import lowest_total as lowest_total
from csem.irt._bank import population_of as population_of
from csem.irt._bank import require_few_totals as require_few_totals
from csem.irt._bank import source_of as source_of
from csem.irt._files import read_items
from csem.irt._items import load_items
from csem.irt._items import of_metric as of_metric
from csem.irt._items import origin_of as origin_of
from csem.irt._kernels import conditional_distribution as conditional_distribution
from csem.irt._kernels import information as information
from csem.irt._result import IRTReliability, Quadrature
from csem.irt._theta import SCALING, csem_info, info, rel_info

__all__ = [
    "SCALING",
    "IRTReliability",
    "Quadrature",
    "csem_info",
    "info",
    "load_items",
    "lord_wingersky",
    "normal_quadra",
    "read_items",
    "rel_info",
    "rel_test",
]
