"""The roles of a design's facets, and whether the data can bear the design."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Remedy, Words, listing, personal, quoted
from csem.designs._formula import Formula, members, within
from csem.designs._layout import DesignLayout

SINGULAR = 1e9


def _as_it_looks(layout: DesignLayout) -> Words:
    """The nesting that the labels show, and its formula."""
    names, parents = layout.formula.names, list(layout.formula.parents)
    for f, g in permutations(range(len(names)), 2):
        if layout.count(1 << f) == layout.count(1 << f | 1 << g) > layout.count(1 << g):
            parents[f] |= 1 << g
    seen = Formula(names, tuple(parents))
    if seen == layout.formula:
        return ["Drop one of their facets, or nest it in another with a colon."]
    facts = [
        f"each {names[f]} occurs with one {names[g]} only"
        for f, above in enumerate(parents)
        for g in members(above & ~layout.formula.parents[f])
    ]
    return [
        f"In the data, {' and '.join(facts)}, so it is nested; the rest are crossed.",
        Remedy("Try {} instead.", design=seen.text())
        if seen.text()
        else "Write that with a colon.",
    ]


def require_solvable(layout: DesignLayout, equations: Array) -> None:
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
            f"The design does not fit the data: the effects {listing(names)} are confounded.",
            *_as_it_looks(layout),
        )


def person_facet(formula: Formula, person: str | None) -> str:
    """The name of the object of measurement: the one given, or else p or person."""
    if person is not None:
        return formula.names[formula.find(person, "person")]
    named = [name for name in formula.names if name.lower() in ("p", "person")]
    if len(named) != 1:
        raise DataError(
            f"The design does not say which of {listing(formula.names)} is measured.",
            Remedy("Name it, as with {}.", person=formula.names[0]),
        )
    return named[0]


def roles(formula: Formula, person: str | None, fixed: Sequence[str]) -> tuple[int, int]:
    """The person facet with its parents, and the fixed facets."""
    person = person_facet(formula, person)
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


def require_fixed_levels(layout: DesignLayout, person: int, fixed: int) -> None:
    levels = layout.levels_met(person, fixed)
    if levels.min() < layout.count(fixed):
        who = layout.level_names(layout.formula.innermost(person)[0], person)[levels.argmin()]
        raise DataError(
            f"{personal(quoted(who))} lacks a level of {layout.formula.label(fixed)}, which is "
            "fixed, so that score means something else. Leave such persons out, or make the facet "
            "random."
        )
