"""The item files of flexMIRT and Winsteps, which have layouts of their own."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._calls import DataError, Gravity, doubt, listing, quoted
from csem.irt._programs import Origin

if TYPE_CHECKING:
    import pandas as pd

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
    items = []
    groups = set()
    origin = Origin("flexMIRT", True)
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


_NAMES = re.compile(r'[;"\s,]*ENTRY"?[\s,]+"?(MEASURE|b)\b', re.I)
_LONG_NAMES = {"status": "st", "grouping": "g", "group": "g", "model": "m", "recode": "r"}
_IN_LOGITS = "Run Winsteps with UMEAN=0 and USCALE=1."


def split_winsteps(lines: dict[int, str], name: str) -> list[list[str]] | None:
    """The names, and then the rows. None if these lines, by their number, are no such file."""
    texts = list(lines.values())
    at = next((i for i, line in enumerate(texts[:3]) if _NAMES.match(line)), None)
    if at is None or "THRESH" in texts[at]:
        return None
    if at and re.match(r'[;"\s]*PERSON', texts[0], re.I):
        raise DataError(f"{name} is Winsteps' person file. Give the item file, from IFILE=.")
    delimiter = next((d for d in "\t," if d in texts[at]), None)

    def cells(line: str, most: int = -1) -> list[str]:
        if delimiter:
            return [cell.strip("; ") for cell in next(csv.reader([line], delimiter=delimiter))]
        return line.lstrip("; ").rstrip().split(None, most)

    rows = [names := cells(texts[at])]
    for number, line in list(lines.items())[at + 1 :]:
        if re.match(r'[;"\s,]*\d', line):  # The row of an extreme item starts with a semicolon.
            row = cells(line, len(names) - 1)
            if names[-1].lower() == "name" and len(row) == len(names) - 1:
                row.append("")
            if len(row) != len(names):
                raise DataError(
                    f"{name}, line {number} has the wrong length: {len(row)} fields under "
                    f"{len(names)} names. Write the file with CSV=Yes."
                )
            rows.append(row)
    return rows


def is_winsteps(table: pd.DataFrame) -> bool:
    names = {_LONG_NAMES.get(name, name) for name in table.columns.str.lower().str.lstrip("; ")}
    return "entry" in names and ("measure" in names or {"b", "g", "m", "r"} <= names)


def _check_metric(table: pd.DataFrame, name: str) -> None:
    """The file does not record USCALE, but its standard errors show it."""
    if {"modlse", "rmsr", "count", "in.msq"} <= set(table):
        information = table["count"] / table["in.msq"] * table["rmsr"] ** 2
        unit = (table["modlse"] * information**0.5).median()
        if not 0.6 < unit < 1.8 and np.isfinite(unit):
            raise DataError(f"{name} has about {unit:.2g} units to the logit. {_IN_LOGITS}")
    if table["b"].abs().median() > 10:
        raise DataError(f"The measures of {name} are too large for logits. {_IN_LOGITS}")


def _on_a_rating_scale(table: pd.DataFrame) -> pd.Series:
    """The items that cannot be scored 0/1. Each bound allows for the file's rounding.

    On a 0/1 item, the mean score p is at most 1, the model's variance of a response is at most ¼,
    and the information is at most COUNT·p(1 − p).
    """
    columns = table.reindex(columns=["score", "count", "rmsr", "in.msq", "modlse"])
    p = columns["score"] / columns["count"]
    variance = (columns["rmsr"] - 0.005) ** 2 / (columns["in.msq"] + 0.005)
    # An anchored item's information does not go with its own p, nor does an extreme one's.
    most = (columns["score"] * (1 - p)).where((table["st"] == 1) & (p > 0) & (p < 1))
    excess = (columns["modlse"] + 0.005) ** -2 / most
    # A slight excess counts only where most items have one.
    allowed = 1 if (excess > 1).mean() > 0.6 else 1.5
    return (p > 1) | (variance > 0.25) | (excess > allowed)


def read_winsteps(table: pd.DataFrame, name: str) -> tuple[pd.DataFrame, Origin]:
    import pandas as pd

    table = table.rename(columns=lambda n: n.lower().lstrip("; "))
    table = table.rename(columns=_LONG_NAMES | {"measure": "b"})
    numeric = [
        n for n in table if n in ["b", "st", "count", "score", "modlse", "rmsr", "in.msq", "weight"]
    ]
    table = table.assign(**{n: pd.to_numeric(table[n], errors="coerce") for n in numeric})
    table = table.assign(item=table.get("name", table["entry"]), st=table.get("st", 1))

    def named(rows: pd.Series) -> str:
        return listing(table["item"][rows])

    if not {"g", "m", "r"} <= set(table):
        doubt(f"{name} lacks the columns G, M and R. Check that it is no file of persons.")
    if (skipped := table["st"] < -1).any():
        doubt(f"{name}: left out item {named(skipped)}, which Winsteps did not measure.")
        table = table[~skipped]
    if (extreme := table["st"] < 1).any():
        doubt(f"{name}: kept the extreme item {named(extreme)}, with its conventional measure.")
    for column, value in (("weight", 1), ("m", "R")):
        if column in table and (odd := table[column] != value).any():
            raise DataError(f"{name}: item {named(odd)} has a {column.upper()} other than {value}.")
    _check_metric(table[table["st"] >= 1], name)
    if (rated := _on_a_rating_scale(table)).any():
        raise DataError(
            f"{name}: item {named(rated)} is on a rating scale, whose thresholds are in the SFILE. "
            "Make a table with the model gpcm and b1, b2, … = MEASURE + each threshold, without "
            "the dummy 0 that starts a scale."
        )
    checked = {"score", "count", "modlse"} <= set(table)
    doubt(
        f"{name} does not give categories; 0/1 items were assumed.",
        gravity=Gravity.NOTE if checked else Gravity.WARNING,
    )
    why = "Winsteps puts 0 at the mean item, not at the mean person."
    return table[["item", "b"]], Origin("Winsteps", True, no_population=why)
