"""Whether a file's numbers have a decimal point or a decimal comma."""

import re
from collections.abc import Iterator

import pandas as pd

from csem._calls import DataError, Gravity, Remedy, doubt, quoted
from csem.io._cells.meaning import distinct_cells, kind, tidy
from csem.io._cells.source import Source

_SAMPLE_ROWS = 5000
_ONES = str.maketrans("23456789", "1" * 8)
_EITHER = re.compile(r"1\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"(?:\d*|[\d.]+(?=,)|[\d,]+(?=\.))([.,])\d+(e.*)?")


def _shapes(cells: list[object]) -> dict[str, str]:
    """One cell of each shape: 3.25 and 1.75 say the same."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    return dict(zip("\0".join(texts).translate(_ONES).split("\0"), texts, strict=False))


def _numeric_columns(table: pd.DataFrame) -> Iterator[tuple[str, dict[str, str]]]:
    """The shapes in each column that is no text, and has or might need a mark."""
    if table.shape[1] > len(table):  # One look spares a wide table of plain digits the rest.
        everything = _shapes(pd.unique(table.to_numpy(object).ravel("K")).tolist())
        if not any(kind(shape) == "number" and set(shape) & set(".,") for shape in everything):
            return
    for name, column in table.items():
        cells = distinct_cells(column.iloc[:_SAMPLE_ROWS])[1]
        if sum(kind(cell) == "text" for cell in cells[:50]) <= len(cells[:50]) / 2:
            # Further down only a comma can be news, and if it is missed, it is an error.
            few = len(column) > _SAMPLE_ROWS and len(cells) < 500
            yield name, _shapes(distinct_cells(column)[1] if few else cells)


def guess_decimal(source: Source, delimiter: str) -> str:
    """A comma if some number needs it; an error if `1,234` could be either."""
    sure: dict[str, tuple[str, str]] = {}
    either: dict[str, tuple[str, str]] = {}
    hundreds = set()
    for name, shapes in _numeric_columns(source.table):
        for shape, cell in shapes.items():
            text = tidy(shape).lstrip("+-−")
            if len(text) == 3 and text.isdigit():
                hundreds.add(name)
            elif found := _EITHER.fullmatch(text):
                either.setdefault(found[1], (name, cell))
            elif found := _DECIMAL.fullmatch(text):
                sure.setdefault(found[1], (name, cell))
    if len(sure) == 1 and (hundreds or set(either) <= set(sure)):
        return next(iter(sure))
    if not sure and (not either or (set(either) == {"."} and (delimiter == "," or not hundreds))):
        return "."
    if not sure and set(either) == {","} and delimiter == ";" and not hundreds:
        return ","
    name, cell = (either | sure).get(",") or (either | sure)["."]
    place = source.place(int((source.table[name] == cell).to_numpy(bool).argmax()), name)
    # Whoever writes decimal commas does not part cells with commas.
    if not sure and set(either) == {","} and delimiter == "," and name in hundreds:
        doubt(
            f"{place}: the comma in {quoted(cell)} was read as a thousands mark.",
            Remedy("If it is a decimal comma, use {} instead.", decimal=","),
            gravity=Gravity.NOTE,
        )
        return "."
    raise DataError(
        f"{place}: it is unclear what the mark in {quoted(cell)} means.",
        Remedy("If decimals follow a point in this file, {} is right.", decimal="."),
        Remedy("If they follow a comma, {} is.", decimal=","),
    )
