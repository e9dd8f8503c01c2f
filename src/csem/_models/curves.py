"""Item response curves: the 3PL, graded and generalized partial credit models.

A model holds the parameters of all the items that follow it, in logits. Leading axes are batch
axes. For θ of shape (..., nodes), curves are (..., nodes, item, category).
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


def _log(p: Array) -> Array:
    """A category that an item lacks gets `LOG_ZERO`, and a derivative of 0."""
    xp = namespace(p)
    return xp.where(p > 0, xp.log(xp.where(p > 0, p, 1.0)), LOG_ZERO)


class ThreeParameter(NamedTuple):
    """0/1 items: P(1) = c + (1 − c)/(1 + exp(−a(θ − b))) (Lord, 1980). Each field is (..., n)."""

    b: Array
    a: Array
    c: Array

    def curves(self, theta: Array) -> Curves:
        b, a, c = (parameter[..., None, :] for parameter in self)
        s, not_s = _logistic(a * (theta[..., None] - b))
        wrong, right = (1 - c) * not_s, c + (1 - c) * s
        information = a * a * wrong * s * (s / right)
        return Curves(namespace(theta).stack([wrong, right], axis=-1), information)

    def log_probabilities(self, theta: Array) -> Array:
        return _log(self.curves(theta).probabilities)


class Graded(NamedTuple):
    """P(X ≥ k) = 1/(1 + exp(−a(θ − b_k))) (Samejima, 1969)."""

    a: Array
    b: Array
    """The thresholds: (..., n, K)."""
    used: Array
    """(n, K): 1 where an item has that threshold, and 0 where it is padded."""

    def curves(self, theta: Array) -> Curves:
        """A difference of two logistic curves is written as a product, which loses no digits."""
        xp = namespace(theta)
        a, b = self.a[..., None, :, None], self.b[..., None, :, :]
        s, not_s = _logistic(a * (theta[..., None, None] - b))
        s, not_s = s * self.used, not_s * self.used + (1 - self.used)
        one, ends = xp.ones_like(s[..., :1]), xp.ones_like(b[..., :1])
        inner = self.used[..., 1:]
        width = 1 - inner - xp.expm1(-a * (b[..., 1:] - b[..., :-1]) * inner)
        p = xp.concat([one, s], axis=-1) * xp.concat([not_s, one], axis=-1)
        p = p * xp.concat([ends, width, ends], axis=-1)
        log_slope = xp.concat([0 * one, not_s], axis=-1) - xp.concat([s, 0 * one], axis=-1)
        return Curves(p, a[..., 0] ** 2 * xp.sum(p * log_slope * log_slope, axis=-1))

    def log_probabilities(self, theta: Array) -> Array:
        return _log(self.curves(theta).probabilities)


class PartialCredit(NamedTuple):
    """P(k) ∝ exp(k·aθ + d_k) (Muraki, 1992)."""

    a: Array
    intercepts: Array
    """d: (..., n, K + 1), with `LOG_ZERO` for a category that an item lacks."""

    def _softmax(self, theta: Array) -> Softmax:
        eta = self.a[..., None, :] * theta[..., None]
        return partial_credit(eta, self.intercepts[..., None, :, :])

    def curves(self, theta: Array) -> Curves:
        p = self._softmax(theta).probabilities
        categories = Place.of(theta).arange(p.shape[-1])
        variance = namespace(p).sum(p * (categories - (p @ categories)[..., None]) ** 2, axis=-1)
        return Curves(p, self.a[..., None, :] ** 2 * variance)

    def log_probabilities(self, theta: Array) -> Array:
        return self._softmax(theta).log_probabilities


ItemModel: TypeAlias = ThreeParameter | Graded | PartialCredit


def slopes(models: tuple[ItemModel, ...]) -> Array:
    """The slopes of all items, model by model."""
    return namespace(models[0].a).concat([model.a for model in models], axis=-1)
