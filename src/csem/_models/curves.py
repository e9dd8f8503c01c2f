"""Item response curves: the 3PL, graded and generalized partial credit models.

A model holds the parameters of all the items that follow it, in logits. Leading axes are batch
axes. For θ of shape (..., nodes), curves are (..., nodes, item, category).

`by_intercepts` is the derivative of ln P in the parameters that a calibration estimates beside the
slope. It has one more axis, for those.
"""

from typing import NamedTuple, TypeAlias

from csem._backend import Array, Place, bounded, constant, namespace
from csem._maths.polynomials import LOG_ZERO


class Softmax:
    """P(k) ∝ exp(logit_k) along `axis`, which is every partial credit model's last step."""

    def __init__(self, logits: Array, *, axis: int) -> None:
        self._xp = xp = namespace(logits)
        self._axis = axis
        self._largest = constant(xp.max(logits, axis=axis, keepdims=True))
        self.shifted_logits = logits - self._largest
        self._weights = xp.exp(self.shifted_logits)
        self._total = xp.sum(self._weights, axis=axis, keepdims=True)

    @property
    def probabilities(self) -> Array:
        return self._weights / self._total

    @property
    def log_probabilities(self) -> Array:
        return self.shifted_logits - self._xp.log(self._total)

    @property
    def log_normaliser(self) -> Array:
        """ln Σ exp(logit_k), without the axis."""
        return self._xp.squeeze(self._largest + self._xp.log(self._total), axis=self._axis)


def partial_credit(eta: Array, intercepts: Array) -> Softmax:
    """P(k) ∝ exp(kη + d_k), for the categories k on the last axis of the intercepts d."""
    categories = Place.of(intercepts).arange(intercepts.shape[-1])
    return Softmax(intercepts + eta[..., None] * categories, axis=-1)


def _logistic(z: Array) -> tuple[Array, Array]:
    """s = 1/(1 + exp(−z)) and 1 − s, each exact in its own tail."""
    xp = namespace(z)
    # Far enough out to change nothing, and near enough that derivatives stay finite.
    limit = 40.0 if xp.finfo(z.dtype).bits == 32 else 300.0
    z = bounded(z, -limit, limit)
    return 1 / (1 + xp.exp(-z)), 1 / (1 + xp.exp(z))


class Curves(NamedTuple):
    probabilities: Array
    information: Array
    """Each item's Fisher information about θ: (..., nodes, item)."""


class LogDerivatives(NamedTuple):
    """The first and the second derivative of ln P in η = aθ: (..., nodes, item, category)."""

    first: Array
    second: Array


def _log(p: Array) -> Array:
    """A category that an item lacks gets `LOG_ZERO`, and a derivative of 0."""
    xp = namespace(p)
    return xp.where(p > 0, xp.log(xp.where(p > 0, p, 1.0)), LOG_ZERO)


