"""One self-contained HTML page for a result."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csem import _options as check
from csem._errors import DataError
from csem._options import FilePath
from csem._present import Result, Section
from csem._version import __version__
from csem.io import write_text
from csem.reports._methods import methods_html
from csem.reports._stories import story_of

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; max-width: 62rem;
       margin: 1.5rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; line-height: 1.25 } h3 { font-size: 1.05rem; margin: 1.4rem 0 .4rem }
h2 { font-size: 1.25rem; margin-top: 2.4rem; border-bottom: 2px solid #0072b2 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem;
        line-height: 1.3; display: block; overflow-x: auto }
th, td { padding: .08rem .6rem; vertical-align: top }
th { border-bottom: 1px solid #1b1f24; vertical-align: bottom }
td:first-child { white-space: nowrap } tbody tr:nth-child(even) { background: #f3f5f7 }
.note, figcaption, nav { color: #505a64; font-size: .92rem; margin: .4rem 0 } a { color: #0072b2 }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem .8rem .6rem 2rem }
li code { white-space: nowrap }
.answer { font-size: 1.12rem; margin-bottom: .4rem } p, li, h1 { overflow-wrap: anywhere }
figure { margin: 1rem 0; break-inside: avoid } img { max-width: 100%; height: auto }
@media screen and (max-width: 30rem) {
    body { font-size: 15px; padding: 0 .6rem; margin: 1rem 0 } h1 { font-size: 1.25rem }
    .answer { font-size: 1rem } table { font-size: .8rem } th, td { padding: .08rem .25rem }
    /* A shadow on the right of a table that scrolls. */
    table { background: linear-gradient(#fff, #fff) right / 1rem 100% no-repeat local,
                        linear-gradient(to left, #0005, #0000) right / 1rem 100% no-repeat scroll }
    tbody tr:nth-child(even) { background: #1030500d } }
@media print {
    body, .answer { font-size: 10pt } body { margin: 0 } nav { display: none }
    table { display: table; font-size: 8pt } th, td { padding: .05rem .3rem }
    td:last-child { overflow-wrap: anywhere } img { max-height: 11cm; width: auto }
    .note, figcaption { font-size: 8.5pt } h2, h3 { break-after: avoid }
    tr { break-inside: avoid } }
"""
DPI = 200


class Png(NamedTuple):
    data: bytes
    width: int
    """On the page, in CSS pixels."""


def rendered(figure: Any) -> Png:
    """A Matplotlib figure, or what a `plot` method returned."""
    if isinstance(figure, Png):
        return figure
    png, figure = io.BytesIO(), np.ravel(figure)[0].figure
    figure.savefig(png, format="png", dpi=DPI)
    return Png(png.getvalue(), round(96 * figure.get_figwidth()))


def _figure(figure: Any, caption: str) -> str:
    png = rendered(figure)
    return (
        f'<figure><img width="{png.width}" alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png.data).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _with_flags(text: str) -> str:
    """Escaped, with each option as code, which a line never breaks."""
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"<code>\g<0></code>", escape(text)).replace(
        "\n", "<br>"
    )


@check.public
def write_report(
    result: Result,
    path: FilePath,
    *,
    figures: Mapping[str, Any] | None = None,
    source: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    replace: bool = False,
) -> None:
    """Write a result as one HTML file that needs nothing else.

    Parameters
    ----------
    result
        The result of any analysis.
    path : path
    figures : dict, optional
        Caption → a Matplotlib figure, or what a `plot` method returned. The first is the main one.
    source : dict, optional
        Facts about the data, such as the file's name.
    warnings : list of str
    settings : dict, optional
        What reproduces the result. The version of csem is added.
    replace : bool
        Allow overwriting `path`.
    """
    if not isinstance(result, Result):
        raise DataError(f"result must come from a csem analysis; got {type(result).__name__}.")
    story = story_of(result)
    lead = story.lead
    pictures = [_figure(figure, caption) for caption, figure in (figures or {}).items()]
    parts = [f"<h1>{escape(lead.title)}</h1>", f'<p class="answer">{escape(lead.paragraph)}</p>']
    details = [*story.rest, *([Section("What was read", source)] if source else [])]
    blocks = {
        "Tables": [section.html() for section in lead.tables],
        "Details": [*pictures[1:], *(section.html() for section in details)],
        "Methods": methods_html(lead.methods, settings or {}),
    }
    blocks = {name: content for name, content in blocks.items() if content}
    links = (f'<a href="#{name.lower()}">{name}</a>' for name in blocks)
    parts.append(f"<nav>{' · '.join(links)}</nav>")
    if warnings:
        items = "".join(f"<li>{_with_flags(text)}</li>" for text in warnings)
        parts.append(
            f'<h3>Warnings: what the data leave in doubt</h3><ul class="warnings">{items}</ul>'
        )
    parts += pictures[:1]
    for name, content in blocks.items():
        heading = "" if name == "Tables" else f"<h2>{name}</h2>"
        parts += [f'<section id="{name.lower()}">{heading}', *content, "</section>"]
    parts.append(
        Section("Version and options", {"csem version": __version__, **(settings or {})}).html()
    )
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(lead.title)}</title><style>{_STYLE}</style></head>\n<body>\n"
    )
    write_text(page + "\n".join(parts) + "\n</body></html>\n", Path(path), replace)
