"""A report as one web page that needs nothing else."""

import base64
import re
from html import escape
from pathlib import Path

from csem._present.grid import Grid
from csem.reports._pictures import Picture
from csem.reports._report import REPEAT, WARNINGS, Report, Work

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; max-width: 62rem;
       margin: 1.5rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; line-height: 1.25 } h3 { font-size: 1.05rem; margin: 1.4rem 0 .4rem }
h2 { font-size: 1.25rem; margin-top: 2.4rem; border-bottom: 2px solid #0072b2 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem;
        line-height: 1.3; display: block; overflow-x: auto }
th, td { padding: .08rem .6rem; vertical-align: top }
th { border-bottom: 1px solid #1b1f24; vertical-align: bottom }
th[colspan] { border: 0; background: linear-gradient(#1b1f24, #1b1f24) bottom / 90% 1px no-repeat }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f3f5f7; padding: .5rem }
.work { padding-left: 2rem; text-indent: -2rem; margin: .4rem 0; font-size: .92rem }
table:has(td:nth-child(11)) :is(th, td) { padding-inline: .3rem }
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
_PIXELS_PER_INCH = 96


def _block(block: Picture | Grid) -> str:
    if isinstance(block, Grid):
        return block.html()
    caption = escape(block.caption)
    return (
        f'<figure><img width="{round(_PIXELS_PER_INCH * block.inches)}" alt="{caption}" '
        f'src="data:image/png;base64,{base64.b64encode(block.png).decode()}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _work(work: Work) -> str:
    entry = (f"<i>{escape(text)}</i>" if italic else escape(text) for text, italic in work.parts)
    link = work.link and f' <a href="{escape(work.link)}">{escape(work.link)}</a>'
    return f'<p class="work">{"".join(entry)}{link}</p>'


def _with_flags(text: str) -> str:
    """Escaped, with each option as code, which a line never breaks."""
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"<code>\g<0></code>", escape(text)).replace(
        "\n", "<br>"
    )


def _opening(report: Report, links: str = "") -> list[str]:
    warnings = "".join(f"<li>{_with_flags(text)}</li>" for text in report.warnings)
    return [
        f'<p class="answer">{escape(report.opening)}</p>',
        report.caution and f'<p class="caution">{_with_flags(report.caution)}</p>',
        links,
        warnings and f'<h3>{WARNINGS}</h3><ul class="warnings">{warnings}</ul>',
    ]


def _chapter(report: Report) -> list[str]:
    methods = report.methods and f"<h3>Methods</h3>\n<p>{escape(report.methods)}</p>"
    return [*_opening(report), *map(_block, [*report.main, *report.details]), methods]


def write_html(report: Report, path: Path) -> None:
    command = f"<p>{REPEAT}</p><pre><code>{escape(report.command)}</code></pre>"
    sections = [
        ("tables", "Tables", list(map(_block, report.main))),
        *(
            (f"part-{i}", escape(each.title), _chapter(each))
            for i, each in enumerate(report.chapters, 1)
        ),
        ("details", "Details", list(map(_block, report.details))),
        ("methods", "Methods", [f"<p>{escape(report.methods)}</p>", report.command and command]),
        ("references", "References", list(map(_work, report.references))),
    ]
    links = (f'<a href="#{anchor}">{name}</a>' for anchor, name, content in sections if content)
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(report.title)}</title><style>{_STYLE}</style></head>\n<body>",
        f"<h1>{escape(report.title)}</h1>",
        *_opening(report, f"<nav>{' · '.join(links)}</nav>"),
    ]
    for anchor, name, content in sections:
        heading = "" if anchor == "tables" else f"<h2>{name}</h2>"
        parts += [f'<section id="{anchor}">{heading}', *content, "</section>"] if content else []
    page = "\n".join([*filter(None, parts), "</body></html>\n"])
    path.write_text(page, encoding="utf-8", errors="backslashreplace")
