"""Runs the per-part work of a fit on demand, and remembers the small results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, namespace
from csem._backend.parts import Parts
from csem._errors import DataError, counted, warn
from csem.gt import _calibration, _groups
from csem.gt._columns import FITTED, Columns, Shared, split_name
from csem.gt._model import Model
from csem.gt._persons import Persons
from csem.gt._smoother import Smoother, smooth

MOST_DISTRIBUTED_SCORES = 2_000_000
"""Distinct conditioning values, counted per chunk, that Dask data may have."""


class Survey(NamedTuple):
    """What the persons' statistics say about the sample as a whole."""

    groups: _groups.Groups
    pooled_sums: Array
    n_floor: int
    n_ceiling: int
    n_extreme: int


def _survey_part(persons: Persons, *, model: Model, most: float) -> tuple[Any, ...]:
    xp = namespace(persons.score)
    masks = (persons.floor, persons.ceiling, persons.floor | persons.ceiling)
    found = _groups.distinct(persons.conditioning)
    if len(found[0]) > most:
        raise DataError(
            f"One chunk has {len(found[0]):,} distinct scores, so by_score would be as large as "
            f"the data; Dask data may have {MOST_DISTRIBUTED_SCORES:,}, counted per chunk. "
            "Pass rounded scores as conditioning=."
        )
    counts = np.array([int(xp.count_nonzero(mask)) for mask in masks])
    return found, _calibration.pooled_sums(persons, model), counts


def _with_columns(
    function: Callable[..., Any], shared: Shared, persons: Persons, boot: Any, *more: Any
) -> Any:
    return function(Columns(persons, boot, shared), *more)


def _column(columns: Columns, *, name: str) -> Array:
    return columns[name]


def _tallies(columns: Columns, *, names: Sequence[str], n_groups: int) -> dict[str, Any]:
    return {
        name: _groups.tally_part(columns[name], columns.codes, n_groups, name.startswith(FITTED))
        for name in names
    }


@dataclass(frozen=True)
class Study:
    """The persons' statistics and bootstrap results, in parts, with the model."""

    persons: Parts
    boot: Parts | None
    labels: Parts
    sizes: Sequence[int]
    model: Model
    like: Array
    """An empty array of the type that the parts hold."""
    _cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def survey(self) -> Survey:
        if "survey" not in self._cache:
            self._cache["survey"] = self._take_survey()
        return self._cache["survey"]

    def _take_survey(self) -> Survey:
        model, lazy = self.model, self.persons.lazy
        most = MOST_DISTRIBUTED_SCORES / len(self.sizes) if lazy else np.inf
        results = self.persons.collect(partial(_survey_part, model=model, most=most))
        found, pooled, counts = zip(*results, strict=True)
        magnitude = max(np.abs(values).max(initial=0) for values, _ in found)
        if not model.options.custom_conditioning:
            magnitude = max(-model.low, model.high)
        groups = _groups.form_groups(found, magnitude, model.epsilon)
        return Survey(groups, sum(pooled), *map(int, np.sum(counts, axis=0)))

    def at_level(self, level: float) -> Study:
        """The same study with another level for the intervals that need no replicates."""
        if level == self.model.options.ci_level:
            return self
        model = replace(self.model, options=replace(self.model.options, ci_level=level))
        return replace(self, model=model, _cache={"survey": self.survey})

    def _bind(
        self, function: Callable[..., Any], names: Sequence[str], grouped: bool = False
    ) -> tuple[Callable[..., Any], Parts]:
        """`function` as one of a part's statistics, with only the inputs that `names` need."""
        kinds, suffixes = zip(*map(split_name, names), strict=True)
        shared, options = Shared(self.model), self.model.options
        smoothed = {e for kind, e in zip(kinds, suffixes, strict=True) if "smoothed" in kind}
        if grouped or smoothed or {"group_size", "conditioning_value"} & set(kinds):
            variances = {name: self.smoothers[name].variance for name in smoothed}
            shared = replace(shared, groups=self.survey.groups, smoothed=variances)
        if {"ci_low", "ci_up"} & set(kinds):
            sums, n_items = self.survey.pooled_sums, self.model.n_items
            calibration = _calibration.calibrate(sums, n_items, options.ci_level)
            shared = replace(shared, calibration=calibration)
        boot = self.boot if any(kind.endswith("boot") for kind in kinds) else None
        bound = partial(_with_columns, function, shared)
        return bound, boot or self.persons.each([None] * len(self.sizes))

    def map(self, function: Callable[..., Any], names: Sequence[str], *more: Parts) -> Parts:
        """`function(columns, *more)` on each part; it may read the columns in `names`."""
        return self.persons.map(*self._bind(function, names), *more)

    def column(self, name: str) -> Array:
        """One per-person column, laid out like the input."""
        parts, like = self.map(partial(_column, name=name), [name]), self.like
        if parts.lazy and name in ("extreme", "group_size"):
            like = like.astype(bool if name == "extreme" else np.int64)
        return parts.join(self.sizes, like)

    def tallies(self, names: Sequence[str]) -> dict[str, _groups.Tally]:
        """The columns by score group. Those not yet known cost one pass together."""
        if new := [name for name in names if name not in self._cache]:
            n_groups = len(self.survey.groups.scores)
            function = partial(_tallies, names=new, n_groups=n_groups)
            results = self.persons.collect(*self._bind(function, new, grouped=True))
            for name in new:
                self._cache[name] = _groups.merge_tallies([r[name] for r in results], n_groups)
        return {name: self._cache[name] for name in names}

    @property
    def smoother_inputs(self) -> list[str]:
        options = self.model.options
        return (
            [] if options.smooth_degree is None else [f"{FITTED}_{e}" for e in options.estimators]
        )

    @cached_property
    def smoothers(self) -> dict[str, Smoother]:
        degree = self.model.options.smooth_degree
        if degree is None:
            return {}
        tallies = self.tallies(self.smoother_inputs)
        if (n_scores := np.count_nonzero(next(iter(tallies.values())).count)) <= degree:
            warn(
                f"The smoother has {counted(int(n_scores), 'distinct score')}, too few for degree "
                f"{degree}; the coefficients that it cannot fit are NaN. Lower smooth_degree."
            )
        scores, epsilon = self.survey.groups.scores, self.model.epsilon
        return {
            split_name(name)[1]: smooth(scores, tally, degree, epsilon)
            for name, tally in tallies.items()
        }
