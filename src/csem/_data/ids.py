"""Telling a column that labels persons from an item."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from csem._backend import Array
from csem._calls import Doubt, Elsewhere, Remedy, counted, listing, personal

SAMPLE_ROWS = 1000
OTHER_LABEL = "csem_other_label"
"""In the attrs of responses labelled by a running number: a column that may be the true id."""
_FEWEST_RESTARTS = 5
"""Almost any column tells apart the rows of a few repeated ids."""
_PERSON = re.compile(
    r"(id|ids|pid|uid|sid|person|persons|subject|subj|participant|respondent|student|examinee"
    r"|candidate|case|patient|user|pupil|record|row|rownames|index|obs|name|seqn|serial)"
    r"[ _.-]*(id|no|nr|num|number|code|name)?\.?",
    re.I,
)
_ANY_ID = re.compile(r"(?i:.*[ _.-]id|id[ _.-].*)|.*[a-z](Id|ID)")
_GROUP = re.compile(
    r"school|class|site|clinic|cent(er|re)|group|teacher|course|section|district|country|region"
    r"|hospital|ward|team|family|household|cluster|cohort|arm|condition|form|booklet|version"
    r"|test|quiz|survey|collector|rater|therapist|interviewer",
    re.I,
)
_ROW_NAMES = ("Unnamed: 0", "...1", "X")
"""What pandas and R call a first column that has no name."""

Sign = Literal["name", "text", "numbers"]


def named_like_person(name: Any) -> bool:
    """Whether it is named like `id`, `Person` or `student_no`."""
    return bool(_PERSON.fullmatch(str(name).strip()))


def named_like_id(name: Any) -> bool:
    """Whether it is named like a person, or like `ResponseId` or `school_id`."""
    return named_like_person(name) or bool(_ANY_ID.fullmatch(str(name).strip()))


def named_like_group(name: Any) -> bool:
    """Whether it is named like `clinic`, `school_id` or another label that persons share."""
    return bool(_GROUP.search(str(name)))


def _count_persons(rows: Array) -> Array:
    """The columns that have another whole number in each row, and are unlike the others."""
    n, ordered = len(rows), np.sort(rows, axis=0)
    low, high = ordered[0], np.fmax.reduce(rows, axis=0)
    with np.errstate(invalid="ignore"):
        distinct = (np.diff(ordered, axis=0) > 0).all(axis=0) & (rows % 1 == 0).all(axis=0)
    given = np.flatnonzero(np.isfinite(high - low))[:21]
    for j in np.flatnonzero(distinct).tolist():
        if n < 3 or not len(others := given[given != j]):
            distinct[j] = False
            continue
        span, level = np.median((high - low)[others]), np.median(high[others])
        counts = n > 5 and (np.diff(rows[:, j]) == 1).all()
        apart = low[j] > 10 * abs(level) + 10 or (n >= 12 and high[j] - low[j] > 5 * span)
        distinct[j] = counts or apart
    return distinct


def id_signs(
    names: Sequence[Hashable], rows: Array, worded: Collection[int] = (), nameless: bool = False
) -> dict[int, Sign]:
    """The columns that may label the persons, and what suggests it.

    `rows` are the table's first rows as numbers, `worded` the columns that are mostly text, and
    `nameless` says that the first column, unlike the others, has no name.
    """
    signs: dict[int, Sign] = dict.fromkeys(np.flatnonzero(_count_persons(rows)).tolist(), "numbers")
    signs |= dict.fromkeys(worded, "text")
    for j, name in enumerate(names):
        if named_like_id(name) or (j == 0 and (nameless or name in _ROW_NAMES)):
            signs[j] = "name"
    return dict(sorted(signs.items()))


def of_repeats(place: str, again: Sequence[Hashable]) -> Doubt:
    """`again` are the labels of the rows whose person has occurred before."""
    who = personal(listing(dict.fromkeys(again)))
    return Doubt(
        f"{place}: {who} occurs again, so {counted(len(again), 'row')} "
        "may repeat a person, as in overlapping exports or several occasions. Every row was used "
        "as another person; keep one for each.",
        Elsewhere("For occasions, use {}.", command="csem g-study", function="csem.g_study"),
        topic="repeated persons",
    )


def of_restarts(
    ids: Sequence[Hashable], labels: Any, others: Iterable[tuple[Hashable, Any]]
) -> Iterator[Doubt]:
    """Names the column, among `others`, in whose few levels the repeated `labels` are unique."""
    import pandas as pd

    if labels.is_unique or labels.duplicated().sum() < _FEWEST_RESTARTS:
        return
    persons = pd.factorize(labels, use_na_sentinel=False)[0]
    most_levels = 2 * np.bincount(persons).max()
    found = []
    for name, column in others:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        if len(levels) <= most_levels and pd.Index(persons * len(levels) + codes).is_unique:
            found.append(name)
    if found:
        site = next(filter(named_like_group, found), found[0])
        yield Doubt(
            f"The rows that share a value of {listing(ids)} differ in column {listing(found)}.",
            Remedy("If the ids restart in each of its levels, use {}.", id=[*ids, site]),
            Remedy("If its levels are occasions, choose one with {}.", where=...),
            topic="restarting ids",
        )
