"""The equations of reliable change: our own score test, which docs/methods/change.md explains.

A person answered n items both times, with the means m₁ and m₂. D = m₂ − m₁, m = (m₁ + m₂)/2, and s²
is the variance of their item differences. Responses run from L to H, and g(μ) = (μ − L)(H − μ).
`weight` is 1 for the persons from whom the error is estimated, and else 0.
"""

import math
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, epsilon, filled, kernel, namespace, row_sums, sqrt
from csem._maths.bands import by_decile
from csem._maths.intervals import t_quantile
from csem._maths.splines import interpolate
from csem._maths.variances import ratio, snap, variance_bound
from csem._stored import stored

_NO_CHANGE = 1e-9
"""A change below this share of the scale's range is none."""


class Pairs(NamedTuple):
    """One value per person."""

    n: Array
    first: Array
    change: Array
    s2: Array

    @property
    def second(self) -> Array:
        return self.first + self.change

    @property
    def middle(self) -> Array:
        return self.first + self.change / 2


@stored
class ErrorModel(NamedTuple):
    low: float
    high: float
    step: float
    """The smallest gap between two responses."""
    means: Array
    phi: Array
    """At each of `means`."""
    tau: float = 0.0
    critical: float = 0.0
    """The |rci| that a reliable change exceeds."""


class ScoreMoments(NamedTuple):
    """Of one score at two occasions, with d = second − first. Variances divide by n − 1."""

    n: Array
    mean_first: Array
    var_first: Array
    mean_second: Array
    var_second: Array
    var_sum: Array
    correlation: Array
    difference: Array
    var_difference: Array
    square: Array
    """The mean of d²."""
    var_square: Array
    trend: Array
    """The correlation of d² with the sum of the two scores."""
    square_below: Array
    square_above: Array
    """The mean of d² where that sum is below its mean, and where it is not."""

    @property
    def sem_agreement(self) -> float:
        return math.sqrt(self.square / 2)

    def margin(self, level: float) -> float:
        """Half the width of the interval of the mean difference."""
        return t_quantile(self.n - 1, level) * math.sqrt(self.var_difference) / math.sqrt(self.n)


@kernel
def score_moments(first: Array, second: Array, weight: Array) -> ScoreMoments:
    """Among the weighted persons who have the score both times."""
    xp = namespace(first)
    d, has_both = filled(second - first)
    first, second, weight = filled(first)[0], filled(second)[0], weight * has_both
    n = xp.sum(weight)

    def mean(x: Array, among: Array = weight) -> Array:
        return ratio(xp.sum(among * x), xp.sum(among))

    def covariance(x: Array, y: Array) -> Array:
        """Of centred values."""
        return ratio(xp.sum(weight * x * y), n - 1)

    def described(values: Array) -> tuple[Array, Array, Array]:
        """Their mean, their variance, and themselves about that mean."""
        centred = values - (centre := mean(values))
        return centre, covariance(centred, centred), centred

    both, square = first + second, d * d
    mean_first, var_first, x = described(first)
    mean_second, var_second, y = described(second)
    mean_sum, var_sum, sums = described(both)
    difference, var_difference, _ = described(d)
    mean_square, var_square, squares = described(square)
    below = weight * xp.astype(both < mean_sum, weight.dtype)
    return ScoreMoments(
        n=n,
        mean_first=mean_first,
        var_first=var_first,
        mean_second=mean_second,
        var_second=var_second,
        var_sum=var_sum,
        correlation=ratio(covariance(x, y), sqrt(var_first) * sqrt(var_second)),
        difference=difference,
        var_difference=var_difference,
        square=mean_square,
        var_square=var_square,
        trend=ratio(covariance(squares, sums), sqrt(var_square) * sqrt(var_sum)),
        square_below=mean(square, below),
        square_above=mean(square, weight - below),
    )


@kernel
def jacobson_truax(first: Array, second: Array, se: float, critical: float) -> tuple[Array, ...]:
    """The two scores, their difference, se, rci = difference/se, and its direction if reliable."""
    xp, change = namespace(first), second - first
    rci = change / se
    direction = Place.of(first).indices(xp.where(abs(rci) > critical, xp.sign(rci), 0.0))
    first, second = (xp.asarray(x, copy=True) for x in (first, second))  # They are the caller's.
    return first, second, change, xp.zeros_like(change) + se, rci, direction


@kernel
def answered_both(first: Array, second: Array) -> Array:
    """Count the items that each person answered first, second and both times."""
    xp = namespace(first)
    masks = first == first, second == second, (first == first) & (second == second)
    return xp.stack([xp.count_nonzero(mask, axis=1) for mask in masks], axis=1)


@kernel
def paired(first: Array, second: Array) -> tuple[Pairs, Array]:
    """Each person's pair, and whether any response is a fraction. Equal totals give D = 0."""
    xp, place = namespace(first), Place.of(first)
    first, second = place.floats(first), place.floats(second)
    (d, both), answers = filled(second - first), filled(first)[0]
    n = row_sums(both)
    change = row_sums(d) / n
    u = d - both * change[:, None]
    fractional = xp.any((first > xp.floor(first)) | (second > xp.floor(second)), axis=1)
    return Pairs(n, row_sums(answers * both) / n, change, row_sums(u * u) / (n - 1)), fractional


