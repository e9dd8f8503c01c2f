"""Joint maximum likelihood. Each θ is solved for, which leaves a likelihood of the rest alone."""

import numpy as np

from csem._backend import Array, Place, kernel, namespace, row_dots, segment_sum, to_host
from csem.facets import _kernels as k
from csem.facets._design import Design
from csem.facets._fit.blocks import Block
from csem.facets._fit.curvature import Information, spread_rows, spread_squares

_MOST_STEPS = 100


def solve_measures(
    start: Array,
    fixed: Array,
    target: Array,
    owner: Array,
    weight: Array,
    offset: Array,
    scale: k.Scale,
) -> Array:
    """The measure of each owner at which Σ weight·E over their ratings is `target`."""
    place = Place.of(start)
    low, high = (place.xp.where(fixed, start, end) for end in (-1e3, 1e3))
    state = k.Bracket(start, low, high)
    for _ in range(_MOST_STEPS):
        state, change = k.newton_step(state, target, owner, weight, offset, scale)
        # The error left after a Newton step is about the square of the step.
        if change < max(1e-6, place.epsilon**0.5):
            break
    return state.measure


@kernel
def _value_and_residual(
    theta: Array,
    offset: Array,
    scale: k.Scale,
    chosen: Array,
    weight: Array,
    cell: Array,
    *,
    n: int,
) -> tuple[Array, Array]:
    xp = namespace(theta)
    log_p = k.log_probabilities(theta + offset, scale)
    residual = k.with_kz(weight * (chosen - xp.exp(log_p)), theta)
    return xp.sum(weight * xp.sum(chosen * log_p, axis=0)), segment_sum(residual, cell, n).mT


@kernel
def _curvature(
    theta: Array, offset: Array, scale: k.Scale, load: Array, weight: Array, cell: Array
) -> tuple[Array, Array, Array]:
    """Cov(ψ) by cell; and by rating, −∂²ℓ/∂θ∂φ for the cell's parameters φ, and −∂²ℓ/∂θ².

    With slopes, ∂²ℓ/∂θ∂ln a also has a residual term, which the caller adds.
    """
    xp = namespace(theta)
    p = k.probabilities(theta + offset, scale)
    covariance = weight * k.psi_covariance(p, theta)
    categories = Place.of(p).arange(p.shape[0])
    with_theta = scale.slope * xp.sum(covariance[:-1, ...] * categories[:, None, None], axis=0)
    return (
        xp.moveaxis(segment_sum(covariance, cell, load.shape[0]), 2, 0),
        row_dots(xp.take(load, cell, axis=0), with_theta.mT[:, None, :]),
        scale.slope * (categories @ with_theta[:-1, :]),
    )


class JointBlock(Block):
    def __init__(self, design: Design, rows: Array, place: Place) -> None:
        super().__init__(design, rows, place)
        anchors = design.anchors[0][self.persons]
        self.theta = place.floats(np.nan_to_num(anchors))
        self._fixed = place.mask(~np.isnan(anchors))
        self._person, self._cell = place.codes(self.person), place.codes(self.cell)
        self._weight, self._category = place.floats(self.weight), place.floats(self.category)
        self._chosen = place.floats(np.arange(design.shape.n_steps + 1)[:, None] == self.category)

    def _by_person(self, values: Array) -> Array:
        return segment_sum(values, self._person, len(self.persons))

    def _at(self, beta: Array) -> tuple[tuple[Array, Array, k.Scale], Array, Array, Array]:
        """Each rating's θ, μ − Σd and scale; the loadings; ℓ; and the residuals by cell."""
        offset, scale, load = self.terms(beta)
        offset = self.place.xp.take(offset, self._cell)
        scale = scale.at(self._cell)
        weight = self._weight * scale.slope
        target = self._by_person(weight * self._category)
        self.theta = solve_measures(
            self.theta,
            self._fixed,
            target=target,
            owner=self._person,
            weight=weight,
            offset=offset,
            scale=scale,
        )
        ratings = self.place.xp.take(self.theta, self._person), offset, scale
        value, residual = _value_and_residual(
            *ratings, self._chosen, self._weight, self._cell, n=len(self.parameters)
        )
        return ratings, load, value, residual

    def evaluate(self, beta: Array) -> tuple[Array, Array]:
        _, load, value, residual = self._at(beta)
        return value, self.gradient(load, residual)

    def information(self, beta: Array) -> Information:
        """The information by cell, and by person what estimating their θ takes from it.

        The person block of the Hessian is diagonal, so its Schur complement is a sum of outer
        products, one for each person.
        """
        xp = self.place.xp
        slopes = self.design.shape.slopes
        table, slot = self.slots
        (theta, offset, scale), load, _, residual = self._at(beta)
        covariance, cross, own = _curvature(theta, offset, scale, load, self._weight, self._cell)
        if slopes:
            miss = self._category - k.score_moments(theta + offset, scale)[0]
            last = self.place.floats(np.arange(slot.shape[1]) == slot.shape[1] - 1)
            cross = cross - (self._weight * scale.slope * miss)[:, None] * last
        rows = segment_sum(xp.reshape(cross, (-1,)), self.place.codes(slot.ravel()), table.size)
        inverse_sd = xp.where(
            self._fixed, 0.0, 1 / xp.sqrt(xp.maximum(self._by_person(own), 1e-30))
        )
        rows = xp.reshape(rows, table.shape) * inverse_sd[:, None]
        by_cell = k.cell_information(load, covariance, residual, slopes=slopes)
        size = self.design.shape.size
        return Information(
            spread_squares(to_host(by_cell), self.parameters, size),
            spread_rows(to_host(rows), table, size),
        )

    def person_estimates(self, beta: Array) -> tuple[Array, Array]:
        """θ; its SE comes later, with those of the other facets."""
        self._at(beta)
        return to_host(self.theta), np.nan
