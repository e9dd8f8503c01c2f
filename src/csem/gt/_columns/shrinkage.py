"""The equations of the shrunk CSEM and its curve: our own method, after Smyth (2004).

A person's variance y is some share f of the bound h that the scale sets at their score. The curve
is the usual share times the bound to expect, and the shrunk CSEM adds as much of the person's own
inconsistency as persons really differ in it.
docs/methods/shrunk.md has the steps and the evidence.

Arrays are (..., error type, person), with absolute error first. What is pooled over persons keeps
a last axis of 1, so leading axes are batch axes. Three sums over persons, each of which needs the
one before, make the model: `shape_sums`, `weight_sums` and `scale_sums`.
"""

from collections.abc import Callable
from typing import NamedTuple

from csem._backend import Array, bounded, kernel, map_arrays, namespace, quotient
from csem._maths.splines import heights, spline_basis
from csem._maths.variances import ratio, variance_bound
from csem.gt._estimate.pooled import FULL_LEVERAGE
from csem.gt._estimate.rows import RowStatistics
from csem.gt._kernels import AnsweredItems

_CAUTION = 1.5
"""A factor on the error in Kelley's weight. With his 1, errors at the floor are too small."""
_LEAST_TRUE_SHARE = 0.1
"""At least this share of the scores' variance is taken as true."""
_PRIOR_PERSONS = 5
_REAL_SHARE = 0.05, 0.95
"""The least and the most of the persons' differences in variance that is taken as real."""
_NO_SCATTER = 1e-9


class Sample(NamedTuple):
    """The scale, and the persons' mean scores on it: numbers, or for a batch (..., 1)."""

    low: Array
    high: Array
    mean: Array
    variance: Array
    """Its divisor is N."""
    per_sd: Array
    """1/SD, or 0 if all scores are equal."""
    complete: AnsweredItems | None = None
    """Everybody's items, in a complete table."""


class Shrinkage(NamedTuple):
    """The model."""

    sample: Sample
    share: Array
    """φ, the share of the variance bound that responses reach."""
    residual: Array
    """E, the variance of a residual."""
    true: Array
    """P, the variance of true scores."""
    heights: Array
    """θ: (..., error type, knot)."""
    usual_df: Array
    usual_length: Array
    usual_spread: Array
    """The mean of n − 1, the harmonic mean of n, and the mean of t."""
    prior_df: Array = None
    """ν₀."""
    scale: Array = None
    """λ, which makes the mean of the shrunk variances that of the persons' own."""


class Answers(NamedTuple):
    """What a row tells. In a complete table, one `n`, `t` and `gain` serve everybody."""

    m: Array
    n: Array
    t: Array
    gain: Array
    """1/(1 − η), which standardizes the squared residuals; 0 for a person who has none."""
    g: Array
    y: Array


def _answers(rows: RowStatistics, sample: Sample) -> Answers:
    """g = R(m) + s²/n is unbiased for the variance bound at the true score."""
    xp = namespace(rows.s2)
    m = rows.score
    if rows.own:
        n, leverage, t = rows.own.n, rows.own.leverage, rows.own.spread
    else:
        items = sample.complete
        assert items is not None
        zero = xp.zeros_like(m[..., :1])
        n, leverage, t = zero + items.n, zero + items.leverage, zero + items.item_spread
    g = xp.where(
        rows.floor | rows.ceiling, 0.0, variance_bound(m, sample.low, sample.high) + rows.s2 / n
    )
    gain = 1 / xp.where(leverage < FULL_LEVERAGE, 1 - leverage, xp.inf)
    y = xp.stack([rows.s2, rows.residual_s2 * gain], axis=-2)
    return Answers._make([*(values[..., None, :] for values in (m, n, t, gain, g)), y])


def _widened(sample: Sample) -> Sample:
    """Add an axis for the error type."""
    return map_arrays(lambda values: values[..., None], sample)


def _by_type(absolute: Array, relative: Array) -> Array:
    return namespace(absolute).concat([absolute, relative], axis=-2)


def _error_bound(g: Array, t: Array, share: Array) -> Array:
    """h: for absolute error g, and for relative error φg + t."""
    return _by_type(g, share * g + t)


def _basis_at(score: Array, sample: Sample) -> Array:
    return spline_basis((score[..., 0, :] - sample.mean) * sample.per_sd)


def _expected(m: Array, n: Array, t: Array, model: Shrinkage) -> tuple[Array, Array]:
    """h̃ and C = F(μ)·h̃, at the score μ = m̄ + ρ(m − m̄). Its bound is G = R(μ)/(1 + ρφ/n)."""
    sample = _widened(model.sample)
    noise = _CAUTION * model.residual / n
    rho = 1 - ratio(noise, model.true + noise)
    mu = m - (1 - rho) * (m - sample.mean)
    g = variance_bound(mu, sample.low, sample.high) / (1 + rho * model.share / n)
    h = _error_bound(g, t, model.share)
    return h, model.heights @ _basis_at(mu, model.sample) * h


def _observed(x: Answers, model: Shrinkage) -> tuple[Array, Array]:
    """h and f = F(m)."""
    return _error_bound(x.g, x.t, model.share), model.heights @ _basis_at(x.m, model.sample)


def _sums(*terms: Array) -> Array:
    xp = namespace(terms[0])
    return xp.stack([xp.sum(term, axis=-1, keepdims=True) for term in terms])


@kernel
def shape_sums(rows: RowStatistics, sample: Sample) -> Array:
    """(..., term, knot), with the terms that `shaped` names."""
    xp, x = namespace(rows.s2), _answers(rows, sample)
    df = x.n - 1
    can_vary = _by_type(x.g > 0, (x.g > 0) | (x.t > 0))
    plain = (xp.ones_like(df), df, 1 / x.n, x.t, x.y[..., :1, :], x.g, df * x.g, df * x.t)
    terms = xp.concat(
        [*xp.broadcast_arrays(*plain), df * x.y, xp.astype(can_vary, df.dtype)], axis=-2
    )
    return terms @ _basis_at(x.m, sample).mT


