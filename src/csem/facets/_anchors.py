"""Measures and thresholds that the user fixes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from csem._backend import Array, to_host
from csem._data.names import as_text
from csem._data.tables import as_vector, is_pandas, named_columns
from csem._doubts import doubt
from csem._errors import DataError, listing, quoted
from csem._options import number, one_or_more
from csem._remedies import Remedy
from csem.facets._ratings import Ratings


def _table(table: Any, needed: Sequence[str], option: str) -> list[Any]:
    columns = named_columns(table) or {}
    if not set(needed) <= set(columns):
        raise DataError(f"{option} needs the columns {listing(needed)}; it has {listing(columns)}.")
    return [columns[name] for name in needed]


def _by_position(values: Any, levels: Sequence[Hashable], what: str) -> dict[int, Any]:
    """`values` (by label, or one for each level in order) by the level's position."""
    if not hasattr(values, "items"):
        if not hasattr(values, "__len__") or len(values) != len(levels):
            raise DataError(
                f"{what} must map levels to values, or list all {len(levels)} in order."
            )
        return dict(enumerate(values))
    position = {as_text(level): i for i, level in enumerate(levels)}
    unknown = [level for level, _ in values.items() if as_text(level) not in position]
    if unknown and len(unknown) == len(values):
        raise DataError(f"{what} names {listing(unknown)}, but the levels are {listing(levels)}.")
    if unknown:
        doubt(f"{what} names {listing(unknown)}, with no ratings; those values were not used.")
    return {position[as_text(k)]: v for k, v in values.items() if as_text(k) in position}


def measure_anchors(anchors: Any, ratings: Ratings) -> list[Array]:
    """For each facet, each level's anchor or NaN."""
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
        f, what = ratings.facet_number(facet, "anchors"), f"anchors[{quoted(facet)}]"
        for i, value in _by_position(values, ratings.levels[f], what).items():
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
