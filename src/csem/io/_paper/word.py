"""Writing .docx: text, pictures, and tables that Word can edit."""

from __future__ import annotations

import io
import re
import string
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from typing import Any

from csem._calls import optional_import
from csem._present.grid import Grid, with_minus_signs

_TEXT_WIDTH = 468
"""In points: Letter with margins of an inch. The page is A4, with margins that leave the same."""
_A4, _TWIPS = (595, 842), 20
_SIZES, _PADDING = (10, 9, 8), 4
"""The font sizes that a table may have, and the points on either side of a cell's text."""
_PANEL_GAP = 14
_GLYPHS = {
    **dict.fromkeys(string.digits + string.ascii_lowercase + "_–", 50),
    **dict.fromkeys(" .,:;'()[]-/fijlrtI", 34),
    **dict.fromkeys("acesz", 46),
    **dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZw", 73),
    "m": 78,
}
"""Upper bounds of their widths in Times, in hundredths of the font size. Others get 100."""
_PICTURE = 56
"""Points for an inch of a figure: a little smaller than it was drawn, so that two fit a page."""
_WIDEST_TEXT, _MOST_ROWS_UNBROKEN = 1200, 25
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_STYLES: dict[str, tuple[float, float, float, bool]] = {
    "Normal": (11, 0, 6, False),
    "Title": (18, 0, 10, True),
    "Heading 1": (14, 16, 6, True),
    "Heading 2": (12, 12, 4, True),
    "Caption": (10, 12, 4, True),
    "Figure Caption": (10, 2, 10, False),
    "Table Text": (10, 1, 1, False),
    "Table Note": (9, 4, 8, False),
    "Command": (9, 0, 6, False),
    "Bibliography": (10, 0, 4, False),
}
"""Size, space before and after, and whether it is bold."""


def load_docx() -> Any:
    return optional_import("docx", extra="files", purpose="Writing a Word file")


def _legible(text: str) -> str:
    """Spell out the characters that the format has no place for."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def _length(text: str) -> int:
    return sum(_GLYPHS.get(character, 100) for character in text)


def _needs(grid: Grid, size: float, wrapped: bool) -> list[float]:
    """Each column's width in points. Long text may wrap, and a number never does."""
    widths = zip(grid.widths(wrapped, _length), grid.numeric, strict=True)
    lengths = (n if numeric or not wrapped else min(n, _WIDEST_TEXT) for n, numeric in widths)
    gaps = dict.fromkeys(grid.panel_starts, _PANEL_GAP)
    return [n * size / 100 + 2 * _PADDING + 2 + gaps.get(i, 0) for i, n in enumerate(lengths)]


def _layout(grid: Grid, text_width: float) -> tuple[float, list[float]] | None:
    """The largest font size at which the table fits, and its columns' widths."""
    for size in _SIZES:
        least, most = _needs(grid, size, True), _needs(grid, size, False)
        if sum(least) <= text_width:
            share = min(1, (text_width - sum(least)) / (sum(most) - sum(least) or 1))
            return size, [a + max(b - a, 0) * share for a, b in zip(least, most, strict=True)]
    return None


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


def _table_xml(grid: Grid, size: float, points: Sequence[float]) -> str:
    """python-docx's own cells take time in the square of the rows."""
    widths = [round(_TWIPS * width) for width in points]
    sides = ["right" if numeric else "left" for numeric in grid.numeric]

    def cell(text: str, run: Sequence[int], side: str, how: str, keep: bool) -> str:
        span = f'<w:gridSpan w:val="{len(run)}"/>' if len(run) > 1 else ""
        # A rule under the text, not the cell, leaves a gap between two spanning headings.
        rule = f"<w:pBdr>{_rule('bottom', 4)}</w:pBdr>" if side == "center" and text else ""
        shown = with_minus_signs(text) if side == "right" else text
        with_next = "<w:keepNext/>" if keep else ""
        gap = f'<w:ind w:left="{_TWIPS * _PANEL_GAP}"/>' if run[0] in grid.panel_starts else ""
        font = f'<w:rPr><w:sz w:val="{2 * size}"/></w:rPr>'
        return (
            f'<w:tc><w:tcPr><w:tcW w:w="{sum(widths[i] for i in run)}" w:type="dxa"/>{span}{how}'
            f'</w:tcPr><w:p><w:pPr><w:pStyle w:val="TableText"/>{with_next}{rule}{gap}'
            f'<w:jc w:val="{side}"/>{font}</w:pPr><w:r>{font}'
            f'<w:t xml:space="preserve">{escape(_legible(shown))}</w:t></w:r></w:p></w:tc>'
        )

    def row(cells: Iterator[str], repeats: bool) -> str:
        how = "<w:cantSplit/>" + ("<w:tblHeader/>" if repeats else "")
        return f"<w:tr><w:trPr>{how}</w:trPr>{''.join(cells)}</w:tr>"

    ruled = f'<w:tcBorders>{_rule("bottom", 4)}</w:tcBorders><w:vAlign w:val="bottom"/>'
    rows = []
    if any(grid.spans):
        spans = (cell(text, run, "center", "", True) for text, run in grid.runs())
        rows.append(row(spans, True))
    if grid.header:
        rows.append(
            row((cell(h, [i], sides[i], ruled, True) for i, h in enumerate(grid.header)), True)
        )
    for n, texts in enumerate(grid.rows, 1):
        last = n == len(grid.rows)
        keep = bool(grid.note) if last else len(grid.rows) <= _MOST_ROWS_UNBROKEN or n < 3
        rows.append(row((cell(t, [i], sides[i], "", keep) for i, t in enumerate(texts)), False))
    margins = "".join(f'<w:{s} w:w="{_TWIPS * _PADDING}" w:type="dxa"/>' for s in ("left", "right"))
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblBorders>'
        f'{_rule("top", 8)}{_rule("bottom", 8)}</w:tblBorders><w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr><w:tblGrid>{columns}</w:tblGrid>"
        f"{''.join(rows)}</w:tbl>"
    )


