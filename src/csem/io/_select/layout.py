"""What the user has said about where the responses are."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from csem._calls import About, DataError, doubt, listing
from csem._calls import options as check
from csem.io._cells.meaning import Parsed, folded, tidy
from csem.io._cells.source import Source

Patterns = str | Sequence[str] | None


Key: TypeAlias = str | Sequence[object] | Mapping[str, object] | None


def answer_scores(labels: str | Mapping[str, float] | None) -> dict[str, float]:
    """ "Disagree=1,Neutral=2" or a mapping, by `folded` label. A label may hold commas."""
    if isinstance(labels, str):
        pair = r"\s*(.+?)\s*=\s*(-?\d*\.?\d+)\s*(?:,|$)"
        pairs = [(name, float(value)) for name, value in re.findall(pair, labels)]
        if re.sub(pair, "", labels).strip() or not pairs or any("=" in name for name, _ in pairs):
            raise DataError(
                About("labels"), f'write {labels!r} like "Disagree=1,Neutral=2,Agree=3".'
            )
    elif isinstance(labels, Mapping | None):
        pairs = list((labels or {}).items())
    else:
        raise DataError(f"labels must map each answer to its score; got {labels!r}.")
    scores: dict[str, float] = {}
    for name, value in pairs:
        if scores.setdefault(folded(name), check.number(f"The score of {name!r}", value)) != value:
            raise DataError(About("labels"), f"{name!r} has two scores. Keep one.")
    return scores


@dataclass(frozen=True)
class TableLayout:
    """Where the responses are in a table; see `read_responses`."""

    items: Patterns = None
    exclude: Patterns = None
    id: Patterns | bool = None
    missing: Any = ()
    reverse: Patterns = None
    scale: Sequence[float] | None = None
    where: str | None = None
    person: str | None = None
    item: str | None = None
    score: Patterns = None
    conditioning: str | None = None
    labels: str | Mapping[str, float] | None = None
    key: str | Sequence[object] | None = None
    key_row: str | None = None
    split: Patterns = None
    all_rows: bool = False
    aside: Sequence[str] = ()
    """Columns that the analysis uses otherwise, such as the groups: neither items nor the id."""
    are_totals: bool = False
    """Whether each column is a score already, so that one is enough."""

    @cached_property
    def answers(self) -> dict[str, float]:
        return answer_scores(self.labels)

    def parse(self, source: Source, names: Sequence[str]) -> dict[str, Parsed]:
        return source.parse_all(names, self.codes, self.answers)

    @property
    def codes(self) -> list[Any]:
        return (
            [] if self.missing is None else np.atleast_1d(np.array(self.missing, object)).tolist()
        )


def label_columns(source: Source, given: Patterns | bool, option: str) -> list[str]:
    """The columns that label the persons together: a name, a list, or names parted by commas."""
    found = []
    for text in [] if isinstance(given, bool | None) else map(tidy, check.one_or_more(given)):
        names = [text] if source.names.has(text) else text.split(",")
        found += [source.find(name, option) for name in names]
    return list(dict.fromkeys(found))


def _stem(name: str) -> str:
    return re.sub(r"\d+[a-z]?$", "", name)


def in_a_series(source: Source, names: Sequence[str]) -> list[str]:
    """The `names` that are numbered like other columns, as item3 is beside item4."""
    stems = Counter(map(_stem, source.columns if names else []))
    return [name for name in names if stems[_stem(name)] > 1]


def _chosen_items(source: Source, layout: TableLayout, excluded: Collection[str]) -> list[str]:
    """A column with another use is an item only if it is named by itself, not by a pattern."""
    chosen = [name for name in source.names.expand(layout.items, "items") if name not in excluded]
    texts = list(map(tidy, check.one_or_more(layout.items)))
    named = {*texts, *(word.strip() for text in texts for word in text.split(","))}
    if taken := [name for name in layout.aside if name in chosen and name not in named]:
        doubt(
            f"Column {listing(taken)} fits the choice of items, but has another use and was left "
            "out. If it is an item too, name it by itself among the items."
        )
    return [name for name in chosen if name not in taken]


def candidates(source: Source, layout: TableLayout, in_filter: Sequence[str]) -> list[str]:
    """The columns that are items, unless one of them turns out to be the id."""
    left_out = {*source.names.expand(layout.exclude, "exclude")}
    left_out.update(label_columns(source, layout.id, "id"))
    if layout.items is not None:
        return _chosen_items(source, layout, left_out)
    left_out.update(source.no_items, layout.aside)
    # A filter on item3 leaves it an item; a filter on age does not make age one.
    others = left_out.union(in_a_series(source, in_filter))
    if filters := [name for name in dict.fromkeys(in_filter) if name not in others]:
        doubt(f"Column {listing(filters)} is used by the row filter and was not taken as an item.")
    if layout.conditioning:
        left_out.add(source.find(layout.conditioning, "conditioning"))
    return [name for name in source.columns if name not in left_out and name not in filters]
