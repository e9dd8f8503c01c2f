"""Writing .tex: tables that need the booktabs package and no other."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from csem._calls import doubt, listing
from csem._present.grid import Grid, with_minus_signs, wrapped

_MOST_ROWS = 35
"""A tabular cannot break, and so many rows fit a page at any usual font size."""
_SIZES = ((64, ""), (80, r"\small"), (96, r"\footnotesize"), (120, r"\scriptsize"))
"""The characters of a line, padding included, up to which each font size is used."""
_LONGEST_TEXT = 40
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
_GREEK += "varsigma sigma tau upsilon phi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = {
    **{c: f"\\{c}" for c in "#$%&_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # After \\ they would be its arguments.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "…": r"\dots{}",
    **{c: f"${code}$" for c, code in zip("−²³×±≥≤√·≈→∞", (
        "-", "^2", "^3", r"\times", r"\pm", r"\geq", r"\leq", r"\surd", r"\cdot", r"\approx",
        r"\to", r"\infty",
    ), strict=True)},
    **{chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "o"},
    **{c: f"$\\{name}$" for c, name in zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True)},
}  # fmt: skip
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_OTHERS = "ßæÆœŒøØłŁı¡¿‘’“”—§°µ€£"
"""pdfLaTeX needs no package for these, for ASCII, or for Latin letters with those accents."""


def _escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", text)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    pieces = re.split(r"(?<=([-',]))(?=\1)|(?<=[-–])(?=[-–])", shown)[::2]  # Ligatures are parted.
    return r"\/".join("".join(_SYMBOLS.get(c, c) for c in piece) for piece in pieces)


def _is_plain(character: str) -> bool:
    base, *marks = list(unicodedata.normalize("NFD", character))
    accented = base.isascii() and len(marks) < 2 and all(mark in _ACCENTS for mark in marks)
    return accented or character in _SYMBOLS or character in _OTHERS


def _line_length(grid: Grid) -> int:
    widths = zip(grid.widths(wrapped=True), grid.numeric, strict=True)
    return sum(2 + (n if numeric else min(n, _LONGEST_TEXT)) for n, numeric in widths)


def _tabulars(grid: Grid, n_rows: int) -> Iterator[list[str]]:
    """The lines of a tabular for each `n_rows` of the table."""
    numeric = grid.numeric
    widths = grid.widths(sum(grid.widths(False)) > _SIZES[0][0] * 0.75)
    long = [n > _LONGEST_TEXT and not number for n, number in zip(widths, numeric, strict=True)]
    sides = ["r" if number else "l" for number in numeric]
    kinds = (f"p{{{_LONGEST_TEXT / 2:g}em}}" if p else s for p, s in zip(long, sides, strict=True))

    def heading(text: str, i: int) -> str:
        lines = list(map(_escaped, wrapped(text, min(widths[i], _LONGEST_TEXT))))
        stacked = r" \\ ".join(lines)
        return rf"\shortstack[{sides[i]}]{{{stacked}}}" if lines[1:] else stacked

    def cell(text: str, i: int) -> str:
        return _escaped(with_minus_signs(text) if numeric[i] else text)

    lines = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule"]
    if any(grid.spans):
        runs = list(grid.runs())
        spans = (s and rf"\multicolumn{{{len(run)}}}{{c}}{{{_escaped(s)}}}" for s, run in runs)
        rules = (rf"\cmidrule(lr){{{run[0] + 1}-{run[-1] + 1}}}" for s, run in runs if s)
        lines += [" & ".join(spans) + r" \\", " ".join(rules)]
    if grid.header:
        lines += [" & ".join(map(heading, grid.header, range(len(sides)))) + r" \\", r"\midrule"]
    body = [" & ".join(map(cell, row, range(len(row)))) + r" \\" for row in grid.rows]
    for start in range(0, len(body) or 1, n_rows):
        yield [*lines, *body[start : start + n_rows], r"\bottomrule", r"\end{tabular}"]


def _pieces(grid: Grid) -> list[list[str]]:
    """Tabulars that each fit a page."""
    pieces = []
    for part in grid.in_parts(lambda each: _line_length(each) <= _SIZES[-1][0]):
        size = next((size for most, size in _SIZES if _line_length(part) <= most), _SIZES[-1][1])
        # What is still too wide for narrow text reaches into both margins alike.
        box = rf"\noindent\makebox[\linewidth]{{{size}\setlength{{\tabcolsep}}{{4pt}}%"
        n = math.ceil(len(part.rows) / math.ceil(len(part.rows) / _MOST_ROWS)) if part.rows else 1
        for lines in _tabulars(part, n):
            pieces.append([box, *lines[:-1], lines[-1] + "}"] if size else lines)
    return pieces


def _floats(grid: Grid) -> list[str]:
    """LaTeX numbers the table. Its further pieces follow it under the same number."""
    pieces, blocks = _pieces(grid), []
    for i, piece in enumerate(pieces):
        caption = (
            r"Table \thetable{} (continued)\par" if i else rf"\caption{{{_escaped(grid.title)}}}"
        )
        lines = [r"\begin{table}[htbp]", r"\centering", caption, r"\par\smallskip", *piece]
        if grid.note and i == len(pieces) - 1:
            note = _escaped(grid.note)
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {note}}}")
        blocks.append("\n".join([*lines, r"\end{table}"]))
    return blocks


def latex(grids: Sequence[Grid]) -> str:
    """A table with a title is a float. One without is a tabular, to put in a float of your own."""
    blocks = []
    for grid in grids:
        if grid.title:
            blocks += _floats(grid)
        else:
            blocks += map("\n".join, _pieces(grid))
    text = "% Needs \\usepackage{booktabs}.\n" + "\n\n\\medskip\n".join(blocks) + "\n"
    if foreign := [c for c in dict.fromkeys(text) if not _is_plain(c)]:
        doubt(
            f"pdfLaTeX cannot set {listing(foreign, 5)} without further packages. Compile with "
            "XeLaTeX or LuaLaTeX, and a font that has these characters."
        )
    return text
