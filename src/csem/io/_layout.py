"""What the user has said about where the responses are."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from csem._doubts import doubt
from csem._errors import listing
from csem.io._cells import Parsed
from csem.io._columns import expand
from csem.io._scoring import answer_scores
from csem.io._source import Source

Names = str | Sequence[str] | None


Key: TypeAlias = str | Sequence[object] | Mapping[str, object] | None


@dataclass(frozen=True)
class Layout:
    """Where the responses are in a table; see `read_responses`."""

    items: Names = None
    exclude: Names = None
    id: str | bool | None = None
    missing: Any = ()
    reverse: Names = None
    scale: Sequence[float] | None = None
    where: str | None = None
    person: str | None = None
    item: str | None = None
    score: str | None = None
    conditioning: str | None = None
    labels: str | Mapping[str, float] | None = None
    key: str | Sequence[object] | None = None
    key_row: str | None = None
    split: Names = None
    all_rows: bool = False

    @cached_property
    def answers(self) -> dict[str, float]:
        return answer_scores(self.labels)

    def parse(self, source: Source, name: str) -> Parsed:
        return source.parse(name, self.codes, self.answers)

    @property
    def codes(self) -> list[Any]:
        return (
            [] if self.missing is None else np.atleast_1d(np.array(self.missing, object)).tolist()
        )


def _stem(name: str) -> str:
    return re.sub(r"\d+[a-z]?$", "", name)


def candidates(source: Source, layout: Layout, in_filter: Sequence[str]) -> list[str]:
    """The columns that are items unless one of them is the id."""
    left_out = expand(layout.exclude or [], source, "--exclude")
    if layout.items is not None:
        return [name for name in expand(layout.items, source, "--items") if name not in left_out]
    stems = [_stem(name) for name in source.columns]
    # A filter on item3 leaves it an item; a filter on age does not make age one.
    filters = [name for name in dict.fromkeys(in_filter) if stems.count(_stem(name)) == 1]
    if filters := [name for name in filters if name not in left_out and name != layout.id]:
        doubt(f"Column {listing(filters)} is used by the row filter and was not taken as an item.")
    if layout.conditioning:
        left_out.append(source.find(layout.conditioning, "--conditioning"))
    return [name for name in source.columns if name not in (*left_out, *filters)]


CELL_REMEDY = (
    "Correct the cell, declare it missing (--missing), or leave out its line (--skip-lines) or "
    "its column (--items, --exclude)."
)
