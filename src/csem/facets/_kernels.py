"""The many-facet likelihood and its derivatives.

P(k) ∝ exp u_k, with u_k = a(kη − τ_1 − … − τ_k) and η = θ − Σd. A cell is a combination of facet
levels. Write θ = μ + σz (under JML, μ = 0, σ = 1 and z is the person's measure). Then every
∂u_k/∂parameter is a fixed mix, the cell's `loadings`, of ψ = (the K category indicators, kz). So
derivatives need only the sums and covariances of ψ by cell.
"""

from typing import NamedTuple

from csem._backend import Array, Place, bounded, kernel, namespace, segment_sum
from csem._models.curves import Softmax


class Shape(NamedTuple):
    """The parameter vector is: all d, τ by step group, ln a by step group, μ, σ."""

    n_levels: int
    n_groups: int
    n_steps: int
    slopes: bool
    population: bool

    @property
    def thresholds(self) -> slice:
        return slice(self.n_levels, self.n_levels + self.n_groups * self.n_steps)

    @property
    def log_slopes(self) -> slice:
        return slice(self.thresholds.stop, self.thresholds.stop + self.n_groups)

    @property
    def size(self) -> int:
        return self.log_slopes.stop + 2


class Scale(NamedTuple):
    """Rating scales, one for each position on the last axis."""

    cumulative: Array
    """(K, n): τ_1 + … + τ_k, and huge for an unused category."""
    slope: Array

    def at(self, index: Array) -> "Scale":
        xp = namespace(self.slope)
        return Scale(xp.take(self.cumulative, index, axis=1), xp.take(self.slope, index))


def scale_of(thresholds: Array, log_slopes: Array, unused: Array) -> Scale:
    """From τ (groups, steps), ln a, and `LOG_ZERO` or 0 by group and category."""
    xp = namespace(thresholds)
    cumulative = xp.cumulative_sum(thresholds, axis=1, include_initial=True) - unused
    return Scale(cumulative.mT, xp.exp(log_slopes))


@kernel
def cell_terms(
    beta: Array, levels: Array, group: Array, unused: Array, *, shape: Shape
) -> tuple[Array, Scale]:
    """μ − Σd and the rating scale of each cell, from its `levels` (facets, cells) and `group`."""
    xp = namespace(beta)
    measures = xp.reshape(xp.take(beta, xp.reshape(levels, (-1,))), levels.shape)
    thresholds = xp.reshape(beta[shape.thresholds], (shape.n_groups, shape.n_steps))
    scale = scale_of(thresholds, beta[shape.log_slopes], unused)
    return beta[-2] - xp.sum(measures, axis=0), scale.at(group)


def _categories(like: Array, n: int) -> Array:
    """0 … n − 1 on a new axis before those of `like`."""
    return namespace(like).reshape(Place.of(like).arange(n), (n,) + (1,) * like.ndim)


def _softmax(eta: Array, scale: Scale) -> Softmax:
    """The categories, on a new first axis, for η of shape (n,) or (n, nodes)."""
    cumulative, slope = (array[..., None] for array in scale) if eta.ndim == 2 else scale
    return Softmax(slope * (_categories(eta, cumulative.shape[0]) * eta - cumulative), axis=0)


@kernel
def log_probabilities(eta: Array, scale: Scale) -> Array:
    return _softmax(eta, scale).log_probabilities


def probabilities(eta: Array, scale: Scale) -> Array:
    return _softmax(eta, scale).probabilities


def _mean_and_deviations(p: Array) -> tuple[Array, Array]:
    k = Place.of(p).arange(p.shape[0])
    mean = k @ p
    return mean, k[:, None] - mean


@kernel
def score_moments(eta: Array, scale: Scale) -> tuple[Array, Array, Array]:
    """The expected category, its variance V and its fourth central moment M₄."""
    xp, p = namespace(eta), probabilities(eta, scale)
    mean, deviations = _mean_and_deviations(p)
    squares = deviations * deviations
    return mean, xp.sum(p * squares, axis=0), xp.sum(p * squares * squares, axis=0)


