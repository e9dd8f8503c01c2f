"""Scores with their standard errors and their groups, from a vector or from a result."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, is_array, to_host
from csem._backend.parts import is_dask
from csem._calls import About, DataError, Doubt, Remedy, counted, doubt, listing, personal, quoted
from csem._calls.options import is_list
from csem._data.labels import Levels, in_sorted_order, levels_of
from csem._data.matching import in_row_order
from csem._data.tables import Table, as_numbers, as_pandas, is_pandas
from csem.rasch import RaschFit
from csem.scoring._estimators import checked_estimator
from csem.scoring._input import Persons

MOST_GROUPS = 1000
_MOST_ERROR_IN_1_PERCENT = 0.25


class PersonScores(NamedTuple):
    """On the host. Some may not be finite."""

    score: Array
    se: Array
    estimator: str
    unit: str
    """What the reader calls a score."""
    persons: Persons

    @property
    def is_finite(self) -> Array:
        return np.isfinite(self.score) & np.isfinite(self.se)

    def named(self, marked: Array) -> str:
        return personal(
            listing(self.persons.labels[i] for i in np.flatnonzero(marked)[:9].tolist())
        )


class ScoredPersons:
    """A result that has a score and its standard error for each person."""

    def _person_scores(self) -> PersonScores:
        raise NotImplementedError


def _of_result(result: ScoredPersons | RaschFit) -> PersonScores:
    if isinstance(result, ScoredPersons):
        return result._person_scores()
    if (arrays := result.person_arrays) is None or result._labels is None:
        raise DataError("This fit was stored without its persons. Run fit_rasch again.")
    persons = Persons(result._labels, result._kept, result.n_dropped)
    return PersonScores(to_host(arrays["theta"]), to_host(arrays["se"]), "WLE", "θ", persons)


def _vector(data: Any, name: str) -> Table:
    if is_dask(data):
        raise DataError(f"{name} is a Dask collection. Call .compute() on it first.")
    table = as_numbers(data, name)
    if table.values.ndim != 1:
        raise DataError(f"{name} must be a vector; got shape {tuple(table.values.shape)}.")
    return table._replace(values=to_host(table.values).astype(float))


def _of_vectors(scores: Any, se: Any, estimator: str) -> PersonScores:
    if se is None:
        raise DataError(
            "A vector of scores needs their standard errors. Give `se=`, or pass the result of "
            "fit_irt, score_irt or fit_rasch."
        )
    given, errors = _vector(scores, "scores"), _vector(in_row_order(se, scores, None, "se"), "se")
    if (n := len(given.values)) != len(errors.values):
        raise DataError(
            f"There are {counted(n, 'score')} and {counted(len(errors.values), 'standard error')}. "
            "Give one for each."
        )
    persons = Persons(range(n) if given.rows is None else given.rows, None, 0)
    found = PersonScores(given.values, errors.values, estimator, "score", persons)
    if (wrong := found.se <= 0).any():
        raise DataError(
            f"The standard error is {found.se[wrong][0]:g} in row {found.named(wrong)}. It must be "
            "above 0. Correct it, or leave it empty to drop that person.",
            Remedy("If it is a missing code, use {}.", missing=[found.se[wrong][0]]),
        )
    return found


def load_scores(scores: Any, se: Any, estimator: Any) -> PersonScores:
    name = None if estimator is None else checked_estimator(estimator)
    if not isinstance(scores, ScoredPersons | RaschFit):
        return _of_vectors(scores, se, name or "ML")
    found = _of_result(scores)
    if se is not None:
        raise DataError(About("se"), "this result has its own standard errors. Leave it out.")
    if name not in (None, found.estimator):
        raise DataError(
            About("estimator"),
            f"these are {found.estimator} scores, and not {name}. Leave it out, or score the "
            "persons again with score_irt.",
        )
    return found


def _of_missing_scores(scores: PersonScores) -> Iterator[Doubt]:
    if not (left_out := ~scores.is_finite).any():
        return
    words: list[str | Remedy] = [
        f"The reliability leaves out {left_out.sum():,} of {len(left_out):,} persons, whose score "
        f"or standard error is missing or not finite: {scores.named(left_out)}."
    ]
    if np.isinf(scores.score).any():
        words.append("Maximum likelihood has no estimate for the most extreme answers.")
        words.append(Remedy("Give them the ends of the scale with {}.", score_range=...))
        if scores.unit != "score":
            words.append(Remedy("Or score with {} instead.", estimator="WLE"))
    yield Doubt(*words, topic="scores that are not finite")


def _of_large_errors(scores: PersonScores) -> Iterator[Doubt]:
    squares = scores.se[scores.is_finite].astype(float) ** 2
    if not (n_few := len(squares) // 100):
        return
    largest = np.partition(squares, -n_few)[-n_few:]
    if (share := largest.sum() / squares.sum()) > _MOST_ERROR_IN_1_PERCENT:
        yield Doubt(
            f"The 1% of persons with the largest standard errors (up to {largest.max() ** 0.5:.3g})"
            f" hold {share:.0%} of the error variance, as happens at the ends of a scale. They "
            "decide the overall SEM and reliability, so report the SEM by decile or level as well.",
            Remedy("A narrower {} limits their errors.", score_range=...),
            topic="few persons with much error",
        )


def doubts_of(scores: PersonScores) -> list[Doubt]:
    """Scores that cannot be used, and a few persons whose errors decide the result."""
    return [*_of_missing_scores(scores), *_of_large_errors(scores)]


def _variables(groups: Any) -> dict[Hashable, Any]:
    if is_pandas(groups := as_pandas(groups)):
        if not groups.columns.is_unique:
            raise DataError(About("groups"), "two columns have one name. Give each its own.")
        return dict(groups.items())
    if isinstance(groups, Mapping):
        return dict(groups)
    groups = to_host(groups) if is_array(groups) else groups
    if getattr(groups, "ndim", 1) == 2:
        return {f"group_{j + 1}": column for j, column in enumerate(groups.T)}
    return {getattr(groups, "name", None) or "group": groups}


def _for_each_person(values: Any, persons: Persons, option: str) -> Any:
    """From a value for each person who was scored, or for each row that they came from."""
    import pandas as pd

    values = to_host(values) if is_array(values) else as_pandas(values)
    if not is_list(values) or getattr(values, "ndim", 1) != 1 or isinstance(values, Mapping | set):
        raise DataError(
            f"{option} must be a vector with a label for each person, or a table of them."
        )
    labels = persons.labels if isinstance(persons.labels, pd.Index) else pd.Index(persons.labels)
    has_others = is_pandas(values, "Series") and len(values) > len(labels)
    if has_others and values.index.is_unique and labels.isin(values.index).all():
        return values.loc[labels]
    if persons.kept is not None and len(values) == len(labels) + persons.n_dropped:
        return pd.Series(values).iloc[persons.kept]
    if len(values) != len(labels):
        raise DataError(
            f"{option} has {counted(len(values), 'value')}, and there are "
            f"{counted(len(labels), 'person')}. Give one for each, or a Series with their labels."
        )
    is_labelled = isinstance(persons.labels, pd.Index)
    return in_row_order(values, Table(None, labels), None, option) if is_labelled else values


def load_groups(groups: Any, scores: PersonScores) -> list[Levels]:
    """Each variable's groups, among the persons with finite scores."""
    found = []
    for name, values in _variables(groups).items():
        levels = levels_of(_for_each_person(values, scores.persons, "groups"), name)
        levels = in_sorted_order(levels.in_rows(scores.is_finite))
        if not 1 <= len(levels.labels) <= MOST_GROUPS:
            raise DataError(
                f"{quoted(name)} gives {len(levels.labels):,} groups, and it takes 1 to "
                f"{MOST_GROUPS:,}. Merge them, or cut a measure such as age into bands."
            )
        if n_without := int((levels.codes < 0).sum()):
            doubt(
                f"{counted(n_without, 'person')} with no value of {quoted(name)} count for "
                "everybody, and in none of its groups."
            )
        found.append(levels)
    return found
