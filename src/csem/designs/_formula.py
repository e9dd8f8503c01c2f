"""Designs and their formulas. A set of facets is an integer with a bit for each facet."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from csem._calls import DataError, listing, quoted
from csem._calls.options import suggestion
from csem._stored import stored

MOST_FACETS = 6
_TOKEN = re.compile(r"`[^`]+`|[():×*`]|[^\s():×*`]+")


def members(facets: int) -> list[int]:
    return [f for f in range(facets.bit_length()) if facets >> f & 1]


def within(part: int, whole: int) -> bool:
    return part & whole == part


@stored
class Formula(NamedTuple):
    names: tuple[str, ...]
    parents: tuple[int, ...]
    """What each facet is nested in, at any depth."""

    def closed(self, facets: int) -> int:
        """The facets with their parents."""
        for f in members(facets):
            facets |= self.parents[f]
        return facets

    def effects(self) -> list[int]:
        every = range(len(self.names))
        sets = (sum(1 << f for f in some) for n in every for some in combinations(every, n + 1))
        return [facets for facets in sets if self.closed(facets) == facets]

    def innermost(self, effect: int) -> list[int]:
        own = members(effect)
        return [f for f in own if not any(self.parents[g] >> f & 1 for g in own)]

    def label(self, effect: int) -> str:
        inner = self.innermost(effect)
        outer = [self.names[f] for f in members(effect) if f not in inner]
        return ":".join([" x ".join(self.names[f] for f in inner), *outer])

    def find(self, name: object, option: str) -> int:
        if name not in self.names:
            raise DataError(
                f"{option} names {quoted(name)}, which is not in the design."
                f"{suggestion(name, self.names)} Its facets are {listing(self.names)}."
            )
        return self.names.index(name)

    def text(self, facets: int | None = None) -> str | None:
        """A formula for the design, or None if no formula can express its nesting."""
        own = members((1 << len(self.names)) - 1 if facets is None else facets)
        everything = sum(1 << f for f in own)
        if len(own) == 1:
            name = self.names[own[0]]
            return name if re.fullmatch(r"\w+", name) else f"`{name}`"
        for first in filter(lambda part: within(part, everything), range(1, everything)):
            rest = everything & ~first
            if not self.closed(first) & rest and not self.closed(rest) & first:
                sign = " x "
            elif all(within(rest, self.parents[f]) for f in members(first)):
                sign = ":"
            else:
                continue
            parts = [self.text(first), self.text(rest)]
            other = ":" if sign == " x " else " x "
            if None not in parts:
                return sign.join(f"({p})" if other in str(p) else str(p) for p in parts)
        return None


class _Parser:
    """crossing = nesting (x nesting)*; nesting = atom [: nesting]; atom = name | (crossing)."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, _TOKEN.findall(text)
        self.names: list[str] = []
        self.parents: list[int] = []

    def malformed(self) -> DataError:
        place = f"at {quoted(self.tokens[0])}" if self.tokens else "at its end"
        return DataError(
            f"The design {quoted(self.text)} cannot be read {place}. Join facets by x (crossed) "
            'or : (nested in), as in "p x (i:h)". Put an unusual name between backticks.'
        )

    def take(self, *wanted: str) -> bool:
        return bool(self.tokens and self.tokens[0] in wanted and self.tokens.pop(0))

    def crossing(self) -> int:
        facets = self.nesting()
        while self.take("x", "X", "×", "*"):
            facets |= self.nesting()
        return facets

    def nesting(self) -> int:
        inner = self.atom()
        outer = self.nesting() if self.take(":") else 0
        for f in members(inner):
            self.parents[f] |= outer
        return inner | outer

    def atom(self) -> int:
        if self.take("("):
            facets = self.crossing()
            if not self.take(")"):
                raise self.malformed()
            return facets
        words: list[str] = []
        while self.tokens and self.tokens[0] not in list("():×*`xX" if words else "():×*`"):
            words.append(self.tokens.pop(0).strip("`"))
        if not words:
            raise self.malformed()
        if (name := " ".join(words)) in self.names:
            raise DataError(f"The design names {quoted(name)} twice. Name each facet once.")
        if len(self.names) == MOST_FACETS:
            raise DataError(
                f"A design may have at most {MOST_FACETS} facets, persons included. Average over "
                "a fixed facet, or join two facets into one."
            )
        self.names.append(name)
        self.parents.append(0)
        return 1 << len(self.names) - 1


def parse(text: object, order: Sequence[str] = ()) -> Formula:
    """The design of a formula; its facets in the `order` given, if they are the same ones."""
    if not isinstance(text, str) or text.count("(") > 50:
        raise DataError(f'design must be a formula such as "p x i x r"; got {quoted(text)}.')
    parser = _Parser(text)
    parser.crossing()
    if parser.tokens:
        raise parser.malformed()
    names = list(order) if set(order) == set(parser.names) else parser.names
    parents = {
        name: sum(1 << names.index(parser.names[f]) for f in members(above))
        for name, above in zip(parser.names, parser.parents, strict=True)
    }
    return Formula(tuple(names), tuple(parents[name] for name in names))
