"""`read_responses` and `read_table`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from csem._calls import options as check
from csem._calls.options import Readable
from csem._data.ids import OTHER_LABEL
from csem.io._cells.source import Dialect
from csem.io._read.formats import open_source
from csem.io._select.ids import label_beside_running_number
from csem.io._select.layout import Patterns, TableLayout
from csem.io._select.selection import select, used_rows


@check.public
def read_responses(
    path: Readable,
    *,
    items: Patterns = None,
    exclude: Patterns = None,
    id: Patterns | bool = None,
    missing: Any = (),
    reverse: Patterns = None,
    scale: Sequence[float] | None = None,
    where: str | None = None,
    person: str | None = None,
    item: str | None = None,
    score: Patterns = None,
    labels: str | Mapping[str, float] | None = None,
    key: str | Sequence[object] | None = None,
    key_row: str | None = None,
    split: Patterns = None,
    all_rows: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    skip_lines: Sequence[int] = (),
) -> pd.DataFrame:
    """Read a persons × items table from text, a spreadsheet, Stata, SPSS, Parquet or .npy.

    What was inferred about the file is told in a `CsemWarning`.

    Parameters
    ----------
    path : path, "-" for standard input, or an open file
        A folder or a pattern of files with the same columns is read as one table.
    items, exclude : str or list of str, optional
        Columns to use or to leave out: names, ranges in file order ("q1-q10") and globs ("q*").
    id : str, list of str or False, optional
        The column that labels persons. By default it is looked for; False numbers them from 1.
        Several columns give labels such as "north/7".
    missing : value or list
        Codes that mean a missing response, besides empty, NA, N/A and ".".
    reverse : str or list of str, optional
        Items to score as lowest + highest − x.
    scale : (lowest, highest), optional
        For `reverse`; by default the extremes of all items.
    where : str, optional
        Keep the rows for which this holds, as in Stata's `if`: "age >= 18 & site == 'north'".
    person, item, score : str, optional
        The three columns of a long table. For a shuffled quiz, give `items` and `item` alone:
        the columns of scores, and those that name the question behind each.
    labels : dict or str, optional
        The score of each text answer: {"Disagree": 1, "Agree": 2} or "Disagree=1,Agree=2".
    key : str or list, optional
        The right answer to each item, such as "ABDC". Answers are then scored 0/1.
    key_row : str, optional
        The label of the row that holds that key.
    split : str or list of str, optional
        Columns of response strings, such as 0110 or ABDC. Each character becomes an item.
    all_rows : bool
        Take every row for a person, even one that looks like a total or a key.
    sheet : str or int, optional
        A sheet's name, or its number from 1; by default the first that holds a table.
    encoding, delimiter, decimal : str, optional
        Found from the text by default.
    header : int or bool, optional
        The number of the line with the names, True for the first line, False for no names.
    skip_lines : list of int
        Numbers of lines (or sheet rows) to ignore.

    Returns
    -------
    DataFrame
        Floats, with NaN for missing responses, indexed by `person`.

    Examples
    --------
    >>> import csem
    >>> csem.write_table(csem.datasets.simulate_likert(50, 6, rng=1), "survey.csv")
    >>> data = csem.read_responses("survey.csv", items="item01-item04", missing=99)
    >>> data.shape
    (50, 4)
    """
    source = open_source(path, Dialect(sheet, encoding, delimiter, decimal, header, skip_lines))
    layout = TableLayout(
        items=items,
        exclude=exclude,
        id=id,
        missing=missing,
        reverse=reverse,
        scale=scale,
        where=where,
        person=person,
        item=item,
        score=score,
        labels=labels,
        key=key,
        key_row=key_row,
        split=split,
        all_rows=all_rows,
    )
    selection = select(source, layout)
    responses = selection.responses.astype(float)
    if id is None and (other := label_beside_running_number(source, selection.ids)):
        responses.attrs[OTHER_LABEL] = other
    return responses


@check.public
def read_table(
    path: Readable,
    *,
    where: str | None = None,
    all_rows: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    skip_lines: Sequence[int] = (),
) -> pd.DataFrame:
    """Read any table whole, such as ratings, item parameters or a conversion table.

    Parameters
    ----------
    path : path, "-" for standard input, or an open file
        In any format that `read_responses` reads.
    where, all_rows, sheet, encoding, delimiter, decimal, header, skip_lines
        As in `read_responses`.

    Returns
    -------
    DataFrame
        Columns that hold only numbers are numeric. The index counts the file's data rows from 1, as
        that of `read_responses(id=False)` does.

    Examples
    --------
    >>> import csem
    >>> csem.write_table(csem.datasets.simulate_ratings(20, rng=1), "ratings.csv")
    >>> csem.read_table("ratings.csv").columns.tolist()
    ['Person', 'Rater', 'Criterion', 'Score']
    """
    source = open_source(path, Dialect(sheet, encoding, delimiter, decimal, header, skip_lines))
    source = used_rows(source, where, all_rows)
    table = source.typed().assign(
        **{name: source.parse(name).values for name in source.user_missing}
    )
    return table.set_axis(table.index + 1)