@kernel
def correlations(pairs: Pairs, weight: Array) -> Array:
    """The correlation of the occasions' means among everybody, and among the weighted persons."""
    xp = namespace(weight)
    weights = xp.stack([xp.ones_like(weight), weight])
    weights = weights / xp.sum(weights, axis=1, keepdims=True)
    x, y = (means - (weights @ means)[:, None] for means in (pairs.first, pairs.second))
    xy, xx, yy = (xp.sum(weights * a * b, axis=1) for a, b in ((x, y), (x, x), (y, y)))
    return ratio(xy, sqrt(xx * yy))


@kernel
def smallest_gap(first: Array, second: Array, low: float, noise: float) -> Array:
    """The least distance between two responses; those within `noise` are the same."""
    xp = namespace(first)
    x = xp.reshape(xp.concat([Place.of(first).floats(x) for x in (first, second)]), (-1,))
    ordered = xp.sort(xp.where(x == x, x, low), stable=False)
    gaps = ordered[1:] - ordered[:-1]
    return xp.min(xp.where(gaps > noise, gaps, xp.inf))


@kernel
def moments(pairs: Pairs, weight: Array) -> Array:
    """The mean and SD of m, the means of D, D², s² and n − 1."""
    xp, share = namespace(weight), weight / namespace(weight).sum(weight)
    mean = xp.sum(share * pairs.middle)
    terms = (pairs.middle - mean) ** 2, pairs.change, pairs.change**2, pairs.s2, pairs.n - 1
    variance, *others = (xp.sum(share * term) for term in terms)
    return xp.stack([mean, sqrt(variance), *others])


@kernel
def share_sums(pairs: Pairs, weight: Array, edges: Array, low: float, high: float) -> Array:
    """By decile of m: the count, Σm, Σs² and Σ[(g(m₁) + g(m₂))/2 + s²/(4n)].

    The last is Σg(m) if nobody changes, and does not grow with D.
    """
    g = (variance_bound(pairs.first, low, high) + variance_bound(pairs.second, low, high)) / 2
    terms = 1.0, pairs.middle, pairs.s2, g + pairs.s2 / (4 * pairs.n)
    return by_decile(pairs.middle, [weight * term for term in terms], edges)


def item_variance(m: Array, model: ErrorModel) -> Array:
    """v(m) = φ(m)·g(m): the variance of one item's difference in a person who has not changed."""
    return interpolate(m, model.means, model.phi) * variance_bound(m, model.low, model.high)


@kernel
def occasion_factor(pairs: Pairs, weight: Array, model: ErrorModel) -> Array:
    """τ = max(0, Σ(D² − s²/n)/Σv(m)²): a day's shift in the trait moves the mean by about v."""
    xp, v = namespace(weight), item_variance(pairs.middle, model)
    excess = xp.sum(weight * (pairs.change**2 - pairs.s2 / pairs.n))
    return xp.maximum(ratio(excess, xp.sum(weight * v * v)), 0.0)


@kernel
def indices(m: Array, d: Array, n: Array, model: ErrorModel) -> tuple[Array, Array, Array]:
    """se, rci = D/se, and the direction if it is reliable; se² = max(v/n + τv², step·|D|/n).

    The second term keeps a change of a few steps off the floor from being reliable.
    """
    xp, v = namespace(m), item_variance(m, model)
    se = sqrt(xp.maximum(v / n + model.tau * v * v, model.step * abs(d) / n))
    rci = xp.where(abs(d) > _NO_CHANGE * (model.high - model.low), ratio(d, se), 0.0)
    return se, rci, xp.where(abs(rci) > model.critical, xp.sign(rci), 0.0)


@kernel
def person_columns(pairs: Pairs, model: ErrorModel, *, j: int) -> tuple[Array, ...]:
    """n; the two scores, D and se in totals; rci and the direction."""
    xp, place = namespace(pairs.n), Place.of(pairs.n)
    se, rci, direction = indices(pairs.middle, pairs.change, pairs.n, model)
    noise = 8 * epsilon(se) * j * xp.maximum(abs(pairs.first), abs(pairs.second))
    totals = (j * v for v in (pairs.first, pairs.second, pairs.change))
    whole = (snap(total, xp.round(total), noise) for total in totals)
    return place.indices(pairs.n), *whole, j * se, rci, place.indices(direction)


def detectable(totals: Array, sign: int, j: int, model: ErrorModel) -> Array:
    """1 + the largest fall or rise from each total that is not reliable; NaN if off the scale."""
    sizes = np.arange(round(j * (model.high - model.low)) + 1)
    farthest = totals - j * model.low if sign < 0 else j * model.high - totals
    direction = indices((totals[:, None] + sign * sizes / 2) / j, sizes / j, j, model)[2]
    least = 1 + np.max(sizes * ((direction == 0) & (sizes <= farthest[:, None])), axis=1)
    return np.where(least <= farthest, least, np.nan)
