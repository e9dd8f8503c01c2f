"""The equations for subgroups. They take a few numbers a person, on the host in float64.

N persons and J items; m is a person's mean, u their responses less m, and b the mean of u. v is a
person's relative error variance in the fit of everybody.
"""

import numpy as np

from csem._backend import Array
from csem._maths.jackknife import without_each
from csem._maths.variances import ratio
from csem.gt import Effects, decision_study

MOST_LEVELS = 200
_SAME_SCORE = 1e-9
_NO_SCATTER = 1e-12


def precision(m: Array, m2: Array, uu: Array, bb: Array, n: int, j: int) -> dict[str, Array]:
    """Eρ², Φ and the SEMs of a mean score, from the means of m, m² and Σu², and from Σb²."""
    residual = (uu - bb) * n / ((n - 1) * (j - 1))
    person = (m2 - m * m) * n / (n - 1) - residual / j
    return decision_study(Effects(person, bb / (j - 1) - residual / n, residual), j)


def precision_without(
    m: Array, uu: Array, ub: Array, *, means: tuple[Array, ...], n: int, j: int
) -> dict[str, Array]:
    """Without each of these persons; N stays in the formulas. `means` are as in `precision`.

    Without one, b becomes (Nb − u)/(N − 1), so its squares need only their Σu² and Σu·b.
    """
    left = [without_each(mean, own, n) for mean, own in zip(means, (m, m * m, uu), strict=False)]
    bb = (n * n * means[3] - 2 * n * ub + uu) / (n - 1) ** 2
    return precision(left[0], left[1], left[2], bb, n, j)


def score_levels(scores: Array) -> Array:
    """Each person's level: a distinct score; or of many, ⌊100(2·below + at)/N⌋."""
    values, codes = np.unique(scores, return_inverse=True)
    gaps = np.diff(values, prepend=values[0])
    levels = np.cumsum(gaps > _SAME_SCORE * min(1, np.ptp(values)))[codes]
    if len(at := np.bincount(levels)) <= MOST_LEVELS:
        return levels
    return (MOST_LEVELS // 2 * (2 * np.cumsum(at) - at) // len(scores))[levels]


def level_sums(v: Array, groups: Array, levels: Array) -> Array:
    """(n, S = Σv, Q = Σv²; group; level)."""
    shape = groups.max() + 1, levels.max() + 1
    cells = np.ravel_multi_index((groups, levels), shape)
    return np.array([np.bincount(cells, v**k, np.prod(shape)).reshape(shape) for k in range(3)])


@np.errstate(all="ignore")
def ratio_at_equal_score(own: Array, other: Array, z: float) -> tuple[Array, ...]:
    """Both sides' persons on shared levels, and the ratio of their CSEMs with its limits.

    The ratio is √(A/B) with A = Σn₀S₁/n and B = Σn₁S₀/n (Mantel and Haenszel, 1959). Its limits
    hold every R with (A − RB)² ≤ z²(a − 2bR + cR²), the variance of A − RB when the persons of a
    level are shuffled. Both sides are `level_sums`.
    """
    (n1, s1, q1), (n0, s0, q0) = (side * ((own[0] > 0) & (other[0] > 0)) for side in (own, other))
    n = np.maximum(n1 + n0, 1)
    f = ratio(n1 * n0, n * (n - 1))
    top, bottom = (n0 * s1 / n).sum(axis=-1), (n1 * s0 / n).sum(axis=-1)
    a, b, c = ((f * t).sum(axis=-1) for t in (q1 - s1 * s1 / n, s1 * s0 / n, q0 - s0 * s0 / n))
    p2, p1, p0 = bottom**2 - z * z * c, top * bottom - z * z * b, top**2 - z * z * a
    r = p1 + np.sqrt(np.maximum(p1 * p1 - p2 * p0, 0))
    squares = top / bottom, np.where(p0 > 0, p0 / r, 0), np.where(p2 > 0, r / p2, np.inf)
    defined = (top > 0) & (bottom > 0) & (a - 2 * b + c > _NO_SCATTER * (a + c))
    return n1.sum(axis=-1), n0.sum(axis=-1), *np.sqrt(np.where(defined, squares, np.nan))
