"""What a set of ratings can measure: extreme elements, unused categories, links, constraints."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Remedy, quoted
from csem._stored import stored
from csem.facets._kernels import Shape
from csem.facets._ratings import Ratings

MOST_PARAMETERS = 12_000
"""Thresholds and slopes; under MML, whose information is inverted whole, the levels too."""
MOST_LEVELS = 200_000
"""Under JML. Persons do not count."""
ONE_RATING = (
    "Every person has only one rating, so a harsh rater cannot be told from a weak person. Have "
    "some persons rated twice.",
    Remedy("Or, if they were assigned at random, use {}.", method="MML", link="population"),
)
NEVER = np.iinfo(np.int32).max


@stored
@dataclass(frozen=True)
class Extremes:
    """Which elements and ratings leave the fit, and in which round; `NEVER` for those that stay."""

    rating_round: Array
    element_round: Sequence[Array]
    direction: Sequence[Array]
    """By facet and level: −1 for all-lowest scores, 1 for all-highest, else 0."""
    used: Array
    """(step groups, categories): which categories occur among the ratings that stay."""


def category_range(used: Array) -> tuple[Array, Array]:
    """Each step group's lowest and highest used category."""
    return used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)


def find_extremes(
    ratings: Ratings, step: Array, declared: Array, may_leave: Sequence[Array]
) -> Extremes:
    """Remove elements with all-lowest or all-highest scores, again and again until none is left."""
    rating_round = np.full(len(step), NEVER)
    element_round = [np.full(size, NEVER) for size in ratings.sizes]
    direction = [np.zeros(size, dtype=int) for size in ratings.sizes]
    for round_number in range(NEVER):
        stays = rating_round == NEVER
        category, group = ratings.category[stays], step[stays]
        used = declared.copy()
        used[group, category] = True
        # The whole scale's ends come first, then those of a step group that uses only part of it.
        lowest, highest = category_range(used if round_number else np.ones_like(used))
        for f, codes in enumerate(ratings.codes):
            count, above, below = (
                np.bincount(codes[stays], mask, ratings.sizes[f])
                for mask in (None, category > lowest[group], category < highest[group])
            )
            leaves = may_leave[f] & (count > 0) & ((above == 0) | (below == 0))
            element_round[f][leaves] = round_number
            direction[f][leaves] = ((above > 0).astype(int) - (below > 0))[leaves]
            rating_round[stays & leaves[codes]] = round_number
        if round_number and not (rating_round == round_number).any():
            break
    if not stays.any() and np.bincount(ratings.codes[0]).max() == 1:
        raise DataError(*ONE_RATING)
    if not stays.any():
        raise DataError(
            "Every rating belongs to a person or a level with only the lowest or only the highest "
            "scores, so nothing can be estimated. Add ratings.",
            Remedy("Or try {}.", method="MML"),
        )
    return Extremes(rating_round, element_round, direction, used)


@stored
@dataclass(frozen=True)
class Design:
    """The ratings with the model's structure. Parameters are laid out as `Shape` says."""

    ratings: Ratings
    model: str
    method: str
    step_facet: int | None
    step: Array
    """Each rating's step group: its level of the step facet, or 0."""
    estimated_population: bool
    n_nodes: int
    anchors: Sequence[Array]
    step_anchors: Array
    extremes: Extremes
    node_limit: float | None = None
    """The nodes lie evenly on ± this many population SDs; None for Gauss–Hermite nodes."""

    @cached_property
    def in_fit(self) -> Array:
        return self.extremes.rating_round == NEVER

    @cached_property
    def measured(self) -> list[Array]:
        """By facet: which levels have ratings in the fit."""
        pairs = zip(self.ratings.codes, self.ratings.sizes, strict=True)
        return [np.bincount(codes[self.in_fit], minlength=size) > 0 for codes, size in pairs]

    @property
    def step_levels(self) -> Sequence[Hashable]:
        return ["all"] if self.step_facet is None else self.ratings.levels[self.step_facet]

    @cached_property
    def shape(self) -> Shape:
        n_groups, n_steps = self.step_anchors.shape
        n_levels = sum(self.ratings.sizes[1:])
        return Shape(n_levels, n_groups, n_steps, self.model == "GPCM", self.estimated_population)

    def levels_of(self, f: int) -> slice:
        """Where the measures of facet f ≥ 1 are among the parameters."""
        return slice(sum(self.ratings.sizes[1:f]), sum(self.ratings.sizes[1 : f + 1]))

    @cached_property
    def active_steps(self) -> Array:
        """(groups, steps): steps up into a used category from a lower used one."""
        used = self.extremes.used
        return used[:, 1:] & (np.cumsum(used, axis=1)[:, :-1] > 0)

    @cached_property
    def constraints(self) -> tuple[Array, list[Array]]:
        """Which parameters are free, and the sets of them that sum to 0."""
        shape, facets = self.shape, range(1, len(self.anchors))
        positions, free, sets = np.arange(shape.size), np.zeros(shape.size, dtype=bool), []
        unanchored = [f for f in facets if np.isnan(self.anchors[f]).all()]
        # Anchored persons fix the origin, so one facet must be free to follow it.
        centred = unanchored[0 if np.isnan(self.anchors[0]).all() else 1 :]
        for f in facets:
            members = positions[self.levels_of(f)][self.measured[f] & np.isnan(self.anchors[f])]
            free[members] = True
            if f in centred:
                sets.append(members)
        steps = positions[shape.thresholds].reshape(self.active_steps.shape)
        estimated = self.active_steps & np.isnan(self.step_anchors)
        sets += [row[mask] for row, mask in zip(steps, estimated, strict=True)]
        if shape.slopes and self.step_facet is not None:
            sets.append(positions[shape.log_slopes][self.measured[self.step_facet]])
        for members in sets:
            free[members] = True
        free[-2:] = shape.population
        return free, [members for members in sets if len(members)]

    def project(self, values: Array) -> Array:
        """Remove from the first axis of `values`, in place, what would break a constraint."""
        free, sets = self.constraints
        values[~free] = 0
        for members in sets:
            values[members] -= values[members].mean(axis=0)
        return values

    def start(self) -> Array:
        """Anchors, and thresholds from the categories' frequencies."""
        shape, beta = self.shape, np.zeros(self.shape.size)
        n_categories = shape.n_steps + 1
        outcomes = (self.step * n_categories + self.ratings.category)[self.in_fit]
        counts = np.bincount(outcomes, minlength=shape.n_groups * n_categories) + 0.5
        counts = counts.reshape(shape.n_groups, n_categories)
        beta[shape.thresholds] = -np.diff(np.log(counts)).ravel()
        beta = self.project(beta)
        beta[: shape.thresholds.stop] += np.nan_to_num(
            np.concatenate([*self.anchors[1:], self.step_anchors.ravel()])
        )
        beta[-1] = 1
        return beta

    def parameter_name(self, position: int) -> str:
        shape, ratings = self.shape, self.ratings
        names = [
            f"{facet} {quoted(level)}"
            for facet, levels in zip(ratings.facets[1:], ratings.levels[1:], strict=True)
            for level in levels
        ]
        steps = range(1, shape.n_steps + 1)
        names += [f"threshold {h} of {quoted(level)}" for level in self.step_levels for h in steps]
        names += [f"the slope of {quoted(level)}" for level in self.step_levels]
        return [*names, "the population mean", "the population SD"][position]
