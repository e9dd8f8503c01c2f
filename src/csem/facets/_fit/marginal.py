"""Marginal maximum likelihood: θ is integrated over a normal population by quadrature."""

import math
from typing import Any

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    join,
    kernel,
    namespace,
    row_sums,
    segment_sum,
    to_host,
)
from csem._backend.segments import Sparse
from csem._models.marginal import e_step
from csem.facets import _kernels as k
from csem.facets._design import Design
from csem.facets._fit.blocks import Block
from csem.facets._fit.curvature import Information, spread_squares
from csem.facets._fit.quadrature import rule


@kernel
def _residual(counts: Array, log_p: Array, z: Array) -> Array:
    """Observed minus expected ψ by cell, from the expected counts (K, cells, nodes)."""
    xp = namespace(counts)
    residual = counts - xp.sum(counts, axis=0) * xp.exp(log_p)
    kz = k.with_kz(residual @ z, 1.0)[-1:, :]
    return xp.concat([row_sums(residual), kz]).mT


@kernel
def _curvature(counts: Array, log_p: Array, z: Array, load: Array) -> tuple[Array, Array]:
    """Cov(ψ) summed over each cell's nodes, and the expected ∂u (cells, parameters, nodes)."""
    xp = namespace(counts)
    place = Place.of(counts)
    n = counts.shape[0]
    p, size = xp.exp(log_p), xp.sum(counts, axis=0)
    mean = xp.moveaxis(k.with_kz(p, z), 0, 1)
    # E[ψψ′]: the indicators exclude each other, so only the diagonal and the kz border are left.
    expected, categories = xp.moveaxis(size * p, 0, 1), place.arange(n)
    diagonal = xp.sum(expected, axis=2)[..., None] * xp.eye(n, dtype=p.dtype, device=place.device)
    border, corner = (expected @ z) * categories, (expected @ (z * z)) @ (categories * categories)
    top = xp.concat([diagonal, border[..., None]], axis=2)
    bottom = xp.concat([border, corner[:, None]], axis=1)[:, None, :]
    return xp.concat([top, bottom], axis=1) - (mean * size[:, None, :]) @ mean.mT, load @ mean


@kernel
def _score_covariance(observed: Array, expected: Array, z: Array, weights: Array) -> Array:
    """The posterior covariance of each person's score vector, (persons, slots, slots)."""
    xp = namespace(z)
    scores = xp.reshape(observed * z - expected, (weights.shape[0], -1, z.shape[0]))
    scores = (scores - scores @ weights[..., None]) * xp.sqrt(weights)[:, None, :]
    return scores @ scores.mT


@kernel
def _dense_sum(squares: Array, at: Array, *, size: int) -> Array:
    xp = namespace(squares)
    cells = xp.reshape(at[:, :, None] * size + at[:, None, :], (-1,))
    return xp.reshape(segment_sum(xp.reshape(squares, (-1,)), cells, size * size), (size, size))


def _summed_by_parameter(squares: Array, at: Array, size: int) -> Any:
    """`spread_squares`. Where the sum is smaller than its terms, only it leaves the device."""
    from scipy.sparse import csr_array

    if size * size >= math.prod(squares.shape):
        return spread_squares(to_host(squares), at, size)
    return csr_array(
        to_host(_dense_sum(squares, Place.of(squares).codes(at), size=size)).astype(float)
    )


class MarginalBlock(Block):
    """Probabilities are computed once per cell and node, and reach persons by a sparse product."""

    def __init__(self, design: Design, rows: Array, place: Place) -> None:
        super().__init__(design, rows, place)
        self._z, self._log_weights = map(place.floats, rule(design))
        n_cells = len(self.parameters)
        outcome = self.category * n_cells + self.cell
        shape = len(self.persons), (design.shape.n_steps + 1) * n_cells
        self._responses = Sparse(place, self.person, outcome, self.weight, shape)

    def _at(self, beta: Array) -> tuple[Array, Array, Array, Array, Array]:
        """ℓ, the posteriors, the expected counts, the log probabilities and the loadings."""
        xp = self.place.xp
        offset, scale, load = self.terms(beta)
        log_p = k.log_probabilities(offset[:, None] + beta[-1] * self._z, scale)
        by_outcome = xp.reshape(log_p, (-1, log_p.shape[2]))
        found = e_step(self._responses, by_outcome, self._log_weights)
        return found.loglik, found.posterior, xp.reshape(found.counts, log_p.shape), log_p, load

    def evaluate(self, beta: Array) -> tuple[Array, Array]:
        value, _, counts, log_p, load = self._at(beta)
        return value, self.gradient(load, _residual(counts, log_p, self._z))

    def information(self, beta: Array) -> Information:
        """The information by cell, and by person what is lost for not knowing θ (Louis, 1982)."""
        xp = self.place.xp
        z = self._z
        table, slot = self.slots
        _, weights, counts, log_p, load = self._at(beta)
        covariance, expected = _curvature(counts, log_p, z, load)
        n_local, n_slots = slot.shape[1], table.shape[1]
        # Of the observed ψ, only kz varies over the nodes and so enters a covariance.
        observed, expected = (
            xp.reshape(a, (self.parameters.size, -1)) for a in (load[..., -1], expected)
        )

        def lost_by(persons: slice) -> Array:
            rows = slice(*np.searchsorted(self.person, [persons.start, persons.stop]))
            target = slot[rows].ravel() - persons.start * n_slots
            source = (self.cell[rows, None] * n_local + np.arange(n_local)).ravel()
            shape = (persons.stop - persons.start) * n_slots, self.parameters.size
            by_weight = Sparse(self.place, target, source, self.weight[rows].repeat(n_local), shape)
            by_score = by_weight.with_weights(
                (self.weight[rows] * self.category[rows]).repeat(n_local)
            )
            return _score_covariance(
                by_score @ observed, by_weight @ expected, z, weights[persons, :]
            )

        length = block_length(self.place, n_slots * z.shape[0])
        lost = join([lost_by(persons) for persons in block_slices(len(table), length)])
        residual = _residual(counts, log_p, z)
        slopes = self.design.shape.slopes
        by_cell = k.cell_information(load, covariance, residual, slopes=slopes)
        size = self.design.shape.size
        known = spread_squares(to_host(by_cell), self.parameters, size)
        return Information(known - _summed_by_parameter(lost, table, size), known[:0])

    def person_estimates(self, beta: Array) -> tuple[Array, Array]:
        """The posterior mean and SD."""
        xp = self.place.xp
        weights = self._at(beta)[1]
        nodes = beta[-2] + beta[-1] * self._z
        mean = weights @ nodes
        return to_host((mean, xp.sqrt(xp.sum(weights * (nodes - mean[:, None]) ** 2, axis=1))))
