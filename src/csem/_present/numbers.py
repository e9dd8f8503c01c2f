"""Numbers as a table prints them."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

MISSING = "–"
COEFFICIENT, PERCENT, LOGITS = 3, 1, 2
"""The decimals of these kinds of number, in every table."""

_COEFFICIENTS = re.compile("erho2|phi|prmse|value_added|accuracy|consistency|kappa")
_MOST_EXACT = 6
"""Numbers with no more decimals than this were rounded by somebody, and are shown as they are."""


def point_decimals(sem: float) -> int:
    """The decimals of scores and errors: two, or enough to show three digits of this `sem`."""
    return 2 - math.floor(math.log10(sem)) if 0 < sem < 1 else 2


def coefficients_among(columns: Iterable[str]) -> dict[str, int | None]:
    """The decimals of those of our columns that are coefficients, or limits of one."""
    return {name: COEFFICIENT for name in columns if _COEFFICIENTS.search(name)}


def decimals_for(values: Iterable[float]) -> int:
    """Four, or as many as show four digits of the largest; two for large numbers."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0) or 1.0
    return max(2 if largest >= 1000 else 4, 3 - math.floor(math.log10(largest)))


def _own_decimals(values: Sequence[float]) -> int:
    finite = [value for value in values if math.isfinite(value)]
    exact = (d for d in range(_MOST_EXACT + 1) if all(round(x, d) == x for x in finite))
    return next(exact, decimals_for(finite))


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and math.isnan(value))


def fixed(value: float | None, decimals: int, style: str = "f") -> str:
    if value is None or value != value:
        return MISSING
    return f"{value:z.{decimals}{style}}".replace("inf", "∞")


def with_limits(estimate: str, low: str, up: str) -> str:
    """`0.92 [0.91, 0.93]`, from numbers that are text already. The estimate may be empty."""
    if low == up == MISSING:
        return estimate or MISSING
    return f"{estimate} [{low}, {up}]".lstrip()


def format_label(value: Any) -> str:
    """A name or a code, on one line. Its digits are not grouped."""
    if isinstance(value, tuple):
        return ", ".join(map(format_label, value))
    return MISSING if is_missing(value) else " ".join(str(value).split())


def format_value(value: Any) -> str:
    """A count with its digits grouped, any other number by `decimals_for`, and text as it is."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return format_column([float(value)], decimals_for([float(value)]))[0]
    return format_label(value)


def format_column(
    values: Sequence[Any], decimals: int | None = None, labels: bool = False
) -> list[str]:
    """Floats share their decimals down a column, so that the points line up."""
    if not all(isinstance(value, float) or value is None for value in values):
        return list(map(format_label if labels else format_value, values))
    if decimals is None:
        decimals = _own_decimals([value for value in values if value is not None])
    if decimals > 9 or any(1e15 < abs(value or 0) < math.inf for value in values):
        return [fixed(value, 2, "e") for value in values]
    return [fixed(value, decimals) for value in values]
