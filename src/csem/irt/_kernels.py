"""The 3PL, graded and generalized partial credit models. Leading axes are batch axes."""

from typing import NamedTuple, TypeAlias

from csem._backend import Array, Place, constant, kernel, namespace
from csem._backend.parts import bring_home
from csem._maths.polynomials import polynomial_product
from csem._maths.variances import bounded, mean_and_variance, root, share
from csem._stored import reduced, stored


class Items(NamedTuple):
    """Each of shape (..., n). `a` includes the scaling constant."""

    b: Array
    a: Array
    c: Array


Bank: TypeAlias = dict[str, Array]
"""The items of each model that a test has. Slopes include the scaling constant.

0/1 items: b, a, c. Graded: graded_a, thresholds graded_b, and graded_used, which is 1 where an item
has that threshold. Partial credit: gpcm_a, and each category's log weight at θ = 0, gpcm_w.
"""


def _logistic(z: Array) -> tuple[Array, Array]:
    """s = 1/(1 + exp(−z)) and 1 − s, each exact in its own tail."""
    xp = namespace(z)
    # Far enough out to change nothing, and near enough that derivatives stay finite.
    limit = 40.0 if xp.finfo(z.dtype).bits == 32 else 300.0
    z = bounded(z, -limit, limit)
    return 1 / (1 + xp.exp(-z)), 1 / (1 + xp.exp(z))


def _binary(theta: Array, bank: Bank) -> tuple[Array, Array]:
    """P(wrong) and P(right) by (θ, item, category), and the information (Lord, 1980)."""
    b, a, c = (bank[name][..., None, :] for name in "bac")
    s, not_s = _logistic(a * (theta[..., None] - b))
    wrong, right = (1 - c) * not_s, c + (1 - c) * s
    return namespace(theta).stack([wrong, right], axis=-1), a * a * wrong * s * (s / right)


def _graded(theta: Array, bank: Bank) -> tuple[Array, Array]:
    """The same for Samejima's (1969) model. A difference of curves is written as a product."""
    xp, used = namespace(theta), bank["graded_used"]
    a, b = bank["graded_a"][..., None, :, None], bank["graded_b"][..., None, :, :]
    s, not_s = _logistic(a * (theta[..., None, None] - b))
    s, not_s, one = s * used, not_s * used + (1 - used), xp.ones_like(s[..., :1])
    inner = used[..., 1:]
    gap = 1 - inner - xp.expm1(-a * (b[..., 1:] - b[..., :-1]) * inner)
    ends = xp.ones_like(b[..., :1])
    p = xp.concat([one, s], axis=-1) * xp.concat([not_s, one], axis=-1)
    p = p * xp.concat([ends, gap, ends], axis=-1)
    slope = xp.concat([0 * one, not_s], axis=-1) - xp.concat([s, 0 * one], axis=-1)
    return p, a[..., 0] ** 2 * xp.sum(p * slope * slope, axis=-1)


def _partial_credit(theta: Array, bank: Bank) -> tuple[Array, Array]:
    """The same for Muraki's (1992) model."""
    xp, a, w = namespace(theta), bank["gpcm_a"][..., None, :], bank["gpcm_w"][..., None, :, :]
    x = Place.of(theta).arange(w.shape[-1])
    logits = w + (a * theta[..., None])[..., None] * x
    p = xp.exp(logits - constant(xp.max(logits, axis=-1, keepdims=True)))
    p = p / xp.sum(p, axis=-1, keepdims=True)
    return p, a * a * xp.sum(p * (x - (p @ x)[..., None]) ** 2, axis=-1)


_MODELS = {"a": _binary, "graded_a": _graded, "gpcm_a": _partial_credit}


def slopes(bank: Bank) -> Array:
    """Of all items."""
    each = [bank[key] for key in _MODELS if key in bank]
    return namespace(each[0]).concat(each, axis=-1)


@kernel
def information(theta: Array, bank: Bank) -> Array:
    each = (model(theta, bank)[1] for key, model in _MODELS.items() if key in bank)
    return sum(namespace(theta).sum(items, axis=-1) for items in each)


@kernel
def score_distribution(factors: Array, first: Array = None, *, size: int) -> Array:
    """The coefficients of Π_j Σ_k P_jk·zᵏ (Lord and Wingersky, 1984), times `first`."""
    product = polynomial_product(factors, first, size=size)[0]
    # Each factor sums to 1 only up to rounding, which thousands of items would compound.
    return product / namespace(factors).sum(product, axis=-1, keepdims=True)


@kernel
def conditional_distribution(theta: Array, bank: Bank, *, highest: int) -> Array:
    """P(X = x | θ), of shape (..., θ, highest + 1)."""
    product, degree = None, 0
    for p in (model(theta, bank)[0] for key, model in _MODELS.items() if key in bank):
        degree = min(highest, degree + p.shape[-2] * (p.shape[-1] - 1))
        product = score_distribution(p, product, size=degree + 1)
    return product


@stored
class ScorePrecision(NamedTuple):
    """One kind of score: its mean and CSEM at each node, and its variances over the population."""

    expected: Array
    csem: Array
    error_variance: Array
    true_variance: Array
    observed_variance: Array
    reliability: Array

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self, bring_home)


@kernel
def precision(conditional: Array, weights: Array, scores: Array) -> ScorePrecision:
    expected, variance = mean_and_variance(conditional, scores)
    error, true = variance @ weights, mean_and_variance(weights, expected)[1]
    csem = root(variance, truncate=True)
    return ScorePrecision(expected, csem, error, true, true + error, share(true, error))
