"""The joint table of subscale scores, and what the one-dimensional model expects in it."""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, kernel, namespace, precise, segment_sum, to_host
from csem._calls import DataError, doubt, hand_in
from csem._data import AllChoices, load_responses
from csem._data.checks.keying import of_keying_by_subscale
from csem._data.choosing import chosen_columns
from csem._data.subsets import by_subscale, in_columns, refuse_distributed
from csem._maths.polynomials import is_possible
from csem._stored import stored
from csem.rasch import _kernels as k
from csem.rasch._categories import Categories, load_categories
from csem.rasch._solution import Solution, solve

MOST_CELLS = 1_000_000


@stored
class Layout(NamedTuple):
    """Subscale d has the items `starts[d]` … `starts[d + 1]` − 1 and `shape[d]` scores."""

    starts: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def n_cells(self) -> int:
        return math.prod(self.shape)

    @property
    def n_totals(self) -> int:
        return sum(self.shape) - len(self.shape) + 1

    def items(self, d: int) -> slice:
        return slice(self.starts[d], self.starts[d + 1])

    def strides(self) -> Array:
        """What one point on each item adds to a person's cell number."""
        by_subscale = [math.prod(self.shape[d + 1 :]) for d in range(len(self.shape))]
        return np.repeat(by_subscale, np.diff(self.starts))

    def cells(self) -> Array:
        """(D, cells): the subscale scores of each cell."""
        return np.indices(self.shape).reshape(len(self.shape), -1)


@kernel
def margins(
    categories: Array, joint: Array, cells: Array, *, layout: Layout
) -> tuple[k.Counts, tuple[k.Counts, ...]]:
    """The sufficient statistics of the whole test and of each subscale."""
    xp = namespace(joint)
    whole = k.Counts(categories, segment_sum(joint, xp.sum(cells, axis=0), layout.n_totals))
    return whole, tuple(
        k.Counts(categories[..., layout.items(d), :], segment_sum(joint, cells[d, :], size))
        for d, size in enumerate(layout.shape)
    )


@kernel
def expectations(
    beta: Array, joint: Array, cells: Array, min_expected: float, *, layout: Layout
) -> tuple[Array, Array]:
    """Expected counts and residuals by cell (Christensen et al., 2002, eq. 13).

    p = Π_d γ^(d)_(t_d)/γ_t, expected = n_t·p and residual = (n_s − n_t·p)/√(n_t·p(1 − p)). The
    residual is NaN where the total leaves no choice.
    """
    xp, totals = namespace(joint), namespace(joint).sum(cells, axis=0)

    def at_same_total(values: Array) -> Array:
        return xp.take(segment_sum(values, totals, layout.n_totals), totals, axis=-1)

    logs = sum(
        xp.take(k.gamma(beta[..., layout.items(d), :], size)[0], cells[d, :], axis=-1)
        for d, size in enumerate(layout.shape)
    )
    log_gamma = xp.take(k.gamma(beta, layout.n_totals)[0], totals, axis=-1)
    p = xp.where(is_possible(logs), xp.exp(xp.minimum(logs - log_gamma, 0.0)), 0.0)
    # Rescaling removes the rounding of the logarithms, and makes a lone cell's p exactly 1.
    p = p / xp.maximum(at_same_total(p), 1e-30)
    expected = at_same_total(joint) * p
    variance = xp.where(
        (expected >= min_expected) & (expected > 0) & (p < 1), expected * (1 - p), xp.nan
    )
    return expected, (joint - expected) / xp.sqrt(variance)


class Subscales(NamedTuple):
    """The data by subscale, with the one-dimensional fit. All but `table` is on the host."""

    table: Categories
    layout: Layout
    cells: Array
    joint: Array
    whole: k.Counts
    parts: tuple[k.Counts, ...]
    null: Solution
    given_names: list[str] | None

    @property
    def names(self) -> list[list[Hashable]]:
        items = self.table.responses.items
        return [list(items[self.layout.items(d)]) for d in range(len(self.parts))]


def solve_or_doubt(counts: k.Counts, items: Any, what: str) -> Solution:
    solution = solve(counts, items)
    if solution.trouble:
        doubt(f"{what}: {solution.trouble} The limit of the likelihood was used.")
    return solution


def load_subscales(data: Any, partition: Any, lowest: int, choices: AllChoices) -> Subscales:
    refuse_distributed("The Martin-Löf test", data)
    data = chosen_columns(data, choices.pop("id", None), choices.pop("exclude", None))
    chosen, sizes, given = by_subscale(data, partition, "partition", sizes=False)
    why = ["The test needs complete rows, because its sparse table would split again by pattern."]
    responses = load_responses(chosen, why_listwise=why, keying=False, lowest=lowest, **choices)
    table, starts = load_categories(responses, lowest), np.cumsum([0, *sizes])
    each = [in_columns(responses, range(*ends)) for ends in pairwise(starts.tolist())]
    hand_in(of_keying_by_subscale(responses, each))
    shape = np.add.reduceat(table.highest, starts[:-1]) + 1
    layout = Layout(tuple(starts.tolist()), tuple(shape.tolist()))
    if layout.n_cells > MOST_CELLS:
        raise DataError(
            f"The joint table of subscale scores has {' × '.join(map(str, shape))} = "
            f"{layout.n_cells:,} cells; the limit is {MOST_CELLS:,}. Test fewer subscales."
        )
    with precise(table.x):
        tallies = to_host((table.counts, table.tally(layout.strides(), layout.n_cells)))
    (counts, joint), cells = (tally.astype(float) for tally in tallies), layout.cells()
    whole, parts = margins(counts, joint, cells, layout=layout)
    null = solve_or_doubt(whole, table.responses.items, "Whole test")
    return Subscales(
        table=table,
        layout=layout,
        cells=cells,
        joint=joint,
        whole=whole,
        parts=parts,
        null=null,
        given_names=given,
    )