class ThreeParameter(NamedTuple):
    """0/1 items: P(1) = c + (1 − c)/(1 + exp(−a(θ − b))) (Lord, 1980). Each field is (..., n)."""

    b: Array
    a: Array
    c: Array

    def _terms(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """a, c, the logistic curve s, and 1 − s."""
        b, a, c = (parameter[..., None, :] for parameter in self)
        return a, c, *_logistic(a * (theta[..., None] - b))

    def curves(self, theta: Array) -> Curves:
        a, c, s, not_s = self._terms(theta)
        wrong, right = (1 - c) * not_s, c + (1 - c) * s
        information = a * a * wrong * s * (s / right)
        return Curves(namespace(theta).stack([wrong, right], axis=-1), information)

    def log_probabilities(self, theta: Array) -> Array:
        return _log(self.curves(theta).probabilities)

    def log_derivatives(self, theta: Array) -> LogDerivatives:
        xp = namespace(theta)
        _, c, s, not_s = self._terms(theta)
        if_right = (1 - c) * not_s * (s / (c + (1 - c) * s))
        second = [-s * not_s, if_right * (not_s - s - if_right)]
        return LogDerivatives(xp.stack([-s, if_right], axis=-1), xp.stack(second, axis=-1))

    def by_intercepts(self, theta: Array) -> Array:
        """In d = −ab, and in logit c."""
        xp = namespace(theta)
        _, c, s, not_s = self._terms(theta)
        if_right = c * (1 - c) * not_s / (c + (1 - c) * s)
        by_guessing = xp.stack([-c * xp.ones_like(s), if_right], axis=-1)
        return xp.stack([self.log_derivatives(theta).first, by_guessing], axis=-1)


class _Bounds(NamedTuple):
    """A graded category k lies between two curves: P(k) = S_k − S_k+1, with S_k = P(X ≥ k).

    That is S_k·(1 − S_k+1)·width, which as a product loses no digits.
    """

    reached: Array
    """S_k"""
    not_reached: Array
    passed: Array
    """S_k+1"""
    not_passed: Array
    width: Array
    """1 − exp(−a(b_k+1 − b_k)), and 1 for the first and the last category."""


class Graded(NamedTuple):
    """P(X ≥ k) = 1/(1 + exp(−a(θ − b_k))) (Samejima, 1969)."""

    a: Array
    b: Array
    """The thresholds: (..., n, K)."""
    used: Array
    """(n, K): 1 where an item has that threshold, and 0 where it is padded."""

    def _bounds(self, theta: Array) -> _Bounds:
        xp = namespace(theta)
        a, b = self.a[..., None, :, None], self.b[..., None, :, :]
        s, not_s = _logistic(a * (theta[..., None, None] - b))
        s, not_s = s * self.used, not_s * self.used + (1 - self.used)
        one, ends = xp.ones_like(s[..., :1]), xp.ones_like(b[..., :1])
        inner = self.used[..., 1:]
        width = 1 - inner - xp.expm1(-a * (b[..., 1:] - b[..., :-1]) * inner)
        return _Bounds(
            reached=xp.concat([one, s], axis=-1),
            not_reached=xp.concat([0 * one, not_s], axis=-1),
            passed=xp.concat([s, 0 * one], axis=-1),
            not_passed=xp.concat([not_s, one], axis=-1),
            width=xp.concat([ends, width, ends], axis=-1),
        )

    def curves(self, theta: Array) -> Curves:
        k = self._bounds(theta)
        p = k.reached * k.not_passed * k.width
        log_slope = k.not_reached - k.passed
        variance = namespace(theta).sum(p * log_slope * log_slope, axis=-1)
        return Curves(p, self.a[..., None, :] ** 2 * variance)

    def log_probabilities(self, theta: Array) -> Array:
        return _log(self.curves(theta).probabilities)

    def log_derivatives(self, theta: Array) -> LogDerivatives:
        k = self._bounds(theta)
        second = -k.reached * k.not_reached - k.passed * k.not_passed
        return LogDerivatives(k.not_reached - k.passed, second)

    def by_intercepts(self, theta: Array) -> Array:
        """In d_k = −a·b_k. A category depends on its own and on the next."""
        k = self._bounds(theta)
        categories = Place.of(theta).arange(k.width.shape[-1])
        distance = categories[1:] - categories[:, None]
        is_own, is_next = (Place.of(theta).floats(distance == step) for step in (0, 1))
        narrowness = 1 / k.width - 1
        by_own, by_next = k.not_reached + narrowness, -k.passed - narrowness
        return by_own[..., None] * is_own + by_next[..., None] * is_next


class PartialCredit(NamedTuple):
    """P(k) ∝ exp(k·aθ + d_k) (Muraki, 1992)."""

    a: Array
    intercepts: Array
    """d: (..., n, K + 1), with `LOG_ZERO` for a category that an item lacks."""

    def _softmax(self, theta: Array) -> Softmax:
        eta = self.a[..., None, :] * theta[..., None]
        return partial_credit(eta, self.intercepts[..., None, :, :])

    def _moments(self, theta: Array) -> tuple[Array, Array, Array]:
        """P, each category less the mean response, and the variance of the response."""
        p = self._softmax(theta).probabilities
        categories = Place.of(theta).arange(p.shape[-1])
        deviations = categories - (p @ categories)[..., None]
        return p, deviations, namespace(p).sum(p * deviations**2, axis=-1)

    def curves(self, theta: Array) -> Curves:
        p, _, variance = self._moments(theta)
        return Curves(p, self.a[..., None, :] ** 2 * variance)

    def log_probabilities(self, theta: Array) -> Array:
        return self._softmax(theta).log_probabilities

    def log_derivatives(self, theta: Array) -> LogDerivatives:
        p, deviations, variance = self._moments(theta)
        return LogDerivatives(deviations, -variance[..., None] * namespace(p).ones_like(p))

    def by_intercepts(self, theta: Array) -> Array:
        """In d_1 … d_K."""
        p = self._softmax(theta).probabilities
        categories = Place.of(theta).arange(p.shape[-1])
        return Place.of(theta).floats(categories[1:] == categories[:, None]) - p[..., None, 1:]


ItemModel: TypeAlias = ThreeParameter | Graded | PartialCredit


def slopes(models: tuple[ItemModel, ...]) -> Array:
    """The slopes of all items, model by model."""
    return namespace(models[0].a).concat([model.a for model in models], axis=-1)
