"""From raw-score CSEMs to scale-score CSEMs by the slope of a polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from csem import _options as check
from csem._backend import Array, Place, precise, to_host
from csem._backend.polynomials import fit_polynomials
from csem._data.conversion import load_conversion, two_columns
from csem._data.tables import require_values
from csem._display import Section, Summary, TableResult
from csem._errors import DataError, warn
from csem.classical._results import CompoundBinomial, ScoreCSEM, frame_of
from csem.gt import GTFit
from csem.gt._kernels import snap

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class PolynomialCSSEM(TableResult):
    """Scale-score CSEMs for each degree 1 … K.

    Attributes
    ----------
    score, csem, scale_score : array, shape (m,)
        The raw scores in both inputs, with what the inputs give for them.
    r_squared : array, shape (K,)
    slope, fitted, cssem : array, shape (K, m)
        Row k − 1 is degree k. `fitted` is rounded to integers, halves to even. `cssem` is slope
        × csem, and NaN where the slope is negative.
    """

    score: Array
    csem: Array
    scale_score: Array
    r_squared: Array
    slope: Array
    fitted: Array
    cssem: Array
    _curves: Array
    _unexplained: Array
    """1 − R² in float64, so that every backend chooses the same degree."""

    @property
    def degree(self) -> int:
        """The default for display: the degree with the lowest BIC, m·ln(1 − R²) + k·ln m.

        Higher degrees follow the table's rounding, which makes their slopes swing.
        """
        m, unexplained = self.score.shape[0], self._unexplained
        # A polynomial through nearly every point says nothing about the fit.
        degrees = np.arange(1, max(2, min(len(unexplained) + 1, m - 2)))
        bic = m * np.log(np.fmax(unexplained[: len(degrees)], 1e-12)) + degrees * np.log(m)
        return int(degrees[bic.argmin()])

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `score`: csem, scale_score, and slope_k, fitted_k and cssem_k for each degree k."""
        arrays = {name: to_host(getattr(self, name)) for name in ("slope", "fitted", "cssem")}
        columns = {f"{n}_{k}": row for n, rows in arrays.items() for k, row in enumerate(rows, 1)}
        return frame_of(self, ("score", "csem", "scale_score")).assign(**columns).set_index("score")

    @check.public
    def plot(self, *, kind: str = "fit", degree: int | None = None, ax: Axes | None = None) -> Axes:
        """Plot one degree's polynomial against the conversion table ("fit"), or its "cssem"."""
        from csem.plot._classical import plot_conversion_fit, plot_curve

        degree = check.whole(
            "degree", self.degree if degree is None else degree, 1, len(self._curves)
        )
        table = self.table.reset_index()
        if check.choice("kind", kind, ("fit", "cssem")) == "fit":
            label = f"degree {degree}, R² = {float(self.r_squared[degree - 1]):.4f}"
            return plot_conversion_fit(table, self._curves[degree - 1], label, ax)
        table["cssem"] = table[f"cssem_{degree}"]
        return plot_curve(table, f"polynomial of degree {degree}", True, ax)

    def _describe(self) -> Summary:
        fits = {f"degree {k}": f"{r:.6f}" for k, r in enumerate(to_host(self.r_squared), 1)}
        shown = [
            "csem",
            "scale_score",
            *(f"{n}_{self.degree}" for n in ("slope", "fitted", "cssem")),
        ]
        return Summary(
            "Scale-score CSEM by the polynomial method",
            [Section("R²", fits), Section(f"Degree {self.degree}", self.table[shown])],
        )


def total_score_csem(fit: GTFit, estimator: str) -> tuple[Array, Array]:
    """A fit's scores and pooled CSEMs, moved from the mean to the total score."""
    if fit.settings["custom_conditioning"] or fit.n_items_d != fit.n_items:
        raise DataError(
            "A conversion table is for the total score of the test as given. Fit without "
            "conditioning and n_items_d."
        )
    csem = fit.by_score[f"pooled_csem_{check.choice('estimator', estimator, fit.estimators)}"]
    totals = fit.n_items * csem.index.to_numpy()
    return snap(totals, np.round(totals), 1e-6 * np.abs(totals)), fit.n_items * csem.to_numpy()


def _raw_csem(csem: Any, estimator: str | None) -> tuple[Array, Array, Array]:
    """Scores and CSEMs on the host, and an array that shows where they came from."""
    if isinstance(csem, GTFit):
        return *total_score_csem(csem, estimator or csem.estimators[0]), csem._study.like
    if estimator is not None:
        raise DataError("estimator applies only when csem is the result of csem_gt.")
    if isinstance(csem, ScoreCSEM | CompoundBinomial):
        table = csem.table if isinstance(csem, ScoreCSEM) else csem.by_score
        return *two_columns(table, "csem", "csem"), csem.csem
    return *two_columns(csem, "csem", "csem"), csem


@check.public
def cssem_polynomial(
    csem: Any,
    conversion: Any,
    max_degree: int = 10,
    *,
    estimator: str | None = None,
    xp: Any = None,
    device: Any = None,
) -> PolynomialCSSEM:
    """Scale-score CSEMs: the raw CSEM times the slope of a polynomial through the table.

    Parameters
    ----------
    csem : result or table
        From `csem_gt` or any of the classical CSEM functions, or a table with columns x and csem.
    conversion : table or vector
        As in `csem_binomial`. Only the raw scores in both inputs are used.
    max_degree : int
        Polynomials of degree 1 to this are fitted.
    estimator : str, optional
        Which CSEM of a `csem_gt` fit to use; its first by default.
    xp, device : optional
        The backend of the result; by default that of the inputs.
    """
    max_degree, table = check.whole("max_degree", max_degree, 1, 50), load_conversion(conversion)
    raw, errors, origin = _raw_csem(csem, estimator)
    require_values(errors, ~((errors < 0) | np.isinf(errors)), "csem", "A CSEM is 0 or more.")
    score, in_csem, in_table = np.intersect1d(raw, table.raw, return_indices=True)
    if len(score) < 2:
        raise DataError(
            f"csem (scores {raw[0]:g} to {raw[-1]:g}) and the conversion table ({table.raw[0]} to "
            f"{table.raw[-1]}) share {len(score)} raw scores; at least 2 are needed."
        )
    if left := len(raw) - len(score):
        warn(f"{left} of {len(raw)} raw scores are not in the conversion table and were left out.")
    if max_degree >= len(score):
        warn(f"{len(score)} scores allow degree {len(score) - 1} at most, not {max_degree}.")
    # The table is tiny and its rounding is part of the result, so it is fitted in float64.
    errors, scale = errors[in_csem], table.scale[in_table]
    fit = fit_polynomials(score, scale, np.ones(len(score)), degree=min(max_degree, len(score) - 1))
    squares = ((scale - fit.fitted) ** 2).sum(axis=1)
    unexplained = squares[1:] / (squares[0] if np.ptp(scale) else np.nan)
    slope = snap(fit.slope[1:], 0.0, 1e-12 * np.abs(scale).max())
    results = (
        score,
        errors,
        scale,
        1 - unexplained,
        slope,
        np.round(np.round(fit.fitted[1:], 9)),
        np.where(slope < 0, np.nan, slope * errors),
    )
    place = Place.chosen(xp, device, origin, conversion)
    with precise(origin):
        return PolynomialCSSEM(*(*map(place.floats, results), fit.fitted[1:], unexplained))
