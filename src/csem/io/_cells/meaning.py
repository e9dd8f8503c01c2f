"""What the cells of a file mean: numbers, missing values or text. No reader decides that."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import compress, groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from csem._backend import Array
from csem._data.labels import fold_text

_MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "#na", "#null!", "\\n"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # Stata's extended codes
)
_TRUTH = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "waar", "vero"], 1.0) | dict.fromkeys(
    ["false", "falsch", "faux", "falso", "onwaar"], 0.0
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '\u00a0\u202f]\d{3})+(\.\d*)?", re.ASCII)
_WHOLE = "0|-?[1-9][0-9]{0,17}"
_WORD_AND_DIGIT = re.compile(r"[A-Za-z]\D*\d")
_LEADING = re.compile(
    r"(-?\d+(?:[.,]\d+)?)\s*(?:[-–—=:.)]\s*[^\W\d]|\([^\W\d]| / \d+(?:[.,]\d+)?$)"
)
_SWAP = str.maketrans(",.", ".,")
_INVISIBLE = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
_NEEDS_TIDYING = re.compile(f"\0[{_INVISIBLE}'=]|[{_INVISIBLE}]\0")
_CELLS_AT_ONCE, _FEW_ROWS = 1_000_000, 5000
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
        if isinstance(cell, float | int | Real | Decimal | np.bool_):
            return float(cell)
        return np.nan if cell is None or cell is pd.NA else None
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
    return fold_text(tidy(cell))


def distinct_cells(cells: pd.Series | Array) -> tuple[Array, list[Any]]:
    """Each cell's position among the distinct cells, and those."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes = cells.array.codes
        distinct = [*cells.dtype.categories.tolist(), None]
        if codes.dtype == np.int8:  # Bytes are searched and translated at memory's speed.
            raw = codes.tobytes()
            signs = [*range(len(distinct) - 1), 255]
            used = [sign in raw for sign in signs]
            old = bytes(compress(signs, used))
            new = raw.translate(bytes.maketrans(old, bytes(range(len(old)))))
            return np.frombuffer(new, np.uint8), list(compress(distinct, used))
        present, codes = np.unique(codes, return_inverse=True)
        return codes, [distinct[i] for i in present.tolist()]
    plain = isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"
    codes, distinct = pd.factorize(np.asarray(cells, None if plain else object), False, False)
    return codes, distinct.tolist()


def _taken(values: Array, codes: Array) -> Array:
    if values.itemsize == codes.itemsize == 1:
        raw = bytearray(codes).translate(values.tobytes().ljust(256))
        return np.frombuffer(raw, values.dtype).reshape(codes.shape)
    return values.take(codes)


def is_filled(column: pd.Series) -> Array:
    if column.dtype.kind in "biuf":
        return column.notna().to_numpy()
    if (text := arrow_text(column)) is not None:
        filled = np.array(pc.match_substring_regex(text, r"^\w").fill_null(False))
        filled[~filled] = is_filled(column[~filled].astype(object))
        return filled
    codes, distinct = distinct_cells(column)
    return _taken(np.array([bool(tidy(cell)) for cell in distinct], dtype=bool), codes)


def arrow_text(column: pd.Series) -> Any:
    """The column's cells if Arrow holds them as text, where they can be searched at once."""
    array = column.array
    held = isinstance(array, pd.arrays.ArrowExtensionArray) and column.dtype.kind in "OU"
    return (
        array.__arrow_array__() if held and "string" in str(array.__arrow_array__().type) else None
    )


def leading_number(cell: Any, decimal: str) -> float | None:
    """The 2 of "2 - Rarely" and the 1 of "1.00 / 1"."""
    found = _LEADING.match(tidy(cell)) if isinstance(cell, str) else None
    return to_number(found[1], decimal) if found else None


class Meaning(NamedTuple):
    """What the user or the file has said about cells."""

    decimal: str = "."
    missing: Collection[str] = ()
    answers: Mapping[str, float] | None = None
    """If given, even empty, the cells are responses: these or their leading number score text."""

    @property
    def codes(self) -> Array:
        return pd.to_numeric(list(self.missing), errors="coerce")

    def of(self, cells: Sequence[Any]) -> list[float | None]:
        """The number that each cell means, NaN if it is missing, and None if it is text."""
        answers, codes = self.answers or {}, set(self.codes.tolist())
        by_number = {float(key): score for key, score in answers.items() if _PLAIN.fullmatch(key)}
        found: list[float | None] = []
        for cell in cells:
            own = number = to_number(cell, self.decimal)
            if own is None and self.answers is not None:
                number = leading_number(cell, self.decimal)
            gone = number in codes or (self.missing and tidy(cell) in self.missing)
            if answers:
                number = answers.get(folded(cell), by_number.get(own, number))  # type: ignore[arg-type]
            found.append(np.nan if gone or (own is None and number in codes) else number)
        return found


