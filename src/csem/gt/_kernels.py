"""The equations of the persons × items design.

N persons, J items, D items in the decision study. u_pj is a response minus the person's mean and
b_j an item's effect. A person answered n items, whose effects about their own mean are d; in a
complete table n = J and d = b, one vector for all. u and d are 0 if missing. Leading axes are batch
axes.
"""

from typing import NamedTuple

from csem._backend import Array, Place, epsilon, filled, kernel, namespace, present_range, row_sums
from csem._maths.moments import Moments
from csem._maths.variances import root, share, snap
from csem._stored import stored

METHODS = ("full", "large_a", "uncorrelated")
ERROR_TYPES = ("absolute", "relative")
COMPONENTS = ("sigma2_p", "sigma2_i", "sigma2_pi")
ESTIMATORS = ("absolute", *(f"relative_{method}" for method in METHODS))


class Estimator(NamedTuple):
    """V_p = (a·s²_p − g·c_p + k·σ²_i)/D: Brennan (1998), eqs. 20, 36, 40 and 41."""

    a: float
    g: float
    k: float
    d: float

    def variance(self, s2: Array, c: Array, sigma2_i: Array) -> Array:
        return (self.a * s2 - self.g * c + self.k * sigma2_i) / self.d

    def rounding(self, s2: Array, c: Array, sigma2_i: Array) -> Array:
        """How far rounding alone can move `variance`."""
        size = self.a * abs(s2) + self.g * abs(c) + abs(self.k * sigma2_i)
        return 32 * epsilon(s2) * size / self.d

    def sampling_variance(self, var_s2: Array, covariance: Array, var_c: Array) -> Array:
        """T = Var(V), from the variances and the covariance of s² and c."""
        t = self.a**2 * var_s2 - 2 * self.a * self.g * covariance + self.g**2 * var_c
        return namespace(t).maximum(t, 0.0) / self.d**2


def estimators_at(leverage: Array, d: Array) -> dict[str, Estimator]:
    """The estimators at leverage η on the item effects: a = (1 + η)/(1 − η), g = 2/(1 − η)."""
    return {
        "absolute": Estimator(1.0, 0.0, 0.0, d),
        "relative_full": Estimator((1 + leverage) / (1 - leverage), 2 / (1 - leverage), 1.0, d),
        "relative_large_a": Estimator(1.0, 2.0, 1.0, d),
        "relative_uncorrelated": Estimator(1.0, 0.0, -1.0, d),
    }


def estimators(n_persons: int, n_items_d: float) -> dict[str, Estimator]:
    """In a complete table every leverage is 1/N."""
    return estimators_at(1 / n_persons, float(n_items_d))


class AnsweredItems(NamedTuple):
    """What a person's items bring to their error. One value serves all in a complete table."""

    n: Array
    """Items answered."""
    leverage: Array
    item_spread: Array
    """t, the variance of those items' effects."""
    sigma2_i: Array
    d: Array

    @property
    def estimators(self) -> dict[str, Estimator]:
        return estimators_at(self.leverage, self.d)


@stored
class Effects(NamedTuple):
    """One value for persons, for items and for the residual."""

    person: Array
    item: Array
    residual: Array


def item_effects(moments: Moments) -> Array:
    """b_j."""
    shifted = moments.mean - moments.mean[..., :1]  # so that equal means give exactly 0
    return shifted - namespace(shifted).mean(shifted, axis=-1, keepdims=True)


def item_spread(b: Array) -> Array:
    """t = Σb²/(J − 1)."""
    return namespace(b).sum(b * b, axis=-1) / (b.shape[-1] - 1)


def is_two_valued(mean: Array, variance: Array, low: Array, high: Array) -> Array:
    """Only responses with no value between their ends reach the Bhatia–Davis bound."""
    return (high > low) & (variance > 0.9999 * (mean - low) * (high - mean))


