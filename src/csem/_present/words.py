"""Phrases that the texts of several analyses share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING

from csem._calls import counted
from csem._present.sections import Scalars

if TYPE_CHECKING:
    import pandas as pd

ESTIMATORS = {
    "absolute": "Absolute",
    "relative_full": "Relative, full",
    "relative_large_a": "Relative, large sample",
    "relative_uncorrelated": "Relative, uncorrelated",
}
"""The names of the estimators of a person's error variance."""
MOST_CUTS_NAMED = 3
"""An opening names so many cuts; of more, it gives the range."""


def in_words(names: Iterable[object]) -> str:
    """`a, b and c`."""
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last


def some_of(names: Iterable[object], most: int = 5) -> str:
    """`in_words`, with a count for those after the first few."""
    every = list(names)
    rest = len(every) - most + 1
    return in_words(every if rest < 2 else [*every[: most - 1], f"{rest:,} others"])


def as_given(erho2: float, phi: float) -> str:
    """What to say beside a projection."""
    return f"In the data as they are, generalizability is {erho2:.2f} and dependability {phi:.2f}."


def errors_at_cuts(csems: pd.Series) -> str:
    """`csems` are indexed by their cuts."""
    if len(csems) > MOST_CUTS_NAMED:
        return f"The standard error at a cut is {span(csems)}."
    at = [f"{in_digits(csem)} at the cut of {cut:g}" for cut, csem in csems.items()]
    return f"The standard error is {in_words(at)}." if at else ""


def band_methods(n_strata: int) -> str:
    within = f" within {n_strata} fixed strata" if n_strata > 1 else ""
    return (
        f"True-score bands generalize the interval of Wilson (1927) to bounded responses{within}; "
        "that method is csem's own, validated by simulation."
    )


def smoother_name(degree: int | None) -> str:
    """The name of the published way to get a CSEM at a score."""
    return "pooled" if degree is None else "quadratic" if degree == 2 else "polynomial"


def with_seed(seed: int | None) -> str:
    return "" if seed is None else f", seed {seed}"


def p_value_text(p: float) -> str:
    """A Monte Carlo p, which is never 0."""
    return f"{p:.3f}" if p >= 0.0005 else f"{p:.{-math.floor(math.log10(p))}f}"


def small_p(p: float) -> str:
    return "< 0.0001" if p < 1e-4 else in_sentence(p, ".4f")


def left_out(n_dropped: int | None) -> str:
    return f"This leaves out {counted(n_dropped, 'incomplete row')}." if n_dropped else ""


def in_digits(x: float) -> str:
    """An estimate to three digits, final zeros included; a large one whole, with no exponent."""
    return f"{x:,.0f}" if abs(x) >= 99.95 else f"{x:#.3g}"


def as_score(x: float) -> str:
    """A point on a scale, to at most four digits: a whole score has no decimals."""
    return f"{x:,.0f}" if abs(x) >= 9999.5 else f"{x:.4g}"


def missing_methods(n_missing: int, scored_zero: bool) -> str:
    """A sentence to append to a methods paragraph; none if nothing is missing."""
    treated = "scored 0" if scored_zero else "treated as not observed"
    return f" The {n_missing:,} missing responses were {treated}." if n_missing else ""


def in_sentence(x: float, style: str) -> str:
    """Format a number for a sentence. With no `style`, it has three digits."""
    if math.isnan(x):
        return "undefined"
    return format(x, style) if style else in_digits(x)


def span(values: pd.Series, style: str = "") -> str:
    """`1.2 to 3.4`, or one number if both ends look the same."""
    return " to ".join(dict.fromkeys(in_sentence(x, style) for x in (values.min(), values.max())))


def lowest_to_highest(values: pd.Series, style: str = "") -> str:
    """`1.2 (north) to 3.4 (west)`."""
    ends = values.dropna().sort_values(kind="stable").iloc[[0, -1]]
    return " to ".join(f"{in_sentence(x, style)} ({name})" for name, x in ends.items())


def _peaks(csem: pd.Series) -> list[tuple[float, float]]:
    """The first and last score of up to three runs at the largest CSEM; none if it is flat."""
    if (csem := csem.dropna()).empty or (at_peak := csem >= csem.max() * (1 - 1e-9)).all():
        return []
    runs = [list(run) for is_peak, run in groupby(at_peak.items(), key=itemgetter(1)) if is_peak]
    return [(run[0][0], run[-1][0]) for run in runs[:3]]


def peak_rows(csem: pd.Series) -> list[float]:
    """The scores that `where_largest` names."""
    return [score for ends in _peaks(csem) for score in ends]


def where_largest(
    csem: pd.Series, score: str, subject: str = "The error", style: str = "", overall: float = 0.0
) -> str:
    """A sentence on the peak of a CSEM that is indexed by the score; none if it is flat.

    Scores that share the peak, as neighbours do in a rounded table, are named together. A curve
    may stay below the `overall` error, which counts more, and then its peak is not the largest.
    """
    runs = (" to ".join(dict.fromkeys(map(as_score, ends))) for ends in _peaks(csem))
    where, largest = " or ".join(runs), in_sentence(csem.max(), style)
    if where and csem.max() < overall and largest != in_sentence(overall, style):
        return (
            f"The CSEM peaks at {score} of {where}, but stays below the overall error even there."
        )
    return where and f"{subject} is largest ({largest}) at {score} of {where}."


def percent_missing(facts: Scalars) -> float:
    return 100 * facts["n_missing"] / (facts["n_persons"] * facts["n_items"])


def describe_missing(facts: Scalars, answered: tuple[float, float], n_patterns: str) -> str:
    """The share missing, the range of items answered and the number of patterns."""
    missing = percent_missing(facts)
    if answered[0] == facts["n_items"]:
        return f"{missing:.1f}% of responses, scored 0"
    counts = " to ".join(dict.fromkeys(f"{n:.0f}" for n in answered))
    return f"{missing:.1f}% of responses; {counts} items answered; {n_patterns} patterns"
