"""The labels of persons, items and raters in a long table, as numbered levels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import Array, is_array, to_host
from csem._calls import DataError, Doubt, Remedy, counted, hand_in, listing, personal, quoted
from csem._data.names import as_text

if TYPE_CHECKING:
    import pandas as pd

_READS_AS_MISSING = frozenset(["na", "n/a", "nan", "null", "none", ".", "#n/a", "<na>"])
_MOST_COMPARED = 2000


def fold_text(text: str) -> str:
    """The text in one case and one encoding of accents, with single spaces."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def spelling_key(label: Hashable) -> str:
    """A key that ignores case, spacing and the encoding of accents; but "1 2" is not "12"."""
    text = fold_text(as_text(label))
    return re.sub(r"(?<!\d) | (?!\d)", "", text) if " " in text else text


def with_level(name: Hashable, label: Any, relation: str) -> str:
    """A row filter on one level."""
    return f"`{name}` {relation} {label!r}"


class Levels(NamedTuple):
    """One column of a long table."""

    name: Hashable
    codes: Array
    """Each row's position in `labels`, or −1 where it has no label."""
    labels: pd.Index

    def in_rows(self, kept: Array) -> Levels:
        """Keep these rows, and only the levels that occur in them."""
        codes = self.codes[kept]
        used = np.bincount(codes + 1, minlength=len(self.labels) + 1)[1:] > 0
        return Levels(self.name, np.r_[np.cumsum(used) - 1, -1][codes], self.labels[used])

    def in_order(self, order: Array) -> Levels:
        return Levels(self.name, np.r_[np.argsort(order), -1][self.codes], self.labels[order])

    def require_labels(self, place: Callable[[int], str]) -> None:
        if self.codes.min(initial=0) < 0:
            raise DataError(
                f"Column {quoted(self.name)} is empty in {place(int(self.codes.argmin()))}: it has "
                "no label there. Fill it in, or drop the row.",
                Remedy("To leave such rows out, use {}.", where=f"!missing(`{self.name}`)"),
            )


def _of_spellings(
    name: Hashable, labels: list[Any], merged: list[Any], of_persons: bool
) -> Iterator[Doubt]:
    if odd := [label for label in set(merged) if spelling_key(label) in _READS_AS_MISSING]:
        yield Doubt(
            f"Column {quoted(name)} has the label {listing(sorted(odd))}, which was used as one "
            "level like any other.",
            Remedy(
                "If it means unknown, leave those rows out with {}.",
                where=" & ".join(
                    with_level(name, old, "!=")
                    for old, new in zip(labels, merged, strict=True)
                    if new in odd
                ),
            ),
        )
    pairs = [
        f"{old!r} as {new!r}"
        for old, new in zip(labels, merged, strict=True)
        if as_text(old) != as_text(new)
    ]
    if pairs:
        shown = f"{', '.join(pairs[:8])}{', …' if pairs[8:] else ''}"
        yield Doubt(
            f"Column {quoted(name)} spells some labels in several ways, and they were merged: "
            f"{personal(shown) if of_persons else shown}. If they are different, rename them."
        )


def levels_of(column: Any, name: Hashable, of_persons: bool = False) -> Levels:
    """Number the labels by their first rows. Those that differ in spelling take the commonest."""
    import pandas as pd

    cells = pd.Index(to_host(column) if is_array(column) else column, tupleize_cols=False)
    codes, found = pd.factorize(cells)
    if found.dtype.kind in "biufM":
        return Levels(name, codes, found)
    labels, counts = found.tolist(), np.bincount(codes + 1, minlength=len(found) + 1)[1:]
    keys, commonest = list(map(spelling_key, labels)), dict[str, int]()
    for i in np.argsort(-counts, kind="stable").tolist():
        commonest.setdefault(keys[i], i)
    if len(commonest) == len(labels) and not commonest.keys() & {"", *_READS_AS_MISSING}:
        return Levels(name, codes, found)
    into = [commonest[key] for key in keys]
    hand_in(_of_spellings(name, labels, [labels[i] for i in into], of_persons))
    renumbered = np.array([i if key else -1 for i, key in zip(into, keys, strict=True)] + [-1])
    return Levels(name, renumbered[codes], found).in_rows(slice(None))


def in_sorted_order(levels: Levels) -> Levels:
    """Numbers beside a missing label have become floats, and are whole again here."""
    import pandas as pd

    try:
        order = levels.labels.argsort()
    except TypeError:  # Numbers and text.
        order = np.argsort(list(map(as_text, levels.labels)))
    labels = levels.labels[order].tolist()
    labels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels]
    return levels.in_order(order)._replace(labels=pd.Index(labels, object, tupleize_cols=False))


def _bare(label: Hashable) -> str:
    return re.sub(r"<[^<>]*>|&\w+;|[\W_]", "", spelling_key(label))


def stray_labels(levels: Levels, of_persons: bool) -> Iterator[Doubt]:
    """Levels with next to no rows, among few that have many, or beside one that they resemble."""
    counts, labels = np.bincount(levels.codes), levels.labels
    rare = counts <= max(1, np.median(counts) / 10) * (np.median(counts) >= 4 - 2 * of_persons)
    if not 0 < rare.sum() <= 100 or (of_persons and labels.dtype.kind in "biufM"):
        return
    usual = {_bare(label): label for label in labels[~rare].tolist()}
    alone = not of_persons and counts[~rare].min() >= 8 * counts[rare].max() and rare.mean() <= 0.5
    mark = personal if of_persons else str
    for i in np.flatnonzero(rare)[:12].tolist():
        (label,), twins = labels[[i]].tolist(), []
        if (bare := _bare(label)) in usual and not re.search(r"\d\W\d|^-", as_text(label)):
            twins = [bare]
        elif not of_persons and len(usual) <= _MOST_COMPARED and len(bare) > 4:
            digits = re.findall(r"\d+", bare)  # Rater 12 is no slip for rater 1.
            alike = [name for name in usual if re.findall(r"\d+", name) == digits]
            twins = get_close_matches(bare, alike, 1, 0.85)
        if twins or (alone and counts[i] <= 2):
            meant = f" It looks like a slip for {mark(quoted(usual[twins[0]]))}." if twins else ""
            yield Doubt(
                f"Column {quoted(levels.name)} has the label {mark(quoted(label))} in only "
                f"{counted(counts[i], 'row')}, where most have {np.median(counts[~rare]):.0f}."
                f"{meant} It was used as a level of its own; correct it if it is none.",
                Remedy(
                    mark("To leave it out, use {}."), where=with_level(levels.name, label, "!=")
                ),
            )
