"""Running the declared columns over the blocks of one part."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    block_slices,
    kernel,
    map_rows,
    map_tasks,
    present_sums,
    rows_of,
    sum_blocks,
    to_host,
)
from csem._data.groups import Tally, tally_with_squares
from csem.gt._catalogue import Inputs, Lookups, derive
from csem.gt._rows import RowStatistics
from csem.gt._settings import Settings

_BLOCK_WIDTH = 4


def inputs_of(rows: RowStatistics, boot: dict[str, Array] | None, codes: Array) -> Inputs:
    wanted = {name: values for name, values in (boot or {}).items() if values.ndim == 1}
    return Inputs(rows._replace(exact_moments=()), wanted, codes)


class Derivation(NamedTuple):
    """How to get some columns from `Inputs`. It is small, and travels to the parts."""

    names: tuple[str, ...]
    lookups: Lookups
    settings: Settings
    two_valued: bool

    def on(self, inputs: Inputs) -> tuple[Callable[[Inputs], tuple[Array, ...]], int]:
        """The function for a block of those inputs, and the length of a block."""
        place = Place.of(inputs.rows.s2)
        lookups, length = place.put(self.lookups), block_length(place, _BLOCK_WIDTH)
        fixed = {"names": self.names, "settings": self.settings, "two_valued": self.two_valued}
        return lambda block: derive(block, lookups, **fixed), length  # type: ignore[arg-type]

    def columns(self, inputs: Inputs) -> tuple[Array, ...]:
        function, length = self.on(inputs)
        return map_rows(function, inputs, length=length)

    def sums(self, inputs: Inputs, *, n_groups: int) -> Array:
        """`present_sums` on the host. No column is ever held whole."""
        function, length = self.on(inputs)
        found = sum_blocks(
            lambda block: _present_sums(function(block), block.codes, n=n_groups),
            inputs,
            length=max(length, 2 * n_groups),
        )
        return np.array(to_host(found), dtype=float)

    def spreads(self, inputs: Inputs, *, n_groups: int) -> list[Tally]:
        """For the smoother, which weighs each person by n − 1: a tally of each block."""
        function, length = self.on(inputs)

        def of_block(rows: slice) -> Tally:
            block = rows_of(inputs, rows)
            weights = block.rows.own and block.rows.own.n - 1
            return tally_with_squares(function(block), block.codes, n_groups, weights)

        blocks = block_slices(inputs.rows.s2.shape[0], max(length, 2 * n_groups)) or [slice(0)]
        return map_tasks(Place.of(inputs.rows.s2), of_block, blocks)


@kernel
def _present_sums(columns: tuple[Array, ...], codes: Array, *, n: int) -> tuple[Array, Array]:
    return present_sums(columns, codes, n)


def tally_part(
    plain: Derivation, fitted: Derivation, inputs: Inputs, *, n_groups: int
) -> tuple[Array, list[Tally]]:
    sums = plain.sums(inputs, n_groups=n_groups) if plain.names else np.zeros((2, 0))
    return sums, fitted.spreads(inputs, n_groups=n_groups) if fitted.names else []
