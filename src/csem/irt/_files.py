"""`read_items`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Literal

import numpy as np

from csem import _options as check
from csem._errors import DataError
from csem._options import Readable
from csem.irt._flexmirt import read_flexmirt, split_flexmirt
from csem.irt._items import ORIGIN, own_columns
from csem.irt._programs import LONE_D, MODEL_NAMES, Origin
from csem.irt._winsteps import is_winsteps, read_winsteps, split_winsteps

if TYPE_CHECKING:
    import pandas as pd

    from csem.io import Dialect

_PARAMETER = re.compile(
    r"[acgu]\d*|(ak|cb|par\.?|[bd])\d*|difficulty|discrimination|guessing|cats|ncat", re.I
)
_MAY_BE_EMPTY = {"c", "g", "u", "guessing"}
_TABLE = "Make a table with a row for each item"
_REFUSED = {
    r"\A([^\t\n]+\t\d+\t[1-3]\t\d+\t.*\n)+[^\t\n]+\t\d+\t0\t": (
        f"IRTPRO's parameter file. {_TABLE}: its slope a, b = −intercept/a (or b1, b2, … and a "
        "model) and c = g. They are in logits."
    ),
    r"(?m)\A(.*\n){1,3}GROUP \d+|\A.*\n>COMM": (
        f"a parameter file of PARSCALE or BILOG. {_TABLE}: a, b and c, or a, b, the steps "
        "d1, d2, … without the extra 0, and a model. Give the run's D as the scaling."
    ),
    r"ConQuest|/\* item ": (
        f"ConQuest's output. {_TABLE}: b, or the model gpcm and b1, b2, … = the item + each step. "
        "They are in logits."
    ),
    r"(?mi)\A(;.*\n)*;.*(I\+THRESH|ITEM-STRUCTURE)": (
        f"Winsteps' ISFILE. {_TABLE}: the model gpcm, and its I+THRESH columns as b1, b2, …."
    ),
    r"(?mi)\A(;.*\n)*;.*(STRUCTURE|Andrich)": (
        f"Winsteps' SFILE. {_TABLE}: the model gpcm and b1, b2, … = its MEASURE in the IFILE + "
        "each threshold, without the dummy 0 that starts a scale."
    ),
    r"\A; ITEM .*\n[; ]*\d+ +-?\d*\.\d+ ": "Winsteps' IFILE without names. Set HLINES=Yes.",
}


def _mirt_listing(text: str, name: str) -> tuple[str, dict[str, float]]:
    """The table in all that R prints for coef(fit, simplify = TRUE), and the population."""
    _, *parts = re.split(r"(?m)^(\$\S+)[ \t]*$", text)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if "$items" not in sections:
        if sum(key.endswith("$items") for key in sections) > 1:
            raise DataError(f"{name} has several groups of mirt's. Keep the table of one.")
        return text, {}
    found = {}
    for key, own, power in (("$means", "mean", 1), ("$cov", "sd", 0.5)):
        with suppress(KeyError, IndexError, ValueError):
            found[own] = float(sections[key].split()[-1]) ** power
    return "\n" * text[: text.index("$items")].count("\n") + sections["$items"], found


def _read(
    path: Readable, dialect: Dialect, where: str | None, all_rows: bool
) -> tuple[pd.DataFrame, Origin]:
    import pandas as pd

    from csem import io

    data, name = io.read_bytes(path)
    origin = Origin()
    if (text := io.text_in(data, name, dialect)) is not None:
        numbered = enumerate(text.split("\n"), 1)
        lines = {i: line for i, line in numbered if line.strip() and i not in dialect.skip_lines}
        if cells := split_flexmirt(lines):
            items, origin = read_flexmirt(cells, name)
            return io.rows_of(pd.DataFrame(items), name, where), origin
        if rows := split_winsteps(lines, name):
            table = io.rows_of(pd.DataFrame(rows[1:], columns=rows[0]), name, where)
            if is_winsteps(table):
                return read_winsteps(table, name)
        head = "\n".join(lines.values())[:200_000] + "\n"
        for pattern, what in _REFUSED.items():
            if re.search(pattern, head):
                raise DataError(f"{name} is not in a layout that csem reads: it is {what}")
        table_text, population = _mirt_listing(text, name)
        origin = origin._replace(**population)  # type: ignore[arg-type]
        data = data if table_text is text else table_text.encode(dialect.encoding or "utf-8")
    source = io.used_rows(io.from_bytes(data, name, dialect), where, all_rows)
    if is_winsteps(table := source.typed()):
        return read_winsteps(table, name)
    names = {column.lower() for column in source.columns}
    if "d" in names and not names & {"b", "a1", "g", "u", "difficulty"}:
        raise DataError(f"{name}: {LONE_D}")
    stepped = any(re.fullmatch(r"(c?b|d|par\.?)\d+", column) for column in names)
    numbers = {
        column: source.numbers(column, complete=not stepped and column.lower() not in _MAY_BE_EMPTY)
        for column in filter(_PARAMETER.fullmatch, source.columns)
    }
    return pd.concat(
        [table.drop(columns=list(numbers)), pd.DataFrame(numbers, table.index)], axis=1
    ), origin


@check.public
def read_items(
    path: Readable,
    *,
    model: Literal["graded", "gpcm"] | None = None,
    where: str | None = None,
    all_rows: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    skip_lines: Sequence[int] = (),
) -> pd.DataFrame:
    """Read item parameters as flexMIRT, Winsteps, mirt, PROMIS, irtQ or TestDesign write them.

    A table with the columns of `info`, or with difficulty and discrimination, is read too.

    Parameters
    ----------
    path : path, "-" for standard input, or an open file
        The parameter file.
    model : {"graded", "gpcm"}, optional
        For items with thresholds, in a table that names no model.
    where, all_rows, sheet, encoding, delimiter, decimal, header, skip_lines
        As in `read_responses`.

    Returns
    -------
    DataFrame
        With the columns of `info`. It remembers a population that the file states, which the
        analyses then use, and whether it is in logits, for which they need `scaling=1`.

    Examples
    --------
    >>> import csem
    >>> csem.write_table(csem.datasets.simulate_items(20, rng=1), "items.csv")
    >>> round(float(csem.rel_test(csem.read_items("items.csv")).raw.reliability), 2)
    0.87
    """
    import pandas as pd

    from csem.io import Dialect

    check.choice("model", model, (None, *dict.fromkeys(MODEL_NAMES.values())))
    dialect = Dialect(sheet, encoding, delimiter, decimal, header, skip_lines)
    table, of_file = _read(path, dialect, where, all_rows)
    if model and not {"model", "item_model"} & set(table.columns.str.lower()):
        table = table.assign(model=model)
    columns, origin = own_columns(table)
    table = pd.DataFrame({name: np.asarray(column) for name, column in columns.items()})
    origin = of_file if of_file.program else origin._replace(mean=of_file.mean, sd=of_file.sd)
    table.attrs[ORIGIN] = origin._asdict()
    return table