@kernel
def expected_score_gradient(eta: Array, scale: Scale) -> tuple[Array, Array, Array]:
    """∂G/∂η, ∂G/∂τ (steps, n) and ∂G/∂ln a. Each is the covariance of k with that ∂u_k."""
    xp = namespace(eta)
    categories = _softmax(eta, scale)
    p = categories.probabilities
    weighted = p * _mean_and_deviations(p)[1]
    return (
        scale.slope * (Place.of(p).arange(p.shape[0]) @ weighted),
        scale.slope * xp.cumulative_sum(weighted, axis=0)[:-1, :],
        xp.sum(weighted * categories.shifted_logits, axis=0),
    )


class Bracket(NamedTuple):
    measure: Array
    low: Array
    high: Array


@kernel
def newton_step(
    state: Bracket, target: Array, owner: Array, weight: Array, offset: Array, scale: Scale
) -> tuple[Bracket, Array]:
    """Move each owner's measure toward Σ weight·E = target over their ratings, within a bracket."""
    xp, (x, low, high) = namespace(target), state
    p = probabilities(xp.take(x, owner) + offset, scale)
    mean, deviations = _mean_and_deviations(p)
    slope = scale.slope * xp.sum(p * deviations * deviations, axis=0)
    total, derivative = (segment_sum(weight * v, owner, x.shape[0]) for v in (mean, slope))
    low, high = xp.where(total < target, x, low), xp.where(total > target, x, high)
    new = x + bounded((target - total) / xp.maximum(derivative, 1e-30), -2.0, 2.0)
    new = xp.where((new < low) | (new > high), (low + high) / 2, new)
    return Bracket(new, low, high), xp.max(abs(new - x))


@kernel
def loadings(offset: Array, scale: Scale, sigma: Array, *, n_facets: int, shape: Shape) -> Array:
    """(cells, parameters of a cell, K + 1), in the order: d, τ, then μ and σ, then ln a."""
    xp, place = namespace(offset), Place.of(offset)
    position = place.arange(shape.n_steps + 2)
    is_kz = xp.astype(position == shape.n_steps + 1, place.dtype)
    k = position * (1 - is_kz)
    rows = [-k] * n_facets + [-xp.astype(k >= h, place.dtype) for h in range(1, shape.n_steps + 1)]
    if shape.population:
        rows += [k, is_kz]
    fixed = scale.slope[:, None, None] * xp.stack(rows)
    if not shape.slopes:
        return fixed
    cumulative = xp.concat([scale.cumulative, xp.zeros_like(scale.cumulative[:1, :])]).mT
    u = scale.slope[:, None] * (k * offset[:, None] - cumulative + sigma * is_kz)
    return xp.concat([fixed, u[:, None, :]], axis=1)


def with_kz(by_category: Array, z: Array) -> Array:
    """Extend sums over category indicators (K, ...) to sums over ψ (K + 1, ...)."""
    xp = namespace(by_category)
    kz = z * xp.sum(_categories(by_category[0, ...], by_category.shape[0]) * by_category, axis=0)
    return xp.concat([by_category, kz[None, ...]])


def psi_covariance(p: Array, z: Array) -> Array:
    """Cov(ψ) at single ratings, (K + 1, K + 1, n)."""
    xp, n = namespace(p), p.shape[0]
    identity = xp.eye(n, dtype=p.dtype, device=Place.of(p).device)[..., None]
    indicators = p[:, None, :] * (identity - p)
    return with_kz(xp.moveaxis(with_kz(indicators, z), 1, 0), z)


@kernel
def gradient_by_parameter(load: Array, residual: Array, parameters: Array, *, size: int) -> Array:
    """∂ℓ, from each cell's observed minus expected ψ (cells, K + 1)."""
    xp, local = namespace(load), (load @ residual[..., None])[..., 0]
    return segment_sum(xp.reshape(local, (-1,)), xp.reshape(parameters, (-1,)), size)


@kernel
def cell_information(load: Array, covariance: Array, residual: Array, *, slopes: bool) -> Array:
    """−∂²ℓ by cell, were each z known: Cov(∂u), less the residual of ∂²u.

    Only ln a, the last parameter, has second derivatives: ∂²u/∂ln a ∂φ = ∂u/∂φ.
    """
    xp, information = namespace(load), load @ covariance @ load.mT
    if not slopes:
        return information
    n, gradient = load.shape[1], load @ residual[..., None]
    last = xp.astype(Place.of(load).arange(n) == n - 1, load.dtype)
    half = (gradient - 0.5 * gradient * last[:, None]) * last
    return information - half - half.mT
