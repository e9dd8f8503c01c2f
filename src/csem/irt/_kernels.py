"""Test information, the distribution of totals and their precision, with any batch axes."""

from typing import NamedTuple

from csem._backend import Array, kernel, namespace
from csem._backend.parts import bring_home
from csem._maths.polynomials import polynomial_product
from csem._maths.variances import mean_and_variance, root, share
from csem._models.curves import ItemModel
from csem._stored import reduced, stored


@kernel
def information(theta: Array, models: tuple[ItemModel, ...]) -> Array:
    return sum(namespace(theta).sum(model.curves(theta).information, axis=-1) for model in models)


@kernel
def score_distribution(factors: Array, first: Array = None, *, size: int) -> Array:
    """The coefficients of Π_j Σ_k P_jk·zᵏ (Lord and Wingersky, 1984), times `first`."""
    product = polynomial_product(factors, first, size=size)[0]
    # Each factor sums to 1 only up to rounding, which thousands of items would compound.
    return product / namespace(factors).sum(product, axis=-1, keepdims=True)


@kernel
def conditional_distribution(theta: Array, models: tuple[ItemModel, ...], *, highest: int) -> Array:
    """P(X = x | θ), of shape (..., θ, highest + 1)."""
    product, degree = None, 0
    for model in models:
        p = model.curves(theta).probabilities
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
