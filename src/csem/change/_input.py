"""The scores of two paired occasions: from their items, or as totals."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from csem._backend import Array, Place, block_length, join, map_blocks, precise, to_host
from csem._calls import About, DataError, Doubt, Gravity, Remedy, doubt, hand_in, listing, quoted
from csem._data import AllChoices, Responses
from csem._data.checks.codes import of_outer_codes
from csem._data.checks.examine import examine
from csem._data.checks.keying import item_rest, of_keying_by_subscale
from csem._data.choosing import columns_at
from csem._data.column_groups import column_groups, group_names, numbered_subscales
from csem._data.loading import Needs, checked_table, require_responses
from csem._data.missing import count_answers
from csem._data.names import as_text
from csem._data.subsets import named_rows
from csem._data.tables import Table
from csem.change import _kernels as k
from csem.change._pairing import TOTAL, Paired

MOST_SCORES, _FEWEST_STABLE = 100, 30


def _check_names(names: Sequence[str]) -> None:
    if len(names) > MOST_SCORES:
        raise DataError(f"There are {len(names):,} scores; the limit is {MOST_SCORES}.")
    if len(set(names)) < len(names):
        raise DataError(f"Each score needs a name of its own. Rename one of {listing(names)}.")


def subscales_of(paired: Paired, spec: Any) -> dict[str, list[int]]:
    """The columns of each subscale. `spec` names them as the first occasion does."""
    if spec is None:
        return {}
    if paired.are_totals:
        raise DataError(About("subscales"), "with totals, each column is a score. Leave it out.")
    items = list(paired.first.columns or ())
    groups = column_groups(spec, items, "subscales", sizes=True)
    names = group_names(spec, items, groups) or numbered_subscales(len(groups))
    _check_names([TOTAL, *names])
    if others := np.setdiff1d(range(len(items)), np.concatenate(groups)).tolist():
        doubt(
            f"Column {listing(items[j] for j in others)} is in no subscale, and counts in the "
            "total alone.",
            gravity=Gravity.NOTE,
        )
    return dict(zip(names, groups, strict=True))


def _shared_words(first: Hashable, second: Hashable) -> str:
    """mood_t1 and mood_t2 are the score mood."""
    a, b = (re.split(r"[_. -]+", as_text(name)) for name in (first, second))
    return as_text(first) if a == b else "_".join(word for word in a if word in b)


def names_of_totals(paired: Paired) -> list[str]:
    first, second = list(paired.first.columns or ()), list(paired.second.columns or ())
    if first == list(range(len(first))):  # The columns of an array.
        return [TOTAL] if len(first) == 1 else [f"score_{j + 1}" for j in range(len(first))]
    names = list(map(_shared_words, first, second))
    if len(names) == 1:
        return [names[0] or TOTAL]
    if not all(names) or len(set(names)) < len(names):
        names = list(map(as_text, first))
    _check_names(names)
    return names


def main_score(names: Sequence[str]) -> str:
    """The score that an answer is about: the one called total, or else the first."""
    return next((name for name in names if name.lower() == TOTAL), names[0])


def answered(paired: Paired) -> Array:
    """(3, persons), on the host: how many items each answered first, second and both times."""
    x, y = paired.first.values, paired.second.values
    if not x.shape[0]:
        return np.zeros((3, 0), int)
    with precise(x):
        length = block_length(Place.of(x), x.shape[1])
        return to_host(map_blocks(k.answered_both, x, y, length=length)).T


def among(paired: Paired, usable: Array, lack: str) -> Paired:
    """Without the persons who are not `usable`, because of their `lack`."""
    if usable.all():
        return paired
    for table in (paired.first, paired.second):
        require_responses(count_answers(table.values, 1, None)[1], table.columns or ())
    doubt(
        f"Dropped {(~usable).sum():,} of {len(usable):,} persons with {lack}: "
        f"{named_rows(paired.first, ~usable)}."
    )
    return paired.in_rows(usable)


def require_sample(paired: Paired, fewest_persons: int) -> None:
    needed = {"persons": (len(paired.kept), fewest_persons)}
    if paired.stable is not None:
        needed["stable persons"] = paired.stable.sum(), _FEWEST_STABLE
    for who, (n, fewest) in needed.items():
        if n < fewest:
            raise DataError(
                f"The error is estimated from the sample, which takes {fewest} {who} with both "
                f"occasions; there are {n}. To judge one patient, append their row to a retest "
                "sample.",
                Remedy(
                    "Or give totals, and a manual's {reliability} and {sd}.",
                    reliability=...,
                    sd=...,
                ),
            )


def checked(paired: Paired, choices: AllChoices, needs: Needs) -> tuple[Responses, Responses]:
    """Each occasion's table, whose rows must all have what the analysis `needs`."""
    na_action, scale = choices["na_action"], choices.get("scale")
    first, second = (
        checked_table(table, na_action, needs=needs, scale=scale)[0]
        for table in (paired.first, paired.second)
    )
    return first, second


