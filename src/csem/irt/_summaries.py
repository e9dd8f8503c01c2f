"""Rows such as Mean and SD in a table of item parameters."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_LABELS = {
    "mean": r"m|means?|average|avg",
    "std": r"s\.? ?d|std?\.?( ?dev\w*)?|standard deviation",
    "min": r"min(imum)?",
    "max": r"max(imum)?",
    "50%": r"median|mdn|50%",
    "25%": r"25%",
    "75%": r"75%",
    "count": r"n|count",
}
"""By the names that `DataFrame.describe` gives the statistics."""
_ROUNDING = 0.006


class SummaryRow(NamedTuple):
    position: int
    label: str
    confirmed: bool
    """Whether its values are that statistic of the other rows."""


def _statistic(label: str) -> str | None:
    word = label.strip(" .:").lower()
    return next((name for name, pattern in _LABELS.items() if re.fullmatch(pattern, word)), None)


def _row_labels(table: pd.DataFrame) -> list[str]:
    """From the columns that name each row once, if any; a statistic's name before any other."""
    texts = table.astype(object).where(table.notna(), "").astype(str)
    naming = [
        column.tolist()
        for _, column in texts.items()
        if (given := column[column != ""]).is_unique and len(given) > len(column) / 2
    ]
    rows = (list(filter(None, row)) for row in zip(*naming, strict=True))
    return [next(filter(_statistic, row), row[0]) if row else "" for row in rows]


def summary_rows(table: pd.DataFrame) -> list[SummaryRow]:
    """The rows that are labelled as a statistic, and unlabelled last rows that are one."""
    is_fraction = np.array([c.dtype.kind == "f" and (c % 1 > 0).any() for _, c in table.items()])
    if not is_fraction.any() or not (labels := _row_labels(table.loc[:, ~is_fraction])):
        return []
    numbers = table.loc[:, is_fraction].reset_index(drop=True)
    named = {i: [name] for i, label in enumerate(labels) if (name := _statistic(label))}
    if all(len(labels[i]) == 1 for i in named):  # Items may be lettered.
        named = {i: ["mean", "std"] for i in numbers.index[-2:] if not labels[i]}
    if not named or len(numbers) - len(named) < 2:
        return []
    statistics, found = numbers.drop(index=list(named)).describe(), []
    for i, names in named.items():
        # A label leaves room for coarser rounding, and for an SD with either divisor.
        slack = statistics.loc["std"].fillna(0) * (0.02 + 1 / len(numbers)) if labels[i] else 0
        near = (statistics.loc[names] - numbers.loc[i]).abs() <= _ROUNDING + slack
        confirmed = bool((near | numbers.loc[i].isna()).all(axis=1).any())
        if confirmed or len(labels[i]) > 1:
            found.append(SummaryRow(i, labels[i], confirmed))
    return found
