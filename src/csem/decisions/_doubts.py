"""Where a classification's model or limits cannot be trusted."""

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Gravity, Remedy, doubt, listing
from csem._maths.score_groups import Groups
from csem.decisions._beta import SHORTEST_TEST, BetaModel
from csem.decisions._cuts import TOLERANCE
from csem.decisions._items import AtTheta

_REMOTE_SDS = 4


def require_fit(model: BetaModel) -> None:
    if not model.n[0] >= SHORTEST_TEST:
        raise DataError(
            f"The test's effective length is {model.n[0]:g}, and the model needs at least "
            f"{SHORTEST_TEST}. The test is too short or too unreliable for it; check the "
            "reliability and the score range."
        )
    if np.isnan(model.alpha[0]):
        raise DataError(
            "No beta distribution fits these true scores. Check the reliability and the range."
        )
    if model.n_moments[0] == 2:
        doubt("Only two moments of the true scores could be fitted, so the results are rough.")
    if model.k[0] < -1e-6:
        doubt(
            f"Lord's k is negative ({model.k[0]:.3g}): the reliability is below KR-21. Check it.",
            Remedy("Or use {} instead.", method="livingston_lewis"),
        )


def doubt_rare_outcomes(groups: Groups, cuts: Array) -> None:
    """Kappa at a cut in the tail rests on few persons, and on the model's guess at that tail."""
    n, failing = groups.sizes.sum(), groups.sizes @ (groups.scores[:, None] + TOLERANCE < cuts)
    fewer = np.minimum(failing, n - failing)
    if (rare := fewer < np.clip(0.15 * n, 20, 50)).any():
        doubt(
            f"Of {n:,.0f} persons, only {listing(fewer[rare].astype(int).tolist())} lie on one "
            f"side of the cut at {listing(cuts[rare].tolist())}. The limits of kappa are too "
            "narrow there: 95% ones cover as little as 77%. Report accuracy and consistency."
        )


def doubt_lost_information(persons: AtTheta, mass: Array, grid: AtTheta, cuts: Array) -> None:
    """Nobody crosses a cut more often than somebody nearer to it, but Rudner's method says so."""
    from scipy.special import ndtr

    theta, csem = (np.r_[a, b] for a, b in zip(persons[:2], grid[:2], strict=True))
    mass, lost = np.r_[mass, np.zeros(len(grid.csem))], 0.0
    for cut in cuts:
        for side in (theta < cut, theta >= cut):
            distance = np.abs(theta[side] - cut)
            outward = np.argsort(distance)
            crosses = ndtr(-distance / csem[side])[outward]
            at_most = np.minimum.accumulate(crosses)
            lost = max(
                lost, 2 * mass[side][outward] @ (crosses - crosses**2 - at_most + at_most**2)
            )
    if lost > 0.005:
        doubt(
            "The test has next to no information for part of the population, and Rudner's method "
            f"takes their decisions for a toss-up. Its consistency is too low by {lost:.2f} or "
            "more, and its accuracy too low.",
            Remedy("Use {} instead, with cuts on the total score.", method="lee"),
        )


def doubt_remote_cuts(cuts: Array, mean: float, sd: float) -> None:
    """Rudner's cuts are values of θ. One that nobody is near was probably meant otherwise."""
    if (remote := np.abs(cuts - mean) > _REMOTE_SDS * sd).any():
        doubt(
            f"Rudner's method read the cut {listing(cuts[remote].tolist())} as a value of θ, where "
            "next to nobody is, so every decision seems right.",
            Remedy("For cuts on the total score, use {} instead.", method="lee"),
            gravity=Gravity.GRAVE,
        )
