"""The results of `csem.autodiff`'s checks. They stand here so that they open without JAX."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from csem._present.results import Result
from csem._present.sections import Section, Summary

if TYPE_CHECKING:
    import pandas as pd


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

    def _describe(self) -> Summary:
        formulas, data = self.table.loc[:, :"passed"], self.table.loc[:, "exact_bootstrap":]
        verdict = (
            "Gaussian residuals are a fair assumption here."
            if self.gaussian_suits
            else "Gaussian residuals do not suit these data. Use the calibrated intervals."
        )
        return Summary(
            f"Check of the analytical standard errors: {'passed' if self.passed else 'FAILED'}",
            [
                Section("Are the formulas right?", formulas),
                Section("Do they suit these data?", data, f"The ratio should be near 1. {verdict}"),
            ],
        )


@dataclass(frozen=True, repr=False, eq=False)
class DerivativeCheck(Result):
    """What `check_mfrm` returns.

    Attributes
    ----------
    table : DataFrame
        By `quantity`: its `largest` value, the largest `difference` from JAX's, and `passed`.
    passed : bool
    """

    table: pd.DataFrame
    passed: bool

    def _describe(self) -> Summary:
        title = f"Check of the many-facet derivatives: {'passed' if self.passed else 'FAILED'}"
        return Summary(title, [Section("Analytical against automatic", self.table)])
