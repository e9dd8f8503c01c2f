"""Each person's scores at the two occasions of a retest, and what their items tell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csem._backend import Array, Place, block_length, map_rows, precise, to_host
from csem._calls import DataError, Remedy, doubt, gathering, quoted
from csem._data import AllChoices, Responses
from csem._data.checked import Spread
from csem._data.checks.scales import on_a_shorter_scale, unequal_scales
from csem._data.choosing import columns_at, ends_of
from csem._data.loading import Needs, checked_table
from csem._data.subsets import named_rows, rows_at
from csem._data.tables import Table
from csem._present.words import some_of
from csem.change._input import (
    among,
    answered,
    checked,
    examine_items,
    examined_totals,
    names_of_totals,
)
from csem.change._pairing import TOTAL, Paired
from csem.change._retest import kernels as k
from csem.classical import alpha

if TYPE_CHECKING:
    import pandas as pd

FEWEST_PERSONS = 3


class RetestScores(NamedTuple):
    paired: Paired
    names: list[str]
    first: Array
    second: Array
    """(persons, scores), with NaN where a person lacks one."""
    occasions: Sequence[Responses] = ()
    of_items: pd.DataFrame | None = None
    """By score: floor, ceiling and alpha; and n_items, lowest and highest. None for totals."""


def require_persons(n: int, name: str) -> None:
    if n < FEWEST_PERSONS:
        raise DataError(
            f"At least {FEWEST_PERSONS} persons are needed who have the score {quoted(name)} both "
            f"times; there are {n}.",
        )


def given_totals(paired: Paired, na_action: str) -> RetestScores:
    names = names_of_totals(paired)
    for j, name in enumerate(names):
        require_persons(len(examined_totals(paired.in_columns([j]), name, na_action).kept), name)
    paired = paired.in_rows(answered(paired)[2] > 0)
    return RetestScores(paired, names, paired.first.values, paired.second.values)


def _possible_answers(
    occasions: Sequence[Responses],
    subscales: Mapping[str, list[int]],
    scale: Sequence[float] | None,
) -> tuple[Array, Array]:
    """Each item's lowest and highest: those of its subscale, unless that mixes scales.

    The `scale` counts for each subscale whose answers lie within it.
    """
    low = np.min([each.low for each in occasions], axis=0)
    high = np.max([each.high for each in occasions], axis=0)
    others = np.setdiff1d(range(len(low)), [j for group in subscales.values() for j in group])
    spread, stated = occasions[0].spread, None if scale is None else ends_of(scale)
    for group in [*subscales.values(), others] if len(others) else subscales.values():
        if not on_a_shorter_scale(Spread(*(values[group] for values in spread))).any():
            least, most = low[group].min(), high[group].max()
            if stated and stated[0] <= least and most <= stated[1]:
                least, most = stated
            low[group], high[group] = least, most
    return low, high


def _alpha(table: Table) -> float:
    """NaN where it is not defined, as if all have one total. The items have been examined."""
    with gathering():
        try:
            return float(alpha(checked_table(table, "available")[0]).alpha)
        except DataError:
            return math.nan


def _doubt_lacking(paired: Paired, names: Sequence[str], lacks: Array, na_action: str) -> None:
    if not lacks.any():
        return
    counts = (
        f"{n:,} for {quoted(name)}" for name, n in zip(names, lacks.sum(axis=0), strict=True) if n
    )
    numbers = some_of(counts, 8)
    who = named_rows(paired.first, lacks.any(axis=1))
    if na_action == "listwise":
        doubt(
            f"Persons were left out of the scores with a missing answer ({numbers}): {who}.",
            Remedy("{} prorates a score from half of its items.", na_action="available"),
        )
    else:
        doubt(
            "Persons who answered under half of a score's items at an occasion were left out of "
            f"it ({numbers}): {who}."
        )


def _doubt_scales(occasions: Sequence[Responses], na_action: str) -> None:
    if scales := unequal_scales(occasions[0].spread, occasions[0].items):
        prorates = na_action == "available" and any(each.missing_answers for each in occasions)
        doubt(
            f"Items are on different scales: {scales}. The alpha of a score that mixes them tends "
            "to be too low.",
            "Prorating such a score adds error, which lowers its ICCs too." if prorates else "",
        )


def from_items(
    paired: Paired, subscales: Mapping[str, list[int]], choices: AllChoices
) -> RetestScores:
    import pandas as pd

    na_action = choices["na_action"]
    if na_action != "fail":
        paired = among(paired, answered(paired)[:2].min(axis=0) > 0, "an empty occasion")
    require_persons(len(paired.kept), TOTAL)
    keeps_gaps = choices | {"na_action": "available" if na_action == "listwise" else na_action}
    occasions = checked(paired, keeps_gaps, Needs(by_person=1))
    examine_items(*occasions, subscales)
    _doubt_scales(occasions, na_action)
    x, y = (each.whole("retest").values for each in occasions)
    groups = {TOTAL: list(range(x.shape[1])), **subscales}
    membership = np.array([np.isin(range(x.shape[1]), group) for group in groups.values()], float).T
    n_items = membership.sum(axis=0)
    least = np.ceil(n_items / 2) if na_action == "available" else n_items
    low, high = _possible_answers(occasions, subscales, choices.get("scale"))
    with precise(x):
        place = Place.of(x)
        weights, length = place.floats(membership), block_length(place, x.shape[1])
        summed = partial(k.totals, membership=weights, least=place.floats(least))
        first, second = (map_rows(summed, each, length=length) for each in (x, y))
        extreme = partial(
            k.at_the_ends, membership=weights, low=place.floats(low), high=place.floats(high)
        )
        differences = second - first
        at_floor, at_ceiling = map_rows(extreme, x, length=length)
        floor, ceiling = to_host(
            (k.shares(at_floor, differences), k.shares(at_ceiling, differences))
        )
        lacks = to_host(place.xp.isnan(differences))
    _doubt_lacking(paired, list(groups), lacks, na_action)
    alphas = []
    for (name, group), lacking in zip(groups.items(), lacks.T, strict=True):
        require_persons(int((~lacking).sum()), name)
        alphas.append(_alpha(rows_at(columns_at(Table(x), group), np.flatnonzero(~lacking))))
    columns = {"floor": floor.astype(float), "ceiling": ceiling.astype(float), "alpha": alphas}
    columns |= {"n_items": n_items.astype(int), "lowest": low @ membership}
    of_items = pd.DataFrame(columns | {"highest": high @ membership}, list(groups))
    return RetestScores(paired, list(groups), first, second, occasions, of_items)
