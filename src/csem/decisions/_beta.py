"""The beta-binomial model of Livingston and Lewis (1995) and Hanson and Brennan (1990).

Scores are proportions of their range. The model is a few numbers per replicate, on the host.

The true score τ is Beta(α, β) stretched over [l, u]. Given τ, n times the observed proportion p is
binomial, with Lord's (1965) two-term correction of size k for items that differ in difficulty.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from csem._backend import Array, block_slices
from csem._stored import stored
from csem.decisions import _kernels

SHORTEST_TEST = 4
"""The fourth moment of τ needs so many items."""
_MOMENTS_FITTED = (4, 3, 3, 2)
"""By each of the `_candidates`."""
_TINY = 1e-300
_AT, _ABOVE = (1, -2, 1), (1, -1)
"""The weights of Lord's correction to P(X = x), and to P(X > x)."""


@stored
class BetaModel(NamedTuple):
    """Each field has a value for each replicate; those of the beta are NaN without a fit."""

    length: Array
    """The effective test length."""
    n: Array
    k: Array
    alpha: Array
    beta: Array
    lower: Array
    upper: Array
    n_moments: Array


def _true_moments(raw: Array, n: Array, k: Array) -> list[Array]:
    """t_r = E τ^r up to r = 4, from the same moments of p.

    With falling factorials y^(r), t_1 = E p and
    t_r = [E (np)^(r)/(n − 2)^(r − 2) + kr(r − 1)t_(r − 1)]/(n(n − 1) + kr(r − 1)).
    """
    t, divisors = [raw[0]], (1, n - 2, (n - 2) * (n - 3))
    for r, divisor in enumerate(divisors, start=2):
        falling = np.poly(np.arange(r))[::-1][1:]
        factorial = sum(c * n ** (j + 1) * raw[j] for j, c in enumerate(falling))
        extra = k * r * (r - 1)
        t.append((factorial / divisor + extra * t[-1]) / (n * (n - 1) + extra))
    return t


def _from_zero(m: Array, t2: Array, t3: Array) -> tuple[Array, Array, Array]:
    """α, β and u of the three-moment fit with l = 0.

    Successive moments have the ratios t_(r + 1)/t_r = u(α + r)/(s + r), with s = α + β. Those for
    r = 0, 1 and 2 are m, x and y.
    """
    x, y = t2 / m, t3 / t2
    s = 2 * (y - x) / (2 * x - m - y)
    u = x * (s + 1) - m * s
    return m * s / u, s - m * s / u, u


def _candidates(m: Array, t2: Array, t3: Array, t4: Array) -> Array:
    """(fit, α β l u, replicate): by four moments, by three from either end, and by two.

    With variance v, skewness γ and kurtosis κ, four give s = α + β = 6(κ − γ² − 1)/(6 + 3γ² − 2κ)
    and (β − α)/s = γ(s + 2)/√(γ²(s + 2)² + 16(s + 1)). Then l = m − αe and u = m + βe, with
    e = √(v(s + 1)/(αβ)). Two, on [0, 1], give s = m(1 − m)/v − 1.
    """
    v, zero = t2 - m * m, 0 * m
    skew = (t3 - 3 * m * t2 + 2 * m**3) / v**1.5
    kurtosis = (t4 - 4 * m * t3 + 6 * m * m * t2 - 3 * m**4) / v**2
    s = 6 * (kurtosis - skew**2 - 1) / (6 + 3 * skew**2 - 2 * kurtosis)
    d = skew * (s + 2) / np.sqrt(skew**2 * (s + 2) ** 2 + 16 * (s + 1))
    alpha, beta = s * (1 - d) / 2, s * (1 + d) / 2
    e, size = np.sqrt(v * (s + 1) / (alpha * beta)), m * (1 - m) / v - 1
    left, right = _from_zero(m, t2, t3), _from_zero(1 - m, 1 - 2 * m + t2, 1 - 3 * m + 3 * t2 - t3)
    return np.array(
        [
            [alpha, beta, m - alpha * e, m + beta * e],
            [left[0], left[1], zero, left[2]],
            [right[1], right[0], 1 - right[2], zero + 1],
            [m * size, (1 - m) * size, zero, zero + 1],
        ]
    )


