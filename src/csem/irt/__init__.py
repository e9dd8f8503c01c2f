"""Item response theory with known item parameters."""

from csem.irt._analysis import lord_wingersky, normal_quadra, rel_test
from csem.irt._bank import (
    load_bank,
    lowest_responses,
    lowest_total,
    population_of,
    require_few_totals,
    source_of,
)
from csem.irt._files import read_items
from csem.irt._items import calibrated_table, load_items, of_metric, origin_of
from csem.irt._kernels import conditional_distribution, information
from csem.irt._programs import Origin
from csem.irt._result import IRTReliability, Quadrature
from csem.irt._theta import SCALING, csem_info, info, rel_info