def shaped(sums: Array, sample: Sample) -> Shrinkage:
    """φ = Σs²/Σg, E = Σ(n − 1)r²/Σ(n − 1), P = Var(m) − E·mean(1/n), and the curve's heights."""
    xp = namespace(sums)
    totals = xp.sum(sums, axis=-1, keepdims=True)
    count, df, inverse_n, t, s2, g, _, _, _, r2 = (totals[..., i : i + 1, :] for i in range(10))
    share, residual = ratio(s2, g), r2 / df
    variance = _widened(sample).variance
    true = variance * count / (count - 1) - residual * inverse_n / count
    true = xp.maximum(true, _LEAST_TRUE_SHARE * variance)
    h = _error_bound(sums[..., 6:7, :], sums[..., 7:8, :], share)
    theta = heights(sums[..., 8:10, :], h, sums[..., 10:, :], _PRIOR_PERSONS)
    return Shrinkage(
        sample=sample,
        share=share,
        residual=residual,
        true=true,
        heights=theta,
        usual_df=df / count,
        usual_length=count / inverse_n,
        usual_spread=t / count,
    )


@kernel
def weight_sums(rows: RowStatistics, model: Shrinkage) -> Array:
    """T = Σ(y − fh)²/S, ΣU/S and ΣS, with S = f(h + h̃)/2.

    U = (S₄ − S₂²/n − 2l·S₃ + l²S₂)/((n − 1)(n − 2)) is the sampling variance of y − fh. The bound
    moves with the person's mean, which l = f·∂h/∂m allows for.
    """
    sample = _widened(model.sample)
    x = _answers(rows, model.sample)
    h, f = _observed(x, model)
    squares = (x.n - 1) * x.y
    size = f * (h + _expected(x.m, x.n, x.t, model)[0]) / 2
    slope = f * _error_bound(sample.low + sample.high - 2 * x.m, 0.0, model.share)
    cubes, fourths = (
        _by_type(u[..., None, :], e[..., None, :] * x.gain**power)
        for u, e, power in ((rows.sum_u3, rows.sum_e3, 1.5), (rows.sum_u4, rows.sum_e4, 2))
    )
    noise = fourths - squares * squares / x.n + slope * (slope * squares - 2 * cubes)
    terms = (x.y - f * h) ** 2, ratio(noise, (x.n - 1) * (x.n - 2))
    counted = (x.n > 2) & (size > 0)
    return _sums(*(quotient(term, size, counted) for term in terms), size)


def weighed(sums: Array, model: Shrinkage) -> Shrinkage:
    """ν₀ = mean(n − 1)·(1 − w̄)/w̄, where w̄ = 1 − ΣU/S/T is the share of T that is no noise."""
    xp = namespace(sums)
    scatter, noise, size = (sums[i, ...] for i in range(3))
    real = xp.where(scatter > _NO_SCATTER * size, 1 - ratio(noise, scatter), 0.0)
    real = bounded(real, *_REAL_SHARE)
    return model._replace(prior_df=model.usual_df * (1 - real) / real)


def _curve_and_inconsistency(x: Answers, model: Shrinkage) -> tuple[Array, Array]:
    """C, and κ = (ν₀·f·h̃ + (n − 1)y)/(ν₀·f·h̃ + (n − 1)f·h)."""
    h, f = _observed(x, model)
    expected, curve = _expected(x.m, x.n, x.t, model)
    prior = model.prior_df * expected
    usual = f * (prior + (x.n - 1) * h)
    return curve, namespace(h).where(usual > 0, ratio(f * prior + (x.n - 1) * x.y, usual), 1.0)


@kernel
def scale_sums(rows: RowStatistics, model: Shrinkage) -> Array:
    """Σ(n − 1)y and Σ(n − 1)κC."""
    x = _answers(rows, model.sample)
    curve, inconsistency = _curve_and_inconsistency(x, model)
    return _sums((x.n - 1) * x.y, (x.n - 1) * inconsistency * curve)


def scaled(sums: Array, model: Shrinkage) -> Shrinkage:
    """λ = Σ(n − 1)y/Σ(n − 1)κC."""
    return model._replace(scale=ratio(sums[0, ...], sums[1, ...]))


def person_variances(rows: RowStatistics, model: Shrinkage) -> tuple[Array, Array]:
    """λC and κλC: the curve's and the shrunk error variance of one response."""
    curve, inconsistency = _curve_and_inconsistency(_answers(rows, model.sample), model)
    return model.scale * curve, model.scale * curve * inconsistency


@kernel
def curve_variances(score: Array, n: Array, t: Array, model: Shrinkage) -> Array:
    """λC at any mean scores (..., K), of persons with n responses whose item effects vary by t."""
    zeros = namespace(score).zeros_like(score)
    m, n, t = ((zeros + values)[..., None, :] for values in (score, n, t))
    return model.scale * _expected(m, n, t, model)[1]


def fitted(total: Callable[..., Array], sample: Sample, shape: Array = None) -> Shrinkage:
    """`total(function, known)` sums over all persons. The `shape` sums may be known already."""
    model = shaped(total(shape_sums, sample) if shape is None else shape, sample)
    model = weighed(total(weight_sums, model), model)
    return scaled(total(scale_sums, model), model)


def fitted_to(rows: RowStatistics, sample: Sample) -> Shrinkage:
    """Fit the model to rows that are all at hand, in one block."""
    return fitted(lambda function, known: function(rows, known), sample)
