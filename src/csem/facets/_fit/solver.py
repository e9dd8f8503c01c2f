"""Newton's method under the constraints. The blocks stay on the device, and the host solves."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, map_tasks, progress_bar, to_host
from csem.facets._design import Design
from csem.facets._fit.blocks import split_ratings
from csem.facets._fit.curvature import Curvature as Curvature  # The pickles of 0.1 look here.
from csem.facets._fit.curvature import Information, curvature_of
from csem.facets._fit.joint import JointBlock
from csem.facets._fit.marginal import MarginalBlock
from csem.facets._fit.quadrature import is_outgrown

MOST_ITERATIONS = 200
_LONGEST_STEP = 1.5


class FacetLikelihood:
    """ℓ, its gradient and the observed information, as functions of a host vector."""

    def __init__(self, design: Design) -> None:
        self.design, self.place = design, Place.of(design.ratings.like)
        kind, nodes = (JointBlock, 1) if design.method == "JML" else (MarginalBlock, design.n_nodes)
        self.blocks = [
            kind(design, rows, self.place) for rows in split_ratings(design, nodes, self.place)
        ]

    def evaluate(self, beta: Array) -> tuple[float, Array]:
        beta = self.place.floats(beta)
        found = map_tasks(self.place, lambda block: block.evaluate(beta), self.blocks)
        values, gradients = zip(*found, strict=True)
        return sum(map(float, values)), to_host(sum(gradients)).astype(float)

    def information(self, beta: Array) -> Information:
        from scipy.sparse import vstack

        beta = self.place.floats(beta)
        parts = map_tasks(self.place, lambda block: block.information(beta), self.blocks)
        return Information(sum(p.known for p in parts), vstack([p.lost for p in parts], "csr"))

    def persons(self, beta: Array) -> tuple[Array, Array]:
        """Each person's measure and, under MML, posterior SD; NaN for those outside the fit."""
        measure, sd = np.full((2, self.design.ratings.sizes[0]), np.nan)
        for block in self.blocks:
            measure[block.persons], sd[block.persons] = block.person_estimates(
                self.place.floats(beta)
            )
        return measure, sd


def _newton_step(
    solve: Callable[[Array], Array], secants: Sequence[tuple[Array, Array]], gradient: Array
) -> Array:
    """H⁻¹g, corrected by what the steps since H have shown (the two loops of L-BFGS).

    A secant is a step, and how much it lowered the gradient.
    """
    shares = []
    for s, y in reversed(secants):
        shares.append(s @ gradient / (s @ y))
        gradient = gradient - shares[-1] * y
    step = solve(gradient)
    for (s, y), share in zip(secants, reversed(shares), strict=True):
        step = step + (share - y @ step / (s @ y)) * s
    return step


class FacetMaximum(NamedTuple):
    beta: Array
    loglik: float
    n_iterations: int
    largest_gradient: float
    trouble: str
    """Why the fit did not converge, or nothing."""


def maximise(likelihood: FacetLikelihood, beta: Array, progress: str | None = None) -> FacetMaximum:
    """Search from `beta`. It stops early where the likelihood needs finer nodes."""
    design, epsilon = likelihood.design, likelihood.place.epsilon
    weight = design.ratings.weight
    tolerance = weight.sum() * max(1e-18, (100 * epsilon) ** 2)
    curvature, last_gain = None, np.inf
    secants: list[tuple[Array, Array]] = []
    value, gradient = likelihood.evaluate(beta)
    trouble = f"it was stopped after {MOST_ITERATIONS} iterations"
    for iteration in progress_bar(count(), progress, unit="step"):
        gradient = design.project(gradient)
        # The information costs several gradients, so it is kept for as long as it works well.
        step = _newton_step(curvature.solve, secants, gradient) if curvature else gradient
        if not curvature or gradient @ step > max(0.3 * last_gain, tolerance):
            curvature, secants = None, []  # Free the old matrix before the new one is made.
            curvature = curvature_of(likelihood.information(beta), design, epsilon)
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
        if step @ (drop := gradient - design.project(new_gradient)) > 0:
            secants.append((step, drop))
        beta = beta + step
        value = new_value
        gradient = new_gradient
        if is_outgrown(design, beta):
            trouble = "its nodes are too coarse"
            break
    assert curvature is not None
    if (weakest := curvature.undetermined()) is not None:
        trouble = (
            f"the data do not determine {design.parameter_name(weakest)}: its estimate runs off, "
            "or is confounded with another"
        )
    return FacetMaximum(beta, value, iteration, float(np.abs(gradient).max()), trouble)
