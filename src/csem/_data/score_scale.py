"""What a user says about the score scale: a conversion table, and cut scores."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, to_host
from csem._calls import About, DataError, Remedy, counted, doubt, listing
from csem._calls.options import number, one_or_more, pair
from csem._data.tables import as_numbers, is_pandas, named_columns
from csem._maths.variances import ratio
from csem._stored import stored


@stored
class Conversion(NamedTuple):
    """Consecutive raw scores and their scale scores, on the host."""

    raw: Array
    scale: Array

    def covering(self, low: int, high: int) -> Array:
        """The scale scores of the raw scores `low` … `high`."""
        if self.raw[0] > low or self.raw[-1] < high:
            raise DataError(
                f"The conversion table covers raw scores {self.raw[0]} to {self.raw[-1]}, but this "
                f"test has scores {low} to {high}. Give one row for each."
            )
        return self.scale[low - self.raw[0] : high + 1 - self.raw[0]]

    def scale_csem(self, totals: Array, csem: Array) -> Array:
        """The CSEM times the slope from a CSEM below the total to one above, or to the end."""
        ends = np.clip([totals - csem, totals + csem], self.raw[0], self.raw[-1])
        low, high = np.interp(ends, *self)
        return csem * ratio(abs(high - low), ends[1] - ends[0])

    def exactly(self, high: int, low: int = 0) -> Array:
        """Like `covering`. A longer table belongs to another test."""
        if self.raw[-1] > high or self.raw[0] < low:
            raise DataError(
                f"The conversion table runs from {self.raw[0]} to {self.raw[-1]}, but this test's "
                f"raw scores run from {low} to {high}. Check that the table is for this test."
            )
        return self.covering(low, high)


def two_columns(table: Any, name: str, second: str) -> tuple[Array, Array]:
    """Raw scores (column x) and their values (column `second`), sorted, without repeats."""
    if is_pandas(table, "Series") and str(table.index.name).lower() in ("x", "score"):
        table = {"x": table.index, second: table}
    elif isinstance(table, Mapping) and all(isinstance(key, Real) for key in table):
        table = {"x": list(table), second: list(table.values())}
    if (columns := named_columns(table)) is not None:
        first = next((c for c in ("x", "score") if c in columns), None)
        if first is None or second not in columns:
            raise DataError(
                f"{name} needs the columns 'x' (raw score) and {second!r}; it has "
                f"{listing(columns)}. Rename them."
            )
        pair = [to_host(as_numbers(columns[c], name).values) for c in (first, second)]
    else:
        values = to_host(as_numbers(table, name).values)
        pair = [np.arange(len(values)), values] if values.ndim == 1 else list(values.T)
    if len(pair) != 2 or pair[0].ndim != 1 or pair[0].shape != pair[1].shape or not len(pair[0]):
        raise DataError(f"{name} must be a vector, or a table with columns x and {second}.")
    raw, values = (column.astype(float) for column in pair)
    if not np.isfinite(raw).all():
        row = np.isfinite(raw).argmin() + 1
        raise DataError(f"{name} has no raw score in row {row}, counting from 1. Fill it in.")
    order = np.argsort(raw)
    raw, values = raw[order], values[order]
    if (repeats := np.unique(raw[1:][np.diff(raw) == 0])).size:
        raise DataError(f"{name} repeats raw score {listing(repeats)}. Keep one row for each.")
    return raw, values


def load_conversion(table: Any) -> Conversion:
    """A table with columns x and ss in any row order, or a vector of the scale scores of 0, 1, …"""
    name = "The conversion table"
    raw, scale = two_columns(table, name, "ss")
    if (raw % 1).any():
        raise DataError(f"{name} has raw score {listing(raw[raw % 1 != 0])}; give whole numbers.")
    if (gaps := raw[:-1][np.diff(raw) > 1] + 1).size or not np.isfinite(scale).all():
        absent = np.sort(np.concatenate([gaps, raw[~np.isfinite(scale)]]))
        raise DataError(
            f"{name} has a gap: no scale score for raw score {listing(absent)}. Fill it in."
        )
    if (falls := raw[1:][np.diff(scale) < 0]).size:
        doubt(f"{name} gives a lower scale score at raw score {listing(falls)} than just before.")
    return Conversion(raw.astype(int), scale)


def checked_transform(transform: Any) -> tuple[float, float] | None:
    """The slope and the intercept that turn θ into a scale score."""
    if transform is None:
        return None
    slope, intercept = pair("transform", transform, "slope, intercept")
    return number("The slope of transform", slope, above=0), number("Its intercept", intercept)


TOLERANCE = 1e-9
MOST_CUTS = 100


def checked_cuts(cuts: Any, name: str, low: float = -math.inf, high: float = math.inf) -> Array:
    values = np.atleast_1d(to_host(as_numbers(cuts, name).values)).astype(float)
    if values.ndim > 1 or not 0 < len(values) <= MOST_CUTS or not np.isfinite(values).all():
        raise DataError(f"{name} must be 1 to {MOST_CUTS} finite numbers.")
    if (np.diff(values) <= 0).any():
        raise DataError(f"{name} must ascend, without repeats; got {listing(values.tolist())}.")
    if (outside := (values <= low) | (values > high + TOLERANCE)).any():
        raise DataError(
            f"{name} has {listing(values[outside].tolist())}, but scores run from {low:g} to "
            f"{high:g}. A cut is the lowest total score that passes, so above {low:g}."
        )
    return values


def checked_levels(levels: Any, cuts: Array) -> list[str] | None:
    """The names of the levels that the `cuts` make, if any are given."""
    if levels is None:
        return None
    if cuts is None:
        raise DataError(About("levels"), "there are no cuts.", Remedy("Add {}.", cuts=...))
    names = list(map(str, one_or_more(levels)))
    if len(names) != len(cuts) + 1 or len(set(names)) < len(names):
        raise DataError(
            About("levels"),
            f"give {len(cuts) + 1} different names for {counted(len(cuts), 'cut')}, from the level "
            f"below the first cut upwards; got {listing(names)}.",
        )
    return names


def between_cuts(cuts: Sequence[float]) -> list[str]:
    """The scores in each level, in words."""
    between = [f"{low:g} to under {high:g}" for low, high in pairwise(cuts)]
    return [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} or more"]
