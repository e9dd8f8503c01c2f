"""Picking columns, or the levels of a facet, by name, range or pattern."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fnmatch import translate
from itertools import product
from typing import Any

from csem._calls import About, DataError, listing, quoted
from csem._calls.options import one_or_more, suggestion


def as_text(label: Any) -> str:
    """What makes two labels one: 7, 7.0 and "7" are the same rater."""
    whole = not isinstance(label, str) and hasattr(label, "is_integer") and label.is_integer()
    return str(int(label) if whole and not isinstance(label, bool) else label)


class Names:
    """The names that `owner` has. `repeated` gives the names made of one that it has many times."""

    def __init__(
        self,
        labels: Iterable[Hashable],
        owner: str,
        noun: str = "column",
        repeated: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.labels, self.owner, self.noun = list(labels), owner, noun
        self.texts, self.repeated = list(map(as_text, self.labels)), repeated or {}
        self.position = {text: j for j, text in enumerate(self.texts)}

    def _in_any_case(self, text: str) -> list[int]:
        return [j for j, name in enumerate(self.texts) if name.lower() == text.lower()]

    def _find(self, name: Hashable, option: str) -> int:
        if (text := as_text(name)) in self.position or (text := text.strip()) in self.position:
            return self.position[text]
        if len(same := self._in_any_case(text)) == 1:
            return same[0]
        if text in self.repeated:
            found = f"has several named {quoted(text)}. Choose from {listing(self.repeated[text])}."
        else:
            found = (
                f"has no {self.noun} {quoted(text)}.{suggestion(text, self.texts[:5000])} Its "
                f"{self.noun}s are {listing(self.labels, 12)}."
            )
        raise DataError(About(option), f"{self.owner} {found}")

    def has(self, name: str) -> bool:
        return name in self.position or bool(self._in_any_case(name))

    def find(self, name: Hashable, option: str) -> Any:
        """The one called `name`; case matters only where it tells names apart."""
        return self.labels[self._find(name, option)]

    def _matches(self, pattern: str) -> list[int]:
        """Brackets stand for themselves if that finds a name, and else for one of their letters.

        A pattern that finds nothing is tried in any case.
        """
        globs = dict.fromkeys([pattern.replace("[", "[[]"), pattern])
        for case, glob in product((0, re.I) if "*" in pattern else (0,), globs):
            fits = re.compile(translate(glob), case).match
            if found := [j for j, name in enumerate(self.texts) if fits(name)]:
                return found
        return []

    def _expand(self, pattern: str, option: str) -> list[int]:
        at = self.position
        if pattern in at or pattern in self.repeated:
            return [at[name] for name in self.repeated.get(pattern, [pattern])]
        for dash in re.finditer(r"\s*[-:]\s*|\s+(to|TO)\s+", pattern):
            first, last = pattern[: dash.start()], pattern[dash.end() :]
            if first in at and last in at:
                if at[first] > at[last]:
                    raise DataError(
                        About(option), f"{last!r} comes before {first!r}; write {last}-{first}."
                    )
                return list(range(at[first], at[last] + 1))
        if found := self._matches(pattern):
            return found
        if self._in_any_case(pattern):
            return [self._find(pattern, option)]
        if len(pieces := pattern.split("," if "," in pattern else None)) > 1:
            return [j for p in pieces if p.strip() for j in self._expand(p.strip(), option)]
        if all(ends := pattern.partition("-")[::2]):
            return self._expand("-".join(self.texts[self._find(e, option)] for e in ends), option)
        return [self._find(pattern, option)]

    def positions(self, patterns: Any, option: str) -> list[int]:
        """Find names, ranges (`q1-q10`) and globs (`q*`), which commas or spaces may part."""
        texts = [] if patterns is None else map(as_text, one_or_more(patterns))
        texts = [text if text in self.position else text.strip() for text in texts]
        return list(dict.fromkeys(j for text in texts if text for j in self._expand(text, option)))

    def expand(self, patterns: Any, option: str) -> list[Any]:
        """The labels at those `positions`."""
        return [self.labels[j] for j in self.positions(patterns, option)]
