"""The jackknife over persons, for statistics that are functions of means.

A replicate takes one person's terms off the sums, so nothing is refitted, and time and memory grow
with N alone. It runs where the data are, in float64: in float32, one person among a million is
rounding.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    kernel,
    namespace,
    precise,
    sum_blocks,
    to_host,
)
from csem._maths.intervals import t_quantile


class Estimate(NamedTuple):
    value: Array
    half_width: Array
    """h = t·se, on N − 1 degrees of freedom."""

    def limits(self) -> tuple[Array, Array]:
        """θ ∓ h."""
        return self.value - self.half_width, self.value + self.half_width

    @np.errstate(all="ignore")
    def positive_limits(self) -> tuple[Array, Array]:
        """θ·exp(∓h/θ), for an SEM above 0."""
        factor, (low, up) = np.exp(self.half_width / self.value), self.limits()
        above = self.value > 0
        return np.where(above, self.value / factor, low), np.where(above, self.value * factor, up)

    def coefficient_limits(self) -> tuple[Array, Array]:
        """1 − (1 − θ)·exp(±h/(1 − θ)), for a coefficient below 1."""
        low, up = Estimate(1 - self.value, self.half_width).positive_limits()
        return 1 - up, 1 - low


def without_each(mean: Array, own: Array, n: float) -> Array:
    """The mean of the N − 1 others, for each of some persons' `own` terms."""
    return mean + (mean - own) / (n - 1)


@kernel
def _squared_changes(
    rows: tuple[Array, ...],
    known: Any,
    estimates: Mapping[str, Array],
    *,
    replicates: Callable[..., Mapping[str, Array]],
) -> tuple[Array, ...]:
    xp, found = namespace(rows[0]), replicates(*rows, known)
    return tuple(xp.sum((found[name] - estimates[name]) ** 2, axis=0) for name in sorted(estimates))


def jackknife(
    estimates: Mapping[str, Array],
    replicates: Callable[..., Mapping[str, Array]],
    rows: tuple[Array, ...],
    known: Any,
    *,
    width: int,
    level: float,
) -> dict[str, Estimate]:
    """se² = (N − 1)/N·Σ(θ_r − θ)².

    `replicates(*block, known)` takes a block of `rows`, which are `in_float64`, and gives the
    estimates without each of those persons. One of them takes about `width` values. The `estimates`
    and what is `known` of everybody are on the host.
    """
    n = rows[0].shape[0]
    with precise(rows):
        place = Place.of(rows[0])
        placed = place.put(known), {name: place.floats(value) for name, value in estimates.items()}
        scatter = sum_blocks(
            lambda *block: _squared_changes(block, *placed, replicates=replicates),
            *rows,
            length=block_length(place, width, n_rows=n),
        )
    squares = dict(zip(sorted(estimates), to_host(scatter), strict=True))
    return {
        name: Estimate(value, t_quantile(n - 1, level) * np.sqrt((n - 1) / n * squares[name]))
        for name, value in estimates.items()
    }


def limit_columns(name: str, limits: tuple[Array, Array]) -> dict[str, Array]:
    return {f"ci_low_{name}": limits[0], f"ci_up_{name}": limits[1]}