def _of_recoding(first: Responses, second: Responses) -> Iterator[Doubt]:
    """A form that was scored otherwise the second time makes everybody change."""
    ends = np.array([(each.low.min(), each.high.max()) for each in (first, second)])
    low_shift, high_shift = ends[1] - ends[0]
    if low_shift == high_shift != 0 and not (ends % 1).any() and np.ptp(ends[0]) <= 10:
        yield Doubt(
            f"Responses run from {ends[0, 0]:g} to {ends[0, 1]:g} at the first occasion, and from "
            f"{ends[1, 0]:g} to {ends[1, 1]:g} at the second. If they were scored differently, "
            "that was taken for change: score both alike.",
            gravity=Gravity.GRAVE,
        )
    r = np.array([item_rest(each).correlation for each in (first, second)])
    sure = 2.5 / first.n_persons**0.5
    if turned := np.flatnonzero((r.min(axis=0) < -sure) & (r.max(axis=0) > sure)).tolist():
        yield Doubt(
            f"Item {listing(first.items[j] for j in turned)} correlates negatively with the rest "
            "at one occasion only. If it was reversed only once, that was taken for change: score "
            "both alike.",
            gravity=Gravity.GRAVE,
            topic="keying",
        )


def _part(responses: Responses, positions: Sequence[int]) -> Responses:
    table = Table(responses.parts.items[0].values, None, responses.items)
    return checked_table(columns_at(table, positions), "available", needs=Needs(by_person=1))[0]


def _of_keying(responses: Responses, subscales: Mapping[str, list[int]]) -> Iterator[Doubt]:
    parts = {name: _part(responses, group) for name, group in subscales.items()}
    order = [j for group in subscales.values() for j in group]
    yield from of_keying_by_subscale(_part(responses, order), list(parts.values()))
    m, opposed = responses.moments, []
    for name, group in subscales.items():
        own = parts[name].moments.total_variance
        with_rest = m.total_covariances[group].sum() - own
        rest = m.total_variance - own - 2 * with_rest
        is_all = len(group) == responses.n_items
        if not is_all and with_rest < -2.5 * np.sqrt(abs(own * rest) / responses.n_persons):
            opposed.append(name)
    if opposed:
        yield Doubt(
            f"The subscale {listing(opposed)} correlates negatively with the other items, so the "
            "total of all items means little. The subscales' own results hold.",
            Remedy("If one is keyed the other way, reverse its items with {}.", reverse=...),
            topic="opposed subscales",
        )


def examine_items(first: Responses, second: Responses, subscales: Mapping[str, list[int]]) -> None:
    """Subscales may correlate negatively, so with them an item is held against its own."""
    hand_in(_of_recoding(first, second))
    for responses in (first, second):
        hand_in(examine(responses, keying=not subscales, scales=None))
        hand_in(_of_keying(responses, subscales) if subscales else [])


def examined_totals(paired: Paired, name: str, na_action: str) -> Paired:
    """One column of totals, for the persons who have it both times."""
    if na_action != "fail":
        paired = among(paired, answered(paired)[2] > 0, f"no {quoted(name)} at an occasion")
    if len(paired.kept):
        with precise(paired.first.values):
            values = join([paired.first.values, paired.second.values], axis=1)
        columns = [*(paired.first.columns or ()), *(paired.second.columns or ())]
        both = Table(values, paired.first.rows, columns)
        hand_in(
            of_outer_codes(checked_table(both, "fail", needs=Needs(persons=1))[0], np.arange(2))
        )
    return paired


def column(table: Table) -> Array:
    """The values of a table with one column."""
    with precise(table.values):
        return table.values[:, 0]


def moments_of(first: Array, second: Array, marked: Array | None = None) -> k.ScoreMoments:
    """As Python's floats. They are those of the `marked` persons, or of everybody."""
    with precise(first):
        weight = Place.of(first).floats(np.ones(first.shape[0]) if marked is None else marked)
        return k.ScoreMoments(*map(float, to_host(k.score_moments(first, second, weight))))
