"""flexMIRT's -prm.txt, whose rows have no header and differ in length."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from csem._doubts import doubt
from csem._errors import DataError, quoted
from csem.irt._programs import Origin

_ROW = re.compile(r"[01]\t[^\t]*(\t\d+){3}\t")
_3PL, _GRADED, _NOMINAL = 1, 2, 3


def is_flexmirt(lines: Sequence[str]) -> bool:
    labelled = any(re.match(r"[01]\t[^\t]*[^\d\t.,-]|0\t.*\t1\t1\t[01]\t", line) for line in lines)
    return all(map(_ROW.match, lines)) and any(line[0] == "1" for line in lines) and labelled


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


def read_flexmirt(lines: dict[int, str], name: str) -> tuple[list[dict[str, Any]], Origin]:
    """From lines by their number: a row for each item, and the population of the group row."""
    items, groups, origin = [], set(), Origin("flexMIRT", True)
    for number, line in lines.items():
        kind, label, *cells = line.rstrip().split("\t")
        place = f"{name}, line {number} ({quoted(label)})"
        try:
            group, dimensions, model, *values = map(float, cells)
        except ValueError as error:
            raise DataError(f"{place} has a cell that is no number: {error}.") from None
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
