"""From raw-score CSEMs to scale-score CSEMs by the slope of a polynomial."""

from __future__ import annotations

from typing import Any

import numpy as np

from csem._backend import Array, Device, Library, Place, precise
from csem._calls import DataError, doubt
from csem._calls import options as check
from csem._data.score_scale import load_conversion, two_columns
from csem._data.tables import TableLike, require_values
from csem._maths.polynomials import fit_polynomials
from csem._maths.variances import snap
from csem.classical._result import CompoundBinomial, PolynomialCSSEM, ScoreCSEM
from csem.gt import GTFit


def total_score_csem(fit: GTFit, estimator: str) -> tuple[Array, Array]:
    """A fit's scores and pooled CSEMs, moved from the mean to the total score."""
    if fit.n_missing and fit.settings["na_action"] == "available":
        raise DataError(
            "A conversion table is for the total score of the whole test, which persons with "
            'missing answers lack. Fit with na_action="listwise" or "zero".'
        )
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
        origin = csem.arrays["observed_score"][:0]
        return *total_score_csem(csem, estimator or csem.estimators[0]), origin
    if estimator is not None:
        raise DataError("estimator applies only when csem is the result of csem_gt.")
    if isinstance(csem, ScoreCSEM | CompoundBinomial):
        table = csem.table if isinstance(csem, ScoreCSEM) else csem.by_score
        return *two_columns(table, "csem", "csem"), csem.csem
    return *two_columns(csem, "csem", "csem"), csem


@check.public
def cssem_polynomial(
    csem: Any,
    conversion: TableLike,
    max_degree: int = 10,
    *,
    estimator: str | None = None,
    xp: Library | None = None,
    device: Device = None,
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

    Returns
    -------
    PolynomialCSSEM
        Its `table` has, for each total and each degree k, `slope_k`, `fitted_k` and the CSEM of the
        scale score, `cssem_k`. `degree` is the one that fits best for its size.

    References
    ----------
    Lee, W.-C., & Harris, D. J. (2025). Reliability in educational measurement. In L. L. Cook & M.
    J. Pitoniak (Eds.), Educational measurement (5th ed., pp. 277–381). Oxford University Press.
    https://doi.org/10.1093/oso/9780197654965.003.0005

    Examples
    --------
    >>> import csem
    >>> conversion = csem.datasets.simulate_conversion(40, rng=1)
    >>> result = csem.cssem_polynomial(csem.csem_lord(40), conversion, max_degree=3)
    >>> result.table.loc[[20, 36], "cssem_3"].round(2).tolist()
    [5.35, 5.86]
    """
    max_degree = check.whole("max_degree", max_degree, 1, 50)
    table = load_conversion(conversion)
    raw, errors, origin = _raw_csem(csem, estimator)
    require_values(errors, ~((errors < 0) | np.isinf(errors)), "csem", "A CSEM is 0 or more.")
    score, in_csem, in_table = np.intersect1d(raw, table.raw, return_indices=True)
    if len(score) < 2:
        raise DataError(
            f"csem (scores {raw[0]:g} to {raw[-1]:g}) and the conversion table ({table.raw[0]} to "
            f"{table.raw[-1]}) share {len(score)} raw scores; at least 2 are needed."
        )
    if left := len(raw) - len(score):
        doubt(f"{left} of {len(raw)} raw scores are not in the conversion table and were left out.")
    if max_degree >= len(score):
        doubt(f"{len(score)} scores allow degree {len(score) - 1} at most, not {max_degree}.")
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
