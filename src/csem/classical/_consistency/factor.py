"""One common factor by maximum likelihood, and McDonald's (1999) ω. Leading axes are batch axes.

R is the items' correlation matrix, ψ their unique shares of variance, and x = ln ψ. With θ and v
the first eigenvalue and eigenvector of Ψ^−½·R·Ψ^−½, the best loadings for that ψ are
λ = √(ψ(θ − 1))·v, and the discrepancy is F = Σ(x + 1/ψ) − θ + ln θ, up to a constant.

A step costs a few products of R with a vector, so a thousand resamples are fitted at once. With
many items, those products are taken from the responses, and no resample's R is ever formed.
"""

import math
from typing import NamedTuple, Protocol

from csem._backend import (
    Array,
    Place,
    bounded,
    constant,
    epsilon,
    fold,
    is_traced,
    kernel,
    namespace,
    row_dots,
    sqrt,
)
from csem._maths.variances import ratio

LEAST_UNIQUE = 0.005
"""The least share of an item's variance that is unique, as in R's factanal."""
_FLOOR = math.log(LEAST_UNIQUE)
_POWER_STEPS, _FIRST_POWER_STEPS = 6, 30
_STEPS_PER_ROUND, _MOST_STEPS, _TRACED_STEPS = 4, 1000, 200
_MOST_ITEMS_DECOMPOSED = 1000
_RIDGE, _LEAST_PIVOT, _MOST_PACE = 1e-3, 1e-4, 100.0


class Correlations(Protocol):
    """R, known by its products."""

    def times(self, v: Array) -> Array: ...


class _Matrices(NamedTuple):
    r: Array

    def times(self, v: Array) -> Array:
        return (self.r @ v[..., None])[..., 0]


class Point(NamedTuple):
    """What is not by item keeps a last axis of 1."""

    x: Array
    v: Array
    theta: Array
    discrepancy: Array
    slope: Array
    """∂F/∂x = 1 − 1/ψ + (θ − 1)v²; 0 for a ψ that presses on its bound."""
    unsettled: Array
    """The largest slope, or the last change in v."""
    pace: Array
    """The multiple of a scoring step that is tried next."""


class Factor(NamedTuple):
    omega: Array
    at_bound: Array
    """By item."""
    converged: Array
    x: Array
    v: Array


def _dot(a: Array, b: Array) -> Array:
    return row_dots(a, b)[..., None]


def _largest(values: Array) -> Array:
    return namespace(values).max(abs(values), axis=-1, keepdims=True)


def _at(r: Correlations, x: Array, v: Array, pace: Array, n_steps: int = _POWER_STEPS) -> Point:
    """θ and v come from the power method, which starts at `v`."""
    xp = namespace(x)
    scale = xp.exp(-x / 2)
    for _ in range(n_steps):
        before = v / sqrt(_dot(v, v))
        v = scale * r.times(scale * before)
    theta = xp.maximum(_dot(before, v), 1.0)
    v = v / sqrt(_dot(v, v))
    discrepancy = xp.sum(x + scale**2, axis=-1, keepdims=True) - theta + xp.log(theta)
    slope = 1 - scale**2 + (theta - 1) * v * v
    slope = xp.where((x <= _FLOOR) & (slope > 0), 0.0, slope)
    unsettled = xp.maximum(_largest(slope / scale**2), _largest(v - before))
    return Point(
        x=x, v=v, theta=theta, discrepancy=discrepancy, slope=slope, unsettled=unsettled, pace=pace
    )


def _scoring_step(point: Point) -> Array:
    """The slope over the information diag(1 − 2v²) + v²·v²ᵀ, by Sherman and Morrison's formula."""
    xp = namespace(point.x)
    w = xp.where((point.x <= _FLOOR) & (point.slope == 0), 0.0, point.v**2)
    diagonal = 1 - 2 * w + _RIDGE * (1 - w) ** 2
    diagonal = xp.where(abs(diagonal) < _LEAST_PIVOT, _LEAST_PIVOT, diagonal)
    a, b = point.slope / diagonal, w / diagonal
    step = a - b * _dot(w, a) / (1 + _dot(w, b))
    return step / xp.maximum(_largest(step), 1.0)


def _tolerance(x: Array) -> float:
    return max(1e-10, 20 * epsilon(x))


