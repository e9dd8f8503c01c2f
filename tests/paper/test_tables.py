"""`write_table` for a paper: each format is read back by a program that is not ours."""

import html
import re
import shutil
import subprocess
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from support import RESULTS, likert

import csem

HOSTILE = [
    r"\input{x} & 50% #1 $a_b$",
    "[1] {x} ^y ~z",
    "*a* _b_ `c` a|b <b>d</b> &amp;",
    "[x](y) ![z](w) ~~s~~",
    '"q" a--b <w:t>',
    "=1+1",
    "Zoë Müller, São",
]
TABLE = pd.DataFrame(
    dict.fromkeys(HOSTILE[:2], HOSTILE), pd.Index(HOSTILE[::-1], name="* who_")
).assign(year=2026, x=[-1 / 3, 0.5, np.nan, 10, 0, 1, 2])
LATEX = shutil.which("pdflatex") and shutil.which("pdftotext")


def in_markdown(path):
    html = MarkdownIt("gfm-like", {"linkify": False}).render(path.read_text("utf-8"))
    rows = [re.findall(r"<t[dh].*?>(.*?)</t[dh]>", row) for row in html.split("<tr>")[1:]]
    assert not any("<" in cell for row in rows for cell in row)
    return [list(map(unescape, row)) for row in rows]


def in_word(path):
    tables = docx.Document(path).tables
    return [[cell.text.replace("−", "-") for cell in row.cells] for row in tables[0].rows]


def compiled(path):
    """The text of the pages, none of which may be overfull."""
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{%s}\end{document}"
    )
    (path.parent / "paper.tex").write_text(document % path.name)
    for command in ("pdflatex -halt-on-error paper", "pdftotext -layout paper.pdf"):
        subprocess.run(command.split(), cwd=path.parent, check=True, capture_output=True)
    assert not re.search("Overfull|too large", (path.parent / "paper.log").read_text("latin1"))
    return (path.parent / "paper.txt").read_text("utf-8")


@pytest.mark.parametrize(("ending", "read"), [("md", in_markdown), ("docx", in_word)])
def test_text_stays_text_and_numbers_share_their_decimals(ending, read, tmp_path):
    csem.write_table(TABLE, path := tmp_path / f"t.{ending}")
    header, *rows = read(path)
    assert header == ["* who_", *HOSTILE[:2], "year", "x"]
    assert [row[:4] for row in rows] == [
        [a, b, b, "2026"] for a, b in zip(HOSTILE[::-1], HOSTILE, strict=True)
    ]
    assert [row[4] for row in rows[:4]] == ["-0.3333", "0.5000", "–", "10.0000"]
    csem.write_table(TABLE, path, decimals=1, replace=True)
    assert [row[4] for row in read(path)[1:3]] == ["-0.3", "0.5"]


def test_what_was_rounded_or_is_no_float_shows_as_it_is(tmp_path):
    table = pd.DataFrame(
        {
            "rounded": [0.5, 0.25],
            "single": np.float32([0.1, 0.25]),
            "tiny": [1e-12, 3e-12],
            "id": pd.array([123456789012345678, None], "Int64"),
            "yes": [True, False],
            "day": pd.to_datetime(["2026-01-02", None]),
            "mixed": ["a\nb\x01", 1234],
        },
        ["first", "second"],
    )
    csem.write_table(table, tmp_path / "t.docx")
    assert in_word(tmp_path / "t.docx")[1:] == [
        [
            "first",
            "0.50",
            "0.10",
            "1.00e-12",
            "123456789012345678",
            "True",
            "2026-01-02",
            r"a b\x01",
        ],
        ["second", "0.25", "0.25", "3.00e-12", "–", "False", "–", "1234"],
    ]


def test_levels_of_columns_become_spanning_headings(tmp_path):
    columns = pd.MultiIndex.from_tuples([("n", ""), ("Band", "From"), ("Band", "To")])
    table = pd.DataFrame([[3, 1.5, 2.25]], columns=columns)
    for ending in ("md", "docx", "tex"):
        csem.write_table(table, tmp_path / f"t.{ending}")
    assert in_markdown(tmp_path / "t.md")[0] == ["n", "Band: From", "Band: To"]
    assert in_word(tmp_path / "t.docx")[:2] == [["", "Band", "Band"], ["n", "From", "To"]]
    latex = (tmp_path / "t.tex").read_text()
    assert (
        "\\toprule\n & \\multicolumn{2}{c}{Band} \\\\\n\\cmidrule(lr){2-3}\nn & From & To" in latex
    )


