"""The responses in a compact form of our own, and passes over them.

Tables are made on the host, by outcome. A pass takes them to each part of the data, and brings back
a sum, or a few numbers for each person.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    join,
    map_arrays,
    map_rows,
    precise,
    sum_blocks,
    to_host,
)
from csem._backend.parts import Parts
from csem._data import Rows
from csem._data.missing import as_bytes
from csem.scoring import _kernels as k

_SPARSE_SHARE = 0.3
"""Below this share of answered items, a list of each person's answers is the quicker form."""


def is_sparse(n_responses: float, n_persons: int, n_items: int) -> bool:
    return n_responses < _SPARSE_SHARE * n_persons * n_items


class AnswerPart(NamedTuple):
    """The persons of one part of the data."""

    like: Array
    groups: tuple[Array, ...]
    """Their rows. Lists of answers are grouped by length, so that a long one widens no others."""
    order: Array = None
    """Each person's position among the rows of the groups; None if it is their own."""

    @property
    def place(self) -> Place:
        return Place.of(self.like)

    def block_length(self, rows: Array, width: int, batch: int | None, least: int = 64) -> int:
        return block_length(self.place, width, batch, least=least, n_rows=rows.shape[0])

    def sum(
        self, function: Callable[..., Any], tables: Any, width: int, batch: int | None, least: int
    ) -> Any:
        """The sum of `function(block, *tables)`, on the host in float64."""
        tables, total = self.place.put(tables), None
        for rows in self.groups:
            length = self.block_length(rows, width, batch, least)
            found = to_host(sum_blocks(lambda b: function(b, *tables), rows, length=length))
            total = _plus(total, found)
        return total


def _plus(total: Any, more: Any) -> Any:
    """None stands for a part that has no persons."""
    if isinstance(more, tuple):
        return tuple(map(_plus, total or [None] * len(more), more))
    if more is None:
        return total
    return np.asarray(more, float) if total is None else total + more


def by_item(rows: Rows, *, lowest: Array) -> AnswerPart:
    """A part of a wide table, coded `ByItem`."""
    x = rows.values
    return AnswerPart(Place.of(x).full((0,), 0.0), (as_bytes(x, lowest),) if x.shape[0] else ())


def by_answer(like: Array, person: Array, outcome: Array, n_outcomes: int) -> AnswerPart:
    """Answers on the host, coded `ByAnswer`. They are in the order of the persons."""
    place, counts = Place.of(like), np.bincount(person)
    starts = np.cumsum(counts) - counts
    length_class = np.ceil(2 * np.log2(counts))
    members = [np.flatnonzero(length_class == each) for each in np.unique(length_class)]
    groups = []
    for persons in members:
        slots = np.arange(counts[persons].max())
        is_answer = slots < counts[persons, None]
        rows = np.full(is_answer.shape, n_outcomes, np.int32)
        rows[is_answer] = outcome[(starts[persons, None] + slots)[is_answer]]
        groups.append(place.asarray(rows, place.xp.int32))
    order = place.codes(np.argsort(np.concatenate(members))) if members[1:] else None
    return AnswerPart(like, tuple(groups), order)


