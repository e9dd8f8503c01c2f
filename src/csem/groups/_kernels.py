"""The equations for subgroups. They take a few numbers a person, in float64.

N persons and J items; m is a person's mean, u their responses less m, and b the mean of u. v is a
person's relative error variance in the fit of everybody.
"""

from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, segment_sum
from csem._maths.jackknife import without_each
from csem._maths.score_groups import Groups
from csem._maths.variances import ratio
from csem.gt import Effects, decision_study

MOST_LEVELS = 200
_SAME_SCORE = 1e-9
_NO_SCATTER = 1e-12


class Means(NamedTuple):
    """Means over a group's persons."""

    m: Array
    m2: Array
    uu: Array
    """The mean of Σu²."""
    bb: Array
    """Σb², which is the mean of Σu·b."""


@kernel
def person_terms(
    score: Array, variance: Array, c: Array, j: int
) -> tuple[tuple[Array, Array, Array], Array]:
    """Each person's centred m, Σu² and Σu·b; and the mean score, followed by the `Means`."""
    xp, n = namespace(score), score.shape[0]
    mean = xp.sum(score) / n
    m, uu, ub = score - mean, j * (j - 1) * variance, (j - 1) * c
    return (m, uu, ub), xp.stack([mean, *(xp.sum(term) / n for term in (m, m * m, uu, ub))])


def precision(means: Means, n: float, j: float) -> dict[str, Array]:
    """Eρ², Φ and the SEMs of a mean score."""
    residual = (means.uu - means.bb) * n / ((n - 1) * (j - 1))
    person = (means.m2 - means.m * means.m) * n / (n - 1) - residual / j
    return decision_study(Effects(person, means.bb / (j - 1) - residual / n, residual), j)


def precision_without(
    m: Array, uu: Array, ub: Array, known: tuple[Means, float, float]
) -> dict[str, Array]:
    """Without each of these persons; N stays in the formulas. `known` are as in `precision`.

    Without one, b becomes (Nb − u)/(N − 1), so its squares need only their Σu² and Σu·b.
    """
    means, n, j = known
    left = Means(
        m=without_each(means.m, m, n),
        m2=without_each(means.m2, m * m, n),
        uu=without_each(means.uu, uu, n),
        bb=(n * n * means.bb - 2 * n * ub + uu) / (n - 1) ** 2,
    )
    return precision(left, n, j)


def score_levels(scores: Groups) -> Groups:
    """A level is a distinct score, or where those are many, ⌊100(2·below + at)/N⌋."""
    values = scores.scores
    levels = np.cumsum(np.diff(values, prepend=values[0]) > _SAME_SCORE * min(1, np.ptp(values)))
    if len(at := np.bincount(levels, scores.sizes).astype(int)) > MOST_LEVELS:
        levels = (MOST_LEVELS // 2 * (2 * np.cumsum(at) - at) // at.sum())[levels]
    starts = np.flatnonzero(np.diff(levels, prepend=-1))
    sizes = np.add.reduceat(scores.sizes, starts)
    return Groups(values[starts], sizes, edges=scores.edges[starts[1:] - 1])


@kernel
def level_sums(v: Array, groups: Array, levels: Array, *, shape: tuple[int, int]) -> Array:
    """(n, S = Σv, Q = Σv²; group; level)."""
    xp, place = namespace(v), Place.of(v)
    cells = place.indices(groups) * shape[1] + place.indices(levels)
    sums = segment_sum(xp.stack([xp.ones_like(v), v, v * v]), cells, shape[0] * shape[1])
    return xp.reshape(sums, (3, *shape))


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
