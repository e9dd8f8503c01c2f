"""A fit's per-person table. It holds a few statistics a row, and derives columns on demand."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_slices,
    in_group_order,
    kernel,
    map_rows,
    map_tasks,
    present_sums,
    rows_of,
    sum_blocks,
    to_host,
)
from csem._backend.parts import Parts
from csem._calls import Remedy, counted, doubt
from csem._data.tables import RowLabels
from csem._maths.score_groups import Groups, Tally, merge_tallies, tally_of_sums, tally_with_squares
from csem._maths.smoother import Smoother, smooth_each
from csem._stored import stored
from csem.gt._columns.catalogue import Column, Inputs, Lookups, Need, catalogue, derive
from csem.gt._columns.distribution import (
    ScoreDistribution,
    count_patterns,
    decile_counter,
    edges_of,
    fit_sample,
    fit_shrinkage,
    groups_of,
    score_distribution_of,
)
from csem.gt._columns.intervals import interval_factors
from csem.gt._columns.shrinkage import Shrinkage
from csem.gt._estimate.pooled import PooledEstimates, constants_of
from csem.gt._estimate.rows import RowStatistics, persons_per_block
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
        lookups = place.put(self.lookups)
        length = persons_per_block(inputs.rows, _BLOCK_WIDTH)
        fixed = {"names": self.names, "settings": self.settings, "two_valued": self.two_valued}
        return lambda block: derive(block, lookups, **fixed), length  # type: ignore[arg-type]

    def columns(self, inputs: Inputs) -> tuple[Array, ...]:
        function, length = self.on(inputs)
        return map_rows(function, inputs, length=length)

    def sums(self, inputs: Inputs, *, n_groups: int) -> Array:
        """`present_sums` on the host. No column is ever held whole."""
        function, length = self.on(inputs)

        def of_block(block: Inputs) -> tuple[Array, Array]:
            block = in_group_order(block, block.codes, n_groups)
            return _present_sums(function(block), block.codes, n=n_groups)

        found = sum_blocks(of_block, inputs, length=max(length, 2 * n_groups))
        return np.array(to_host(found), dtype=float)

    def spreads(self, inputs: Inputs, *, n_groups: int) -> list[Tally]:
        """Tally each block for the smoother, which weighs each person by n − 1."""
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


def _codes(rows: RowStatistics, *, groups: Groups) -> Array:
    return groups.codes(rows.conditioning)


def _on_own_score(rows: RowStatistics) -> RowStatistics:
    return rows._replace(conditioning=rows.score)


@stored
@dataclass(frozen=True)
class PersonTable:
    """Rows and bootstrap results in parts, with what was pooled over all of them."""

    rows: Parts[RowStatistics]
    boot: Parts[dict[str, Array]] | None
    labels: Parts[RowLabels]
    sizes: Sequence[int]
    pooled: PooledEstimates
    like: Array
    """An empty array of the type that the parts hold."""
    shrinks: bool = False
    """Whether the rows hold what the shrunk CSEM needs. Those of older stored results do not."""

    @property
    def settings(self) -> Settings:
        return self.pooled.settings

    @cached_property
    def columns(self) -> dict[str, Column]:
        every = catalogue(self.settings.without_run).items()
        return {name: c for name, c in every if self.shrinks or "shrinkage" not in c.needs}

    def names(self, *roles: str) -> list[str]:
        return [name for name, column in self.columns.items() if column.role in roles]

    @cached_property
    def distribution(self) -> ScoreDistribution:
        return score_distribution_of(self.rows, self.pooled, self.shrinks)

    @cached_property
    def groups(self) -> Groups:
        known = self.distribution.groups if self.rows.lazy else None
        return known or groups_of(self.rows, self.pooled)

    @cached_property
    def shrinkage(self) -> Shrinkage:
        return fit_shrinkage(self.rows, fit_sample(self.pooled), self.distribution.shape_sums)

    @cached_property
    def decile_sums(self) -> Array:
        if self.distribution.decile_sums is not None:
            return self.distribution.decile_sums
        return sum(self.rows.map(decile_counter(self.pooled)).collect())

    @property
    def by_own_score(self) -> PersonTable:
        """These persons, grouped and smoothed by their mean score whatever `conditioning` is."""
        return self._regrouped if self.settings.custom_conditioning else self

    @cached_property
    def _regrouped(self) -> PersonTable:
        pooled = replace(self.pooled, settings=replace(self.settings, custom_conditioning=False))
        other = replace(self, rows=self.rows.map(_on_own_score), pooled=pooled, shrinks=False)
        vars(other)["distribution"] = score_distribution_of(
            other.rows, pooled, shrinks=False, limited=False
        )
        return other

    @cached_property
    def n_patterns(self) -> int:
        return count_patterns(self.rows) if self.pooled.missing_answers else 1

    @cached_property
    def codes(self) -> Parts[Array]:
        """Each person's score group."""
        return self.rows.map(partial(_codes, groups=self.groups))

    @cached_property
    def _tallies(self) -> dict[str, Tally]:
        return {}

    @cached_property
    def smoothers(self) -> dict[str, Smoother]:
        """Each estimator's smoother; empty without smoothing."""
        degree = self.settings.smooth_degree
        names = self.names("fitted")
        if degree is None:
            return {}
        tallies = dict(zip(self.settings.estimators, self.tallies(names), strict=True))
        if (n_scores := int(np.count_nonzero(self.tally(names[0]).count))) <= degree:
            doubt(
                f"The smoother has {counted(n_scores, 'distinct score')}, too few for degree "
                f"{degree}; the coefficients that it cannot fit are NaN.",
                Remedy("Lower {}.", smooth_degree=...),
            )
        scores, epsilon = self.groups.scores, self.pooled.epsilon
        return smooth_each(scores, tallies, degree, epsilon)

    def with_bootstrap(self, boot: Parts[dict[str, Array]] | None) -> PersonTable:
        """The table with these results, and with all that it has learnt so far."""
        other = copy.copy(self)
        vars(other)["boot"] = boot
        return other

    def at_level(self, level: float) -> PersonTable:
        """This table with another level for the intervals that need no replicates."""
        if level == self.settings.ci_level:
            return self
        pooled = replace(self.pooled, settings=replace(self.settings, ci_level=level))
        other = replace(self, pooled=pooled)
        vars(other).update(distribution=self.distribution, groups=self.groups)
        return other

    def lookups(self, needs: Collection[Need]) -> Lookups:
        found = Lookups(constants_of(self.pooled))
        if "groups" in needs:
            found = found._replace(scores=self.groups.scores, sizes=self.groups.sizes)
        if "smoother" in needs:
            found = found._replace(smoothed={e: s.variance for e, s in self.smoothers.items()})
        if "factors" in needs:
            counts = self.pooled.counts.astype(float)
            level = self.settings.ci_level
            factors = interval_factors(
                self.distribution.band_sums, edges_of(self.pooled), counts, level
            )
            found = found._replace(factors=factors)
        if "shrinkage" in needs:
            found = found._replace(shrinkage=self.shrinkage)
        return found

    def prepare(
        self, names: Sequence[str], grouped: bool = False
    ) -> tuple[Derivation, Parts[Inputs]]:
        """How to derive the columns `names`, and only those inputs that they need."""
        needs = {need for name in names for need in self.columns[name].needs}
        how = Derivation(
            tuple(names), self.lookups(needs), self.settings.without_run, self.pooled.two_valued
        )
        absent = self.rows.each([None] * len(self.sizes))
        boot = self.boot if self.boot and "bootstrap" in needs else absent
        return how, self.rows.map(
            inputs_of, boot, self.codes if grouped or "groups" in needs else absent
        )

    def derive(self, names: Sequence[str]) -> Parts[tuple[Array, ...]]:
        how, inputs = self.prepare(names)
        return inputs.map(how.columns)

    def tallies(self, names: Sequence[str]) -> list[Tally]:
        """The columns by score group. Those not yet known cost one pass together."""
        if new := [name for name in names if name not in self._tallies]:
            fitted = tuple(name for name in new if self.columns[name].role == "fitted")
            plain = tuple(name for name in new if name not in fitted)
            how, inputs = self.prepare(new, grouped=True)
            ways = how._replace(names=plain), how._replace(names=fitted)
            function = partial(tally_part, *ways, n_groups=len(self.groups.scores))
            sums, spreads = zip(*inputs.map(function).collect(), strict=True)
            self._tallies.update(zip(plain, map(tally_of_sums, *np.sum(sums, axis=0)), strict=True))
            if fitted:
                merged = merge_tallies([tally for part in spreads for tally in part])
                self._tallies.update(zip(fitted, map(Tally, *merged), strict=True))
        return [self._tallies[name] for name in names]

    def tally(self, name: str) -> Tally:
        return self.tallies([name])[0]
