"""From one row a response to persons × items."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import DataError, Elsewhere, Remedy, Words, hand_in, listing, personal, quoted
from csem._data.labels import Levels, levels_of, spelling_key, stray_labels, with_level
from csem.io._cells.meaning import distinct_cells, tidy
from csem.io._cells.source import Source, check_shape, from_frame
from csem.io._select.layout import TableLayout, candidates, label_columns
from csem.io._select.scoring import scores_of


def _g_study(sentence: str, facets: Sequence[str], scores: Sequence[str]) -> Elsewhere:
    words = ["--design", " x ".join(facets), "--person", facets[0]]
    words += [word for score in scores for word in ("--score", score)]
    return Elsewhere(sentence, command=f"csem g-study {shlex.join(words)}", function="csem.g_study")


def _for_repeats(source: Source, cells: pd.Index, used: Sequence[str]) -> Words:
    """Another column may tell apart the rows of one person and item."""
    repeated, found = cells.duplicated(keep=False), []
    for name in (n for n in source.columns if n not in used):
        codes, distinct = distinct_cells(source.table[name][repeated])
        if pd.MultiIndex.from_arrays([cells[repeated], codes]).is_unique:
            found.append((len(distinct), name))
    if not found:
        return ["Remove one.", Remedy("Or choose rows with {}.", where=...)]
    facet = min(found)[1]
    (level,) = source.any_labels(facet)[[int(repeated.argmax())]].tolist()
    return [
        f"They differ in column {quoted(facet)}, so that may be a further facet.",
        Remedy("Take one of its levels with {}.", where=with_level(facet, level, "==")),
        _g_study("For all of them, use {}.", [*used[:2], facet], used[2:]),
        Remedy(
            "If the ids restart in each of its levels, use {} instead.", person=f"{facet},{used[0]}"
        ),
    ]


class Listed(NamedTuple):
    """A score for each row of the source, of which no two have the same person and item."""

    persons: Levels
    items: Levels
    scores: Array
    chosen: list[str]
    """The items that are to be analysed."""


def listed(source: Source, layout: TableLayout) -> Listed:
    given = {"person": layout.person, "item": layout.item, "score": layout.score}
    if absent := [option for option, name in given.items() if not name]:
        raise DataError(
            "A long table needs a person, an item and a score column.",
            Remedy("Add {}.", **dict.fromkeys(absent, ...)),
        )
    ids = label_columns(source, layout.person, "person")
    item = source.find(layout.item, "item")
    person = ids[-1]
    if len(scores := source.names.expand(layout.score, "score")) > 1:
        raise DataError(
            f"The score columns {listing(scores)} are a second facet beside {quoted(item)}, and "
            "this analysis has one. Take one column at a time.",
            _g_study("For all of them, use {}.", [person, item, "criterion"], scores),
        )
    persons = levels_of(source.joint_labels(ids), person, of_persons=True)
    items = levels_of(source.labels(item), item)
    hand_in([*stray_labels(persons, of_persons=True), *stray_labels(items, of_persons=False)])
    cells = pd.Index(persons.codes * len(items.labels) + items.codes)
    if not cells.is_unique:
        again = int(cells.duplicated().argmax())
        who = personal(quoted(persons.labels[persons.codes[again]]))
        raise DataError(
            f"{source.name}, {source.line(int((cells == cells[again]).argmax()))} and "
            f"{source.line(again)} both score person {who} on item "
            f"{quoted(items.labels[items.codes[again]])}.",
            *_for_repeats(source, cells, (person, item, *scores)),
        )
    values = scores_of(source, layout, scores)[scores[0]]
    own = list(map(tidy, items.labels))
    every = own
    if source.whole:  # The options may name items that only other parts have.
        spelt = dict(zip(map(spelling_key, own), own, strict=True))
        labels = map(tidy, source.whole.distinct_labels(item))
        every = list(dict.fromkeys(spelt.get(spelling_key(name), name) for name in labels if name))
    header = from_frame(pd.DataFrame(np.empty((0, len(every))), columns=every), source.name)
    chosen = candidates(header, replace(layout, id=None, conditioning=None, aside=()), [])
    return Listed(
        persons,
        items._replace(labels=pd.Index(own if source.whole else header.columns)),
        values,
        chosen,
    )


def widened(source: Source, layout: TableLayout) -> tuple[pd.DataFrame, Array]:
    persons, items, scores, chosen = listed(source, layout)
    check_shape(f"{source.name}, as a wide table,", len(persons.labels), len(items.labels))
    values = np.full((len(persons.labels), len(items.labels)), np.nan)
    values[persons.codes, items.codes] = scores
    wide = pd.DataFrame(values, persons.labels.rename("person"), items.labels.tolist(), copy=False)
    return wide.reindex(columns=chosen), persons.codes