class WordFile:
    """A document that grows at its end. All text goes in as text, never as markup or a field."""

    def __init__(self, title: str, text_width: float = _TEXT_WIDTH) -> None:
        """With more `text_width` than an upright page has, the pages lie on their side."""
        self._document = document = load_docx().Document()
        from docx.enum.section import WD_ORIENT
        from docx.shared import Pt

        page = document.sections[0]
        self._text_width = text_width
        about = document.core_properties
        width, height = _A4 if text_width <= _TEXT_WIDTH else _A4[::-1]
        page.page_width, page.page_height = Pt(width), Pt(height)
        page.orientation = WD_ORIENT.PORTRAIT if width < height else WD_ORIENT.LANDSCAPE
        page.left_margin = page.right_margin = Pt((width - text_width) / 2)
        about.title = _legible(title)[:255]
        about.author = "csem"
        about.comments = ""
        about.created = about.modified = datetime.now(UTC)
        self._set_styles()
        self._leave_compatibility_mode()

    @classmethod
    def for_tables(cls, grids: Sequence[Grid]) -> WordFile:
        upright = all(_layout(grid, _TEXT_WIDTH) for grid in grids)
        return cls("", _TEXT_WIDTH if upright else _TEXT_WIDTH + _A4[1] - _A4[0])

    def _leave_compatibility_mode(self) -> None:
        """python-docx starts from a file of Word 2010. The number of all later ones is 15."""
        from docx.oxml.ns import qn

        (mode,) = self._document.settings.element.xpath(".//*[@w:name='compatibilityMode']")
        mode.set(qn("w:val"), "15")

    def _set_styles(self) -> None:
        from docx.enum.style import WD_STYLE_TYPE
        from docx.shared import Pt, RGBColor

        styles = self._document.styles
        for name, (size, before, after, bold) in _STYLES.items():
            if name not in styles:
                styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
            for old in styles[name].element.xpath(".//w:rFonts | .//w:pBdr"):
                old.getparent().remove(old)
            font, spacing = styles[name].font, styles[name].paragraph_format
            font.name = "Courier New" if name == "Command" else "Times New Roman"
            font.size = Pt(size)
            font.bold = bold
            font.color.rgb = RGBColor(0, 0, 0)
            spacing.space_before, spacing.space_after = Pt(before), Pt(after)
            spacing.line_spacing = 1.1 if name == "Normal" else 1.0
        styles["Caption"].paragraph_format.keep_with_next = True
        hanging = styles["Bibliography"].paragraph_format
        hanging.left_indent, hanging.first_line_indent = Pt(24), Pt(-24)

    def paragraph(self, text: str, style: str = "Normal") -> None:
        if text:
            added = self._document.add_paragraph(_legible(text), style)
            added.paragraph_format.keep_with_next = text.endswith(":") or None

    def _caption(self, text: str, style: str) -> None:
        """Its number is a field, which Word renumbers among those of a manuscript."""
        from docx.oxml import parse_xml

        if not (found := re.fullmatch(r"(Table|Figure) (\d+)(\. .*)", text, re.S)):
            return self.paragraph(text, style)
        paragraph = self._document.add_paragraph(f"{found[1]} ", style)
        for part in (
            '<w:fldChar w:fldCharType="begin"/>',
            f'<w:instrText xml:space="preserve"> SEQ {found[1]} \\* ARABIC </w:instrText>',
            '<w:fldChar w:fldCharType="separate"/>',
            f"<w:t>{found[2]}</w:t>",
            '<w:fldChar w:fldCharType="end"/>',
        ):
            paragraph._p.append(parse_xml(f"<w:r {_NAMESPACE}>{part}</w:r>"))
        paragraph.add_run(_legible(found[3]))

    def table(self, grid: Grid) -> None:
        """One that is too wide for the page comes in parts, each with the rows' labels."""
        from docx.oxml import parse_xml

        self._caption(grid.title, "Caption")
        for part in grid.in_parts(lambda each: bool(_layout(each, self._text_width))):
            widths = _needs(part, _SIZES[-1], True)
            squeezed = _SIZES[-1], [width * self._text_width / sum(widths) for width in widths]
            table = parse_xml(_table_xml(part, *(_layout(part, self._text_width) or squeezed)))
            # Without a paragraph after it, Word would join a table to the next.
            after = self._document.add_paragraph(_legible(part.note), "Table Note")
            after._p.addprevious(table)

    def picture(self, caption: str, png: bytes, inches: float) -> None:
        from docx.shared import Pt

        paragraph = self._document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        picture = paragraph.add_run().add_picture(
            io.BytesIO(png), Pt(min(_PICTURE * inches, self._text_width))
        )
        if (excess := picture.height / Pt(0.7 * _A4[1])) > 1:
            picture.width, picture.height = (
                round(x / excess) for x in (picture.width, picture.height)
            )
        picture._inline.docPr.set("descr", _legible(caption))
        self._caption(caption, "Figure Caption")

    def reference(self, parts: Sequence[tuple[str, bool]], link: str) -> None:
        """`parts` are pieces of text, and whether each is in italics."""
        paragraph = self._document.add_paragraph(style="Bibliography")
        for text, italic in [*parts, (link and f" {link}", False)]:
            paragraph.add_run(text).italic = italic or None

    def save(self, path: Path) -> None:
        self._document.save(str(path))