@np.errstate(all="ignore")
def fit(centre: float, powers: Array, rho: Array, n_items: float | None) -> BetaModel:
    """The first of the `_candidates` with α, β > 0 and 0 ≤ l < u ≤ 1.

    `powers` are the means of (p − `centre`)^r for r = 1 … 4, and `rho` the reliability. The
    effective length is ñ = (m(1 − m) − ρv)/(v(1 − ρ)), from the mean and variance of p. Livingston
    and Lewis round it to get n, with k = 0. Hanson and Brennan take n = `n_items`, with
    k = n(1 − n/ñ)/2.
    """
    about = [1, *powers]
    raw = [
        sum(comb(r, j) * about[j] * centre ** (r - j) for j in range(r + 1)) for r in range(1, 5)
    ]
    m, v = raw[0], powers[1] - powers[0] ** 2
    length = (m * (1 - m) - rho * v) / (v * (1 - rho))
    n = np.floor(length + 0.5) if n_items is None else n_items + 0 * m
    k = 0 * m if n_items is None else n * (1 - n / length) / 2
    fits = _candidates(*_true_moments(raw, n, k))
    alpha, beta, lower, upper = fits.swapaxes(0, 1)
    sound = (alpha > 0) & (beta > 0) & (lower >= 0) & (lower < upper) & (upper <= 1)
    sound &= (rho > 0) & (rho < 1) & (n >= SHORTEST_TEST) & np.isfinite(alpha + beta)
    first = sound.argmax(axis=0)
    chosen = np.where(sound.any(axis=0), fits[first, :, np.arange(len(first))].T, np.nan)
    return BetaModel(length, n, k, *chosen, np.array(_MOMENTS_FITTED)[first])  # type: ignore[call-arg]


def true_scores(model: BetaModel, true_cuts: Array, density: int) -> tuple[Array, Array]:
    """Nodes τ and their weights: (replicate, true category, node)."""
    from scipy.special import betainc, betaincinv

    alpha, beta, lower, upper = (field[:, None] for field in model[3:7])
    below = betainc(alpha, beta, np.clip((true_cuts - lower) / (upper - lower), 0, 1))
    probability, weights = _kernels.nodes(below, density)
    share = betaincinv(alpha[..., None], beta[..., None], probability)
    return lower[..., None] + (upper - lower)[..., None] * share, weights


def _logs(tau: Array) -> tuple[Array, Array]:
    return np.log(np.maximum(tau, _TINY)), np.log(np.maximum(1 - tau, _TINY))


def _binomial(x: Array, n: Array, logs: tuple[Array, Array]) -> Array:
    from scipy.special import gammaln

    inside, x = (x >= 0) & (x <= n), np.clip(x, 0, n)
    ways = np.where(inside, gammaln(n + 1) - gammaln(x + 1) - gammaln(n - x + 1), -np.inf)
    return np.exp(ways + x * logs[0] + (n - x) * logs[1])


def _correction(x: Array, n: Array, k: Array, tau: Array, signs: tuple[int, ...]) -> Array:
    """kτ(1 − τ)·Σ sign_j·b(x − j), where b is the binomial of n − 2 trials."""
    if not np.any(k):
        return 0.0
    logs = _logs(tau)
    return k * tau * (1 - tau) * sum(s * _binomial(x - j, n - 2, logs) for j, s in enumerate(signs))


def chances(model: BetaModel, tau: Array, boundaries: Array) -> Array:
    """The chance of each observed category at `tau` (replicate, true category, node).

    A count x covers x ± ½, and the part of it that lies above a boundary reaches that cut.
    """
    from scipy.special import betainc

    (n, k), tau = (field[:, None, None, None] for field in model[1:3]), tau[..., None]
    x = np.minimum(np.floor(n * boundaries + 0.5), n)
    above = betainc(x + 1, np.maximum(n - x, 1), tau) * (x < n) + _correction(x, n, k, tau, _ABOVE)
    at = _binomial(x, n, _logs(tau)) - _correction(x, n, k, tau, _AT)
    at_or_above = above + np.clip(x + 0.5 - n * boundaries, 0, 1) * at
    return _kernels.chances(np.clip(at_or_above, 0, 1))


def agreement(
    model: BetaModel, boundaries: Array, true_cuts: Array, density: int
) -> tuple[Array, Array]:
    tau, weights = true_scores(model, true_cuts, density)
    return _kernels.tables(chances(model, tau, boundaries), weights)


def joint(model: BetaModel, true_cuts: Array, scores: Array) -> Array:
    """(score, true category), each row up to a factor of its own. For one replicate."""
    (tau, weights), n, k = (
        (a[0] for a in true_scores(model, true_cuts, _kernels.FINE)),
        *model[1:3],
    )

    def block(p: Array) -> Array:
        x = n * p[:, None, None]
        if k.any():
            x = x.round()
            likelihood = np.maximum(_binomial(x, n, _logs(tau)) - _correction(x, n, k, tau, _AT), 0)
        else:
            logs = np.where(weights > 0, x * _logs(tau)[0] + (n - x) * _logs(tau)[1], -np.inf)
            likelihood = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
        return (likelihood * weights).sum(axis=-1)

    return np.concatenate([block(scores[rows]) for rows in block_slices(len(scores), 256)])
