"""`write_report`, and a report as a Word file."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from warnings import WarningMessage

from csem._calls import CsemWarning, DataError, listing
from csem._calls import options as check
from csem._calls.options import FilePath
from csem._present import Chapter, Description, Result
from csem._present.grid import Grid
from csem._present.numbers import format_label
from csem._present.overview import overview
from csem.io import WordFile, check_target, load_docx, whole_or_nothing
from csem.reports._html import write_html
from csem.reports._pictures import Picture, drawn, picture_of
from csem.reports._report import REPEAT, WARNINGS, Report, compose


def _add(file: WordFile, blocks: Sequence[Picture | Grid]) -> None:
    for block in blocks:
        if isinstance(block, Grid):
            file.table(block)
        else:
            file.picture(block.caption, block.for_print or block.png, block.inches)


def _add_body(file: WordFile, report: Report, heading: str) -> None:
    file.paragraph(report.opening)
    file.paragraph(report.caution)
    if report.warnings:
        file.paragraph(WARNINGS, heading)
    for warning in report.warnings:
        file.paragraph(warning, "List Bullet")
    _add(file, report.main)
    for chapter in report.chapters:
        file.paragraph(chapter.title, heading)
        _add_body(file, chapter, "Heading 2")
    if report.details:
        file.paragraph("Details", heading)
    _add(file, report.details)
    if report.methods:
        file.paragraph("Methods", heading)
    file.paragraph(report.methods)


def write_word(report: Report, path: Path) -> None:
    file = WordFile(report.title)
    file.paragraph(report.title, "Title")
    _add_body(file, report, "Heading 1")
    if report.command:
        file.paragraph(REPEAT)
        file.paragraph(report.command, "Command")
    if report.references:
        file.paragraph("References", "Heading 1")
    for work in report.references:
        file.reference(work.parts, work.link)
    file.save(path)


_NOT_WRITTEN = {
    ".pdf": "print or export that as PDF",
    **dict.fromkeys((".doc", ".odt", ".rtf"), "let your word processor convert that"),
    **dict.fromkeys((".tex", ".md"), "use write_table for the tables alone in that format"),
}


def check_format(path: Path) -> None:
    """Stop at a report that cannot be written here under that name."""
    if remedy := _NOT_WRITTEN.get(suffix := path.suffix.lower()):
        raise DataError(
            f"{path.name}: a report cannot be written as {suffix}. End its name in .docx or .html, "
            f"and {remedy}."
        )
    if suffix == ".docx":
        load_docx()


def _is_word(path: Path) -> bool:
    return path.suffix.lower() == ".docx"


def save(report: Report, path: Path) -> None:
    (write_word if _is_word(path) else write_html)(report, path)


def _text_of(warning: str | Warning | WarningMessage, name_persons: bool) -> str:
    message = warning.message if isinstance(warning, WarningMessage) else warning
    if isinstance(message, CsemWarning) and not name_persons:
        return message._without_persons or str(message)
    return str(message)


def _with_main_figure(result: Result, name: str) -> Description:
    told = result._describe()
    return dataclasses.replace(told, figures=dict(zip([name], told.figures.values(), strict=False)))


def _of_several(results: Mapping[Any, Result]) -> Description:
    names = [format_label(name) for name in results]
    if len(set(names)) < len(names):
        raise DataError(f"Each result needs a name of its own; got {listing(names)}.")
    chapters: dict[tuple[str, ...], Chapter] = {
        (name,): Chapter(name, _with_main_figure(result, name))
        for name, result in zip(names, results.values(), strict=True)
    }
    return overview(["Name"], chapters, one_kind=len(set(map(type, results.values()))) == 1)


@check.public
def write_report(
    result: Result | Mapping[Any, Result],
    path: FilePath,
    *,
    figures: Mapping[str, Any] | None = None,
    source: Mapping[str, Any] | None = None,
    warnings: Sequence[str | Warning | WarningMessage] = (),
    settings: Mapping[str, Any] | None = None,
    replace: bool = False,
    name_persons: bool = False,
) -> None:
    """Write a result as a report: a Word file, or one web page that needs nothing else.

    It has the answer, numbered tables and figures, a methods paragraph and its references.

    Parameters
    ----------
    result
        The result of any analysis. A dict of results by name, such as one for each site, gives one
        report: a table with a row for each, and then their sections.
    path : path
        A name that ends in .docx gives a Word file, which needs the `files` extra. The endings
        .pdf, .doc, .odt, .rtf, .tex and .md are an error. Any other gives HTML.
    figures : dict, optional
        Caption → a Matplotlib figure, or what a `plot` method returned. The first is the main one.
        By default each result's main plot is drawn; `{}` gives no figure.
    source : dict, optional
        Facts about the data, such as the file's name.
    warnings : list
        To show below the answer: the list that `warnings.catch_warnings(record=True)` filled, or
        text of your own, which is shown as it is.
    settings : dict, optional
        What reproduces the result. The version of csem is added.
    replace : bool
        Allow overwriting `path`.
    name_persons : bool
        Add the tables that list persons, and leave their labels in the warnings.

    Returns
    -------
    None
        The file is written.

    Examples
    --------
    >>> import csem
    >>> fit = csem.csem_gt(csem.datasets.iowa_like())
    >>> csem.write_report(fit, "report.docx")
    >>> csem.write_report(fit, "report.html", figures={"Test length": fit.plot_d_study()})
    >>> other = csem.csem_gt(csem.datasets.ipip_like())
    >>> csem.write_report({"Vocabulary": fit, "Personality": other}, "both.html")
    """
    for each in result.values() if isinstance(result, Mapping) and result else [result]:
        if not isinstance(each, Result):
            raise DataError(f"result must come from a csem analysis; got {type(each).__name__}.")
    if not isinstance(figures, Mapping | None):
        raise DataError('Give figures by their captions, as in {"The CSEM": fit.plot()}.')
    check_format(path := Path(path))
    check_target(path, replace)
    name_persons = check.flag("name_persons", name_persons)
    told = _of_several(result) if isinstance(result, Mapping) else _with_main_figure(result, "main")
    given = [picture_of(text, plot, _is_word(path)) for text, plot in (figures or {}).items()]
    pictures = {}
    for name, (caption, draw, _) in told.every_figure().items() if figures is None else ():
        with drawn(draw) as figure:
            pictures[name] = picture_of(caption, figure, _is_word(path))
    said = [_text_of(warning, name_persons) for warning in check.one_or_more(warnings)]
    report = compose(told, pictures, source or {}, said, settings or {}, name_persons, given)
    with whole_or_nothing(path, replace) as scratch:
        save(report, scratch)
