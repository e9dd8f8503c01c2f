"""Which of a file's visits is the first, and which the second.

The data cannot confirm an order, so it is read only from labels that leave no doubt.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from csem._calls import DataError, Remedy, counted, listing, quoted
from csem._data.names import Names, as_text

_UNIT = "(?:minute|hour|day|week|month|year)s?"
_EVENT = "(?: ?(?:test|treatment|intervention|therapy|training|op|assessment|survey|visit))?"
_EARLY = re.compile(f"(?:pre|before|baseline|intake|admission){_EVENT}")
_LATE = re.compile(
    rf"(?:post|after|retest|discharge|final|end(?:line| of(?: study)?)?"
    rf"|follow ?up(?: ?\d+(?: ?{_UNIT})?)?|(?:{_UNIT} ?\d+|\d+ ?{_UNIT})(?: follow ?up)?){_EVENT}"
)
_ELAPSED = re.compile(rf"({_UNIT} |)(-?\d+(?:\.\d+)?)( ?{_UNIT}|)")
_COUNTS_BACK = re.compile(r"before|pre(?![a-z])|prior|ago|minus|until|left|vor\b|\d ?[ap]m\b")
_HYPHEN = re.compile(r"(?<=[a-z])-(?=[a-z])|(?<=\d)-(?=[a-z])")
_COUNTER = re.compile(r"\b(visit|wave|session|round|occasion|time ?point|time|assessment)-")


def _plain(visit: Any) -> str:
    """In lower case, without REDCap's arm, and with no dash that is surely a hyphen."""
    text = re.sub(r"_arm_\d+$", "", as_text(visit).lower()).replace("_", " ")
    return _COUNTER.sub(r"\1 ", _HYPHEN.sub(" ", re.sub("[−–]", "-", text)))


def _by_words(early: str, late: str) -> bool:
    """Whether they are pre and post, or baseline and week 6, in this order."""
    one_event = re.fullmatch(r"(pre|before)(.*)\n(post|after)\2|test\nre ?test", f"{early}\n{late}")
    return bool(one_event or (_EARLY.fullmatch(early) and _LATE.fullmatch(late)))


def _times(a: str, b: str) -> Sequence[Any] | None:
    """Numbers that order two labels of one form: day -7 and day 1, T2 and T10, or dates."""
    first, second = _ELAPSED.fullmatch(a), _ELAPSED.fullmatch(b)
    if first and second:
        units = {(found[1] + found[3]).strip().removesuffix("s") for found in (first, second)}
        return [float(first[2]), float(second[2])] if len(units) == 1 else None
    if re.sub(r"\d+", "0", a) != re.sub(r"\d+", "0", b) or _COUNTS_BACK.search(a):
        return None
    numbers = [list(map(int, re.findall(r"\d+", text))) for text in (a, b)]
    n_different = sum(x != y for x, y in zip(*numbers, strict=True))
    if re.match(r"(19|20)\d\d\D\d", a):
        return numbers
    is_date = re.fullmatch(r"\d+([-./])\d+\1\d+", a)
    # In any other label, a dash may be a minus, and a mark may start decimals.
    is_plain = is_date or not re.search(r"- ?\d|\d[.,]\d", a)
    return numbers if n_different == 1 and is_plain else None


def _in_time_order(visits: Sequence[Any]) -> list[Any] | None:
    """Two visits, if their labels tell the order."""
    if all(isinstance(visit, int | float) for visit in visits):
        return sorted(visits)
    a, b = map(_plain, visits)
    times = _times(a, b) or (0, 0)
    if _by_words(a, b) or times[0] < times[1]:
        return list(visits)
    return list(visits)[::-1] if _by_words(b, a) or times[0] > times[1] else None


def chosen_visits(
    visits: list[Any], column: str, first: Sequence[str], second: Sequence[str]
) -> list[Any]:
    """The values of the first occasion, and those of the second."""
    names = Names(visits, f"Column {quoted(column)}", "value")
    a, b = names.expand(first, "first"), names.expand(second, "second")
    if len(visits) == 2 and len(a + b) == 1:
        other = [visit for visit in visits if visit not in a + b]
        a, b = a or other, b or other
    elif len(visits) == 2 and not a + b and (ordered := _in_time_order(visits)):
        a, b = ordered[:1], ordered[1:]
    found = f"Column {quoted(column)} has {counted(len(visits), 'occasion')}"
    if len(visits) < 2:
        raise DataError(f"{found}, and it takes two. Check that it is the right column.")
    if not (a and b) or {*a} & {*b}:
        raise DataError(
            f"{found}: {listing(visits)}. Say which is the first, and which the second.",
            Remedy("For example, use {}.", first=visits[0], second=visits[-1]),
        )
    return [a, b]
