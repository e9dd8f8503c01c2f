"""Which column labels the persons."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from csem._calls import DataError, Doubt, Gravity, Remedy, doubt, hand_in, listing, personal, quoted
from csem._data.ids import (
    SAMPLE_ROWS,
    Sign,
    id_signs,
    named_like_group,
    named_like_id,
    named_like_person,
    of_repeats,
    of_restarts,
)
from csem._data.matching import only_counts_rows
from csem.io._cells.meaning import Parsed
from csem.io._cells.source import Source
from csem.io._select.layout import TableLayout, label_columns

_ACCOUNT = re.compile(r".*(mail|user ?name|login).*|mrn", re.I)


def _of_restarts(source: Source, ids: Sequence[str], items: Collection[str]) -> Iterator[Doubt]:
    labels = source.joint_labels(ids, complete=False)
    others = (name for name in source.columns if name not in items and name not in ids)
    return of_restarts(ids, labels, ((name, source.any_labels(name)) for name in others))


def repeats_in(source: Source, ids: Sequence[str], items: Collection[str]) -> list[Doubt]:
    """The rows whose person has occurred before, and any column that tells them apart."""
    labels = source.joint_labels(ids, complete=False)
    if labels.is_unique or not (again := labels.duplicated() & (labels != "")).any():
        return []
    place = source.place(int(again.argmax()), ids[-1])
    return [of_repeats(place, labels[again].tolist()), *_of_restarts(source, ids, items)]


def _holds_persons(source: Source, name: str, has_other_id: bool) -> bool:
    """Whether a column that is neither item nor id, and has repeats, probably names persons."""
    labels = source.any_labels(name)
    given = labels[labels != ""]
    again = labels.duplicated() & (labels != "")
    only_id = named_like_id(name) and not has_other_id and not named_like_group(name)
    if named_like_person(name) or _ACCOUNT.fullmatch(name) or only_id:
        return given.nunique() > 1
    # Names and dates may coincide by chance, but then not with the whole row.
    return given.nunique() >= 0.4 * len(given) and (
        named_like_id(name) or source.table[labels.isin(labels[again])].duplicated().any()
    )


def _true_ids(source: Source, names: Sequence[str]) -> list[str]:
    """The columns that are named like an id or an account, and do not just count the rows."""
    named = (name for name in names if named_like_id(name) or _ACCOUNT.fullmatch(name))
    return [name for name in named if not only_counts_rows(source.any_labels(name), 1)]


def label_beside_running_number(source: Source, ids: Sequence[str]) -> str | None:
    """If the `ids` only count the rows, and so label nobody in another file: a better column."""
    if len(ids) != 1 or not only_counts_rows(source.any_labels(ids[0]), 1):
        return None
    others = _true_ids(source, source.columns)
    return next((name for name in others if source.any_labels(name).is_unique), None)


def _signs(source: Source, names: Sequence[str], parsed: Mapping[str, Parsed]) -> dict[str, Sign]:
    """The columns that may label the persons, judged by their `parsed` first rows."""
    if not names:
        return {}
    worded = [j for j, column in enumerate(parsed.values()) if column.mostly_text]
    # Where no column has a name, the lack of one says nothing.
    bare = names[0] == source.columns[0] and names[0] in source.unnamed
    nameless = bare and source.columns[-1] not in source.unnamed
    rows = np.array([column.values for column in parsed.values()], float).T
    signs = id_signs(names, rows, worded, nameless)
    if bare and signs.get(0) == "numbers":
        signs[0] = "text"  # As sure a sign.
    return {names[j]: sign for j, sign in signs.items()}


def _is_distinct(source: Source, head: Source, name: str) -> bool:
    return head.any_labels(name).is_unique and source.any_labels(name).is_unique


def _among_items(source: Source, layout: TableLayout, names: Sequence[str]) -> str | None:
    """These columns are items unless they label the persons, so a doubt must stop the run."""
    head = source.at(slice(SAMPLE_ROWS))
    sure, unsure = list[str](), list[str]()
    for name, sign in _signs(source, names, layout.parse(head, names)).items():
        if _is_distinct(source, head, name):
            (unsure if sign == "numbers" else sure).append(name)
        elif sign == "name":
            hand_in(_of_restarts(source, [name], ()))
            again = int((labels := source.any_labels(name)).duplicated().argmax())
            raise DataError(
                f"{source.place(again, name)} looks like an id, but "
                f"{personal(quoted(labels[again]))} occurs twice.",
                Remedy("If a row holds one score, give {}.", person=..., item=..., score=...),
                Remedy("If each row is to count as another person, use {}.", id=name),
                Remedy("To take some rows only, such as one occasion's, use {}.", where=...),
            )
    if len(sure) > 1:
        best = max(_true_ids(source, sure) or sure, key=named_like_person)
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


def _beside_items(source: Source, layout: TableLayout, items: Collection[str]) -> str | None:
    """The other columns are not used, but may show that persons occur twice."""
    taken = {*items, layout.conditioning, *layout.aside}
    head = source.at(slice(SAMPLE_ROWS))
    names = [name for name in source.columns if name not in taken]
    signs = _signs(source, names, head.parse_all(names))
    distinct = [name for name in signs if _is_distinct(source, head, name)]
    ids = list(filter(named_like_id, distinct))
    for name in signs:
        if name not in distinct and _holds_persons(source, name, has_other_id=bool(ids)):
            hand_in(repeats_in(source, [name], items))
    return next(iter(ids or [name for name in distinct if signs[name] != "numbers"]), None)


def id_columns(
    source: Source, layout: TableLayout, names: Sequence[str], filtered: bool
) -> list[str]:
    """The id columns that the user has named, or one among or beside the possible items `names`."""
    if not (layout.id is None or layout.id is True):
        return label_columns(source, layout.id, "id")
    chosen = layout.items is not None
    label = None if chosen else _among_items(source, layout, names)
    if label is None and (chosen or filtered or layout.exclude):
        label = _beside_items(source, layout, set(names))
        label = label if chosen or filtered else None
    if not label:
        return []
    finding = f"Column {quoted(label)} labels the persons and is not an item."
    if named_like_id(label):
        doubt(finding, gravity=Gravity.NOTE)
    else:
        doubt(finding, Remedy("To choose another, use {}.", id=...))
    return [label]
