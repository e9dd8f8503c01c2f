"""The polynomial smoother of the error variance, fitted from the score groups' tallies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csem._backend import Array, namespace
from csem._backend import epsilon as epsilon_of
from csem._maths.polynomials import fit_polynomials
from csem._maths.score_groups import Tally
from csem._maths.variances import snap
from csem._stored import stored

if TYPE_CHECKING:
    import pandas as pd


@stored
class Smoother(NamedTuple):
    """The fit of one estimator. Arrays by group are NaN for a group outside the fit."""

    variance: Array
    variance_se: Array
    coefficients: Array
    r2: float
    rmse: float
    n: int


def _rounding(variances: Array, epsilon: float) -> Array:
    """A fitted variance that is nearer to 0 than this is 0."""
    return 64 * epsilon * namespace(variances).max(abs(variances), axis=-1, keepdims=True)


def smooth_persons(scores: Array, variances: Array, magnitude: Array, degree: int) -> Array:
    """Smooth without groups, at each person's score. `magnitude` is the size of a response."""
    xp, eps = namespace(scores), epsilon_of(scores)
    fit = fit_polynomials(
        scores, variances, xp.ones_like(scores), 8 * eps * magnitude, degree=degree
    )
    fitted = fit.fitted[..., -1, :]
    return snap(fitted, 0.0, _rounding(fitted, eps))


def _smooth_together(
    scores: Array, tallies: Sequence[Tally], degree: int, epsilon: float
) -> list[Smoother]:
    """Least squares over persons, which is least squares over groups weighted by their size.

    The tallies count the same persons. With too few distinct scores the degree drops, and the
    coefficients left over are NaN.
    """
    count, n = tallies[0].count, int(tallies[0].persons.sum())
    used = count > 0
    coefficients = np.full((len(tallies), degree + 1), np.nan)
    variance, se = np.full((2, len(tallies), len(scores)), np.nan)
    r2, rmse = np.full((2, len(tallies)), np.nan)
    if n:
        scale = n / count.sum()  # to weights with a mean of 1
        weights = scale * count[used]
        means = np.stack([tally.mean[used] for tally in tallies])
        degree = min(degree, len(weights) - 1)
        fit = fit_polynomials(scores[used], means, weights, degree=degree)
        within = scale * np.array([tally.squares.sum() for tally in tallies])
        sse, sst = (within + (means - fit.fitted[:, i]) ** 2 @ weights for i in (-1, 0))
        noise = _rounding(means, epsilon)
        variance[:, used] = snap(fit.fitted[:, -1], 0.0, noise)
        if n > degree + 1:
            se[:, used] = np.sqrt(fit.leverage * sse[:, None] / (n - degree - 1))
        coefficients[:, : degree + 1], rmse = fit.coefficients, np.sqrt(sse / n)
        r2 = 1 - sse / np.where(sst > n * noise[:, 0] ** 2, sst, np.nan)
    rows = zip(variance, se, coefficients, r2.tolist(), rmse.tolist(), strict=True)
    return [Smoother(*row, n) for row in rows]


def smooth_each(
    scores: Array, tallies: Mapping[str, Tally], degree: int, epsilon: float
) -> dict[str, Smoother]:
    """A smoother for each tally; in one batch if they count the same persons, as they mostly do."""
    each = list(tallies.values())
    alike = all(np.array_equal(tally.count, each[0].count) for tally in each)
    batches = [each] if alike else [[tally] for tally in each]
    fits = (fit for batch in batches for fit in _smooth_together(scores, batch, degree, epsilon))
    return dict(zip(tallies, fits, strict=True))


def smoothed_at(smoother: Smoother, scores: Array, at: Array, epsilon: float) -> Array:
    """The polynomial anywhere; from its fitted values, as its coefficients keep fewer digits."""
    used = ~np.isnan(smoother.variance)
    degree = np.isfinite(smoother.coefficients).sum() - 1
    if not used.any():
        return np.full(len(at), np.nan)
    x, y = np.r_[at, scores[used]], np.r_[0 * at, smoother.variance[used]]
    weights = np.r_[0 * at, np.ones(used.sum())]
    variance = fit_polynomials(x, y, weights, degree=int(degree)).fitted[-1, : len(at)]
    return snap(variance, 0.0, 256 * epsilon * np.abs(y).max())


def smoother_table(fits: Mapping[str, Smoother]) -> pd.DataFrame:
    """By `estimator`: b0, b1, …, r2, rmse and n."""
    import pandas as pd

    columns = {
        f"b{i}": b for i, b in enumerate(np.transpose([f.coefficients for f in fits.values()]))
    }
    columns |= {
        name: np.array([getattr(f, name) for f in fits.values()]) for name in ("r2", "rmse", "n")
    }
    return pd.DataFrame(columns, pd.Index(list(fits), name="estimator"))
