"""Long tables, with a row for each score: checked, coded and recoded as the options say."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypedDict

import numpy as np

from csem._backend import Array, Place, is_array, precise, to_host
from csem._calls import About, DataError, Remedy, counted, doubt, listing, personal, quoted
from csem._calls import options as check
from csem._data.choosing import NA_ACTIONS, NaAction, check_zero, codes_of, mirror_of
from csem._data.labels import Levels, levels_of
from csem._data.names import Names
from csem._data.tables import RowLabels, as_vector, is_pandas


class LongChoices(TypedDict):
    """See `g_study`."""

    na_action: NaAction
    missing: Any
    exclude: Any
    reverse: Any
    scale: Any
    item: Hashable


class Long(NamedTuple):
    """Scores with the level of each facet, on the host."""

    scores: Array
    facets: list[Levels]
    rows: RowLabels
    like: Array
    """An empty vector of the library and float type in which the scores came."""
    weights: Array = None
    n_dropped: int = 0

    def in_rows(self, kept: Array) -> Long:
        if kept.all():
            return self
        rows, weights = self.rows, self.weights
        return self._replace(
            scores=self.scores[kept],
            facets=[facet.in_rows(kept) for facet in self.facets],
            rows=np.flatnonzero(kept) if isinstance(rows, range) else rows[kept],
            weights=None if weights is None else weights[kept],
        )

    def row(self, position: int) -> str:
        """Whole numbers count the rows. Other labels may be the persons'."""
        label = self.rows[position]
        return f"row {label if isinstance(label, Integral) else personal(quoted(label))}"


def host_scores(values: Sequence[Array]) -> tuple[Array, Array]:
    """Vectors of scores as one on the host, and their `like`."""
    with precise(*values):
        like = Place.of(*values).full((0,), 0.0)
    return np.concatenate([to_host(each) for each in values], dtype=float), like


def _require_columns(columns: Mapping[Hashable, Any], names: Sequence[Hashable]) -> None:
    if odd := [type(name).__name__ for name in names if not isinstance(name, Hashable)]:
        raise DataError(f"Persons, facets and scores are given as names of columns; got {odd[0]}.")
    for name in names:
        if name not in columns:
            raise DataError(
                f"The data have no column {quoted(name)}.{check.suggestion(name, columns)} A long "
                "table needs one for each facet, and one of scores. Its columns are "
                f"{listing(columns, 12)}."
            )
        if names.count(name) > 1:
            raise DataError(f"Column {quoted(name)} occurs twice; each must have one role.")
    lengths = {c.shape[0] if is_array(c) else len(c) for c in (columns[name] for name in names)}
    if len(lengths) > 1 or lengths == {0}:
        raise DataError(
            f"The columns {listing(names)} differ in length or are empty: {sorted(lengths)}."
        )


def long_of(
    columns: Mapping[Hashable, Any],
    facets: Sequence[Hashable],
    scores: Sequence[Hashable],
    stacked: Hashable,
    person: Hashable,
    weight: Hashable = None,
) -> Long:
    """Several columns of `scores` become a last facet called `stacked`."""
    import pandas as pd

    needed = [*facets, *scores]
    _require_columns(columns, needed if weight is None else [*needed, weight])
    values, like = host_scores([as_vector(columns[s], f"Column {quoted(s)}") for s in scores])
    n, first = len(values) // len(scores), columns[scores[0]]
    rows = first.index if is_pandas(first, "Series") else range(n)
    found = [levels_of(columns[name], name, of_persons=name == person) for name in facets]
    weights = None
    if weight is not None:
        weights = to_host(as_vector(columns[weight], f"Column {quoted(weight)}")).astype(float)
    if len(scores) == 1:
        return Long(values, found, rows, like, weights)
    again, labels = np.tile(np.arange(n), len(scores)), pd.Index(scores, tupleize_cols=False)
    found = [facet._replace(codes=facet.codes[again]) for facet in found]
    found.append(Levels(stacked, np.repeat(np.arange(len(scores)), n), labels))
    rows = again if isinstance(rows, range) else rows[again]
    return Long(values, found, rows, like, None if weights is None else weights[again])


def ranks_within(keys: Array) -> Array:
    """0 for the first row with each key, 1 for the second, and so on."""
    order = np.argsort(keys, kind="stable")
    ordered, ranks = keys[order], np.empty(len(keys), np.intp)
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
    ranks[order] = np.arange(len(keys)) - np.repeat(starts, np.diff(starts, append=len(keys)))
    return ranks


