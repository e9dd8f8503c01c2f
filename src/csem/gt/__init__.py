"""Generalizability theory for persons × items.

Besides `csem_gt`, this holds `fit_arrays` and smaller building blocks: pure functions of tables of
shape (..., N, J) that work under `jax.jit`, `jax.vmap` and `jax.grad`.
"""

from csem.gt._analysis import csem_gt
from csem.gt._bootstrap.items import item_bootstrap_operations
from csem.gt._columns.catalogue import is_column_name
from csem.gt._kernels import METHODS, Effects, decision_study, estimators
from csem.gt._part import Part, analyse_part, residuals
from csem.gt._pure import (
    analytical_sampling_variances,
    error_variances,
    exact_bootstrap_variances,
    fit_arrays,
    item_bootstrap_replicates,
    variance_components,
)
from csem.gt._result import GTFit
from csem.gt._settings import BOOTSTRAPS
from csem.gt._tables.details import GTSummary
from csem.gt._tables.totals import as_totals
from csem.gt._text import TotalTable
from csem.gt._views import (
    RowSpread,
    at_totals,
    by_total,
    columns_together,
    observed_curve,
    row_spread,
    score_groups,
    total_range,
)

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
