"""The published limits of intraclass correlations (McGraw and Wong, 1996), on the host.

They are those of SPSS and of R's psych, and assume a complete table of normal scores.
"""

from typing import NamedTuple

import numpy as np

from csem._backend import Array


def _f_quantile(df_top: float, df_bottom: float, level: float) -> Array:
    from scipy.special import fdtri

    return fdtri(df_top, df_bottom, (1 + level) / 2)


class MeanSquares(NamedTuple):
    """Of n persons with k scores each. Each method gives (estimate, low, up) for a single score."""

    n: float
    k: float
    persons: float
    error: float
    raters: float | None = None
    """None if each person has raters of their own."""

    def _with_limits(self, df: float, rest: float, level: float) -> Array:
        """(P − E)/(P + rest), where P is divided and multiplied by F for the limits."""
        low, up = _f_quantile(self.n - 1, df, level), _f_quantile(df, self.n - 1, level)
        persons = self.persons * np.array([1, 1 / low, up])
        with np.errstate(all="ignore"):
            return np.where(persons + rest > 0, (persons - self.error) / (persons + rest), np.nan)

    def consistency(self, level: float) -> Array:
        """ICC(C,1) = (P − E)/(P + (k − 1)E). With raters of their own, that is ICC(1)."""
        df = (self.n - (self.raters is not None)) * (self.k - 1)
        return self._with_limits(df, (self.k - 1) * self.error, level)

    def agreement(self, level: float) -> Array:
        """ICC(A,1) = (P − E)/(P + (k − 1)E + k(R − E)/n), with Satterthwaite's df."""
        n, k, _, error, raters = self
        assert raters is not None
        rest = (k - 1) * error + k * (raters - error) / n
        icc = self._with_limits(1, rest, level)[0]
        a, b = k * icc * raters, (n * (1 + (k - 1) * icc) - k * icc) * error
        spread = a**2 / (k - 1) + b**2 / ((n - 1) * (k - 1))
        return self._with_limits((a + b) ** 2 / spread if spread > 0 else 1, rest, level)


def of_the_mean(single: Array, k: float) -> Array:
    """The ICC of the mean of k scores, by Spearman and Brown. It falls to −∞ at −1/(k − 1)."""
    with np.errstate(all="ignore"):
        return k * single / np.maximum(1 + (k - 1) * single, 0)
