"""flexMIRT's -prm.txt, whose rows have no header and differ in length."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from csem._calls import DataError, doubt, quoted
from csem.irt._programs import Origin

_ROW = re.compile(r"[01]\t[^\t]*(\t\d+){3}\t")
_3PL, _GRADED, _NOMINAL = 1, 2, 3


def _is_flexmirt(lines: Sequence[str]) -> bool:
    labelled = any(re.match(r"[01]\t[^\t]*[^\d\t.,-]|0\t.*\t1\t1\t[01]\t", line) for line in lines)
    return all(map(_ROW.match, lines)) and any(line[0] == "1" for line in lines) and labelled


def split_flexmirt(lines: dict[int, str]) -> dict[int, list[str]] | None:
    """The cells of each line, also as a spreadsheet saves them. None if it is no such file."""
    for delimiter in "\t;,":
        with suppress(csv.Error):
            rows = [next(csv.reader([line], delimiter=delimiter)) for line in lines.values()]
            joined = ["\t".join(row).strip() for row in rows]
            if _is_flexmirt(joined):
                return {number: row.split("\t") for number, row in zip(lines, joined, strict=True)}
    return None


def _numbers(cells: Sequence[str], place: str) -> Iterator[float]:
    from csem.io import to_number

    for cell in cells:
        value = to_number(cell, "," if "," in cell else ".")
        if value is None or not np.isfinite(value):
            raise DataError(f"{place}: {quoted(cell)} is not a finite number. Correct the cell.")
        yield value


def _item(model: int, k: int, values: list[float], place: str) -> dict[str, Any]:
    """An item scored 0 … k."""
    lengths = {_3PL: 3 if k == 1 else -1, _GRADED: k + 1, _NOMINAL: 2 * k + 3}
    if model not in lengths:
        raise DataError(f"{place} has the unknown model {model}. csem reads 3PL, graded and gpcm.")
    if len(values) != lengths[model] or k < 1:
        raise DataError(f"{place} has the wrong length for its model. Export the file again.")
    a = values[k + 1 if model == _NOMINAL else -1]
    if a == 0:
        raise DataError(f"{place} has a slope of 0. Leave the item out.")
    if model == _3PL:
        return {"model": "3PL", "a": a, "b": -values[1] / a, "c": 1 / (1 + np.exp(-values[0]))}
    if model == _GRADED and k == 1:
        return {"model": "2PL", "a": a, "b": -values[0] / a}
    if model == _GRADED:
        name, steps = "graded", -np.array(values[:-1]) / a
    elif values[: k + 1] != [0, 1] + [0] * (k - 1) or values[k + 2]:
        raise DataError(f"{place} is a nominal item. Fit it as GPC, with trend contrasts.")
    else:
        x, gamma = np.arange(k + 1), np.array(values[k + 3 :])
        intercepts = x * gamma[0] + np.sin(np.pi * np.outer(x, np.arange(1, k)) / k) @ gamma[1:]
        name, steps = "gpcm", -np.diff(intercepts) / a
    return {"model": name, "a": a} | {f"b{j}": step for j, step in enumerate(steps, 1)}


def read_flexmirt(rows: dict[int, list[str]], name: str) -> tuple[list[dict[str, Any]], Origin]:
    """From cells by their line: a row for each item, and the population of the group row."""
    items, groups, origin = [], set(), Origin("flexMIRT", True)
    for number, (kind, label, *cells) in rows.items():
        place = f"{name}, line {number} ({quoted(label)})"
        group, dimensions, model, *values = _numbers(cells, place)
        groups.add(group)
        if len(groups) > 1:
            raise DataError(f"{place} is of a second group. Keep the lines of one of the groups.")
        if dimensions != 1:
            raise DataError(f"{place} has {dimensions:g} dimensions, and csem takes one.")
        if kind == "1":
            items.append({"item": label} | _item(int(model), int(values[0]) - 1, values[1:], place))
            continue
        moments = values[2:4] if model else values
        if len(moments) != 2 or moments[1] <= 0:
            raise DataError(f"{place} has the wrong length, or no variance. Export the file again.")
        if model:
            doubt(
                f"{place}: a normal population with its mean and variance replaces the histogram."
            )
        origin = origin._replace(mean=moments[0], sd=moments[1] ** 0.5)
    return items, origin
