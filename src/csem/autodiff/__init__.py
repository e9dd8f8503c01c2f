"""The JAX path: a bootstrap by `vmap`, and checks of our derivative formulas against JAX's.

Importing this needs the `jax` extra. Nothing here changes JAX's configuration.
"""

from csem._calls import optional_import

optional_import("jax", extra="jax", purpose="csem.autodiff")

from csem.autodiff._analytical import AnalyticalCheck, check_analytical_se  # noqa: E402
from csem.autodiff._bootstrap import vmap_bootstrap  # noqa: E402
from csem.autodiff._facets import DerivativeCheck, check_mfrm  # noqa: E402
from csem.autodiff._irt import check_irt  # noqa: E402

__all__ = [
    "AnalyticalCheck",
    "DerivativeCheck",
    "check_analytical_se",
    "check_irt",
    "check_mfrm",
    "vmap_bootstrap",
]
