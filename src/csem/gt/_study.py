"""Runs the per-part work of a fit on demand, and remembers the small results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, namespace
from csem._backend.parts import Parts
from csem._data.groups import Groups, Tally, distinct, form_groups, merge_tallies, tally_part
from csem._errors import DataError, counted, warn
from csem.gt import _calibration
from csem.gt._columns import FITTED, Columns, Shared, split_name
from csem.gt._model import Model
from csem.gt._persons import Persons
from csem.gt._smoother import Smoother, smooth

MOST_DISTRIBUTED_SCORES = 2_000_000
"""Distinct conditioning values, counted per chunk, that Dask data may have."""


class Survey(NamedTuple):
    """What the persons' statistics say about the sample as a whole."""

    groups: Groups
    pooled_sums: Array
    n_floor: int
    n_ceiling: int
    n_extreme: int


def _survey_part(persons: Persons, *, model: Model, most: float) -> tuple[Any, ...]:
    xp = namespace(persons.score)
    masks = (persons.floor, persons.ceiling, persons.floor | persons.ceiling)
    found = distinct(persons.conditioning)
    if len(found[0]) > most:
        raise DataError(
            f"One chunk has {len(found[0]):,} distinct scores, so by_score would be as large as "
            f"the data; Dask data may have {MOST_DISTRIBUTED_SCORES:,}, counted per chunk. "
            "Pass rounded scores as conditioning=."
        )
    counts = np.array([int(xp.count_nonzero(mask)) for mask in masks])
    return found, _calibration.pooled_sums(persons, model), counts


def _with_codes(persons: Persons, *, groups: Groups) -> Persons:
    return persons._replace(codes=groups.codes(persons.conditioning))


def _with_columns(
    function: Callable[..., Any], shared: Shared, persons: Persons, boot: Any, *more: Any
) -> Any:
    return function(Columns(persons, boot, shared), *more)


def _column(columns: Columns, *, name: str) -> Array:
    return columns[name]


def _tallies(columns: Columns, *, names: Sequence[str], n_groups: int) -> dict[str, Any]:
    return {
        name: tally_part(columns[name], columns.codes, n_groups, name.startswith(FITTED))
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
        results = self.persons.map(partial(_survey_part, model=model, most=most)).collect()
        found, pooled, counts = zip(*results, strict=True)
        magnitude = max(np.abs(values).max(initial=0) for values, _ in found)
        if not model.options.custom_conditioning:
            magnitude = max(-model.low, model.high)
        groups = form_groups(found, magnitude, model.epsilon)
        return Survey(groups, sum(pooled), *map(int, np.sum(counts, axis=0)))

    @property
    def grouped_persons(self) -> Parts:
        if "grouped" not in self._cache:
            self._cache["grouped"] = self.persons.map(
                partial(_with_codes, groups=self.survey.groups)
            )
        return self._cache["grouped"]

    def at_level(self, level: float) -> Study:
        """The same study with another level for the intervals that need no replicates."""
        if level == self.model.options.ci_level:
            return self
        model = replace(self.model, options=replace(self.model.options, ci_level=level))
        return replace(self, model=model, _cache={"survey": self.survey})

    def map(
        self,
        function: Callable[..., Any],
        names: Sequence[str],
        *more: Parts,
        grouped: bool = False,
    ) -> Parts:
        """`function(columns, *more)` on each part, with only the inputs that `names` need."""
        kinds, suffixes = zip(*map(split_name, names), strict=True)
        persons, shared = self.persons, Shared(self.model)
        smoothed = {e for kind, e in zip(kinds, suffixes, strict=True) if "smoothed" in kind}
        if grouped or smoothed or {"group_size", "conditioning_value"} & set(kinds):
            variances = {name: self.smoother(name).variance for name in smoothed}
            shared = replace(shared, groups=self.survey.groups, smoothed=variances)
            persons = self.grouped_persons
        if {"ci_low", "ci_up"} & set(kinds):
            level = self.model.options.ci_level
            calibration = _calibration.calibrate(self.survey.pooled_sums, self.model.n_items, level)
            shared = replace(shared, calibration=calibration)
        boot = self.boot if any(kind.endswith("boot") for kind in kinds) else None
        boot = boot or persons.each([None] * len(self.sizes))
        return persons.map(partial(_with_columns, function, shared), boot, *more)

    def column(self, name: str) -> Array:
        """One per-person column, laid out like the input."""
        parts, like = self.map(partial(_column, name=name), [name]), self.like
        if parts.lazy and name in ("extreme", "group_size"):
            like = like.astype(bool if name == "extreme" else np.int64)
        return parts.join(self.sizes, like)

    def tallies(self, names: Sequence[str]) -> dict[str, Tally]:
        """The columns by score group. Those not yet known cost one pass together."""
        if new := [name for name in names if name not in self._cache]:
            n_groups = len(self.survey.groups.scores)
            function = partial(_tallies, names=new, n_groups=n_groups)
            results = self.map(function, new, grouped=True).collect()
            for name in new:
                self._cache[name] = merge_tallies([r[name] for r in results], n_groups)
        return {name: self._cache[name] for name in names}

    @property
    def smoother_inputs(self) -> list[str]:
        options = self.model.options
        return (
            [] if options.smooth_degree is None else [f"{FITTED}_{e}" for e in options.estimators]
        )

    def tally(self, name: str) -> Tally:
        return self.tallies([name])[name]

    def smoother(self, estimator: str) -> Smoother:
        degree, key = self.model.options.smooth_degree, ("smoother", estimator)
        assert degree is not None
        if key not in self._cache:
            tally = self.tally(f"{FITTED}_{estimator}")
            n_scores = int(np.count_nonzero(tally.count))
            if n_scores <= degree and estimator == self.model.options.estimators[0]:
                warn(
                    f"The smoother has {counted(n_scores, 'distinct score')}, too few for degree "
                    f"{degree}; the coefficients that it cannot fit are NaN. Lower smooth_degree."
                )
            self._cache[key] = smooth(self.survey.groups.scores, tally, degree, self.model.epsilon)
        return self._cache[key]
