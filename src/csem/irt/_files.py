"""`read_items`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem._calls import DataError, Remedy, doubt, quoted
from csem._calls import options as check
from csem._calls.options import Readable
from csem.irt._items import ORIGIN, own_columns, summary_rows
from csem.irt._listings import (
    is_winsteps,
    read_flexmirt,
    read_winsteps,
    split_flexmirt,
    split_winsteps,
)
from csem.irt._programs import LONE_D, MODEL_NAMES, Origin, parameter_named

if TYPE_CHECKING:
    import pandas as pd

    from csem.io import Dialect, Source

_PARAMETER = re.compile(
    r"[acgu]\d*|(ak|cb|par\.?|[bd])\d*|difficulty|discrimination|guessing|cats|ncat", re.I
)
_R_NUMBER = re.compile(r"-?\d+\.?\d*(e[-+]\d+)?|NA|NaN|-?Inf")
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
    r"flexMIRT\(R\)|(?m:^\w+ Items for Group \d+:)": (
        "a report that flexMIRT or IRTPRO printed. Give flexMIRT's -prm.txt file, which SavePRM = "
        f"Yes writes. Or {_TABLE.lower()}: a, b and, as c, its g. Its own c is the intercept. They "
        "are in logits."
    ),
    r"(?m)^ *(BILOG-MG|PARSCALE) V|^Mplus VERSION|^TABLE \d+\.\d+ .*\n.*INPUT: ": (
        f"a program's printed report. Give Winsteps' IFILE, or {_TABLE.lower()}: a, b and c."
    ),
    r"ConQuest|/\* item |SUMMARY OF THE ESTIMATION|RESPONSE MODEL PARAMETER ESTIMATES": (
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


def _mirt_listing(text: str, name: str) -> tuple[str, Origin]:
    """The table in all that R prints for coef(fit, simplify = TRUE), and the population."""
    _, *parts = re.split(r"(?m)^(\$\S+)[ \t]*$", text)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if "$items" not in sections:
        if sum(key.endswith("$items") for key in sections) > 1:
            raise DataError(f"{name} has several groups of mirt's. Keep the table of one.")
        return text, Origin()
    found: dict[str, Any] = {}
    for key, own, power in (("$means", "mean", 1), ("$cov", "sd", 0.5)):
        with suppress(KeyError, IndexError, ValueError):
            found[own] = float(sections[key].split()[-1]) ** power
    table = "\n" * text[: text.index("$items")].count("\n") + sections["$items"]
    return table, Origin("mirt", True, **found)


def _as_r_prints(text: str) -> str:
    """A matrix that R printed as a table with tabs. Any other text is returned as it is.

    Its row names have no heading and may hold spaces, and a wide one is wrapped into blocks.
    """
    if of_ltm := re.search(r"(?s)\A(.*\nCoefficients:)(\n.*)\nLog\.Lik:", text):
        text = "\n" * of_ltm[1].count("\n") + of_ltm[2]
    header: list[str] = ["item"]
    rows: dict[str, list[str]] = {}
    width = 0
    for line in filter(str.strip, text.split("\n")):
        words = line.split()
        if line[0] == " " and not any(map(_R_NUMBER.fullmatch, words)):
            header, width = header + words, len(words)
        elif 0 < width < len(words) and all(map(_R_NUMBER.fullmatch, words[-width:])):
            rows.setdefault(" ".join(words[:-width]), []).extend(words[-width:])
        else:
            return text
    if "item" in header[1:] or {1 + len(row) for row in rows.values()} != {len(header)}:
        return text
    above = "\n" * text[: len(text) - len(text.lstrip())].count("\n")
    lines = [header, *([label, *row] for label, row in rows.items())]
    return above + "".join("\t".join(line) + "\n" for line in lines)


def _without_summaries(source: Source) -> Source:
    """Without the rows Mean, SD and the like. One whose values do not bear that out is an error."""
    if not (rows := summary_rows(source.typed())):
        return source
    lines = {row: f"{source.line(row.position)} ({quoted(row.label)})" for row in rows}
    if unsure := [row for row in rows if not row.confirmed]:
        numbers = source.lines[source.table.index[[row.position for row in rows]]]
        raise DataError(
            f"{source.name}, {lines[unsure[0]]} is named like a summary, but does not fit the "
            "other rows.",
            Remedy("If it is an item, use {}.", all_rows=True),
            Remedy("If not, use {}.", skip_lines=numbers.tolist()),
        )
    doubt(
        f"{source.name}: left out {', '.join(lines.values())}: a summary, not an item.",
        Remedy("To keep such rows, use {}.", all_rows=True),
    )
    return source.keep(~np.isin(np.arange(len(source.table)), [row.position for row in rows]))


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
        table_text, origin = _mirt_listing(text, name)
        table_text = table_text if dialect.delimiter else _as_r_prints(table_text)
        data = data if table_text is text else table_text.encode(dialect.encoding or "utf-8")
    source = io.used_rows(io.from_bytes(data, name, dialect), None, all_rows)
    source = io.used_rows(source if all_rows else _without_summaries(source), where, all_rows=True)
    if is_winsteps(table := source.typed()):
        return read_winsteps(table, name)
    names = {column.lower() for column in source.columns}
    if "d" in names and not names & {"b", "a1", "g", "u", "difficulty"}:
        raise DataError(f"{name}: {LONE_D}")
    stepped = any(re.fullmatch(r"(c?b|d|par\.?|extrmt|catgr\.|tau\.cat)\d+", n) for n in names)
    numbers = {}
    for column in source.columns:
        letter = parameter_named(column.lower())
        if _PARAMETER.fullmatch(column) or (letter and not source.parse(column).mostly_text):
            may_be_empty = stepped or letter == "c" or column.lower() in ("g", "u")
            numbers[column] = source.numbers(column, complete=not may_be_empty)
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
    """Read item parameters as an IRT program wrote them.

    It reads the `items` of `fit_irt`; the files of flexMIRT, Winsteps, mirt, ltm, TAM, PROMIS, irtQ
    and TestDesign; and a table with the columns of `info`, or with names such as difficulty, slope
    and guessing.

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
    if of_file.program:
        origin = of_file._replace(no_population=of_file.no_population or origin.no_population)
    table.attrs[ORIGIN] = origin._asdict()
    return table