def anova(moments: Moments) -> tuple[Effects, Effects]:
    """Degrees of freedom and sums of squares."""
    xp = namespace(moments.mean)
    n = moments.n
    j = moments.mean.shape[-1]
    return Effects(n - 1, j - 1, (n - 1) * (j - 1)), Effects(
        j * moments.person_ss,
        n * xp.sum(item_effects(moments) ** 2, axis=-1),
        xp.sum(moments.residual_ss, axis=-1),
    )


def components(moments: Moments, eps: float | None = None) -> Effects:
    """σ²_p = (MS_p − MS_pi)/J, σ²_i = (MS_i − MS_pi)/N and σ²_pi = MS_pi.

    Mean squares that differ by rounding only give exactly 0. `eps` is that of the responses.
    """
    ms = Effects(*(ss / df for df, ss in zip(*anova(moments), strict=True)))
    rounding = 64 * (eps or epsilon(moments.mean)) * ms.residual
    person, item = (snap(square - ms.residual, 0.0, rounding) for square in (ms.person, ms.item))
    return Effects(person / moments.mean.shape[-1], item / moments.n, ms.residual)


def decision_study(sigma2: Effects, d: Array) -> dict[str, Array]:
    """Overall error variances, SEMs, Eρ² and Φ for a test of `d` items (Brennan, 2001, ch. 2)."""
    relative, absolute = sigma2.residual / d, (sigma2.item + sigma2.residual) / d
    return {
        "absolute_error_var": absolute,
        "absolute_sem": root(absolute, truncate=True),
        "relative_error_var": relative,
        "relative_sem": root(relative, truncate=True),
        "erho2": share(sigma2.person, relative),
        "phi": share(sigma2.person, absolute),
    }


def phi_lambda(
    sigma2: Effects, distance: Array, n: int, j: int, noise: float, absolute: Array
) -> Array:
    """Φ(λ), with `distance` = grand mean − λ (Brennan, 2001, eq. 2.55).

    `noise` is σ²_pi's weight in the variance of that mean: 1/(NJ) in a complete table.
    """
    variance_of_mean = sigma2.person / n + sigma2.item / j + sigma2.residual * noise
    return share(sigma2.person + distance**2 - variance_of_mean, absolute)


def dot(u: Array, d: Array) -> Array:
    """Σu·d by person. With one d for all, that is a matrix product."""
    return row_sums(u * d) if d.ndim == u.ndim else (u @ d[..., None])[..., 0]


