"""A long table of ratings as checked, integer-coded arrays, and the anchors that the user fixes."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from csem._backend import Array, to_host
from csem._calls import DataError, Remedy, Words, counted, doubt, hand_in, listing, personal, quoted
from csem._calls import options as check
from csem._calls.options import number, one_or_more
from csem._data.checks.facets import examine_long
from csem._data.labels import Levels, spelling_key
from csem._data.long import Long, LongChoices, chosen, long_of
from csem._data.names import as_text
from csem._data.tables import RowLabels, as_vector, columns_of, is_pandas, named_columns
from csem._stored import stored

MOST_CATEGORIES = 101


def _natural(key: str) -> tuple[Any, ...]:
    """R2 before R10, and 2 before 10 whether they are numbers or text."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", key))], key


@stored
@dataclass(frozen=True)
class Ratings:
    """Facet 0 is the person. Rows are sorted, so that their order in the input cannot matter."""

    facets: Sequence[Hashable]
    levels: Sequence[Sequence[Hashable]]
    unobserved: Sequence[Sequence[Hashable]]
    codes: Array
    """(facets, ratings)"""
    category: Array
    """The score minus `low`."""
    weight: Array
    low: int
    high: int
    n_dropped: int
    like: Array
    """An empty vector of the library and float type to compute in."""

    @property
    def sizes(self) -> list[int]:
        return [len(levels) for levels in self.levels]

    def facet_number(self, name: Hashable, option: str) -> int:
        if name not in self.facets:
            raise DataError(
                f"{option} names {quoted(name)}, which is not a facet."
                f"{check.suggestion(name, self.facets)} The facets are {listing(self.facets)}."
            )
        return self.facets.index(name)


def _in_natural_order(facet: Levels) -> Levels:
    keys = [_natural(as_text(label)) for label in facet.labels.tolist()]
    return facet.in_order(np.array(sorted(range(len(keys)), key=keys.__getitem__), int))


def _unobserved(facet: Levels, column: Any) -> list[Hashable]:
    """The categories that the column declares, and no rating has."""
    declared = getattr(getattr(column, "dtype", None), "categories", [])
    seen = set(map(spelling_key, facet.labels)) if len(declared) else set()
    return [label for label in declared if spelling_key(label) not in seen]


def _require(values: Array, allowed: Array, name: Hashable, rows: RowLabels, need: str) -> None:
    if not allowed.all():
        i = int(allowed.argmin())
        raise DataError(
            f"Column {quoted(name)} holds {values[i]:g} in row {quoted(rows[i])}. {need}"
        )


def _scale(scores: Array, scale: Any, name: Hashable, rows: RowLabels) -> tuple[int, int]:
    low, high = int(scores.min()), int(scores.max())
    if scale is not None:
        if np.shape(scale) != (2,):
            raise DataError(f"scale must be a pair (lowest, highest); got {scale!r}.")
        low = check.whole("The lower end of scale", scale[0], -(10**9))
        high = check.whole("The upper end of scale", scale[1], low + 1)
        _require(scores, (scores >= low) & (scores <= high), name, rows, "That is outside scale.")
    if low == high:
        raise DataError(f"Every score is {low}, so there is nothing to measure.")
    if high - low >= MOST_CATEGORIES:
        raise DataError(
            f"Column {quoted(name)} runs from {low} to {high}; a rating scale may have "
            f"{MOST_CATEGORIES} categories.",
            Remedy("Declare missing codes with {}.", missing=...),
        )
    return low, high


def _doubt_duplicates(long: Long, codes: Array) -> None:
    """`codes` are in order."""
    if (again := np.flatnonzero((codes[:, 1:] == codes[:, :-1]).all(axis=0))).size:
        person, *others = (
            f"{facet.name} {quoted(facet.labels[code])}"
            for facet, code in zip(long.facets, codes[:, again[0]], strict=True)
        )
        doubt(
            f"{counted(again.size, 'duplicate rating')}, such as of "
            f"{', '.join([personal(person), *others])}. "
            "All were used; remove them, or add the facet that tells them apart."
        )


def _own_thresholds(name: Hashable) -> Words:
    return [
        "The rating scale model gives them all one range.",
        Remedy("Use {}.", model="PCM", step_facet=name),
    ]


