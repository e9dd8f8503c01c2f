"""A fit's per-person table. It holds a few statistics a row, and derives columns on demand."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from csem._backend import Array
from csem._backend.parts import Parts
from csem._data.groups import Groups, Tally, merge_tallies, tally_of_sums
from csem._data.smoother import Smoother, smooth_each
from csem._data.tables import RowLabels
from csem._doubts import doubt
from csem._errors import counted
from csem._remedies import Remedy
from csem._stored import stored
from csem.gt._calibration import calibrate
from csem.gt._catalogue import Column, Inputs, Lookups, Need, catalogue
from csem.gt._census import (
    ScoreCensus,
    count_patterns,
    decile_counter,
    edges_of,
    fit_sample,
    fit_shrinkage,
    take_census,
)
from csem.gt._derivation import Derivation, inputs_of, tally_part
from csem.gt._pooled import PooledEstimates, constants_of
from csem.gt._rows import RowStatistics
from csem.gt._settings import Settings
from csem.gt._shrinkage import Shrinkage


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
    def census(self) -> ScoreCensus:
        return take_census(self.rows, self.pooled, self.shrinks)

    @cached_property
    def shrinkage(self) -> Shrinkage:
        return fit_shrinkage(self.rows, fit_sample(self.pooled), self.census.shape_sums)

    @cached_property
    def decile_sums(self) -> Array:
        if self.census.decile_sums is not None:
            return self.census.decile_sums
        return sum(self.rows.map(decile_counter(self.pooled)).collect())

    @property
    def by_own_score(self) -> PersonTable:
        """The same persons, grouped and smoothed by their mean score whatever `conditioning` is."""
        return self._regrouped if self.settings.custom_conditioning else self

    @cached_property
    def _regrouped(self) -> PersonTable:
        pooled = replace(self.pooled, settings=replace(self.settings, custom_conditioning=False))
        other = replace(self, rows=self.rows.map(_on_own_score), pooled=pooled, shrinks=False)
        vars(other)["census"] = take_census(other.rows, pooled, shrinks=False, limited=False)
        return other

    @cached_property
    def n_patterns(self) -> int:
        return count_patterns(self.rows) if self.pooled.holes else 1

    @cached_property
    def codes(self) -> Parts[Array]:
        """Each person's score group."""
        return self.rows.map(partial(_codes, groups=self.census.groups))

    @cached_property
    def _tallies(self) -> dict[str, Tally]:
        return {}

    @cached_property
    def smoothers(self) -> dict[str, Smoother]:
        """By estimator; empty without smoothing."""
        degree, names = self.settings.smooth_degree, self.names("fitted")
        if degree is None:
            return {}
        tallies = dict(zip(self.settings.estimators, self.tallies(names), strict=True))
        if (n_scores := int(np.count_nonzero(self.tally(names[0]).count))) <= degree:
            doubt(
                f"The smoother has {counted(n_scores, 'distinct score')}, too few for degree "
                f"{degree}; the coefficients that it cannot fit are NaN.",
                Remedy("Lower {}.", smooth_degree=...),
            )
        scores, epsilon = self.census.groups.scores, self.pooled.epsilon
        return smooth_each(scores, tallies, degree, epsilon)

    def with_bootstrap(self, boot: Parts[dict[str, Array]] | None) -> PersonTable:
        """The table with these results, and with all that it has learnt so far."""
        other = copy.copy(self)
        vars(other)["boot"] = boot
        return other

    def at_level(self, level: float) -> PersonTable:
        """The same table with another level for the intervals that need no replicates."""
        if level == self.settings.ci_level:
            return self
        pooled = replace(self.pooled, settings=replace(self.settings, ci_level=level))
        other = replace(self, pooled=pooled)
        vars(other)["census"] = self.census
        return other

    def lookups(self, needs: Collection[Need]) -> Lookups:
        found = Lookups(constants_of(self.pooled))
        if "groups" in needs:
            found = found._replace(scores=self.census.groups.scores, sizes=self.census.groups.sizes)
        if "smoother" in needs:
            found = found._replace(smoothed={e: s.variance for e, s in self.smoothers.items()})
        if "calibration" in needs:
            counts, level = self.pooled.counts.astype(float), self.settings.ci_level
            calibration = calibrate(self.census.band_sums, edges_of(self.pooled), counts, level)
            found = found._replace(calibration=calibration)
        if "shrinkage" in needs:
            found = found._replace(shrinkage=self.shrinkage)
        return found

    def prepare(
        self, names: Sequence[str], grouped: bool = False
    ) -> tuple[Derivation, Parts[Inputs]]:
        """For the columns `names`, with only the inputs that they need."""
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
            function = partial(tally_part, *ways, n_groups=len(self.census.groups.scores))
            sums, spreads = zip(*inputs.map(function).collect(), strict=True)
            self._tallies.update(zip(plain, map(tally_of_sums, *np.sum(sums, axis=0)), strict=True))
            if fitted:
                merged = merge_tallies([tally for part in spreads for tally in part])
                self._tallies.update(zip(fitted, map(Tally, *merged), strict=True))
        return [self._tallies[name] for name in names]

    def tally(self, name: str) -> Tally:
        return self.tallies([name])[0]