def answered_deviations(x: Array, b: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The mask m, the mean response, u, the mean effect wᵀb and d of rows with NaN."""
    x = Place.of(b).floats(x)
    # As in `deviations`, measuring from one of the responses makes a constant row exactly 0.
    lowest = present_range(x, axis=-1)[0]
    shifted, m = filled(x - lowest[:, None])
    n, total = row_sums(m), row_sums(shifted)
    effect = m @ b / n
    u, d = shifted - m * (total / n)[:, None], m * (b - effect[:, None])
    return m, (n * lowest + total) / n, u, effect, d


def leverage(m: Array, n: Array, inverse: Array) -> Array:
    """η = (mᵀdiag K − mᵀKm/n)/(n − 1): how far a person's responses move their own item effects."""
    return (m @ namespace(m).linalg.diagonal(inverse) - row_sums(m @ inverse * m) / n) / (n - 1)


def spread(u: Array, d: Array, n: Array = None) -> tuple[Array, Array]:
    """s²_p = Σu²/(n − 1) and c_p = Σu·d/(n − 1)."""
    df = (u.shape[-1] if n is None else n) - 1
    return row_sums(u * u) / df, dot(u, d) / df


@kernel
def error_variance(s2: Array, c: Array, sigma2_i: Array, e: Estimator) -> Array:
    """V_p, with exact zeros, so that rounding never decides between a CSEM of 0 and NaN."""
    return snap(e.variance(s2, c, sigma2_i), 0.0, e.rounding(s2, c, sigma2_i))


def analytical_sampling_variance(sigma2_pi: Array, b: Array, e: Estimator) -> Array:
    """`gaussian_sampling_variance` for persons who answered all the items, whose effects are b."""
    return gaussian_sampling_variance(sigma2_pi, item_spread(b), b.shape[-1], e)


def gaussian_sampling_variance(sigma2_pi: Array, t: Array, n: Array, e: Estimator) -> Array:
    """T = [2a²σ⁴_pi + (2a − g)²σ²_pi·t]/((n − 1)D²), with t = Σb²/(n − 1) (Gempp, 2026).

    It takes the residuals as Gaussian and the items as fixed.
    """
    return (2 * e.a**2 * sigma2_pi**2 + (2 * e.a - e.g) ** 2 * sigma2_pi * t) / ((n - 1) * e.d**2)


def exact_bootstrap_moments(
    u: Array, d: Array, s2: Array, c: Array, sum_u4: Array, n: Array
) -> tuple[Array, Array, Array]:
    """Var s²*, Cov(s²*, c*) and Var c* over all nⁿ resamples of the items.

    Both are sample covariances. With m the mean over items, the covariance of two such is
    Cov(s_uy, s_uz) = [m(u²yz) − m(uy)m(uz) + (m(u²)m(yz) + m(uy)m(uz))/(n − 1)]/n.
    """
    u2, d2 = u * u, d * d
    uu, ud = s2 * ((n - 1) / n), c * ((n - 1) / n)
    dd = row_sums(d2 if d.ndim == u.ndim else d2[..., None, :]) / n

    def covariance(sum_uuyz: Array, uy: Array, uz: Array, yz: Array) -> Array:
        return (sum_uuyz / n - uy * uz + (uu * yz + uy * uz) / (n - 1)) / n

    return (
        covariance(sum_u4, uu, uu, uu),
        covariance(dot(u2 * u, d), uu, ud, ud),
        covariance(dot(u2, d2), ud, ud, dd),
    )


def replicate_changes(u: Array, d: Array, n: float, excess: Array) -> tuple[Array, Array]:
    """s²* − s² and c* − c for each person and replicate; `excess` is (W − 1)ᵀ.

    With counts W, (n − 1)c* = (ud)Wᵀ − (uWᵀ)(dWᵀ)/n, and s²* has u for d. As Σu = Σd = 0, W − 1
    gives the change directly. One row of d may serve all persons.
    """
    scale = (n * (n - 1)) ** -0.5
    total, effect = (scale * u) @ excess, (scale * d) @ excess
    s2, c = (u * u / (n - 1)) @ excess, (u * d / (n - 1)) @ excess
    c -= total * effect
    total *= total
    s2 -= total
    return s2, c


def resampling_operators(excess: Array, b: Array) -> tuple[Array, Array, Array]:
    """`replicate_changes` in a complete table, as three (J, R) matrices A, B and C:
    s²* − s² = u²A − (uB)², and c* − c = uC.
    """
    j = b.shape[0]
    of_covariance = excess * (b[:, None] - b @ excess / j)
    return excess / (j - 1), excess / (j * (j - 1)) ** 0.5, of_covariance / (j - 1)


def leave_one_item_out(u: Array, d: Array, s2: Array, c: Array, n: Array) -> tuple[Array, Array]:
    """s² and c without item j, for every j: the jackknife in closed form. s² and c are columns."""
    return (
        ((n - 1) * s2 - u * u * n / (n - 1)) / (n - 2 + 1.0 * (n == 2)),
        ((n - 1) * c - u * d * n / (n - 1)) / (n - 2 + 1.0 * (n == 2)),
    )


def item_component(b: Array, within_ss: Array, n: int) -> Array:
    """σ²_i of `n` persons from their item effects and ΣΣu², with no refit."""
    df = b.shape[-1] - 1
    s = namespace(b).sum(b * b, axis=-1)
    return s / df - (within_ss - n * s) / ((n - 1) * df) / n
