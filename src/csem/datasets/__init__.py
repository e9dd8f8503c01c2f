"""Seeded simulators. Nothing here is real data."""

from csem.datasets._designs import simulate_design
from csem.datasets._examples import iowa_like, ipip_like
from csem.datasets._irt import (
    simulate_conversion,
    simulate_irt,
    simulate_items,
    simulate_partial_credit,
    simulate_stratified,
)
from csem.datasets._missing import simulate_booklets, simulate_holes
from csem.datasets._ratings import simulate_ratings
from csem.datasets._responses import (
    simulate_binary,
    simulate_continuous,
    simulate_likert,
    simulate_retest,
)

__all__ = [
    "iowa_like",
    "ipip_like",
    "simulate_binary",
    "simulate_booklets",
    "simulate_continuous",
    "simulate_conversion",
    "simulate_design",
    "simulate_holes",
    "simulate_irt",
    "simulate_items",
    "simulate_likert",
    "simulate_partial_credit",
    "simulate_ratings",
    "simulate_retest",
    "simulate_stratified",
]
