"""Generalizability theory for persons × items.

Besides `csem_gt`, this holds `fit_arrays` and smaller building blocks: pure functions of tables of
shape (..., N, J) that work under `jax.jit`, `jax.vmap` and `jax.grad`.
"""

from csem.gt._analysis import csem_gt
from csem.gt._bootstrap.items import item_bootstrap_operations as item_bootstrap_operations
from csem.gt._columns.catalogue import is_column_name as is_column_name
from csem.gt._kernels import METHODS as METHODS
from csem.gt._kernels import Effects as Effects
from csem.gt._kernels import decision_study as decision_study
from csem.gt._kernels import estimators as estimators
from csem.gt._part import Part as Part
from csem.gt._part import analyse_part as analyse_part
from csem.gt._part import residuals as residuals
from csem.gt._pure import (
    analytical_sampling_variances,
    error_variances,
    exact_bootstrap_variances,
    fit_arrays,
    item_bootstrap_replicates,
    variance_components,
)
from csem.gt._result import GTFit
from csem.gt._settings import BOOTSTRAPS as BOOTSTRAPS
from csem.gt._tables.details import GTSummary
from csem.gt._tables.totals import as_totals as as_totals
from csem.gt._text import TotalTable as TotalTable
from csem.gt._views import RowSpread as RowSpread
from csem.gt._views import at_totals as at_totals
from csem.gt._views import by_total as by_total
from csem.gt._views import columns_together as columns_together
from csem.gt._views import observed_curve as observed_curve
from csem.gt._views import row_spread as row_spread
from csem.gt._views import total_range as total_range

__all__ = [
    "GTFit",
    "GTSummary",
    "analytical_sampling_variances",
    "csem_gt",
    "error_variances",
    "exact_bootstrap_variances",
    "fit_arrays",
    "item_bootstrap_replicates",
    "variance_components",
]
