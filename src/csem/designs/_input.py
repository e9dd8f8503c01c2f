"""From a long table or an array to scores and their layout, and the checks of a design."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from csem._backend import Array, Place, is_array, to_host
from csem._data.labels import merged_labels
from csem._data.tables import as_numbers, columns_of, is_pandas
from csem._doubts import doubt
from csem._errors import DataError, counted, listing, quoted
from csem._options import suggestion
from csem.designs._formula import Formula, members, within
from csem.designs._layout import Layout

SINGULAR = 1e9


def _coded(column: Any, name: str, rows: Sequence[Hashable]) -> tuple[Array, Array]:
    import pandas as pd

    labels = pd.Index(to_host(column) if is_array(column) else column)
    if len(labels) != len(rows):
        raise DataError(f"Column {name!r} has {len(labels)} labels for {len(rows)} scores.")
    codes, levels = pd.factorize(labels, sort=True)
    if levels.dtype.kind not in "biufM":
        blank = [i for i, level in enumerate(levels.tolist()) if not str(level).strip()]
        codes[np.isin(codes, blank)] = -1
    if codes.min() < 0:
        raise DataError(
            f"Row {quoted(rows[int(codes.argmin())])} has no label in column {name!r}. Fill it "
            "in, or leave the row out."
        )
    if (merged := merged_labels(labels, name)) is not labels:
        codes, levels = pd.factorize(merged, sort=True)
    return codes, np.asarray(levels)


def _from_array(data: Any, formula: Formula) -> tuple[Array, list[tuple[Array, Array]]]:
    try:
        values = data if is_array(data) else np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"data must be a long table or an array of numbers: {error}") from None
    if values.ndim != len(formula.names) or 0 in values.shape:
        raise DataError(
            f"The array has shape {tuple(values.shape)}, but the design needs an axis for each "
            f"of {listing(formula.names)}, in that order."
        )
    codes = np.indices(values.shape).reshape(values.ndim, -1)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    flat = Place.of(values).xp.reshape(values, (-1,))
    return as_numbers(flat, "data").values, list(
        zip(codes, map(np.arange, values.shape), strict=True)
    )


def load(data: Any, formula: Formula, score: Hashable) -> tuple[Array, Layout, int]:
    """The observed scores, their layout, and how many scores were missing."""
    if (columns := columns_of(data)) is None:
        x, facets = _from_array(data, formula)
        rows: Sequence[Hashable] = range(x.shape[0])
    else:
        for name in (*formula.names, score):
            if name not in columns:
                raise DataError(
                    f"The data have no column {quoted(name)}.{suggestion(name, columns)} A long "
                    "table needs one for each facet of the design, and one named by score=. "
                    f"Its columns are {listing(columns)}."
                )
        if score in formula.names:
            raise DataError(f"{quoted(score)} is both the score and a facet. Name another score.")
        x = as_numbers(columns[score], f"Column {quoted(score)}").values
        if x.ndim != 1 or not x.shape[0]:
            raise DataError(
                f"Column {quoted(score)} must hold one score for each of 1 or more rows."
            )
        rows = data.index if is_pandas(data) else range(x.shape[0])
        facets = [_coded(columns[name], name, rows) for name in formula.names]
    place = Place.of(x)
    x, (codes, labels) = place.floats(x), zip(*facets, strict=True)
    absent = np.flatnonzero(~to_host(place.xp.isfinite(x)))
    kept = np.delete(np.arange(len(rows)), absent)
    if len(absent):
        if (infinite := to_host(place.xp.isinf(x))).any():
            row = rows[int(infinite.argmax())]
            raise DataError(f"The score in row {quoted(row)} is infinite. Correct or remove it.")
        if not len(kept):
            raise DataError("Every score is missing. Check which column holds the scores.")
        doubt(
            f"Left out {counted(len(absent), 'missing score')} (the first in row "
            f"{quoted(rows[int(absent[0])])}) as unobserved. If they mean 0, write 0."
        )
        x, codes = place.xp.take(x, place.indices(kept)), tuple(c[kept] for c in codes)
    layout = Layout(formula, codes, labels, place)
    cells = layout[layout.effects[-1]]
    if len(cells.sizes) < layout.n:
        twins = np.flatnonzero(cells.codes == cells.sizes.argmax())[:2]
        cell = ", ".join(
            f"{name} {quoted(levels[own[twins[0]]])}"
            for name, own, levels in zip(formula.names, codes, labels, strict=True)
        )
        raise DataError(
            f"Rows {listing(rows[int(i)] for i in kept[twins])} both score {cell}. Remove one, or "
            "add the facet in which they differ to the design; repeats are a facet nested in "
            f'the others: "repeat:({formula.text()})".'
        )
    return x, layout, len(absent)


def _as_it_looks(layout: Layout) -> str:
    """The nesting that the labels show, and its formula."""
    names, parents = layout.formula.names, list(layout.formula.parents)
    for f, g in permutations(range(len(names)), 2):
        if layout.count(1 << f) == layout.count(1 << f | 1 << g) > layout.count(1 << g):
            parents[f] |= 1 << g
    seen = Formula(names, tuple(parents))
    if seen == layout.formula:
        return "Drop one of their facets, or nest it in another with a colon."
    facts = [
        f"each {names[f]} occurs with one {names[g]} only"
        for f, above in enumerate(parents)
        for g in members(above & ~layout.formula.parents[f])
    ]
    offer = f'Try the design "{seen.text()}".' if seen.text() else "Write that with a colon."
    return f"In the data, {' and '.join(facts)}, so it is nested; the rest are crossed. {offer}"


def require_solvable(layout: Layout, equations: Array) -> None:
    formula = layout.formula
    for f, name in enumerate(formula.names):
        if layout.count(formula.closed(1 << f)) == layout.count(above := formula.parents[f]):
            where = f" in each {formula.label(above)}" if above else ""
            raise DataError(
                f"Facet {name!r} has one level{where}, so its variance cannot be estimated. Drop "
                "it from the design, or check which facet is nested in which."
            )
    _, singular_values, directions = np.linalg.svd(equations)
    if (lost := singular_values * SINGULAR < singular_values[0]).any():
        involved = np.abs(directions[lost]).max(axis=0) > 1e-6
        names = [formula.label(e) for e, yes in zip(layout.effects, involved, strict=True) if yes]
        raise DataError(
            f"The design does not fit the data: the effects {listing(names)} are confounded. "
            f"{_as_it_looks(layout)}"
        )


def roles(formula: Formula, person: str | None, fixed: Sequence[str]) -> tuple[int, int]:
    """The person facet with its parents, and the fixed facets."""
    if person is None:
        named = [name for name in formula.names if name.lower() in ("p", "person")]
        if len(named) != 1:
            raise DataError(
                f"Say which of {listing(formula.names)} is measured, with person= (--person)."
            )
        person = named[0]
    own = formula.closed(1 << formula.find(person, "person"))
    if len({formula.parents[f] & own for f in members(own)}) < own.bit_count():
        raise DataError(
            f"{person!r} is nested in crossed facets. Join those into one facet, with a level "
            "for each combination."
        )
    held = sum({1 << formula.find(name, "fixed") for name in fixed})
    for f in members(held):
        if own >> f & 1 or not within(formula.parents[f], held):
            raise DataError(
                f"{formula.names[f]!r} cannot be fixed: it is the object of measurement, groups "
                "it, or is nested in a random facet. Leave it random."
            )
    if (own | held).bit_count() == len(formula.names):
        raise DataError(
            "No source of error is left. The design needs a random facet to average over."
        )
    return own, held


def require_fixed_levels(layout: Layout, person: int, fixed: int) -> None:
    levels = layout.levels_met(person, fixed)
    if levels.min() < layout.count(fixed):
        who = layout.level_names(layout.formula.innermost(person)[0], person)[levels.argmin()]
        raise DataError(
            f"{quoted(who)} lacks a level of {layout.formula.label(fixed)}, which is fixed, so "
            "that score means something else. Leave such persons out, or make the facet random."
        )