def _plain_numbers(block: pd.DataFrame, meaning: Meaning) -> Array | None:
    """A short cut for cells that are all plain numbers, or empty, which mean themselves."""
    column = block.iloc[:, 0]
    if meaning.answers:
        return None
    if column.dtype == np.int8 and meaning.answers is not None and not meaning.missing:
        return block.to_numpy().T
    if column.dtype.kind in "biuf":
        values = block.to_numpy(dtype=float, na_value=np.nan, copy=True).T
    elif (text := arrow_text(column)) is not None and meaning.decimal == ".":
        is_missing = pc.is_in(text, pa.array(["", "NA", "."], text.type))
        try:
            numbers = pc.if_else(is_missing, None, text).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        if not pc.all(pc.is_finite(numbers)).as_py():
            return None
        values = np.array(numbers.to_numpy())[None]
    else:
        return None
    if meaning.missing:
        values[np.isin(values, meaning.codes)] = np.nan
    return values


def _parse_block(block: pd.DataFrame, meaning: Meaning) -> Parsed:
    """(columns, rows). Each distinct cell is read once, which makes item columns quick."""
    shape = block.shape[::-1]
    if (values := _plain_numbers(block, meaning)) is not None:
        return Parsed(values, np.zeros(shape, dtype=bool))
    alone = block.shape[1] == 1
    codes, distinct = distinct_cells(block.iloc[:, 0] if alone else block.to_numpy().ravel("F"))
    codes, numbers = codes.reshape(shape), meaning.of(distinct)
    values, worded = np.array(numbers, dtype=float), np.array([n is None for n in numbers], bool)
    if meaning.answers is None:
        return Parsed(values.take(codes), _taken(worded, codes))
    if (np.abs(values) < 128).all() and not (values % 1).any():  # A large table stays small.
        return Parsed(_taken(values.astype(np.int8), codes), np.zeros(shape, dtype=bool))
    is_text = _taken(worded, codes) if worded.any() else np.zeros(shape, dtype=bool)
    # Before Mild and Severe, None is an answer.
    nones = [
        i
        for i in np.flatnonzero(np.isnan(values) & ~worded)
        if folded(distinct[i]) == "none" and tidy(distinct[i]) not in meaning.missing
    ]
    if nones:
        among_words = is_text.any(axis=1, keepdims=True) | bool(meaning.answers)
        is_text |= np.isin(codes, nones) & among_words
    return Parsed(values.take(codes), is_text)


def parse_columns(table: pd.DataFrame, meaning: Meaning) -> Iterator[Parsed]:
    """Each column in turn. Neighbours of one plain type are read together, for wide tables.

    So are categorical ones, if they are too short to repay the cost of a column.
    """
    most, start = max(1, _CELLS_AT_ONCE // max(len(table), 1)), 0
    is_short = len(table) <= _FEW_ROWS
    types = (
        np.dtype(object) if is_short and isinstance(dtype, pd.CategoricalDtype) else dtype
        for dtype in table.dtypes
    )
    for dtype, run in groupby(types):
        end = start + len(list(run))
        step = most if isinstance(dtype, np.dtype) else 1
        for first in range(start, end, step):
            block = table.iloc[:, first : min(first + step, end)]
            yield from map(Parsed, *_parse_block(block, meaning))
        start = end


def parse_labels(column: pd.Series) -> pd.Index:
    """A column as labels: integers if nothing is lost by that (`007` stays text), else text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return pd.Index(column.to_numpy(dtype=np.int64 if column.dtype.itemsize < 8 else None))
    if (text := arrow_text(column)) is not None and not text.null_count:
        if pc.all(pc.match_substring_regex(text, f"^({_WHOLE})$")).as_py():
            return pd.Index(text.cast("int64").to_numpy())
        if pc.all(pc.match_substring_regex(text, r"^\w(.*[\w.)])?$")).as_py():  # none to tidy
            return pd.Index(column.astype("str").array)
    codes, texts = distinct_cells(column)
    if set(map(type, texts)) != {str} or _NEEDS_TIDYING.search("\0".join(["", *texts, ""])):
        texts = [tidy(cell) for cell in texts]
    if all(re.fullmatch(_WHOLE, text) for text in texts):
        return pd.Index(np.array(texts, dtype=np.int64)[codes])
    return pd.Index(np.array(texts, dtype=object)[codes])
