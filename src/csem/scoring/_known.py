"""Items whose parameters are known: their metric, and which column of the data each one is."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csem._backend import Array, precise
from csem._calls import About, DataError, Gravity, Remedy, doubt, listing, quoted
from csem._data.names import Names, as_text
from csem._maths.polynomials import is_possible
from csem._models.bank import FittedItems, ItemBank
from csem.irt import (
    SCALING,
    Origin,
    load_bank,
    lowest_responses,
    origin_of,
    population_of,
    source_of,
)
from csem.scoring import _grids
from csem.scoring._answers import CodedAnswers
from csem.scoring._estimators import ReportedScale, Scoring
from csem.scoring._input import Given

HIGHEST_CATEGORY = 126
"""A category must fit in a byte."""


def _scaling_of(items: Any, scaling: float | None) -> float:
    if isinstance(items, FittedItems) and scaling not in (None, 1):
        raise DataError(About("scaling"), "a fit is in logits. Leave it out.")
    if scaling is None and not origin_of(items).logits:
        raise DataError(
            "The item parameters do not tell their metric, and every θ depends on it. Look it up "
            "in the program that estimated them.",
            Remedy("If they are in logits (D = 1), use {}.", scaling=1),
            Remedy("If they are in the normal metric, use {}.", scaling=SCALING),
        )
    return 1.0 if scaling is None else scaling


def _doubt_start(origin: Origin, given: Given | None) -> None:
    """Answers that count from 1 pass for answers from 0, as long as nobody gave the highest."""
    if given is not None and given.low.min() != 1:
        return
    from_one = Remedy("If they count from 1, use {}.", lowest=1)
    from_zero = Remedy("If they count from 0, confirm it with {}.", lowest=0)
    if origin.counts_from_one and given is not None:
        raise DataError(
            "No response is 0, and PROMIS answers usually count from 1.", from_one, from_zero
        )
    if origin.counts_from_one:
        words = (
            "The totals are of answers that count from 0, but PROMIS answers usually count from 1."
        )
        doubt(words, from_one, from_zero)
    elif given is not None:
        doubt("The responses were taken to count from 0, but none is 0.", from_one, from_zero)


def load_scoring(
    items: Any,
    scaling: float | None,
    mean: float | None,
    sd: float | None,
    scale: ReportedScale,
    lowest: int | None,
    given: Given | None = None,
) -> Scoring:
    """The whole bank, on the host. The `given` responses may show where its items start."""
    with precise(*source_of(items)):
        bank = load_bank(items, _scaling_of(items, scaling))
    if bank.is_batch:
        raise DataError("Scoring takes one table of items, not a batch.")
    starts = lowest_responses(bank, lowest)
    if lowest is None and bank.lowest is None and (bank.n_categories > 2).any():
        _doubt_start(origin_of(items), given)
    return Scoring(replace(bank.on_host(), lowest=starts), *population_of(items, mean, sd), scale)


def _only_count(names: Sequence[Hashable], first: int, stem: str = "") -> bool:
    return all(as_text(name) == f"{stem}{first + j}" for j, name in enumerate(names))


def _go_by_position(columns: Sequence[Hashable], names: Sequence[Hashable], n_unknown: int) -> bool:
    """Whether one of the two has no names. Numbers are names too, if both have the same ones."""
    if not n_unknown and len(columns) == len(names):
        return False
    if _only_count(columns, 0) or _only_count(columns, 1, "column"):
        return True
    if any(isinstance(column, str) for column in columns):
        return n_unknown == len(columns) and (_only_count(names, 0) or _only_count(names, 1))
    # Numbered columns count from 0, and the rows of a table without names from 1.
    return _only_count(names, 1) or (n_unknown > 0 and _only_count(names, 0))


def item_of_each_column(given: Given, names: Sequence[Hashable]) -> Array:
    """By name where both have names, and otherwise by position."""
    columns, known = given.items, Names(names, "items", "item")
    if len(known.position) < len(names):
        twice = [name for j, name in enumerate(known.texts) if known.position[name] != j]
        raise DataError(f"items has several rows for {listing(twice)}. Keep one for each item.")
    unknown = [column for column in columns if not known.has(as_text(column))]
    if not given.is_long and _go_by_position(columns, names, len(unknown)):
        if len(columns) != len(names):
            raise DataError(
                f"The data have {len(columns):,} columns and there are {len(names):,} items. They "
                "can be matched only by position, since one of the two has no names. Give both the "
                "items' names, or give a column for each item.",
                Remedy("Leave other columns out with {}.", exclude=...),
            )
        doubt("The items were matched to the columns by position.", gravity=Gravity.NOTE)
        return np.arange(len(names))
    if unknown:
        raise DataError(
            f"There are no parameters for {listing(unknown)}; the items are {listing(names, 5)}. "
            "Give both the same names.",
            Remedy("Or leave it out with {}.", exclude=unknown if len(unknown) <= 100 else ...),
        )
    positions = np.array([known.position[as_text(known.find(c, "items"))] for c in columns])
    if len(shared := np.flatnonzero(np.bincount(positions)[positions] > 1)):
        which = listing(columns[j] for j in shared.tolist())
        raise DataError(f"The columns {which} name one item. Keep one of them.")
    return positions


def _refuse_response(given: Given, bank: ItemBank, where: str, j: int, value: float) -> None:
    low, top = bank.lowest[j], bank.lowest[j] + bank.n_categories[j] - 1
    is_whole, start = value % 1 == 0, given.low.min()
    shift = start - bank.lowest.min()
    would_fit = shift and (given.high - shift < bank.lowest + bank.n_categories).all()
    raise DataError(
        f"data holds {value:g} in {where}, but the categories of item {quoted(bank.names[j])} are "
        f"the whole numbers from {low} to {top}.",
        Remedy("If the lowest category is coded so, use {}.", lowest=start)
        if is_whole and would_fit
        else "",
        Remedy("If it is a missing code, use {}.", missing=[value]) if is_whole else "",
        "If nobody gave that response in the calibration, recode it as its neighbour."
        if value in (low - 1, top + 1)
        else "Otherwise correct it.",
    )


def answers_to(given: Given, bank: ItemBank) -> CodedAnswers:
    """`bank` has the items of the columns, in their order."""
    if bank.n_categories.max() > HIGHEST_CATEGORY + 1:
        raise DataError(
            f"An item has {bank.n_categories.max():,} categories, and the limit is "
            f"{HIGHEST_CATEGORY + 1}. Merge them."
        )
    if found := given.first_offence(bank.lowest, bank.lowest + bank.n_categories - 1):
        _refuse_response(given, bank, *found)
    answers = given.coded(bank.lowest, bank.n_categories, None)
    unused = ~is_possible(_grids.log_probabilities(bank, np.zeros(1))[:, 0])
    if unused.any() and len(chosen := np.flatnonzero(unused * answers.counts_among(unused))):
        j = bank.item_of_outcome[chosen[0]]
        raise DataError(
            f"Somebody gave the response {bank.lowest[j] + bank.category_of_outcome[chosen[0]]} to "
            f"item {quoted(bank.names[j])}, which nobody gave in the fit, so it has no "
            "probability. Recode it as its neighbour."
        )
    return answers
