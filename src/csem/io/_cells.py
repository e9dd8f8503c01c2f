"""What a cell of a user's file means: a number, a missing value or text."""

from __future__ import annotations

import re
from collections.abc import Iterable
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
_SWAP = str.maketrans(",.", ".,")
_INVISIBLE = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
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
        return bool(self.is_text.sum() > np.count_nonzero(~np.isnan(self.values)))


def parse_column(column: pd.Series, decimal: str, missing: Iterable[str] = ()) -> Parsed:
    """Each distinct cell is parsed once, which makes item columns quick."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Parsed(values, np.zeros(len(column), dtype=bool))
    codes, distinct = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    missing = set(missing)
    numbers = [
        np.nan if missing and tidy(cell) in missing else to_number(cell, decimal)
        for cell in distinct
    ]
    is_text = np.array([number is None for number in numbers], dtype=bool)
    return Parsed(np.array(numbers, dtype=float)[codes], is_text[codes])


def parse_labels(column: pd.Series) -> pd.Index:
    """A column as labels: integers if nothing is lost by that (`007` stays text), else text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return pd.Index(column.to_numpy())
    codes, distinct = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    texts = [tidy(cell) for cell in distinct]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text, re.ASCII) for text in texts):
        return pd.Index(np.array(texts, dtype=np.int64)[codes])
    return pd.Index(np.array(texts, dtype=object)[codes])
