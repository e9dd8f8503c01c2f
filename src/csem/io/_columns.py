"""Which column labels the persons."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from csem._data.ids import SAMPLE_ROWS, id_signs, named_like_id, named_like_person, of_repeats
from csem._doubts import Doubt, Gravity, doubt, hand_in
from csem._errors import DataError, listing, quoted
from csem._remedies import Remedy
from csem.io._layout import TableLayout
from csem.io._source import Source


def repeats_in(source: Source, name: str) -> list[Doubt]:
    labels = source.any_labels(name)
    if labels.is_unique or not (again := labels.duplicated() & (labels != "")).any():
        return []
    return [of_repeats(source.place(int(again.argmax()), name), labels[again].tolist())]


def _holds_persons(source: Source, name: str) -> bool:
    """Whether a column that is neither item nor id, and has repeats, probably names persons."""
    labels = source.any_labels(name)
    given, again = labels[labels != ""], labels.duplicated() & (labels != "")
    if named_like_person(name):
        return given.nunique() > 1
    # Names and dates may coincide by chance, but then not with the whole row.
    return given.nunique() >= 0.4 * len(given) and (
        named_like_id(name) or source.table[labels.isin(labels[again])].duplicated().any()
    )


def _among(
    source: Source, layout: TableLayout, names: Sequence[str], are_items: bool
) -> str | None:
    """If the columns `are_items` unless they label the persons, a doubt must stop the run."""
    if not names:
        return None
    head = source.at(slice(SAMPLE_ROWS))
    parsed = (layout.parse(head, names) if are_items else head.parse_all(names)).values()
    worded = [j for j, column in enumerate(parsed) if column.mostly_text]
    # Where no column has a name, the lack of one says nothing.
    bare = names[0] == source.columns[0] and names[0] in source.unnamed
    nameless = bare and source.columns[-1] not in source.unnamed
    rows = np.array([column.values for column in parsed], float).T
    sure, unsure = list[str](), list[str]()
    for j, sign in id_signs(names, rows, worded, nameless).items():
        name = names[j]
        distinct = head.any_labels(name).is_unique and source.any_labels(name).is_unique
        if distinct:
            (sure if sign != "numbers" or (bare and j == 0) else unsure).append(name)
        elif not are_items:
            hand_in(repeats_in(source, name) if _holds_persons(source, name) else [])
        elif sign == "name":
            again = int((labels := source.any_labels(name)).duplicated().argmax())
            raise DataError(
                f"{source.place(again, name)} looks like an id, but {quoted(labels[again])} "
                "occurs twice.",
                Remedy("If a row holds one score, give {}.", person=..., item=..., score=...),
                Remedy("If each row is to count as another person, use {}.", id=name),
                Remedy("To take some rows only, such as one occasion's, use {}.", where=...),
            )
    if not are_items:
        return next(iter([name for name in sure if named_like_id(name)] or sure), None)
    if len(sure) > 1:
        best = max(sure, key=named_like_person)
        raise DataError(
            f"{source.name}: each of {listing(sure)} could label the persons.",
            Remedy("Choose one, as with {}.", id=best, exclude=[n for n in sure if n != best]),
        )
    if unsure:
        raise DataError(
            f"{source.name}: column {quoted(unsure[0])} has a different whole number in every "
            "row, like an id.",
            Remedy("If it is one, use {}.", **{"exclude" if sure else "id": unsure[0]}),
            Remedy("If it is an item, name the items with {}.", items=...),
        )
    return next(iter(sure), None)


def id_column(
    source: Source, layout: TableLayout, names: Sequence[str], filtered: bool
) -> str | None:
    """The one that the user has named, or one among the possible items `names` or beside them."""
    if not isinstance(layout.id, bool | None):
        return source.find(layout.id, "id")
    if layout.id is False:
        return None
    chosen = layout.items is not None
    label = None if chosen else _among(source, layout, names, are_items=True)
    if label is None and (chosen or filtered or layout.exclude):
        taken = {*names, layout.conditioning, *layout.aside}
        label = _among(source, layout, [n for n in source.columns if n not in taken], False)
        label = label if chosen or filtered else None
    if label:
        doubt(
            f"Column {quoted(label)} labels the persons and is not an item.",
            *[Remedy("To choose another, use {}.", id=...)] * (not named_like_id(label)),
            gravity=Gravity.NOTE if named_like_id(label) else Gravity.WARNING,
        )
    return label
