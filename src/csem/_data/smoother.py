"""The polynomial smoother of the error variance, fitted from the score groups' tallies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csem._backend import Array
from csem._data.groups import Tally
from csem._maths.polynomials import fit_polynomials
from csem._maths.variances import snap

if TYPE_CHECKING:
    import pandas as pd


class Smoother(NamedTuple):
    """The fit of one estimator. Arrays by group are NaN for a group outside the fit."""

    variance: Array
    variance_se: Array
    coefficients: Array
    r2: float
    rmse: float
    n: int


def smooth(scores: Array, tally: Tally, degree: int, epsilon: float) -> Smoother:
    """Least squares over persons, which is least squares over groups weighted by their size.

    With too few distinct scores the degree drops, and the coefficients left over are NaN.
    """
    used, n = tally.count > 0, int(tally.count.sum())
    variance, se = np.full((2, len(scores)), np.nan)
    coefficients = np.full(degree + 1, np.nan)
    if not n:
        return Smoother(variance, se, coefficients, np.nan, np.nan, 0)
    weights, means = tally.count[used], tally.mean[used]
    degree = min(degree, len(means) - 1)
    fit = fit_polynomials(scores[used], means, weights, degree=degree)
    within = tally.squares.sum()
    sse, sst = (within + weights @ (means - fit.fitted[i]) ** 2 for i in (-1, 0))
    noise = 64 * epsilon * np.abs(means).max()
    variance[used] = snap(fit.fitted[-1], 0.0, noise)
    if n > degree + 1:
        se[used] = np.sqrt(fit.leverage * sse / (n - degree - 1))
    coefficients[: degree + 1] = fit.coefficients
    r2 = 1 - sse / sst if sst > n * noise**2 else np.nan
    return Smoother(variance, se, coefficients, float(r2), float(np.sqrt(sse / n)), n)


def smoother_table(fits: Mapping[str, Smoother]) -> pd.DataFrame:
    """By `estimator`: b0, b1, …, r2, rmse and n."""
    import pandas as pd

    rows = {
        name: {f"b{i}": b for i, b in enumerate(fit.coefficients)}
        | {"r2": fit.r2, "rmse": fit.rmse, "n": fit.n}
        for name, fit in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")
