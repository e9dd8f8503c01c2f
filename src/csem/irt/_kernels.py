"""The equations of the three-parameter logistic model. Leading axes are batch axes."""

from typing import NamedTuple

from csem._backend import Array, kernel, namespace
from csem._backend.parts import bring_home
from csem._maths.polynomials import polynomial_product
from csem._maths.variances import bounded, mean_and_variance, share
from csem._stored import reduced, stored


class Items(NamedTuple):
    """Each of shape (..., n). `a` includes the scaling constant."""

    b: Array
    a: Array
    c: Array


def _logistic(theta: Array, items: Items) -> tuple[Array, Array]:
    """s = 1/(1 + exp(−a(θ − b))) and 1 − s, (..., θ, n), each exact in its own tail."""
    xp = namespace(theta)
    # Far enough out to change nothing, and near enough that derivatives stay finite.
    limit = 40.0 if xp.finfo(theta.dtype).bits == 32 else 300.0
    z = bounded(items.a[..., None, :] * (theta[..., None] - items.b[..., None, :]), -limit, limit)
    return 1 / (1 + xp.exp(-z)), 1 / (1 + xp.exp(z))


@kernel
def information(theta: Array, items: Items) -> Array:
    """I = Σ a²·(1 − P)/P·((P − c)/(1 − c))², with P = c + (1 − c)s (Lord, 1980)."""
    (s, not_s), c = _logistic(theta, items), items.c[..., None, :]
    terms = items.a[..., None, :] ** 2 * (1 - c) * not_s * s * (s / (c + (1 - c) * s))
    return namespace(theta).sum(terms, axis=-1)


@kernel
def score_distribution(wrong: Array, right: Array) -> Array:
    """The coefficients of Π(wrong_j + right_j·z) (Lord and Wingersky, 1984)."""
    factors = namespace(right).stack([wrong, right], axis=-1)
    product = polynomial_product(factors, size=right.shape[-1] + 1)[0]
    # Each factor sums to 1 only up to rounding, which thousands of items would compound.
    return product / namespace(right).sum(product, axis=-1, keepdims=True)


@kernel
def conditional_distribution(theta: Array, items: Items) -> Array:
    """P(X = x | θ), of shape (..., θ, n + 1)."""
    (s, not_s), c = _logistic(theta, items), items.c[..., None, :]
    return score_distribution((1 - c) * not_s, c + (1 - c) * s)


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
    xp = namespace(conditional)
    expected, variance = mean_and_variance(conditional, scores)
    error, true = variance @ weights, mean_and_variance(weights, expected)[1]
    # The inner where keeps the derivative finite at a variance of 0.
    csem = xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)
    return ScorePrecision(expected, csem, error, true, true + error, share(true, error))