def test_a_table_too_wide_for_word_comes_in_parts_that_lose_no_cell(tmp_path):
    table = csem.csem_gt(likert(5)).estimates.round(3)
    csem.write_table(table, tmp_path / "t.docx")
    parts = [
        [[cell.text for cell in row.cells] for row in each.rows]
        for each in docx.Document(tmp_path / "t.docx").tables
    ]
    assert len(parts) > 1
    assert all([row[0] for row in part] == ["person", *map(str, table.index)] for part in parts)
    assert [name for part in parts for name in part[0][1:]] == list(table)


def test_latex_has_no_command_of_the_users(tmp_path):
    csem.write_table(TABLE, tmp_path / "t.tex")
    latex = (tmp_path / "t.tex").read_text("utf-8")
    assert r"\textbackslash{}input\{x\} \& 50\% \#1 \$a\_b\$" in latex
    assert "\n{[}1{]}" in latex
    with pytest.warns(csem.CsemWarning, match="pdfLaTeX cannot set '王'.*LuaLaTeX"):
        csem.write_table(pd.DataFrame({"θ": ["王"]}), tmp_path / "other.tex")


@pytest.mark.slow
@pytest.mark.skipif(not LATEX, reason="LaTeX is not installed")
def test_latex_compiles_and_prints_the_text_and_every_row(tmp_path):
    csem.write_table(TABLE[["x"]], tmp_path / "t.tex")
    text = compiled(tmp_path / "t.tex").replace(" ", "")
    for piece in (r"\input{x}&50%#1$a", "[1]{x}", "a|b<b>d</b>&amp;", '"q"a--b<w:t>', "−0.3333"):
        assert piece in text
    long = pd.DataFrame({"code": [f"row{i}x" for i in range(150)], "x": 1.5})
    csem.write_table(long, tmp_path / "long.tex")
    assert re.findall(r"row\d+x", compiled(tmp_path / "long.tex")) == list(long.code)
    for name, make in RESULTS.items():
        csem.write_table(make(), tmp_path / f"{name}.tex")
    inputs = (rf"\input{{{name}}}\clearpage" for name in RESULTS)
    (tmp_path / "all.tex").write_text("\n".join(inputs))
    assert "Table 1: Precision by total score" in compiled(tmp_path / "all.tex")


def test_a_result_gives_the_tables_that_it_prints(tmp_path):
    fit = csem.csem_gt(likert())
    csem.write_table(fit, tmp_path / "t.md")
    text, rows = (tmp_path / "t.md").read_text("utf-8"), in_markdown(tmp_path / "t.md")
    assert text.startswith("**Table 1. Precision by total score**")
    assert rows[0][:3] == ["Total", "Persons", "CSEM: Absolute"]
    want = csem.score_table(fit).curve_csem_absolute
    assert [row[2] for row in rows[1 : len(want) + 1]] == [f"{x:.2f}" for x in want]


@pytest.mark.parametrize(
    ("table", "name", "options", "message"),
    [
        (pd.DataFrame(np.zeros((50_001, 2))), "t.docx", {}, "100,000 cells.*write .xlsx"),
        (TABLE, "t.csv", {"decimals": 2}, "keeps every digit"),
        (TABLE, "t.pdf", {}, "Choose from.*'.docx', '.tex', '.md'"),
        (csem.csem_lord(5), "t.csv", {}, "must be a DataFrame"),
        (csem.csem_lord(5), "t.md", {"decimals": 2}, "own decimals"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(table, name, options, message, tmp_path):
    with pytest.raises(csem.DataError, match=message):
        csem.write_table(table, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_save_takes_no_format_that_rounds(cli):
    np.save("x.npy", likert())
    code, _, said = cli("gt", "x.npy", "--save", "mine.docx")
    assert code == 1
    assert "'.xlsx'" in said


def test_markdown_makes_no_superscript_citation_or_attribute_of_text(tmp_path):
    labels = ["x^2^", "@name", "[a]{.b}"]
    csem.write_table(pd.DataFrame({"label": labels}), tmp_path / "t.md")
    text = (tmp_path / "t.md").read_text()
    assert not set("^@{") & set(text)
    assert all(label in html.unescape(text).replace("\\", "") for label in labels)
