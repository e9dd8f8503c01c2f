"""Tables for a paper: Word, LaTeX and Markdown. They are to be read, so numbers are rounded."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from csem._calls import DataError
from csem._present import Result
from csem._present.grid import Grid
from csem._present.numbers import format_column, format_label
from csem._present.sections import numbered
from csem.io._paper.latex import latex
from csem.io._paper.word import WordFile

PAPER_FORMATS = (".docx", ".tex", ".md")
MOST_CELLS = 100_000
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {c: f"&#{ord(c)};" for c in "$~^@{"}
"""Pandoc and R Markdown make formulas, superscripts, citations and attributes of the last five."""


def _cells(column: pd.Series | pd.Index, decimals: int | None) -> list[str]:
    """Whole numbers may be ids or years, so their digits are not grouped."""
    if column.dtype.kind == "M" and not (times := pd.DatetimeIndex(column).dropna()).tz:
        column = column.astype(str).where(column.notna()) if len(times) else column
    values = column.astype(object).where(column.notna(), None).tolist()
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) < 8:
        values = [x if x is None else float(f"{x:.7g}") for x in values]
    return format_column(values, decimals, labels=True)


def _grid(table: pd.DataFrame, decimals: int | None, file: str) -> Grid:
    """An index with a name, or with labels of its own, is shown. Levels of columns are spans."""
    if table.size > MOST_CELLS or not table.shape[1]:
        raise DataError(
            f"{file} is for a table to print, with 1 to {MOST_CELLS:,} cells, and this one has "
            f"{table.size:,}. Choose its rows and columns, or write .xlsx or .csv."
        )
    index = table.index
    labelled = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
    names = list(index.names) if labelled and (len(table) or any(index.names)) else []
    columns = [_cells(index.get_level_values(i), None) for i in range(len(names))]
    columns += [_cells(column, decimals) for _, column in table.items()]
    spans = [""] * len(names)
    header = ["" if n is None else format_label(n) for n in names]
    for name in table.columns:
        levels = name if table.columns.nlevels > 1 else [name]
        *over, own = [text for text in map(format_label, levels) if text] or [""]
        spans.append(", ".join(over))
        header.append(own)
    return Grid("", spans, header, list(zip(*columns, strict=True)), n_labels=max(len(names), 1))


def _in_markdown(text: str) -> str:
    """An underscore inside a word is no markup, and our names have many."""
    text = re.sub(r"[\\`*\[\]|]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return "".join(_ENTITIES.get(c, c) if c.isprintable() else f"&#{ord(c)};" for c in text)


def _markdown(grid: Grid) -> str:
    """It has no spanning headings, so each column repeats its own."""
    pairs = zip(grid.spans, grid.header, strict=True)
    header = [f"{span}: {own}" if span else own for span, own in pairs] or ["", ""]
    rules = ["--:" if numeric else ":--" for numeric in grid.numeric]
    rows = [list(map(_in_markdown, row)) for row in (header, *grid.rows)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rules, *rows[1:]))
    title = grid.title and f"**{_in_markdown(grid.title)}**"
    return "\n\n".join(filter(None, [title, table, _in_markdown(grid.note)]))


def grids_of(table: pd.DataFrame | Result, path: Path, decimals: int | None) -> Sequence[Grid]:
    if not isinstance(table, Result):
        return [_grid(table, decimals, path.name)]
    if decimals is not None:
        raise DataError("A result's tables have their own decimals. Leave decimals out.")
    sections = table._describe().tables
    return [s.grid() for s in (sections if path.suffix.lower() == ".tex" else numbered(sections))]


def write_for_paper(grids: Sequence[Grid], path: Path) -> None:
    if (suffix := path.suffix.lower()) == ".docx":
        file = WordFile.for_tables(grids)
        for grid in grids:
            file.table(grid.folded() if grid.title else grid)  # Only a result's have titles.
        return file.save(path)
    text = latex(grids) if suffix == ".tex" else "\n\n".join(map(_markdown, grids)) + "\n"
    path.write_text(text, encoding="utf-8")
