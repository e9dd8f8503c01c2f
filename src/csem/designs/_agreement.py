"""How often two raters give a person the same score, over all pairs of a person's ratings."""

from typing import NamedTuple

import numpy as np

from csem._backend import Array, kernel, namespace, to_host
from csem._data.checked import Spread
from csem._data.checks.scales import MOST_LEVELS_ON_SCALES, on_a_shorter_scale
from csem.designs._layout import DesignLayout
from csem.designs._layout.cells import Cells

_MOST_CATEGORIES = 101


class Agreement(NamedTuple):
    exact_agreement: float | None = None
    adjacent_agreement: float | None = None
    weighted_kappa: float | None = None
    scale_step: float | None = None


@kernel
def _are_multiples(scores: Array) -> Array:
    """Whether all are multiples of 1, and of a half."""
    xp = namespace(scores)
    return xp.stack([xp.all(xp.round(x) == x) for x in (scores, 2 * scores)])


@kernel
def _in_category(
    scores: Array, value: float, below: Array, paired: Array, persons: Cells, raters: Cells
) -> tuple[Array, Array, Array]:
    """Its ratings by person and by rater; and the pairs within it, and with the one `below`."""
    xp = namespace(scores)
    here = xp.astype(scores == value, scores.dtype)
    n = persons.sums(here)
    return n, raters.sums(here * paired), xp.stack([xp.sum(n * (n - 1)) / 2, xp.sum(n * below)])


@kernel
def _squared_gaps(x: Array, n: Array, persons: Cells) -> Array:
    """Σ(x_i − x_j)² over all pairs, which for n ratings is n times their sum of squares."""
    return namespace(x).sum(n * persons.sums((x - persons.means(x)) ** 2))


@kernel
def _gaps_by_chance(
    ones: Array, n: Array, means: Array, variances: Array, persons: Cells, raters: Cells
) -> Array:
    """The same if each rater drew from their own ratings: Σ[v_i + v_j + (m_i − m_j)²]."""
    own = persons.sums(ones * raters.each(variances))
    return namespace(n).sum((n - 1) * own) + _squared_gaps(ones * raters.each(means), n, persons)


def _spread(counts: Array, values: Array) -> Spread:
    """Of each rater, from their `counts` of the `values`."""
    n = np.maximum(counts.sum(axis=1), 1)
    mean = counts @ values / n
    variance = (counts * (values - mean[:, None]) ** 2).sum(axis=1) / n
    used = counts > 0
    low, high = values[used.argmax(axis=1)], values[::-1][used[:, ::-1].argmax(axis=1)]
    return Spread(n, mean, np.sqrt(variance), low, high)


def agreement(
    layout: DesignLayout, scores: Array, person: int, low: float, high: float
) -> Agreement:
    """For persons and one facet, on one scale of whole or half points.

    Quadratic weighted kappa is 1 − the squared gaps over those by chance. For two raters, that is
    Cohen's (1968). Raters who are nested in persons share one distribution of ratings.
    """
    place, is_crossed = layout.place, not any(layout.formula.parents)
    whole, halves = to_host(_are_multiples(scores)).tolist()
    step = 1.0 if whole else 0.5
    if not halves or not 0 < (high - low) / step < _MOST_CATEGORIES:
        return Agreement()
    persons, raters = (
        layout.cells[person],
        layout.cells[layout.effects[-1] & ~person if is_crossed else 0],
    )
    ones = place.xp.ones_like(scores)
    n = persons.sums(ones)
    paired = persons.each(place.floats(n > 1))
    values = np.arange(low, high + step / 2, step)
    below, found = 0 * n, []
    for value in values.tolist():
        below, by_rater, close = _in_category(scores, value, below, paired, persons, raters)
        found.append((by_rater, close))
    counts, pairs = (np.array(each, float) for each in zip(*to_host(tuple(found)), strict=True))
    spread = _spread(counts.T, values)
    if len(spread.n) <= MOST_LEVELS_ON_SCALES and on_a_shorter_scale(spread).any():
        return Agreement()
    means, variances = place.floats(spread.mean), place.floats(spread.sd**2)
    by_chance = float(_gaps_by_chance(ones, n, means, variances, persons, raters))
    exact, adjacent = (pairs.sum(axis=0) / float(place.xp.sum(n * (n - 1)) / 2)).tolist()
    return Agreement(
        exact_agreement=exact,
        adjacent_agreement=exact + adjacent,
        weighted_kappa=1 - float(_squared_gaps(scores, n, persons)) / by_chance
        if by_chance
        else np.nan,
        scale_step=step,
    )
