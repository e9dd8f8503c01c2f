"""The results of `csem.autodiff`'s checks. They stand here so that they open without JAX."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._present.description import Description
from csem._present.grid import under
from csem._present.results import Result
from csem._present.sections import Section
from csem._present.words import ESTIMATORS

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "estimator": "Estimator",
    **under("Sampling variance", closed_form="Formula", autodiff="Automatic"),
    **under("By simulation", monte_carlo="Estimate", monte_carlo_se="SE"),
    **under("SE of the CSEM", se_closed_form="Formula", se_autodiff="Automatic"),
    "passed": "Passed",
    "exact_bootstrap": "Exact bootstrap",
    "gaussian_ratio": "Ratio to Gaussian",
    "gaussian_suits": "Suits",
    "quantity": "Quantity",
    "largest": "Largest value",
    "difference": "Largest difference",
}


@dataclass(frozen=True, repr=False, eq=False)
class AnalyticalCheck(Result):
    """What `check_analytical_se` returns.

    Attributes
    ----------
    table : DataFrame
        By estimator: the sampling variance T in `closed_form`, by `autodiff` and by
        `monte_carlo` (± `monte_carlo_se`); the CSEM's SE in `se_closed_form` and `se_autodiff`;
        `passed`; the mean `exact_bootstrap` T; `gaussian_ratio`, which divides that by its value
        for Gaussian residuals; and `gaussian_suits`.
    passed : bool
        Whether the formulas are right.
    gaussian_suits : bool
        Whether their assumption fits these data.
    """

    table: pd.DataFrame
    passed: bool
    gaussian_suits: bool

    def _describe(self) -> Description:
        formulas, data = self.table.loc[:, :"passed"], self.table.loc[:, "exact_bootstrap":]
        verdict = (
            "Gaussian residuals are a fair assumption here."
            if self.gaussian_suits
            else "Gaussian residuals do not suit these data, so use the calibrated intervals."
        )
        shown: dict[str, Any] = {"headings": _HEADINGS, "labels": ESTIMATORS}
        return Description(
            f"Check of the analytical standard errors: {'passed' if self.passed else 'FAILED'}",
            [verdict],
            [
                Section("Are the formulas right?", formulas, **shown),
                Section("Do they suit these data?", data, "The ratio should be near 1.", **shown),
            ],
        )


@dataclass(frozen=True, repr=False, eq=False)
class DerivativeCheck(Result):
    """What `check_mfrm` and `check_irt` return.

    Attributes
    ----------
    table : DataFrame
        By `quantity`: its `largest` value, the largest `difference` from JAX's, and `passed`.
    passed : bool
        Whether every quantity agrees.
    """

    table: pd.DataFrame
    passed: bool
    _subject: str = "many-facet"

    def _describe(self) -> Description:
        title = f"Check of the {self._subject} derivatives: {'passed' if self.passed else 'FAILED'}"
        table = Section("Analytical against automatic", self.table, headings=_HEADINGS)
        return Description(title, [], [table])


def compared(
    pairs: Mapping[str, tuple[Array, Array]], epsilon: float, subject: str
) -> DerivativeCheck:
    """Each pair is ours and JAX's. `epsilon` is that of the floats in which ours were computed."""
    import pandas as pd

    rows = {
        name: (np.abs(theirs).max(initial=0), np.abs(ours - theirs).max(initial=0))
        for name, (ours, theirs) in pairs.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["largest", "difference"])
    table["passed"] = table["difference"] <= 3 * epsilon**0.5 * table["largest"]
    return DerivativeCheck(table.rename_axis("quantity"), bool(table["passed"].all()), subject)
