"""Newton's method under the constraints. The blocks stay on the device; the solves are small."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, block_slices, to_host
from csem.facets._blocks import split_ratings
from csem.facets._design import Design
from csem.facets._joint import JointBlock
from csem.facets._marginal import MarginalBlock
from csem.facets._quadrature import is_outgrown

MOST_ITERATIONS = 200
_LONGEST_STEP = 1.5


class Likelihood:
    """ℓ, its gradient and the observed information, as functions of a host vector."""

    def __init__(self, design: Design) -> None:
        self.design, self.place = design, Place.of(design.ratings.like)
        kind, nodes = (JointBlock, 1) if design.method == "JML" else (MarginalBlock, design.n_nodes)
        self.blocks = [kind(design, rows, self.place) for rows in split_ratings(design, nodes)]

    def evaluate(self, beta: Array) -> tuple[float, Array]:
        beta = self.place.floats(beta)
        values, gradients = zip(*[block.evaluate(beta) for block in self.blocks], strict=True)
        return sum(map(float, values)), to_host(sum(gradients)).astype(float)

    def information(self, beta: Array) -> Array:
        size, beta = self.design.shape.size, self.place.floats(beta)
        total = np.zeros(size * size)
        for block in self.blocks:
            by_cell, lost = to_host(block.information(beta))
            for local, at in ((by_cell, block.parameters), (-lost, block.slots[0])):
                index = at[:, :, None].astype(np.int64) * size + at[:, None, :]
                np.add.at(total, index.ravel(), local.ravel().astype(float, copy=False))
        return total.reshape(size, size)

    def persons(self, beta: Array) -> tuple[Array, Array]:
        """Each person's measure and, under MML, posterior SD; NaN for those outside the fit."""
        measure, sd = np.full((2, self.design.ratings.sizes[0]), np.nan)
        for block in self.blocks:
            measure[block.persons], sd[block.persons] = block.person_estimates(
                self.place.floats(beta)
            )
        return measure, sd


def _project_both_sides(matrix: Array, design: Design) -> None:
    """ΠMΠ in place, a strip at a time: a copy of M may be the largest thing in memory."""
    for side in (matrix, matrix.T):
        for columns in block_slices(len(matrix), 1024):
            design.project(side[:, columns])


class Curvature:
    """The Cholesky factor of ΠHΠ + (I − Π), where Π projects onto the constraints."""

    def __init__(self, information: Array, design: Design) -> None:
        from scipy.linalg.lapack import dpotrf

        self._design, (free, sets) = design, design.constraints
        self._secants: list[tuple[Array, Array]] = []
        unit = design.ratings.weight.mean()
        _project_both_sides(information, design)
        for members in sets:
            information[np.ix_(members, members)] += unit / len(members)
        diagonal = information.diagonal() + unit * ~free
        # Far from the maximum H may not be positive definite; a ridge then shortens the step.
        for self.ridge in (0.0, *10.0 ** np.arange(-6, 6)):
            np.fill_diagonal(information, diagonal + self.ridge * (np.abs(diagonal) + unit))
            self._factor, failed = dpotrf(information.T, lower=False, clean=False, overwrite_a=True)
            if not failed:
                break
            for i in range(len(diagonal)):  # LAPACK left the other triangle as it was.
                information[i, :i] = information[:i, i]
        pivots = self._factor.diagonal() ** 2 / unit
        self.weakest, self.singular = int(pivots.argmin()), bool(self.ridge or pivots.min() < 1e-4)

    def learn(self, step: Array, drop: Array) -> None:
        """Note that `step` lowered the gradient by `drop`."""
        if step @ drop > 0:
            self._secants.append((step, drop))

    def solve(self, gradient: Array) -> Array:
        """H⁻¹g, corrected by what the steps since H have shown (the two loops of L-BFGS)."""
        from scipy.linalg.lapack import dpotrs

        shares = []
        for s, y in reversed(self._secants):
            shares.append(s @ gradient / (s @ y))
            gradient = gradient - shares[-1] * y
        step = self._design.project(dpotrs(self._factor, gradient, lower=False)[0])
        for (s, y), share in zip(self._secants, reversed(shares), strict=True):
            step = step + (share - y @ step / (s @ y)) * s
        return step

    def variances(self, gradients: Array) -> Array:
        """g′Cg for each column g, with C the inverse information under the constraints."""
        from scipy.linalg import solve_triangular

        projected = self._design.project(gradients)
        half = solve_triangular(self._factor, projected, trans="T", check_finite=False)
        return (half * half).sum(axis=0)


class Maximum(NamedTuple):
    beta: Array
    loglik: float
    n_iterations: int
    largest_gradient: float
    trouble: str
    """Why the fit did not converge, or nothing."""


def maximise(likelihood: Likelihood, beta: Array) -> Maximum:
    """Search from `beta`. It stops early where the likelihood needs finer nodes."""
    design, epsilon = likelihood.design, likelihood.place.epsilon
    weight = design.ratings.weight
    tolerance = weight.sum() * max(1e-18, (100 * epsilon) ** 2)
    curvature, last_gain = None, np.inf
    value, gradient = likelihood.evaluate(beta)
    trouble = f"it was stopped after {MOST_ITERATIONS} iterations"
    for iteration in range(MOST_ITERATIONS + 1):
        gradient = design.project(gradient)
        # The information costs several gradients, so it is kept for as long as it works well.
        if curvature is None or gradient @ curvature.solve(gradient) > max(
            0.3 * last_gain, tolerance
        ):
            curvature = None  # Free the old matrix before the new one is made.
            curvature = Curvature(likelihood.information(beta), design)
        step = curvature.solve(gradient)
        if (last_gain := gradient @ step) <= tolerance:
            trouble = ""
        if not trouble or iteration == MOST_ITERATIONS:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(20):
            new_value, new_gradient = likelihood.evaluate(beta + step)
            if new_value >= value - 100 * epsilon * abs(value):
                break
            step /= 3
        else:
            trouble = "no step improves the likelihood"
            break
        curvature.learn(step, gradient - design.project(new_gradient))
        beta, value, gradient = beta + step, new_value, new_gradient
        if is_outgrown(design, beta):
            trouble = "its nodes are too coarse"
            break
    assert curvature is not None
    if curvature.singular:
        trouble = (
            f"the data do not determine {design.parameter_name(curvature.weakest)}: its estimate "
            "runs off, or is confounded with another"
        )
    return Maximum(beta, value, iteration, float(np.abs(gradient).max()), trouble)