def load_ratings(
    data: Any,
    names: list[Hashable],
    scores: list[Hashable],
    weight: Hashable,
    one_scale: bool,
    choices: LongChoices,
) -> Ratings:
    """`names` are the person and the facets. The model may give all ratings `one_scale`."""
    if (columns := columns_of(data)) is None:
        raise DataError(
            "data must be a DataFrame or a mapping of columns, with one row per rating; got "
            f"{type(data).__name__}."
        )
    if len(names) + (len(scores) > 1) < 2:
        raise DataError(
            "facets is empty. Name at least one column besides the person, such as the rater."
        )
    stacked = next(n for n in ("criterion", "criterion_", "column") if n not in names)
    long = chosen(long_of(columns, names, scores, stacked, names[0], weight), 0, choices)
    name = scores[0] if len(scores) == 1 else "the ratings"
    need = "Scores must be whole numbers; double half points."
    _require(long.scores, np.rint(long.scores) == long.scores, name, long.rows, need)
    weights = np.ones(len(long.scores)) if weight is None else long.weights
    need = "Weights must be finite and not negative."
    _require(weights, np.isfinite(weights) & (weights >= 0), weight, long.rows, need)
    if not weights.any():
        raise DataError("data has no ratings with a score and a positive weight.")
    long = long._replace(weights=weights).in_rows(weights > 0)
    long = long._replace(facets=list(map(_in_natural_order, long.facets)))
    hand_in(examine_long(long, 0, _own_thresholds if one_scale else None))
    low, high = _scale(long.scores, choices["scale"], name, long.rows)
    codes = np.stack([facet.codes for facet in long.facets])
    order = np.lexsort((long.weights, long.scores, *codes[::-1]))
    _doubt_duplicates(long, codes := codes[:, order])
    return Ratings(
        facets=[facet.name for facet in long.facets],
        levels=[facet.labels.tolist() for facet in long.facets],
        unobserved=[_unobserved(facet, columns.get(facet.name)) for facet in long.facets],
        codes=codes,
        category=(long.scores[order] - low).astype(int),
        weight=long.weights[order],
        low=low,
        high=high,
        n_dropped=long.n_dropped,
        like=long.like,
    )


def _table(table: Any, needed: Sequence[str], option: str) -> list[Any]:
    columns = named_columns(table) or {}
    if not set(needed) <= set(columns):
        raise DataError(f"{option} needs the columns {listing(needed)}; it has {listing(columns)}.")
    return [columns[name] for name in needed]


def _by_position(
    values: Any, levels: Sequence[Hashable], what: str, of_persons: bool = False
) -> dict[int, Any]:
    """`values` (by label, or one for each level in order) by the level's position."""
    if not hasattr(values, "items"):
        if not hasattr(values, "__len__") or len(values) != len(levels):
            raise DataError(
                f"{what} must map levels to values, or list all {len(levels)} in order."
            )
        return dict(enumerate(values))
    position = {as_text(level): i for i, level in enumerate(levels)}
    unknown = [level for level, _ in values.items() if as_text(level) not in position]
    mark = personal if of_persons else str
    finding = f"{what} names {mark(listing(unknown))}"
    if unknown and len(unknown) == len(values):
        raise DataError(f"{finding}, but the levels are {mark(listing(levels))}.")
    if unknown:
        doubt(f"{finding}, with no ratings; those values were not used.")
    return {position[as_text(k)]: v for k, v in values.items() if as_text(k) in position}


def measure_anchors(anchors: Any, ratings: Ratings) -> list[Array]:
    """Each level's anchor or NaN, by facet."""
    if is_pandas(anchors):
        facets, levels, measures = _table(anchors, ("facet", "level", "measure"), "anchors")
        rows = zip(facets, levels, as_vector(measures, "anchors"), strict=True)
        anchors = {}
        for facet, level, measure in rows:
            anchors.setdefault(facet, {})[level] = measure
    if not isinstance(anchors, Mapping | None):
        raise DataError("anchors must be {facet: {level: measure}}, or a table like fit.measures.")
    result = [np.full(size, np.nan) for size in ratings.sizes]
    for facet, values in (anchors or {}).items():
        f = ratings.facet_number(facet, "anchors")
        what = f"anchors[{quoted(facet)}]"
        for i, value in _by_position(values, ratings.levels[f], what, of_persons=f == 0).items():
            result[f][i] = number(f"The anchor of {facet} {quoted(ratings.levels[f][i])}", value)
    return result


def threshold_anchors(anchors: Any, levels: Sequence[Hashable], n_steps: int) -> Array:
    """(levels, steps): the fixed thresholds, with rows of NaN where they are estimated."""
    result = np.full((len(levels), n_steps), np.nan)
    if anchors is None:
        return result
    if is_pandas(anchors):
        level, step, threshold = _table(anchors, ("level", "step", "threshold"), "step_anchors")
        anchors = dict(list(threshold.iloc[np.argsort(step.to_numpy())].groupby(level)))
    elif not isinstance(anchors, Mapping) and not any(map(np.ndim, one_or_more(anchors))):
        anchors = [anchors] * len(levels)
    for i, values in _by_position(anchors, levels, "step_anchors").items():
        values = to_host(as_vector(values, "step_anchors"))
        if len(values) != n_steps or not np.isfinite(values).all():
            raise DataError(
                f"step_anchors for {quoted(levels[i])} must be {n_steps} finite thresholds, one "
                f"per step of the scale; got {listing(values.tolist())}.",
                Remedy("If the data lack an end category, give the ends with {}.", scale=...),
            )
        result[i] = values
    return result
