"""Multivariate G theory (Brennan, 2001, ch. 9 and 10), and Haberman's (2008) added value.

N persons and S subscales; subscale h has J_h items and the total X_h. A score is Z = wᵀX, and
`weights` has a column w for each score. A person's matrices of error covariances are A (absolute)
and E (relative). They are diagonal unless the subscales are linked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, epsilon, filled, kernel, namespace, sqrt
from csem._maths.jackknife import without_each
from csem._maths.variances import deviations, ratio, root, snap
from csem.gt import estimators


@kernel
def combined_columns(x: Array, w: Array) -> Array:
    """Σ w_h·x_h, item by item, of linked subscales that stand one after the other."""
    xp, x = namespace(w), Place.of(w).floats(x)
    return xp.sum(xp.reshape(x, (x.shape[0], w.shape[0], -1)) * w[:, None], axis=1)


@kernel
def linked_errors(x: Array, b: Array, *, n: int) -> tuple[Array, Array]:
    """The persons' sum of A = J·s, and each one's E − J·i = J·[(N + 1)s − Nc]/(N − 1).

    s = Σu_h·u_k/(J − 1) and c = Σ(u_h·b_k + u_k·b_h)/(J − 1), with the item effects b (S, J). These
    are the estimators of one scale, with products in place of squares.
    """
    xp, j = namespace(b), b.shape[1]
    u = deviations(xp.reshape(x, (x.shape[0], *b.shape)))[1]
    s, c = u @ u.mT / (j - 1), u @ b.mT / (j - 1)
    relative = estimators(n, 1 / j)["relative_full"].variance(s, (c + c.mT) / 2, 0.0)
    return j * xp.sum(s, axis=0, keepdims=True), relative


def item_covariances(mean_s: Array, b: Array, n: int) -> Array:
    """i = B − r/N, with B = Σb_h·b_k/(J − 1) and the residual r = (mean s − B)·N/(N − 1)."""
    between = b @ b.T / (b.shape[1] - 1)
    return between - (mean_s - between) / (n - 1)


@kernel
def in_totals(fits: Sequence[Sequence[Array]], lengths: Array) -> tuple[Array, ...]:
    """From each fit's mean score, two error variances and shrunk CSEM: X and three variances."""
    score, absolute, relative, shrunk = map(namespace(lengths).stack, zip(*fits, strict=True))
    variances = (lengths**2 * v.mT for v in (absolute, relative, shrunk**2))
    return lengths * score.mT, *variances


@kernel
def independent_sum(variances: Array, weights: Array) -> Array:
    """Σ w_h²·V_h, exactly 0 where terms of either sign cancel."""
    size = abs(variances) @ weights**2
    return snap(variances @ weights**2, 0.0, 32 * epsilon(variances) * size)


@kernel
def scores_and_csems(totals: Array, variances: Sequence[Array], weights: Array) -> list[Array]:
    """Z, and the root of each kind of variance; NaN for a negative one."""
    return [totals @ weights, *(root(v, truncate=False) for v in variances)]


@kernel
def joined_limits(x: Array, low: Array, up: Array, w: Array, r: Array) -> tuple[Array, Array]:
    """Z ∓ √(aᵀRa), where a_h is w_h times the way from X_h to the limit that moves Z so.

    Newcombe (1998) joins two of Wilson's intervals like this. R are the errors' correlations.
    """
    xp = namespace(x)

    def half_width(if_positive: Array, if_negative: Array) -> Array:
        a = w * xp.where(w > 0, if_positive, if_negative)
        return sqrt(xp.maximum(xp.sum(a @ r * a, axis=1), 0.0))

    return x @ w - half_width(x - low, up - x), x @ w + half_width(up - x, x - low)


def correlations(covariances: Array) -> Array:
    """Correlations between the errors. An error with no variance correlates 0."""
    sd = np.sqrt(covariances.diagonal())
    return np.where(np.eye(len(sd), dtype=bool), 1.0, ratio(covariances, np.outer(sd, sd)))


