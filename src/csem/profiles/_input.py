"""The subscales' responses, and the weights of every score."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, join, precise, to_host
from csem._backend.parts import Parts
from csem._calls import About, DataError, Remedy, Words, doubt, hand_in, listing, quoted
from csem._calls import options as check
from csem._data import AllChoices, Responses, load_responses
from csem._data.checks.keying import of_keying_by_subscale
from csem._data.checks.scales import unequal_scales
from csem._data.choosing import check_zero, chosen_columns, columns_at, recoded
from csem._data.column_groups import numbered_subscales
from csem._data.missing import count_answers
from csem._data.names import Names
from csem._data.subsets import (
    by_subscale,
    in_columns,
    named_rows,
    refuse_distributed,
    rows_at,
    rows_kept,
)
from csem._data.tables import Table

TOTAL = "total"
MOST_SUBSCALES = 100


class Battery(NamedTuple):
    responses: Responses
    """The responses to all subscales, one after the other."""
    parts: list[Responses]
    scores: list[str]
    """The subscales, the total, and then the composites."""
    weights: Array
    """(subscale, score)"""
    kept: Array
    """The persons' positions in the input."""

    @property
    def lengths(self) -> Array:
        return np.array([part.n_items for part in self.parts], float)


def _check_subscales(names: Sequence[str], sizes: Sequence[int], linked: bool) -> None:
    if len(names) > MOST_SUBSCALES:
        raise DataError(f"There are {len(names):,} subscales; the limit is {MOST_SUBSCALES}.")
    if TOTAL in names or len(set(names)) < len(names):
        raise DataError(
            About("subscales"),
            f"each needs a name of its own, and {TOTAL!r} is their sum. Rename one of "
            f"{listing(names)}.",
        )
    if linked and len(set(sizes)) > 1:
        raise DataError(
            About("linked"),
            f"linked subscales share their raters, tasks or items, so all need as many columns; "
            f"{listing(names)} have {listing(sizes)}. Correct them, or do not link them.",
        )


def _composites(composites: Any, names: Sequence[str]) -> Iterator[tuple[str, Array]]:
    example = {"gap": {names[0]: 1, names[1]: -1}}
    if not isinstance(composites, Mapping) or not all(
        hasattr(weights, "items") for weights in composites.values()
    ):
        raise DataError(f"composites must give each name its weights, as in {example}.")
    known, taken = Names(names, "The analysis", "subscale"), {*names, TOTAL}
    for name, given in ((str(name), given) for name, given in composites.items()):
        if name in taken:
            raise DataError(f"The composite {name!r} is named like another score. Rename it.")
        taken.add(name)
        weights = np.zeros(len(names))
        for subscale, weight in given.items():
            position = names.index(known.find(subscale, "composites"))
            weights[position] += check.number(f"The weight of {subscale!r} in {name!r}", weight)
        if not weights.any():
            raise DataError(f"Every weight of the composite {name!r} is 0. Give it others.")
        yield name, weights


def _recoded(table: Table, spans: Sequence[range], choices: AllChoices) -> Table:
    """Subscales may have scales of their own, so an item is reversed within its subscale's."""
    if choices.get("reverse") is None and choices.get("missing") is None:
        return table
    turned = Names(table.columns or (), "The subscales").expand(choices.get("reverse"), "reverse")
    blocks: list[Table] = []
    for part in (columns_at(table, span) for span in spans):
        own: Any = choices | {"reverse": [n for n in part.columns or () if n in turned]}
        blocks += recoded(Parts([part]), Names(part.columns or (), "data"), own).items
    with precise(table.values):
        return table._replace(values=join([block.values for block in blocks], axis=1))


def _answers(table: Table, spans: Sequence[range]) -> list[Any]:
    with precise(table.values):
        return [count_answers(columns_at(table, span).values, 1, None) for span in spans]


def _with_two_in_each(table: Table, spans: Sequence[range]) -> Array:
    lacks = np.array([to_host(n) < 2 for n, _, _ in _answers(table, spans)])
    if (dropped := lacks.any(axis=0)).any():
        worst = spans[lacks.sum(axis=1).argmax()][0]
        doubt(
            f"Dropped {dropped.sum():,} of {dropped.size:,} rows with fewer than 2 responses in "
            f"some subscale: {named_rows(table, dropped)}. Most lack them in the one that starts "
            f"with column {quoted((table.columns or ())[worst])}."
        )
    return np.flatnonzero(~dropped)


def _loaded(
    table: Table, spans: Sequence[range], linked: bool, choices: AllChoices
) -> tuple[Responses, Array]:
    """The checked responses, and the positions of the rows that are kept."""
    na_action, n_rows = choices.get("na_action", "listwise"), table.values.shape[0]
    why: Words = ["Linked subscales need complete rows."] if linked else []
    if na_action == "listwise" and not linked:
        why = [Remedy("{} keeps those with 2 responses in every subscale.", na_action="available")]
    missing_answers = na_action == "available" and n_rows and not linked
    kept = _with_two_in_each(table, spans) if missing_answers else np.arange(n_rows)
    responses = load_responses(
        rows_at(table, kept),
        na_action=na_action,
        why_listwise=why,
        keying=False,
        scale=choices.get("scale"),
    )
    return replace(responses, input_sizes=[n_rows]), kept[rows_kept(responses)]


def _scored_zero(part: Responses, answers: tuple[Any, ...], scale: Any) -> Responses:
    """0 may be a possible score in some subscales only."""
    _, answered, sums = answers
    if n_missing := int(part.n_persons * part.n_items - answered.sum()):
        check_zero(sums.low, sums.high, scale)
    return replace(part, n_missing=n_missing)


def _check_part(name: str, part: Responses) -> None:
    if not part.moments.total_variance > 0 and (
        not part.missing_answers or (part.low == part.high).all()
    ):
        raise DataError(
            f"Everybody has the same total on the subscale {name!r}, so it has no precision to "
            "estimate. Leave it out, or check how its items are keyed."
        )
    if scales := unequal_scales(part.spread, part.items):
        doubt(
            f"The items of the subscale {quoted(name)} are on different scales: {scales}. They "
            "were treated as draws from one pool, which overstates its error. Make a subscale of "
            "each kind, and their sum a composite."
        )


def load_battery(
    data: Any, subscales: Any, composites: Any, linked: bool, choices: AllChoices
) -> Battery:
    refuse_distributed("subscores", data)
    data = chosen_columns(data, choices.get("id"), choices.get("exclude"))
    table, sizes, given = by_subscale(data, subscales, "subscales", sizes=True)
    names = given or numbered_subscales(len(sizes))
    _check_subscales(names, sizes, linked)
    weights = dict(zip(names, np.eye(len(names)), strict=True)) | {TOTAL: np.ones(len(names))}
    weights |= _composites({} if composites is None else composites, names)
    starts = list(accumulate(sizes, initial=0))
    spans = [range(*ends) for ends in pairwise(starts)]
    responses, kept = _loaded(table := _recoded(table, spans, choices), spans, linked, choices)
    parts = [in_columns(responses, span) for span in spans]
    if responses.n_missing and not responses.missing_answers:
        filled = zip(parts, _answers(table, spans), strict=True)
        parts = [_scored_zero(*each, choices.get("scale")) for each in filled]
    for name, part in zip(names, parts, strict=True):
        _check_part(name, part)
    hand_in(of_keying_by_subscale(responses, parts))
    return Battery(responses, parts, list(weights), np.column_stack(list(weights.values())), kept)
