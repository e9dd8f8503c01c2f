"""The equations of classical test theory. n items, total score X; variances divide by N − 1.

Leading axes are batch axes.
"""

from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, row_sums, sqrt
from csem._maths.polynomials import polynomial_product
from csem._maths.variances import mean_and_variance


class Variances(NamedTuple):
    """All that the reliability coefficients need from a table."""

    n_persons: Array
    mean: Array
    """The mean of X."""
    total: Array
    """V = Var(X)"""
    covariances: Array
    """(n,) Cov(item j, X)"""
    items: Array
    """(H,) the sum of the item variances in each stratum."""
    strata: Array = None
    """(H,) Var(X_h)"""
    binomial: Array = None
    """The mean of Σ X_h(n_h − X_h)/(n_h − 1)."""


def variances_from(s: Array, membership: Array) -> Variances:
    """From the items' covariance matrix, which tells nothing of totals' means."""
    xp, covariances = namespace(s), row_sums(s)
    items, strata = xp.linalg.diagonal(s) @ membership, xp.sum(s @ membership * membership, axis=-2)
    return Variances(None, None, xp.sum(covariances, axis=-1), covariances, items, strata)


def alpha(v: Variances, n: int) -> Array:
    """n/(n − 1)·(1 − T/V), T the sum of the item variances (Cronbach, 1951)."""
    return n / (n - 1) * (1 - namespace(v.items).sum(v.items, axis=-1) / v.total)


@np.errstate(all="ignore")
def feldt(v: Variances) -> Array:
    """V(V − T)/(V² − Σc_j²), for congeneric items."""
    xp = namespace(v.items)
    shares = v.covariances / v.total[..., None]
    return (1 - xp.sum(v.items, axis=-1) / v.total) / (1 - xp.sum(shares**2, axis=-1))


def kr21(v: Variances, n: int) -> Array:
    """n/(n − 1)·(1 − m(n − m)/(nV′)), where V′ divides by N, as m(n − m)/n does."""
    variance = v.total * (v.n_persons - 1) / v.n_persons
    return n / (n - 1) * (1 - v.mean * (n - v.mean) / (n * variance))


def stratified_alpha(v: Variances, sizes: Array) -> Array:
    """1 − Σ Var(X_h)(1 − α_h)/V, multiplied out so that a stratum may have no variance."""
    errors = v.strata - sizes / (sizes - 1) * (v.strata - v.items)
    return 1 - namespace(errors).sum(errors, axis=-1) / v.total


def stratified_feldt(v: Variances) -> Array:
    """1 − the mean compound binomial error variance over V."""
    return 1 - v.binomial / v.total


class Slopes(NamedTuple):
    """A coefficient's derivatives in the fields of `Variances`."""

    total: Array
    mean: Array = 0.0
    covariances: Array = 0.0
    items: Array = 0.0
    strata: Array = 0.0
    binomial: Array = 0.0


def coefficient(name: str, v: Variances, sizes: Array) -> Array:
    n = v.covariances.shape[-1]
    if name in ("alpha", "kr20"):
        return alpha(v, n)
    if name == "stratified_alpha":
        return stratified_alpha(v, sizes)
    if name == "kr21":
        return kr21(v, n)
    return feldt(v) if name == "feldt" else stratified_feldt(v)


def slopes(name: str, v: Variances, sizes: Array) -> Slopes:
    """The gradient of `coefficient`, for the delta method. Each slope has a last axis."""
    xp, n, total = namespace(v.items), v.covariances.shape[-1], v.total[..., None]
    rho, k = coefficient(name, v, sizes)[..., None], n / (n - 1)
    if name in ("alpha", "kr20"):
        return Slopes((k - rho) / total, items=-k / total)
    if name == "feldt":
        items = xp.sum(v.items, axis=-1, keepdims=True)
        below = total**2 - xp.sum(v.covariances**2, axis=-1, keepdims=True)
        by_total = (2 * total * (1 - rho) - items) / below
        return Slopes(by_total, covariances=2 * rho * v.covariances / below, items=-total / below)
    if name == "kr21":
        return Slopes((k - rho) / total, mean=(2 * v.mean[..., None] - n) / ((n - 1) * total))
    if name == "stratified_alpha":
        by_strata = 1 / ((sizes - 1) * total)
        return Slopes((1 - rho) / total, items=-sizes * by_strata, strata=by_strata)
    return Slopes((1 - rho) / total, binomial=-1 / total)


def sem(variance: Array, reliability: Array) -> Array:
    """√(V(1 − ρ))"""
    xp = namespace(variance)
    return sqrt(variance * xp.maximum(1 - reliability, 0.0))


def binomial_variance(x: Array, n: Array | int) -> Array:
    """Lord's error variance x(n − x)/(n − 1)."""
    return x * (n - x) / (n - 1)


def binomial_probabilities(x: Array, k: Array, n: Array | int, log_choose: Array) -> Array:
    """P(Y = k) for Y ~ Binomial(n, x/n), along the last axis, through logarithms."""
    xp = namespace(x)
    right, wrong = (
        xp.where(count > 0, count * xp.log(share / n), 0.0)
        for count, share in ((k, x), (n - k, n - x))
    )
    probabilities = xp.exp(log_choose + right + wrong)
    return probabilities / xp.sum(probabilities, axis=-1, keepdims=True)


@kernel
def binomial_cssem(x: Array, scale: Array, log_choose: Array) -> Array:
    """√(n/(n − 1)·Var s(Y)), Y ~ Binomial(n, x/n)."""
    n = scale.shape[-1] - 1
    probabilities = binomial_probabilities(x[..., None], Place.of(x).arange(n + 1), n, log_choose)
    return namespace(x).sqrt(n / (n - 1) * mean_and_variance(probabilities, scale)[1])


@kernel
def compound_variance(scores: Array, sizes: Array, weights: Array) -> Array:
    """U = Σ w²_h X_h(n_h − X_h)/(n_h − 1), from stratum scores (..., H)."""
    return row_sums(weights**2 * binomial_variance(scores, sizes))


@kernel
def compound_scale_variance(
    scores: Array, sizes: Array, weights: Array, scale: Array, successes: Array, log_choose: Array
) -> Array:
    """W·U/B, with W = Var s(Σ w_h Y_h) for independent Y_h ~ Binomial(n_h, X_h/n_h).

    B = Σ w²_h X_h(n_h − X_h)/n_h is W for the identity table, so U/B removes the bias as Lord's
    n/(n − 1) does. `successes` and `log_choose` give Y_h and its binomial coefficient at each
    power of z in stratum h's generating polynomial.
    """
    xp = namespace(scores)
    factors = binomial_probabilities(scores[..., None], successes, sizes[:, None], log_choose)
    distribution, _ = polynomial_product(factors, size=scale.shape[-1])
    b = row_sums(weights**2 * scores * (sizes - scores) / sizes)
    unbias = compound_variance(scores, sizes, weights) / xp.where(b > 0, b, 1.0)
    return mean_and_variance(distribution, scale)[1] * unbias
