"""What the user has said about where the responses are."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from csem import _options as check
from csem._doubts import doubt
from csem._errors import DataError, listing
from csem._remedies import About
from csem.io._cells import Parsed, folded
from csem.io._source import Source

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
    id: str | bool | None = None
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


def _stem(name: str) -> str:
    return re.sub(r"\d+[a-z]?$", "", name)


def candidates(source: Source, layout: TableLayout, in_filter: Sequence[str]) -> list[str]:
    """The columns that are items unless one of them is the id."""
    left_out = {*source.names.expand(layout.exclude, "exclude"), *layout.aside}
    if layout.items is not None:
        return [name for name in source.names.expand(layout.items, "items") if name not in left_out]
    left_out |= source.no_items
    stems = Counter(map(_stem, source.columns if in_filter else []))
    # A filter on item3 leaves it an item; a filter on age does not make age one.
    filters = [name for name in dict.fromkeys(in_filter) if stems[_stem(name)] == 1]
    if filters := [name for name in filters if name not in left_out and name != layout.id]:
        doubt(f"Column {listing(filters)} is used by the row filter and was not taken as an item.")
    if layout.conditioning:
        left_out.add(source.find(layout.conditioning, "conditioning"))
    return [name for name in source.columns if name not in left_out and name not in filters]
