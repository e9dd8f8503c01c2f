"""Ratings that a model cannot fit, or fits only in a doubtful way."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Remedy, doubt, listing, personal, quoted
from csem.facets._design import MOST_LEVELS, MOST_PARAMETERS, ONE_RATING, Design
from csem.facets._ratings import Ratings


def check_size(design: Design) -> None:
    n_levels, size = design.shape.n_levels, design.shape.size
    n_of_scales = design.shape.n_groups * (design.shape.n_steps + design.shape.slopes)
    if n_of_scales > MOST_PARAMETERS:
        raise DataError(
            f"This model has {n_of_scales:,} thresholds and slopes; the limit is "
            f"{MOST_PARAMETERS:,}.",
            Remedy("Use {model} or a {step_facet} with fewer levels.", model="RSM", step_facet=...),
        )
    if n_levels > MOST_LEVELS:
        raise DataError(
            f"The facets have {n_levels:,} levels besides the persons; the limit is "
            f"{MOST_LEVELS:,}. Check that no facet is a column of ids, or fit a part of the data."
        )
    if design.method == "MML" and size > MOST_PARAMETERS:
        raise DataError(
            f"This model has {size:,} parameters besides the persons; under MML the limit is "
            f"{MOST_PARAMETERS:,}.",
            Remedy("Use {}.", method="JML"),
        )


def doubt_unused_categories(design: Design) -> None:
    used, low = design.extremes.used, design.ratings.low
    gaps = [(s, np.flatnonzero(~row) + low) for s, row in enumerate(used) if row.any() > row.all()]
    if not gaps:
        return
    shown = [listing(scores.tolist(), 5) for _, scores in gaps[:5]]
    if design.step_facet is not None:
        facet, levels = design.ratings.facets[design.step_facet], design.step_levels
        shown = [
            f"{t} for {facet} {quoted(levels[s])}" for t, (s, _) in zip(shown, gaps, strict=False)
        ]
    doubt(
        f"Unused category: no rating in the fit has the score {'; '.join(shown)}"
        f"{'; …' if gaps[5:] else ''}. It gets probability 0, and the other scores keep their "
        "values.",
        Remedy(f"If {low} or {design.ratings.high} is a missing code, use {{}}.", missing=...),
    )


def doubt_stretch(design: Design, measures: Sequence[Array], errors: Sequence[Array]) -> None:
    """With L ratings a person, JML's other parameters come out about L/(L − 1) times too wide."""
    n_ratings, estimated = int(design.in_fit.sum()), np.isnan(design.anchors[0])
    n_persons = int((design.measured[0] & estimated).sum())
    stretch = n_ratings / max(n_ratings - n_persons, 1)
    facets = range(1, len(design.anchors))
    # A smaller stretch matters too where it moves measures by a good part of their SE.
    shift = max((stretch - 1) * np.sqrt(np.nanmean((measures[f] / errors[f]) ** 2)) for f in facets)
    if (stretch > 1.1 or (stretch > 1.06 and shift > 0.4)) and design.constraints[0].any():
        doubt(
            f"With {n_ratings / n_persons:.2g} ratings a person, JML stretches rater severities "
            f"and the other measures by a factor of about {stretch:.2f}, and their standard errors "
            "do not show it.",
            Remedy("Use {}.", method="MML"),
        )


def _members(ratings: Ratings, f: int, mask: Array) -> str:
    levels = listing(ratings.levels[f][i] for i in np.flatnonzero(mask).tolist())
    return f"{ratings.facets[f]} {personal(levels) if f == 0 else levels}"


def check_links(design: Design, by_population: bool) -> None:
    """Raise if two facets fall into subsets that no rating or anchor ties together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ratings, codes = design.ratings, design.ratings.codes[:, design.in_fit]
    for f, g in combinations(range(by_population, len(codes)), 2):
        n, size = ratings.sizes[f], ratings.sizes[f] + ratings.sizes[g]
        edges = coo_array((np.ones(codes.shape[1]), (codes[f], n + codes[g])), shape=(size, size))
        subset = connected_components(edges, directed=False)[1]
        measured = np.concatenate([design.measured[f], design.measured[g]])
        anchored = ~np.isnan(np.concatenate([design.anchors[f], design.anchors[g]]))
        subsets = np.unique(subset[measured])
        if len(subsets) == 1 or np.isin(subsets, subset[anchored]).all():
            continue
        lines = [
            f"  subset {number}: {_members(ratings, g, subset[n:] == label)}; "
            f"{_members(ratings, f, subset[:n] == label)}"
            for number, label in enumerate(subsets[:10], 1)
        ]
        if f == 0 and np.bincount(ratings.codes[0]).max() == 1:
            raise DataError(*ONE_RATING)
        population = Remedy(
            "If persons were assigned at random, {} takes the subsets to be equally able.",
            method="MML",
            link="population",
        )
        raise DataError(
            f"The design is disconnected: {ratings.facets[g]} and {ratings.facets[f]} fall into "
            f"{len(subsets)} subsets whose measures cannot be compared"
            f"{'' if design.in_fit.all() else ' once extreme scores are set aside'}.\n"
            + "\n".join([*lines, "  …"] if len(subsets) > 10 else lines)
            + "\nAdd ratings that link the subsets, anchor a level in each, or fit each alone.",
            *([population] if f == 0 else []),
        )
