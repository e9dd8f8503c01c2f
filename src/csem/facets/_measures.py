"""Every element's measure, standard error and fit, from the parameter estimates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    kernel,
    namespace,
    precise,
    segment_sum,
    to_host,
)
from csem._maths.polynomials import LOG_ZERO
from csem._stored import stored
from csem.facets import _kernels as k
from csem.facets._design import NEVER, Design, category_range
from csem.facets._fit.curvature import Curvature
from csem.facets._fit.joint import solve_measures
from csem.facets._fit.solver import FacetLikelihood


def pooling_weights(design: Design) -> Array:
    """(groups, steps): the share of each τ in the mean τ over the levels of the step facet.

    A threshold that spans an unused category is left out, unless all of that step's do.
    """
    used, active = design.extremes.used, design.active_steps
    ordinary = active & used[:, :-1]
    chosen = np.where(ordinary.any(axis=0), ordinary, active)
    return chosen / np.maximum(chosen.sum(axis=0), 1)


def all_scales(beta: Array, design: Design) -> k.Scale:
    """Each step group's scale, then the pooled one, which also stands in for a group with none."""
    xp, place, shape, used = namespace(beta), Place.of(beta), design.shape, design.extremes.used
    own = xp.reshape(beta[shape.thresholds], (shape.n_groups, shape.n_steps))
    pooled = xp.sum(own * place.floats(pooling_weights(design)), axis=0, keepdims=True)
    log_slopes = xp.concat([beta[shape.log_slopes], place.full((1,), 0.0)])
    unused = place.floats(np.where(np.vstack([used, used.any(axis=0)]), 0, LOG_ZERO))
    stand_in = np.append(np.where(used.any(axis=1), np.arange(len(used)), len(used)), len(used))
    return k.scale_of(xp.concat([own, pooled]), log_slopes, unused).at(place.indices(stand_in))


def scale_ends(scales: k.Scale) -> tuple[Array, Array]:
    """The lowest and the highest category that each scale allows."""
    return category_range(scales.cumulative.T < -LOG_ZERO / 2)


@kernel
def _fit_sums(
    eta: Array,
    scale: k.Scale,
    x: Array,
    weight: Array,
    codes: tuple[Array, ...],
    *,
    sizes: tuple[int, ...],
) -> tuple[Array, ...]:
    """By facet and level, the weighted sums that `Fit` is made of."""
    xp, (mean, v, m4) = namespace(eta), k.score_moments(eta, scale)
    v, squares = xp.maximum(v, 1e-15), (x - mean) ** 2
    terms = [
        xp.ones_like(v),
        scale.slope**2 * v,
        v,
        squares,
        squares / v,
        m4 - v * v,
        m4 / (v * v) - 1,
    ]
    weighted = weight * xp.stack([*terms, x, eta, x * x, eta * eta, x * eta])
    return tuple(segment_sum(weighted, c, size) for c, size in zip(codes, sizes, strict=True))


class Fit(NamedTuple):
    """One facet's statistics over its ratings in the fit, as FACETS defines them."""

    information: Array
    infit: Array
    infit_zstd: Array
    outfit: Array
    outfit_zstd: Array
    ptmea: Array


def _fit_statistics(sums: Array, epsilon: float) -> Fit:
    n, information, v, squares, ratios, infit_var, outfit_var, x, eta, xx, ee, xe = sums

    def zstd(mean_square: Array, q: Array) -> Array:
        """Wilson and Hilferty's cube root; undefined if the mean square cannot vary."""
        q = np.where(q > epsilon**0.5, q, np.nan)
        return 3 * (np.cbrt(mean_square) - 1) / q + q / 3

    def spread(squares: Array, total: Array) -> Array:
        about_mean = squares - total**2 / n
        return np.sqrt(np.where(about_mean > 100 * epsilon * squares, about_mean, np.nan))

    return Fit(
        information,
        squares / v,
        zstd(squares / v, np.sqrt(infit_var) / v),
        ratios / n,
        zstd(ratios / n, np.sqrt(outfit_var) / n),
        (xe - x * eta / n) / (spread(xx, x) * spread(ee, eta)),
    )


