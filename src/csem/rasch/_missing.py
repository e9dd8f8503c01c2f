"""The likelihood of an incomplete table: its cells are put in groups that share a θ.

A total can be unlikely at every θ, as where an item scores 0 or 60. Such cells get the recursion
of a complete table, on the host.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    kernel,
    map_blocks,
    namespace,
    steady,
    sum_tasks,
    to_host,
)
from csem._maths.polynomials import LOG_ZERO, is_possible
from csem._models.curves import partial_credit
from csem.rasch import _fourier as fourier
from csem.rasch import _kernels as k
from csem.rasch import _solver

T = TypeVar("T")

_MOST_VALUES = 2**23
"""The most values in one array of the recursion."""


class ThetaGrid(NamedTuple):
    theta: Array
    log_z: Array
    max_deviation: Array
    """At each θ, no total is further than this from that of a cell, but for rounding error."""


def grid_for(beta: Array, epsilon: float) -> ThetaGrid:
    """Enough θ that any total of any pattern is likely at one. A pattern varies less than the test.

    If Δθ·Δμ is s between neighbours, one of the two has at least e^(−s/4) of the best P(t), so
    s = −¾·ln ε costs less than a fifth of the digits.

    Bernstein's inequality gives the reach: P(T − μ ≥ d) ≤ exp(−d²/(2σ² + 2bd/3)), where no item
    moves by more than b.
    """
    x = np.arange(beta.shape[1])
    theta = np.array([-2.0, 0, 2])
    tail = -math.log(epsilon)
    used = np.where(is_possible(beta), x, np.nan)
    lowest, highest = np.nanmin(used, axis=1).sum(), np.nanmax(used, axis=1).sum()
    while True:
        items = partial_credit(theta[:, None], beta)
        p = items.probabilities
        mean = (p @ x).sum(axis=1)
        wide = np.diff(theta) * np.diff(mean) > 0.75 * tail
        short = np.array([mean[0] - lowest, highest - mean[-1]]) > 0.5
        if not (wide.any() or short.any()):
            break
        theta = np.sort(np.r_[theta, (theta[1:] + theta[:-1])[wide] / 2, 2 * theta[[0, -1]][short]])
    variance = (p @ x**2 - (p @ x) ** 2).sum(axis=1)
    jump = tail * x[-1] / 3
    gaps = np.diff(np.r_[lowest, mean, highest])
    max_deviation = jump + np.sqrt(jump**2 + 2 * tail * variance) + np.maximum(gaps[1:], gaps[:-1])
    return ThetaGrid(theta, items.log_normaliser, max_deviation)


class _Task(NamedTuple):
    theta: float
    rows: Array
    n_nodes: int


@kernel
def _longest(present: Array, highest: Array) -> Array:
    return namespace(present).max(present @ highest)


@kernel
def _group(cells: tuple[Array, Array], rows: Array, theta: Array, persons: Array) -> fourier.Group:
    present, score = (namespace(rows).take(values, rows, axis=0) for values in cells)
    return fourier.Group(theta, present, score, persons)


class IncompleteLikelihood:
    """ℓ = Σ c_ix β_ix − Σ n·ln γ over the cells, each a pattern of answered items with a total.

    The sums over the cells are made on their device. All that is as small as β stays on the host.
    """

    def __init__(
        self, categories: Array, present: Array, score: Array, persons: Array, highest: Array
    ) -> None:
        self.categories, self.place = to_host(categories), Place.of(present)
        self._cells, self._persons = (present, score), to_host(persons)
        self.n_persons = int(self._persons.sum())
        self.n_totals = int(to_host(_longest(present, self.place.floats(highest)))) + 1

    def _tasks(self, beta: Array) -> list[_Task]:
        place, n_cells = self.place, len(self._persons)
        grid = grid_for(beta.astype(float), place.epsilon)
        n_nodes = np.minimum(grid.max_deviation, self.n_totals).astype(int) // 2 + 1
        # Where shapes are compiled, θ and nodes are filled up to sizes that seldom change.
        usual = min(8 * math.ceil(n_nodes.max() / 8), self.n_totals // 2 + 1)
        n_theta = steady(place, len(grid.theta), 32 * math.ceil(len(grid.theta) / 32))
        filled = np.minimum(np.arange(n_theta), len(grid.theta) - 1)
        tables = place.put((grid.theta[filled], grid.log_z[filled]))
        chosen = map_blocks(
            lambda present, score: fourier.likeliest(present, score, *tables),
            *self._cells,
            length=block_length(place, max(n_theta, beta.shape[0]), least=256),
        )
        chosen, tasks = filled[to_host(chosen)], []
        length = block_length(place, max(2 * usual, beta.shape[0]), least=256)
        length = steady(place, length, min(length, n_cells // 16 + 16))
        for g in np.unique(chosen):
            rows = np.flatnonzero(chosen == g)
            for part in block_slices(len(rows), length):
                own = np.full(steady(place, part.stop - part.start, length), -1)
                own[: part.stop - part.start] = rows[part]
                tasks.append(_Task(grid.theta[g], own, steady(place, int(n_nodes[g]), usual)))
        return tasks

    def _sum(
        self, beta: Array, term: Callable[[fourier.Group, fourier.Transform], T]
    ) -> tuple[T, list[tuple[Array, Array, Array]]]:
        """The sum of `term` over the groups; and for the cells that those lose, blocks of patterns
        with their β and totals. An absent item is the factor 1: always category 0.
        """
        place, lost = self.place, []
        on_device = place.floats(beta)

        def of_task(task: _Task) -> T:
            real = task.rows >= 0  # A row of −1 fills up: it repeats the first, without persons.
            rows = place.indices(np.where(real, task.rows, task.rows[0]))
            persons = place.floats(self._persons[task.rows] * real)
            group = _group(self._cells, rows, place.floats(task.theta), persons)
            found = fourier.transform(on_device, group, n_nodes=task.n_nodes)
            lost.append((task.rows, found.lost))
            return term(group, found)

        total = to_host(sum_tasks(place, of_task, self._tasks(beta)))
        rows = np.sort(np.concatenate([rows[to_host(mask) & (rows >= 0)] for rows, mask in lost]))
        if not len(rows):
            return total, []
        present, score = (to_host(values)[rows] for values in self._cells)
        present, pattern = np.unique(present[..., None] > 0, axis=0, return_inverse=True)
        totals = np.zeros((len(present), self.n_totals))
        totals[pattern.ravel(), score.astype(int)] = self._persons[rows]
        absent = np.where(np.arange(beta.shape[1]) == 0, 0, LOG_ZERO)
        betas = np.where(present, beta.astype(float), absent)
        blocks = block_slices(len(present), max(1, _MOST_VALUES // (betas[0].size * self.n_totals)))
        return total, [(present[b], betas[b], totals[b]) for b in blocks]

    def evaluate(self, batch: Array) -> k.Likelihood:
        """The likelihood at a batch of one β."""
        batch = to_host(batch)
        gains = self.categories * batch
        (value, gradient, rounding), others = self._sum(batch[0], fourier.likelihood)
        for present, betas, totals in others:
            more = k.likelihood(betas, k.Counts(np.zeros_like(betas), totals))
            value = value + float(more.value.sum())
            gradient = gradient + (more.gradient * present).sum(axis=0).astype(batch.dtype)
        return k.Likelihood(
            gains.sum(axis=(1, 2)) + value,
            (self.categories + gradient)[None, ...],
            rounding + 16 * self.place.epsilon * abs(gains).sum(axis=(1, 2)),
        )

    def information(self, beta: Array) -> Array:
        """Σ n·Cov(indicators of the categories above 0 | total), on the host."""
        total, others = self._sum(to_host(beta), _information)
        patterns = (pair for _, *block in others for pair in zip(*block, strict=True))
        return sum((_solver.information(*pair) for pair in patterns), total)


@kernel
def _weighted(w: Array, persons: Array) -> Array:
    return persons[:, None] * w


def _information(group: fourier.Group, found: fourier.Transform) -> Array:
    place = Place.of(found.w)
    n_items, n, _ = found.psi.shape
    w, strips = _weighted(found.w, group.persons), []
    width = w.shape[1] * max(w.shape[0], n_items * (n - 1))
    for items in block_slices(n_items, block_length(place, width, least=4)):
        later = slice(steady(place, items.start, 0), None)
        sets = ((group.present[:, part], found.psi[part, ...]) for part in (items, later))
        strips.append(fourier.joint_counts(w, *sets))
    means = fourier.conditional_means(group, found)
    return k.covariances(strips, means, group.persons, n_items=n_items)
