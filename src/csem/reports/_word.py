"""A report as a Word file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from csem._present.grid import Grid
from csem.io import WordFile
from csem.reports._report import REPEAT, WARNINGS, Picture, Report


def _add(file: WordFile, blocks: Sequence[Picture | Grid]) -> None:
    for block in blocks:
        if isinstance(block, Grid):
            file.table(block)
        else:
            file.picture(block.caption, *block.png)


def write_word(report: Report, path: Path) -> None:
    file = WordFile(report.title)
    file.paragraph(report.title, "Title")
    file.paragraph(report.opening)
    file.paragraph(report.caution)
    if report.warnings:
        file.paragraph(WARNINGS, "Heading 1")
    for warning in report.warnings:
        file.paragraph(warning, "List Bullet")
    _add(file, report.main)
    file.paragraph("Details", "Heading 1")
    _add(file, report.details)
    file.paragraph("Methods", "Heading 1")
    file.paragraph(report.methods)
    if report.command:
        file.paragraph(REPEAT)
        file.paragraph(report.command, "Command")
    if report.references:
        file.paragraph("References", "Heading 1")
    for work in report.references:
        file.reference(work.parts, work.link)
    file.save(path)
