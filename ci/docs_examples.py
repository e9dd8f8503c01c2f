"""Runs the manual's examples. MkDocs calls this as a hook, and fails if one is out of date.

`python` and `pycon` blocks share their names within a page; `console` blocks hold commands. Shown
output must match, with ... for any text. A command with no output shown only has to succeed.
The decimals that a guide quotes for a paper must occur in its examples; whole numbers, on its page.

    python ci/docs_examples.py [PAGE ...]

rewrites outdated output, and copies the figures that a page saves to docs/img.
"""

import contextlib
import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib

import csem
from csem.gt._columns.catalogue import DECLARED
from csem.reports._report import works

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.M | re.S)
EXAMPLE = re.compile(r"^((?:>>>|\$) (?:.*\\\n)*.*\n(?:\.\.\. .*\n)*)((?:(?!>>> |\$ ).*\n)*)", re.M)
COLUMN_HEADER = "| Column | Meaning |\n|---|---|\n"
REFERENCES = "<!-- From src/csem/reports/references.txt -->\n"
NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
SCREENSHOTS = {"report.png"}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def output_of(example, names):
    source = re.sub(r"^(>>>|\.\.\.|\$) ", "", example, flags=re.M)
    if example.startswith("$"):
        command = [sys.executable, "-m", *shlex.split(source.replace("\\\n", " "))]
        return subprocess.check_output(command, stderr=subprocess.STDOUT, encoding="utf-8")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(source, "<example>", "single"), names)
    return printed.getvalue()


def column_list():
    """The table of docs/methods/gt.md, from the columns' declarations."""
    rows = (f"| `{c.name}` | {c.meaning} |\n" for c in DECLARED if c.role != "fitted")
    return COLUMN_HEADER + "".join(rows).replace("{", "<").replace("}", ">")


def reference_list():
    entries = (f"\n{w.entry} <{w.link}>\n".replace(" <>", "") for w in works())
    return REFERENCES + "".join(entries)


def unshown_numbers(markdown):
    """Of the quoted sentences: those to which no number in an example rounds.

    A whole number, such as the size of the sample, may stand in the prose instead.
    """

    def numbers(text):
        return [found.replace(",", "") for found in NUMBER.findall(text)]

    quoted = re.sub(r"\d{4}\)", "", " ".join(re.findall(r"^> (.*)", markdown, re.M)))
    shown = [float(n) for block in BLOCK.finditer(markdown) for n in numbers(block[2])]
    stated = {n for n in numbers(re.sub(r"^> .*", "", markdown, flags=re.M)) if n.isdigit()}
    return [
        n
        for n in numbers(quoted)
        if n not in stated
        and all(abs(float(n) - x) > 0.5001 * 10 ** -len(n.partition(".")[2]) for x in shown)
    ]


def refreshed(markdown, figures=None):
    """The page with the output that its examples give now."""
    names = {"__name__": "__main__"}

    def example(match):
        source, shown = match.groups()
        got = output_of(source, names)
        unshown = source.startswith("$") and not shown
        same = unshown or doctest.OutputChecker().check_output(shown, got, FLAGS)
        return match[0] if same else source + re.sub(r" +$", "", got, flags=re.M)

    def block(match):
        if match[1] == "python":
            exec(compile(match[2], "<example>", "exec"), names)
            return match[0]
        return f"```{match[1]}\n{EXAMPLE.sub(example, match[2])}```"

    if markdown.startswith("# Generalizability theory"):
        markdown = re.sub(re.escape(COLUMN_HEADER) + r"(\|.*\n)*", column_list(), markdown)
    if REFERENCES in markdown:
        markdown = markdown.partition(REFERENCES)[0] + reference_list()
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        with warnings.catch_warnings(action="ignore", category=csem.CsemWarning):
            markdown = BLOCK.sub(block, markdown)
        for name in re.findall(r"[(/]img/(\S+)\)", markdown) if figures else ():
            if name not in SCREENSHOTS:
                shutil.copy(min(Path().rglob(name), default=name), figures / name)
    return markdown


def refuse_outdated(markdown, path):
    if refreshed(markdown) != markdown:
        sys.exit(f"{path} shows outdated output. Run: python ci/docs_examples.py {path}")


def on_page_markdown(markdown, page, **_):
    path = f"docs/{page.file.src_uri}"
    if path.startswith("docs/guides/") and (odd := unshown_numbers(markdown)):
        sys.exit(f"{path} quotes {', '.join(odd)}, which its examples do not show.")
    refuse_outdated(markdown, path)
    return markdown


def on_post_build(**_):
    refuse_outdated((ROOT / "README.md").read_text(encoding="utf-8"), "README.md")


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or (ROOT / "docs").rglob("*.md")):
        text = refreshed(path.read_text(encoding="utf-8"), ROOT / "docs" / "img")
        path.write_text(text, encoding="utf-8")