def _named(
    long: Long, person: int, choices: LongChoices, option: str
) -> tuple[Levels, Array] | None:
    """The facet whose levels that option names, and their positions."""
    patterns: Any = dict(choices)[option]
    if patterns is None or not check.one_or_more(patterns):
        return None
    facets = [facet for f, facet in enumerate(long.facets) if f != person]
    if choices["item"] is not None:
        names = Names([facet.name for facet in facets], "The design", "facet")
        facets = [facets[names.labels.index(names.find(choices["item"], "item"))]]
    found = []
    for facet in facets:
        try:
            levels = Names(facet.labels.tolist(), f"Facet {quoted(facet.name)}", "level")
            found.append((facet, np.array(levels.positions(patterns, option), int)))
        except DataError:
            if len(facets) == 1:
                raise
    if len(found) != 1:
        among = listing(facet.name for facet in ([f for f, _ in found] or facets))
        raise DataError(
            About(option),
            f"{'each' if found else 'none'} of the facets {among} has such levels.",
            Remedy("Say which facet is meant with {}.", item=...),
        )
    return found[0]


def score_ranges(long: Long, facet: Levels) -> tuple[Array, Array]:
    """The lowest and the highest score of each level."""
    low, high = np.full((2, len(facet.labels)), np.nan)
    np.fmin.at(low, facet.codes, long.scores)
    np.fmax.at(high, facet.codes, long.scores)
    return low, high


def _without_missing(long: Long, person: int, choices: LongChoices) -> Long:
    missing, na_action = np.isnan(long.scores), choices["na_action"]
    if not missing.any():
        return long
    first, persons = long.row(int(missing.argmax())), long.facets[person]
    if missing.all():
        raise DataError("Every score is missing. Check which column holds the scores.")
    if na_action == "fail":
        raise DataError(
            f"A score is missing in {first}. Fill it in.",
            Remedy("Or use the other scores, with {} instead.", na_action="available"),
        )
    answered = np.isin(persons.codes, persons.codes[~missing]) if na_action == "zero" else ~missing
    if na_action == "zero":
        check_zero(long.scores[~missing].min(), long.scores[~missing].max(), choices["scale"])
        long = long._replace(scores=np.where(missing, 0.0, long.scores))
    elif na_action == "listwise":
        answered = ~np.isin(persons.codes, persons.codes[missing])
    if na_action == "available":
        doubt(
            f"Left out {counted(int(missing.sum()), 'missing score')} (the first in {first}) as "
            "unobserved.",
            Remedy("If they mean 0, use {}.", na_action="zero"),
        )
    elif not answered.all():
        who = persons.labels[np.unique(persons.codes[~answered & (persons.codes >= 0)])].tolist()
        lack = "no score at all" if na_action == "zero" else "a missing score"
        words = f"Dropped {counted(len(who), 'person')} with {lack}: {personal(listing(who))}."
        if not answered.any():
            raise DataError(words, Remedy("Keep them with {} instead.", na_action="available"))
        doubt(words)
    return long.in_rows(answered)._replace(n_dropped=int((~answered).sum()))


def chosen(long: Long, person: int, choices: LongChoices) -> Long:
    """The scores that are to be analysed. `person` is that facet's position."""
    check.choice("na_action", choices["na_action"], NA_ACTIONS)
    if (infinite := np.isinf(long.scores)).any():
        row = long.row(int(infinite.argmax()))
        raise DataError(f"The score in {row} is infinite. Correct or remove it.")
    if codes := codes_of(choices["missing"]):
        long = long._replace(scores=np.where(np.isin(long.scores, codes), np.nan, long.scores))
    if left := _named(long, person, choices, "exclude"):
        if (gone := np.isin(left[0].codes, left[1])).all():
            raise DataError(About("exclude"), "no score would be left.")
        long = long.in_rows(~gone)
    if turned := _named(long, person, choices, "reverse"):
        facet, levels = turned
        low, high = score_ranges(long, facet)
        mirror = mirror_of(facet.labels.tolist(), low, high, levels, choices["scale"])
        scores = np.where(np.isin(facet.codes, levels), mirror - long.scores, long.scores)
        long = long._replace(scores=scores)
    long = _without_missing(long, person, choices)
    for facet in long.facets:
        facet.require_labels(long.row)
    return long