@stored
@dataclass(frozen=True)
class Estimates:
    """The maximum, on the host. Measures are NaN for elements outside the fit."""

    design: Design
    beta: Array
    theta: Array
    posterior_sd: Array

    @cached_property
    def measures(self) -> list[Array]:
        design = self.design
        facets = (self.beta[design.levels_of(f)] for f in range(1, len(design.anchors)))
        triples = zip((self.theta, *facets), design.measured, design.anchors, strict=True)
        return [np.where(measured, values, anchors) for values, measured, anchors in triples]

    @cached_property
    def curvature(self) -> Curvature:
        with precise(self.design.ratings.like):
            return Curvature(FacetLikelihood(self.design).information(self.beta), self.design)

    def eta(self, measures: list[Array], rows: Array, without: int | None = None) -> Array:
        codes = self.design.ratings.codes[:, rows]
        terms = (m[codes[f]] * (-1 if f else 1) for f, m in enumerate(measures) if f != without)
        return sum(terms)

    @cached_property
    def fit(self) -> list[Fit]:
        design, ratings = self.design, self.design.ratings
        with precise(ratings.like):
            place, rows = Place.of(ratings.like), np.flatnonzero(design.in_fit)
            scales, sums = all_scales(place.floats(self.beta), design), [0.0] * len(ratings.sizes)
            for part in block_slices(len(rows), block_length(place, 12, least=50_000)):
                block = rows[part]
                more = _fit_sums(
                    place.floats(self.eta(self.measures, block)),
                    scales.at(place.codes(design.step[block])),
                    place.floats(ratings.category[block]),
                    place.floats(ratings.weight[block]),
                    tuple(map(place.codes, ratings.codes[:, block])),
                    sizes=tuple(ratings.sizes),
                )
                sums = [total + new for total, new in zip(sums, more, strict=True)]
            return [_fit_statistics(to_host(s).astype(float), place.epsilon) for s in sums]

    @cached_property
    def standard_errors(self) -> list[Array]:
        """(Σa²V)^−½ under JML and for anchored levels; else from the posterior or the Hessian."""
        design = self.design
        errors = [np.where(f.information > 0, f.information, np.nan) ** -0.5 for f in self.fit]
        if design.method == "JML":
            return errors
        variances = self.curvature.variances(np.eye(design.shape.size, design.shape.n_levels))
        return [self.posterior_sd] + [
            np.where(design.constraints[0][at], np.sqrt(variances[at]), errors[f])
            for f, at in ((f, design.levels_of(f)) for f in range(1, len(errors)))
        ]

    def average_errors(self) -> tuple[Array, Array]:
        """The average rating of each person in the fit, and its standard error √(ΣV)/n."""
        ratings, rows = self.design.ratings, np.flatnonzero(self.design.in_fit)
        scales = all_scales(self.beta, self.design).at(self.design.step[rows])
        variance = k.score_moments(self.eta(self.measures, rows), scales)[1]
        n, total, spread = (
            np.bincount(ratings.codes[0, rows], ratings.weight[rows] * values)
            for values in (1, ratings.low + ratings.category[rows], variance)
        )
        return total[n > 0] / n[n > 0], np.sqrt(spread[n > 0]) / n[n > 0]

    def with_extremes(self, xtreme: float) -> tuple[list[Array], list[Array]]:
        """Measures and SEs, with those of extreme elements filled in by FACETS' rule.

        Elements that left last come first, since those that left earlier were rated with them.
        """
        extremes = self.design.extremes
        measures = [m.copy() for m in self.measures]
        errors = [e.copy() for e in self.standard_errors]
        for number in np.unique(extremes.rating_round[extremes.rating_round != NEVER])[::-1]:
            for f in reversed(range(len(measures))):
                chosen = (extremes.element_round[f] == number) & (extremes.direction[f] != 0)
                if not xtreme:
                    sign = extremes.direction[f][chosen] * (-1 if f else 1)
                    measures[f][chosen], errors[f][chosen] = sign * np.inf, np.inf
                elif chosen.any():
                    rows = chosen[self.design.ratings.codes[f]] & (extremes.rating_round >= number)
                    with precise(self.design.ratings.like):
                        found = self._extreme(f, np.flatnonzero(rows), measures, xtreme)
                    measures[f][chosen], errors[f][chosen] = found
        return measures, errors

    def _extreme(self, f: int, rows: Array, measures: list[Array], xtreme: float) -> Array:
        """Solve ΣE = the extreme total ∓ `xtreme` × the smallest weight, over these ratings."""
        design, place = self.design, Place.of(self.design.ratings.like)
        levels, owner = np.unique(design.ratings.codes[f, rows], return_inverse=True)
        # Ratings shared with another unmeasured element count only if there are no others.
        known = ~np.isnan(self.eta(measures, rows, without=f))
        keep = known | (np.bincount(owner, known) == 0)[owner]
        rows, owner = rows[keep], owner[keep]
        filled = [np.where(np.isnan(m), np.nanmean(m), m) for m in measures]
        offset = place.floats(self.eta(filled, rows, without=f))
        weight = design.ratings.weight[rows]
        scales = all_scales(self.beta, design)
        ends = scale_ends(scales)
        lowest, highest = (np.bincount(owner, weight * end[design.step[rows]]) for end in ends)
        smallest = np.full(len(levels), np.inf)
        np.minimum.at(smallest, owner, weight)
        shift = np.minimum(xtreme * smallest, (highest - lowest) / 2)
        target = np.where(design.extremes.direction[f][levels] > 0, highest - shift, lowest + shift)
        scale = k.Scale(*map(place.floats, scales.at(design.step[rows])))
        owners, weights = place.indices(owner), place.floats(weight)
        start, fixed = place.full((len(levels),), 0.0), place.mask(np.zeros(len(levels), bool))
        target = place.floats(target)
        x = solve_measures(
            start, fixed, target, owner=owners, weight=weights, offset=offset, scale=scale
        )
        variance = k.score_moments(place.xp.take(x, owners) + offset, scale)[1]
        information = segment_sum(weights * scale.slope**2 * variance, owners, len(levels))
        return to_host((-x if f else x, information**-0.5))
