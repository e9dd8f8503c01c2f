"""A fit's per-person table. It holds a few statistics a row, and derives columns on demand."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, kernel, namespace, to_host
from csem._backend.parts import Parts
from csem._data.groups import Groups, Tally, distinct, form_groups, merge_tallies, tally_part
from csem._data.smoother import Smoother, smooth
from csem._data.tables import RowLabels
from csem._errors import DataError, counted, warn
from csem._stored import stored
from csem.gt._calibration import band_edges, band_sums, calibrate
from csem.gt._catalogue import Column, Lookups, Need, catalogue, derive
from csem.gt._pooled import PooledEstimates, constants_of
from csem.gt._rows import RowStatistics
from csem.gt._settings import Settings

MOST_DISTRIBUTED_SCORES = 2_000_000
"""Distinct conditioning values, counted per chunk, that Dask data may have."""


class ScoreCensus(NamedTuple):
    """How the persons spread over the scores."""

    groups: Groups
    band_sums: Array
    n_floor: int
    n_ceiling: int
    n_extreme: int


@kernel
def _extremes(rows: RowStatistics) -> Array:
    xp, masks = namespace(rows.s2), (rows.floor, rows.ceiling, rows.floor | rows.ceiling)
    return xp.stack([xp.count_nonzero(mask) for mask in masks])


def _count_part(
    rows: RowStatistics, *, edges: Array, most: float
) -> tuple[tuple[Array, Array], Array, Array]:
    found = distinct(rows.conditioning)
    if len(found[0]) > most:
        raise DataError(
            f"One chunk has {len(found[0]):,} distinct scores, so by_score would be as large as "
            f"the data; Dask data may have {MOST_DISTRIBUTED_SCORES:,}, counted per chunk. "
            "Pass rounded scores as conditioning=."
        )
    sums = band_sums(rows, Place.of(rows.s2).floats(edges))
    return found, to_host(sums).astype(np.float64), to_host(_extremes(rows))


def _codes(rows: RowStatistics, *, groups: Groups) -> Array:
    return groups.codes(rows.conditioning)


def _derive_part(
    rows: RowStatistics,
    boot: dict[str, Array] | None,
    codes: Array,
    *,
    lookups: Lookups,
    names: tuple[str, ...],
    pooled: PooledEstimates,
) -> tuple[Array, ...]:
    boot = {name: values for name, values in (boot or {}).items() if values.ndim == 1}
    return derive(
        rows,
        boot,
        codes,
        Place.of(rows.s2).put(lookups),
        names=names,
        settings=pooled.settings.without_run,
        two_valued=pooled.two_valued,
    )


def _tally_part(
    columns: Sequence[Array], codes: Array, *, squares: Sequence[bool], n_groups: int
) -> list[tuple[Array, Tally]]:
    return [tally_part(c, codes, n_groups, s) for c, s in zip(columns, squares, strict=True)]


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

    @property
    def settings(self) -> Settings:
        return self.pooled.settings

    @property
    def columns(self) -> dict[str, Column]:
        return catalogue(self.settings.without_run)

    def names(self, *roles: str) -> list[str]:
        return [name for name, column in self.columns.items() if column.role in roles]

    @property
    def _edges(self) -> Array:
        return band_edges(self.pooled.grand_mean, self.pooled.score_sd)

    @cached_property
    def census(self) -> ScoreCensus:
        pooled = self.pooled
        most = MOST_DISTRIBUTED_SCORES / len(self.sizes) if self.rows.lazy else np.inf
        results = self.rows.map(partial(_count_part, edges=self._edges, most=most)).collect()
        found, sums, counts = zip(*results, strict=True)
        magnitude = max(np.abs(values).max(initial=0) for values, _ in found)
        if not self.settings.custom_conditioning:
            magnitude = max(-pooled.low, pooled.high)
        groups = form_groups(found, magnitude, pooled.epsilon)
        return ScoreCensus(groups, sum(sums), *map(int, np.sum(counts, axis=0)))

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
            warn(
                f"The smoother has {counted(n_scores, 'distinct score')}, too few for degree "
                f"{degree}; the coefficients that it cannot fit are NaN. Lower smooth_degree."
            )
        scores, epsilon = self.census.groups.scores, self.pooled.epsilon
        return {e: smooth(scores, tally, degree, epsilon) for e, tally in tallies.items()}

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
            j, level = self.pooled.n_items, self.settings.ci_level
            found = found._replace(
                calibration=calibrate(self.census.band_sums, self._edges, j, level)
            )
        return found

    def derive(self, names: Sequence[str]) -> Parts[tuple[Array, ...]]:
        """The columns `names` of each part, from only the inputs that they need."""
        needs = {need for name in names for need in self.columns[name].needs}
        function = partial(
            _derive_part, lookups=self.lookups(needs), names=tuple(names), pooled=self.pooled
        )
        absent = self.rows.each([None] * len(self.sizes))
        boot = self.boot if self.boot and "bootstrap" in needs else absent
        return self.rows.map(function, boot, self.codes if "groups" in needs else absent)

    def tallies(self, names: Sequence[str]) -> list[Tally]:
        """The columns by score group. Those not yet known cost one pass together."""
        if new := [name for name in names if name not in self._tallies]:
            n_groups = len(self.census.groups.scores)
            squares = [self.columns[name].role == "fitted" for name in new]
            function = partial(_tally_part, squares=squares, n_groups=n_groups)
            by_part = self.derive(new).map(function, self.codes).collect()
            for name, parts in zip(new, zip(*by_part, strict=True), strict=True):
                self._tallies[name] = merge_tallies(parts, n_groups)
        return [self._tallies[name] for name in names]

    def tally(self, name: str) -> Tally:
        return self.tallies([name])[0]
