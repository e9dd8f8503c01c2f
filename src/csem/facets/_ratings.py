"""A long table of ratings as checked, integer-coded arrays on the host."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from csem import _options as check
from csem._backend import Array, Place, is_array, precise, to_host
from csem._data.labels import merged_labels, spelling_key
from csem._data.tables import RowLabels, VectorLike, as_vector, is_pandas
from csem._doubts import doubt
from csem._errors import DataError, counted, listing, quoted
from csem._stored import stored

MOST_CATEGORIES = 101
_STACKED = "the ratings"


def level_key(label: Any) -> str:
    """What makes two labels one level: 7, 7.0 and "7" are the same rater."""
    whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if whole else label)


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


def _columns(data: Any, names: Sequence[Hashable]) -> list[Any]:
    if not (is_pandas(data) or isinstance(data, Mapping)):
        raise DataError(
            "data must be a DataFrame or a mapping of columns, with one row per rating; got "
            f"{type(data).__name__}."
        )
    if odd := [type(name).__name__ for name in names if not isinstance(name, Hashable)]:
        raise DataError(f"person, facets, score and weight are names of columns; got {odd[0]}.")
    present = list(data.keys())
    for name in names:
        if name not in present:
            raise DataError(
                f"data has no column {quoted(name)}.{check.suggestion(name, present)} Its columns "
                f"are {listing(present, 12)}."
            )
        if names.count(name) > 1 or present.count(name) > 1:
            raise DataError(f"Column {quoted(name)} occurs twice; each must have one role.")
    columns = [data[name] for name in names]
    if len(lengths := {c.shape[0] if is_array(c) else len(c) for c in columns}) > 1:
        raise DataError(f"The columns {listing(names)} differ in length: {sorted(lengths)}.")
    return columns


def _coded(
    column: VectorLike, keep: Array, name: Hashable, rows: Any
) -> tuple[Array, list[Any], list[Hashable]]:
    """Each kept row's level, the levels in natural order, and the declared levels with no row."""
    import pandas as pd

    column = pd.Series(to_host(column) if is_array(column) else column)
    codes, found = pd.factorize(merged_labels(pd.Index(column[keep], tupleize_cols=False), name))
    labels = found.tolist()
    keys = [level_key(label) for label in labels]
    blank = np.array([not key.strip() for key in keys] + [True])[codes]
    if blank.any():
        raise DataError(
            f"Column {quoted(name)} is empty in row {quoted(rows[keep][blank.argmax()])}. Every "
            "rating needs a level of every facet; fill it in, or drop the row."
        )
    label_of = dict(zip(keys, labels, strict=True))
    position = {key: i for i, key in enumerate(sorted(label_of, key=_natural))}
    spellings = (
        set(map(spelling_key, position)) if isinstance(column.dtype, pd.CategoricalDtype) else ()
    )
    declared = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else []
    return (
        np.array([position[key] for key in keys])[codes],
        [label_of[key] for key in position],
        [label for label in declared if spelling_key(level_key(label)) not in spellings],
    )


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
            f"{MOST_CATEGORIES} categories. Set missing codes to NaN (--missing)."
        )
    return low, high


def _stacked(data: Any, names: Sequence[Hashable], scores: Sequence[Hashable]) -> tuple[Any, str]:
    """Ratings in wide form as long ones, and the name of the facet that their columns became."""
    import pandas as pd

    columns = _columns(data, [*names, *scores])
    facet = next(n for n in ("criterion", "criterion_", "column") if n not in names)
    values = [
        as_vector(c, f"Column {quoted(n)}")
        for n, c in zip(scores, columns[len(names) :], strict=True)
    ]
    rows = np.tile(np.arange(values[0].shape[0]), len(scores))
    long = {
        n: pd.Series(to_host(c) if is_array(c) else c).array[rows]
        for n, c in zip(names, columns, strict=False)
    }
    long[facet] = np.repeat(np.fromiter(scores, object), values[0].shape[0])
    place = Place.of(*values)
    long[_STACKED] = place.xp.concat([place.floats(v) for v in values])
    return (pd.DataFrame(long, data.index[rows]) if is_pandas(data) else long), facet


def load_ratings(
    data: Any,
    person: Hashable,
    facets: Any,
    score: Hashable | list[Hashable],
    weight: Hashable,
    scale: Any,
) -> Ratings:
    names = [person, *([] if facets is None else check.one_or_more(facets))]
    if isinstance(score, list) and len(score) > 1:
        data, criterion = _stacked(data, [*names, *([] if weight is None else [weight])], score)
        names, score = [*names, criterion], _STACKED
    elif isinstance(score, list):
        score = next(iter(score), None)
    if len(names) < 2:
        raise DataError(
            "facets is empty. Name at least one column besides the person, such as the rater."
        )
    columns = _columns(data, [*names, score, *([] if weight is None else [weight])])
    scores = as_vector(columns[len(names)], f"Column {quoted(score)}")
    with precise(scores):
        like = Place.of(scores).full((0,), 0.0)
    scores = to_host(scores).astype(float)
    rows = data.index if is_pandas(data) else np.arange(len(scores))
    keep, weights = ~np.isnan(scores), np.ones(len(scores))
    whole = np.isfinite(scores) & (np.rint(scores) == scores)
    _require(
        scores, whole | ~keep, score, rows, "Scores must be whole numbers; double half points."
    )
    if weight is not None:
        weights = to_host(as_vector(columns[-1], f"Column {quoted(weight)}")).astype(float)
        allowed = (np.isfinite(weights) & (weights >= 0)) | ~keep
        _require(weights, allowed, weight, rows, "Weights must be finite and not negative.")
    if n_dropped := int((~keep).sum()):
        doubt(f"Left out {counted(n_dropped, 'row')} with no score: {listing(rows[~keep])}.")
    keep &= weights > 0
    if not keep.any():
        raise DataError("data has no ratings with a score and a positive weight.")
    low, high = _scale(scores[keep], scale, score, rows[keep])
    coded = [_coded(column, keep, name, rows) for column, name in zip(columns, names, strict=False)]
    codes, levels, unobserved = zip(*coded, strict=True)
    order = np.lexsort((weights[keep], scores[keep], *codes[::-1]))
    ordered = np.stack(codes)[:, order]
    if (again := np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).all(axis=0))).size:
        where = zip(names, levels, ordered[:, again[0]], strict=True)
        doubt(
            f"{counted(again.size, 'duplicate rating')}, such as of "
            f"{', '.join(f'{name} {quoted(labels[code])}' for name, labels, code in where)}. All "
            "were used; remove them, or add the facet that tells them apart."
        )
    category = (scores[keep][order] - low).astype(int)
    return Ratings(
        names,
        levels,
        unobserved,
        ordered,
        category,
        weights[keep][order],
        low,
        high,
        n_dropped,
        like,
    )