def listed(rows: Rows, *, offsets: Array, n_outcomes: int) -> AnswerPart:
    """A part of a wide table, coded `ByAnswer`. A response plus its offset is its outcome."""
    x, place = rows.values, Place.of(rows.values)
    like = place.full((0,), 0.0)
    if not x.shape[0]:
        return AnswerPart(like, ())

    def answers(block: slice) -> tuple[Array, Array]:
        values = to_host(x[block, :])
        row, item = np.divmod(np.flatnonzero(values == values), x.shape[1])
        return block.start + row, (values[row, item] + offsets[item]).astype(np.int32)

    blocks = block_slices(x.shape[0], max(1, 2**20 // x.shape[1]))
    person, outcome = join(list(map(answers, blocks)))
    return by_answer(like, person, outcome, n_outcomes)


def _by_person(
    part: AnswerPart, *, function: Callable[..., Any], tables: Any, width: int, batch: int | None
) -> dict[str, Array] | None:
    if not part.groups:
        return None
    tables = part.place.put(tables)
    found = [
        map_rows(
            lambda block: function(block, *tables),
            rows,
            length=part.block_length(rows, width, batch),
        )
        for rows in part.groups
    ]
    if part.order is None:
        return join(found)
    return map_arrays(lambda values: part.place.xp.take(values, part.order, axis=0), join(found))


@dataclass(frozen=True)
class CodedAnswers:
    """Everybody's answers. A kernel is called with a block, the `coding`, and the tables."""

    parts: Parts[AnswerPart]
    like: Array
    coding: k.Coding
    basis: Any
    """A SciPy matrix (indicator, outcome), which turns a table by outcome into one by indicator."""
    most_answered: int
    batch: int | None

    @classmethod
    def coded_by_item(
        cls, parts: Parts[AnswerPart], like: Array, n_categories: Array, batch: int | None
    ) -> CodedAnswers:
        from scipy.sparse import eye_array

        item = np.repeat(np.arange(len(n_categories)), n_categories)
        first = np.cumsum(n_categories) - n_categories
        coding = k.ByItem(item, np.ones_like(item), np.arange(len(item)) - first[item], first)
        return cls(parts, like, coding, eye_array(len(item), format="csr"), len(first), batch)

    @classmethod
    def coded_by_answer(
        cls, parts: Parts[AnswerPart], like: Array, n_outcomes: int, most: int, batch: int | None
    ) -> CodedAnswers:
        from scipy.sparse import eye_array

        basis = eye_array(n_outcomes + 1, n_outcomes, format="csr")
        return cls(parts, like, k.ByAnswer(), basis, most, batch)

    def shortened(self, complete: Array) -> CodedAnswers:
        """With fewer indicators: a column of ones stands for category 0 of the `complete` items.

        Their other rows of a table become differences from that category's. Those are no good far
        out, where the log probability of a likely answer is lost beside that of an unlikely one.
        """
        from scipy.sparse import csr_array, vstack

        if not isinstance(self.coding, k.ByItem) or complete.sum() < 2:
            return self
        item, counts, category, first = self.coding
        is_base = complete[item] & (category == 0)
        base = self.basis[first[item]] * complete[item, None]
        kept = np.flatnonzero(~is_base)
        basis = vstack([csr_array(is_base[None, :] * 1.0), (self.basis - base)[kept]], "csr")
        coding = k.ByItem(
            np.r_[0, item[kept]], np.r_[0, counts[kept]], np.r_[0, category[kept]], first
        )
        return CodedAnswers(self.parts, self.like, coding, basis, self.most_answered, self.batch)

    @property
    def place(self) -> Place:
        return Place.of(self.like)

    @property
    def row_width(self) -> int:
        """The values that a person's indicators take."""
        return self.basis.shape[0] if isinstance(self.coding, k.ByItem) else self.most_answered

    def of_parts(self, function: Callable[[AnswerPart], Any]) -> Any:
        """The sum of what `function` brings to the host from each part."""
        return reduce(_plus, self.parts.map(function).collect(), None)

    def sum(self, function: Callable[..., Any], *tables: Any, width: int) -> Any:
        """A person takes `width` values in the kernel, beside their indicators."""
        options = (self.coding, *tables), max(width, self.row_width), self.batch, 64
        return self.of_parts(lambda part: part.sum(function, *options))

    def by_person(self, function: Callable[..., Any], *tables: Any, width: int) -> dict[str, Array]:
        """The kernel's columns. They stay on the data's device, unless that is several."""
        of_part = partial(
            _by_person,
            function=function,
            tables=(self.coding, *tables),
            width=max(width, self.row_width),
            batch=self.batch,
        )
        found = self.parts.map(of_part)
        if not found.lazy and len(found.items) == 1:
            return found.items[0] or {}
        on_host = found.map(lambda columns: columns and to_host(columns)).collect()
        with precise(self.like):
            return self.place.put(join(list(filter(None, on_host))))

    def counts_among(self, outcomes: Array) -> Array:
        """How many persons have each outcome, among those who have one of these."""
        table = self.basis @ outcomes[:, None].astype(float)
        return (self.basis.T @ self.sum(k.outcome_counts, table, width=1))[:, 0].round()

    def expected_counts(self, log_p: Array, log_prior: Array) -> tuple[float, Array]:
        """The E-step: the marginal log likelihood, and a table of expected counts."""
        tables = self.basis @ log_p, log_prior
        loglik, counts = self.sum(k.expected_counts, *tables, width=len(log_prior))
        return float(loglik), self.basis.T @ counts
