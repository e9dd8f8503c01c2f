"""What a cell of a user's file means: a number, a missing value or text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csem._backend import Array

_MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "#na", "#null!", "\\n"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # Stata's extended codes
)
_TRUTH = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "waar", "vero"], 1.0) | dict.fromkeys(
    ["false", "falsch", "faux", "falso", "onwaar"], 0.0
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '\u00a0\u202f]\d{3})+(\.\d*)?", re.ASCII)
_WORD_AND_DIGIT = re.compile(r"[A-Za-z]\D*\d")
_LEADING = re.compile(
    r"(-?\d+(?:[.,]\d+)?)\s*(?:[-–—=:.)]\s*[^\W\d]|\([^\W\d]| / \d+(?:[.,]\d+)?$)"
)
_SWAP = str.maketrans(",.", ".,")
_INVISIBLE = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
_NEEDS_TIDYING = re.compile(f"\0[{_INVISIBLE}'=]|[{_INVISIBLE}]\0")
MOST_ANSWERS = 1000
"""A column with more distinct cells holds no text answers."""
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def tidy(cell: Any) -> str:
    """A cell as a label: without stray spaces, and `7`, not `7.0`."""
    if not isinstance(cell, str):
        if pd.isna(cell):
            return ""
        whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
        return str(int(cell) if whole else cell)
    text = cell.strip(_INVISIBLE)
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]  # the guard that keeps a spreadsheet from running the text
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def to_number(cell: Any, decimal: str) -> float | None:
    """The cell's number, NaN if it is missing, or None if it is text."""
    if not isinstance(cell, str):
        if isinstance(cell, date | time | timedelta | bytes | list | dict | np.ndarray):
            return None
        return np.nan if pd.isna(cell) else float(cell)
    if _WORD_AND_DIGIT.match(cell):  # Most ids end here.
        return None
    text = tidy(cell).lower().replace("−", "-")
    if text in _MISSING:
        return np.nan
    if text in _TRUTH:
        return _TRUTH[text]
    text = text.translate(_SWAP) if decimal == "," else text
    if _PLAIN.fullmatch(text):
        return float(text)
    return float(re.sub(r"[^-\d.]", "", text)) if _GROUPED.fullmatch(text) else None


@lru_cache(maxsize=1024, typed=True)
def kind(cell: Any) -> str:
    """One of number (with either decimal mark), missing and text."""
    value = to_number(cell, ".")
    value = to_number(cell, ",") if value is None else value
    return "text" if value is None else "missing" if np.isnan(value) else "number"


class Parsed(NamedTuple):
    """A column as numbers; text cells are NaN there and flagged."""

    values: Array
    is_text: Array

    @property
    def mostly_text(self) -> bool:
        return bool(
            self.is_text.any() and self.is_text.sum() > np.count_nonzero(~np.isnan(self.values))
        )


def folded(cell: Any) -> str:
    """An answer as it is compared: whatever its case and spacing."""
    return " ".join(unicodedata.normalize("NFC", tidy(cell)).casefold().split())


def distinct_cells(column: pd.Series) -> tuple[Array, list[Any]]:
    """Each cell's position among the distinct cells, and those."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        codes, cells = column.cat.codes.to_numpy(), column.cat.categories.tolist()
        return (codes % (len(cells) + 1), [*cells, None]) if column.hasnans else (codes, cells)
    codes, distinct = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    return codes, distinct.tolist()


def leading_number(cell: Any, decimal: str) -> float | None:
    """The 2 of "2 - Rarely" and the 1 of "1.00 / 1"."""
    found = _LEADING.match(tidy(cell)) if isinstance(cell, str) else None
    return to_number(found[1], decimal) if found else None


def parse_column(
    column: pd.Series,
    decimal: str,
    missing: Iterable[str] = (),
    answers: Mapping[str, float] | None = None,
) -> Parsed:
    """Each distinct cell is parsed once, which makes item columns quick.

    With `answers`, even if empty, the cells are responses: text is scored by that mapping or by
    its leading number.
    """
    if column.dtype == np.int8 and answers is not None and not missing:
        # Responses in a large file stay as small as they came.
        return Parsed(column.to_numpy(), np.zeros(len(column), dtype=bool))
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Parsed(values, np.zeros(len(column), dtype=bool))
    (codes, distinct), missing = distinct_cells(column), set(missing)
    numbers = [to_number(cell, decimal) for cell in distinct]
    if len(distinct) <= MOST_ANSWERS:
        declared = [tidy(cell) in missing for cell in distinct]
        worded = any(n is None and not gone for n, gone in zip(numbers, declared, strict=True))
        for i, cell in enumerate(distinct if answers is not None else ()):
            # Before Mild and Severe, None is an answer.
            if numbers[i] is None or ((worded or answers) and folded(cell) == "none"):
                numbers[i] = leading_number(cell, decimal)
            numbers[i] = (answers or {}).get(folded(cell), numbers[i])
    if missing:
        numbers = [
            np.nan if tidy(c) in missing else n for c, n in zip(distinct, numbers, strict=True)
        ]
    is_text = np.array([number is None for number in numbers], dtype=bool)
    return Parsed(np.array(numbers, dtype=float)[codes], is_text[codes])


def parse_labels(column: pd.Series) -> pd.Index:
    """A column as labels: integers if nothing is lost by that (`007` stays text), else text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return pd.Index(column.to_numpy(dtype=np.int64 if column.dtype.itemsize < 8 else None))
    codes, texts = distinct_cells(column)
    if set(map(type, texts)) != {str} or _NEEDS_TIDYING.search("\0".join(["", *texts, ""])):
        texts = [tidy(cell) for cell in texts]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text, re.ASCII) for text in texts):
        return pd.Index(np.array(texts, dtype=np.int64)[codes])
    return pd.Index(np.array(texts, dtype=object)[codes])