def _improved(r: Correlations, old: Point) -> Point:
    """One step, unless it raises F. The change in slope along it sets the next pace."""
    xp = namespace(old.x)
    x = bounded(old.x - old.pace * _scoring_step(old), _FLOOR, 0.0)
    new = _at(r, x, old.v * xp.exp((old.x - x) / 2), old.pace)
    moved = x - old.x
    bend = _dot(moved, new.slope - old.slope)
    gain = bounded(xp.where(bend > 0, ratio(-_dot(moved, old.slope), bend), 4.0), 0.5, 4.0)
    new = new._replace(pace=constant(xp.minimum(old.pace * gain, _MOST_PACE)))
    rounding = 16 * epsilon(x) * xp.sum(xp.exp(-old.x), axis=-1, keepdims=True)
    # One that has settled stays, so that no result depends on the rest of its batch.
    taken = (new.discrepancy <= old.discrepancy + rounding) & (old.unsettled > _tolerance(x))
    old = old._replace(pace=old.pace / 4)
    return Point(*(xp.where(taken, a, b) for a, b in zip(new, old, strict=True)))


@kernel
def _correlations(s: Array) -> Array:
    """R, in which a constant item goes with no other."""
    xp = namespace(s)
    sd = sqrt(namespace(s).linalg.diagonal(s))
    eye = xp.eye(s.shape[-1], dtype=s.dtype, device=Place.of(s).device)
    r = ratio(s, sd[..., None] * sd[..., None, :])
    return xp.where((eye == 0) & xp.isfinite(r), r, eye)


@kernel
def _first_guess(r: Array) -> Array:
    """ψ = (1 − 0.5/J)/diag R⁻¹, as in factanal: where F has several minima, the start decides."""
    xp, j = namespace(r), r.shape[-1]
    ridge = epsilon(r) ** 0.5 * xp.eye(j, dtype=r.dtype, device=Place.of(r).device)
    inverse = xp.linalg.inv(constant(r) + ridge)
    return xp.log(bounded((1 - 0.5 / j) / xp.linalg.diagonal(inverse), LEAST_UNIQUE, 1.0))


@kernel
def _start(r: Correlations, x: Array, v: Array, *, n_steps: int) -> Point:
    return _at(r, x, v, namespace(x).ones_like(x[..., :1]), n_steps)


@kernel
def _slanted(x: Array) -> Array:
    """A first v that is not orthogonal to that of a scale with half its items reversed."""
    return namespace(x).ones_like(x) + Place.of(x).arange(x.shape[-1]) / x.shape[-1]


@kernel
def _steps(r: Correlations, point: Point, *, n: int) -> tuple[Point, Array]:
    """The point after `n` steps, and whether all have settled."""
    place = Place.of(point.x)
    point = fold(lambda state, _: (_improved(r, state), None), point, (place.arange(n),))[0]
    return point, ~place.xp.any(point.unsettled > _tolerance(point.x))


@kernel
def _finished(variances: Array, point: Point) -> Factor:
    """ω = (Σλ)²/((Σλ)² + Σψ), in the items' own units. Fewer than three that vary give none."""
    xp = namespace(variances)
    unique = variances * xp.exp(point.x)
    common = (point.theta[..., 0] - 1) * row_dots(sqrt(unique), point.v) ** 2
    omega = common / (common + xp.sum(unique, axis=-1))
    return Factor(
        omega=xp.where(xp.count_nonzero(variances > 0, axis=-1) >= 3, omega, xp.nan),
        at_bound=point.x <= _FLOOR + 1e-6,
        converged=point.unsettled[..., 0] < _tolerance(variances) ** 0.5,
        x=point.x,
        v=point.v,
    )


def _fitted(r: Correlations, variances: Array, point: Point) -> Factor:
    if is_traced(point.x):
        return _finished(variances, _steps(r, point, n=_TRACED_STEPS)[0])
    for _ in range(_MOST_STEPS // _STEPS_PER_ROUND):
        point, settled = _steps(r, point, n=_STEPS_PER_ROUND)
        if settled:
            break
    return _finished(variances, point)


def one_factor(s: Array) -> Factor:
    """Fitted to the covariance matrices `s`."""
    xp, r = namespace(s), _correlations(s)
    x = _first_guess(r)
    v = _slanted(x)
    if s.ndim == 2 and s.shape[0] <= _MOST_ITEMS_DECOMPOSED and not is_traced(s):
        # Between two equally strong factors, a rough v would choose by the items' order.
        scale = xp.exp(-x / 2)
        v = xp.linalg.eigh(scale[:, None] * r * scale)[1][:, -1]
    point = _start(_Matrices(r), x, v, n_steps=_FIRST_POWER_STEPS)
    return _fitted(_Matrices(r), xp.linalg.diagonal(s), point)


def refitted(r: Correlations, variances: Array, whole: Factor) -> Factor:
    """Fitted to resamples, each of which starts from the `whole` sample's solution."""
    place = Place.of(variances)
    x, v = (place.xp.broadcast_to(place.floats(a), variances.shape) for a in (whole.x, whole.v))
    return _fitted(r, variances, _start(r, x, v, n_steps=_POWER_STEPS))