@kernel
def column_moments(x: Array) -> tuple[Array, Array]:
    """The mean and the variance of each column."""
    xp, n = namespace(x), x.shape[0]
    mean = xp.sum(x, axis=0) / n
    return mean, xp.sum((x - mean) ** 2, axis=0) / n


def as_matrices(errors: Array) -> Array:
    """Each person's E, which may come as its diagonal."""
    if errors.ndim == 3:
        return errors
    place = Place.of(errors)
    return errors[..., None] * place.xp.eye(errors.shape[1], dtype=place.dtype, device=place.device)


@kernel
def person_terms(totals: Array, errors: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
    """Each person's centred X and their E; and the mean of X, its covariances O, and Ē.

    Somebody who alone answered their items has no relative error, and takes the others' mean.
    """
    xp, n = namespace(totals), totals.shape[0]
    mean = xp.sum(totals, axis=0) / n
    x, (values, present) = totals - mean, filled(errors)
    usual = xp.sum(values, axis=0) / xp.sum(present, axis=0)
    rows = x, xp.where(present > 0, errors, usual)
    return rows, (mean, x.mT @ x / (n - 1), as_matrices(usual[None, ...])[0, ...])


def _flattened(matrices: Array) -> Array:
    return namespace(matrices).reshape(matrices, (*matrices.shape[:-2], -1))


def of_scores(covariances: Array, weights: Array) -> Array:
    """wᵀCw for each score: (..., S, S) → (..., score)."""
    pairs = namespace(weights).reshape(weights[:, None, :] * weights, (-1, weights.shape[1]))
    return _flattened(covariances) @ pairs


def explained_shares(t: Array, observed: Array, universe: Array) -> dict[str, Array]:
    """Haberman's PRMSEs: how much of a true subscore the subscore, the total and both explain.

    They are t/o, c²/(tV) and (t²V − 2tcq + c²o)/(t(oV − q²)), with o = O_hh, c = Σ_k T_hk,
    q = Σ_k O_hk and V the variance of the total.
    """
    xp = namespace(observed)
    o, c, q = xp.linalg.diagonal(observed), xp.sum(universe, axis=-1), xp.sum(observed, axis=-1)
    v = xp.sum(q, axis=-1, keepdims=True)
    own, total = t / o, c * c / (t * v)
    both = (t * t * v - 2 * t * c * q + c * c * o) / (t * (o * v - q * q))
    return {"prmse_own": own, "prmse_total": total, "prmse_both": both, "value_added": own - total}


class Everybody(NamedTuple):
    """What the overall results are made of. Leading axes of the covariances are batch axes."""

    observed: Array
    """O, the covariances of X."""
    errors: Array
    """Ē. The covariances of the universe scores are T = O − Ē."""
    n: int
    weights: Array
    pairs: tuple[Array, Array]
    """The first and the second subscale of each pair."""


@np.errstate(all="ignore")
def overall(known: Everybody) -> dict[str, Array]:
    observed, errors, _, weights, (first, second) = known
    xp, universe = namespace(observed), observed - errors
    t = xp.linalg.diagonal(universe)
    t = xp.where(t > 0, t, xp.nan)
    covariances = xp.take(_flattened(universe), first * weights.shape[0] + second, axis=-1)
    variances = xp.take(t, first, axis=-1) * xp.take(t, second, axis=-1)
    return {
        "erho2": of_scores(universe, weights) / of_scores(observed, weights),
        "relative_sem": root(of_scores(errors, weights), truncate=True),
        **explained_shares(t, observed, universe),
        "disattenuated": covariances / xp.sqrt(variances),
    }


def overall_without(x: Array, e: Array, known: Everybody) -> dict[str, Array]:
    """Without each of these persons, whose X is centred. Their E and the N/(N − 1) in O stay."""
    n = known.n
    products = x[:, :, None] * x[:, None, :] * (n / (n - 1)) ** 2
    return overall(
        known._replace(
            observed=without_each(known.observed, products, n),
            errors=without_each(known.errors, as_matrices(e), n),
        )
    )
