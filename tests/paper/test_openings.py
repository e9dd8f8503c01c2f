"""What holds for the opening, the tables and the command of every report."""

import re
import shlex
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE_COMMANDS, EXAMPLE_FILES, RESULTS, likert

import csem
from csem._present import Section
from csem._present.words import span, where_largest
from csem.cli._app import COMMANDS
from csem.reports._report import cited_in, works

VOCABULARY, CONVERSION, ITEMS, LIKERT, RATINGS, QUESTIONNAIRE, TRIAL = EXAMPLE_FILES
FEW = ["--n-resamples", 20]
DESIGN = [RATINGS, "--design", "Person x Rater x Criterion"]
TWICE = [TRIAL, "--first", "pre_*", "--second", "post_*"]
RUNS = [[name, *arguments] for name, arguments in EXAMPLE_COMMANDS.items()] + [
    ["gt", VOCABULARY, "--cuts", "140,160,170", "--conversion", CONVERSION],
    ["gt", LIKERT, "--n-items-d", 25, "--cuts", "20,25,30,35", "--cutpoint", 3, "--seed", 1234567],
    ["gt", "holes.csv", "--na-action", "available", "--cutpoint", 3],
    ["gt", "holes.csv", "--conditioning", "0", "--bootstrap", "person", *FEW],
    ["gt", LIKERT, "--bootstrap", "exact", "--no-smooth"],
    ["g-study", *DESIGN, "--fixed", "Criterion", "--sizes-d", "Rater=3", "--cutpoint", 3],
    ["g-study", *DESIGN, "--bootstrap", "person", *FEW],
    ["g-study", LIKERT, "--strata", "4,6"],
    ["classify", VOCABULARY, "--cuts", 150, "--conversion", CONVERSION, "--seed", 1234567, *FEW],
    ["classify", VOCABULARY, "--cuts", "9,15,22,30", "--method", "hanson_brennan", *FEW],
    ["reliability", "holes.csv", "--na-action", "available", "--omega", *FEW],
    ["irt", ITEMS, "--cuts", "150,170", "--conversion", CONVERSION, "--mean", 0.5],
    ["irt", ITEMS, "--cuts", 0.5, "--method", "rudner"],
    ["change", *TWICE],
    ["change", *TWICE, "--stable", "control", "--subscales", "4,6"],
    ["change", *TWICE, "--totals", "--stable", "control"],
    ["retest", *TWICE, "--subscales", "2,2,2,2,2"],
    ["g-study", LIKERT, "--design", "id x rater", "--person", "id", "--score", "item01-item03"],
    [
        "subscores",
        LIKERT,
        "--subscales",
        "a=item01-item05; b=item06-item10",
        "--composite",
        "a - b",
    ],
    ["fair-average", RATINGS, *EXAMPLE_COMMANDS["fair-average"][1:7], "--show", "Rater"],
]
NUMBER = r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?!\w)"


def part(page, pattern):
    return [unescape(re.sub("<.*?>", "", text)) for text in re.findall(pattern, page, re.S)]


def numbers(text):
    """Each with half a unit of its last digit."""
    words = [word.replace(",", "") for word in re.findall(NUMBER, text)]
    return [(float(word), 0.5 * 10.0 ** -len(word.partition(".")[2])) for word in words]


def not_in_a_table(opening, tabled):
    known = numbers(tabled)
    return [
        x
        for x, half in numbers(opening)
        if not any(abs(x - y) <= half + (own if own < 0.5 else 0) + 1e-12 for y, own in known)
    ]


def test_a_number_that_no_table_has_is_found():
    assert not_in_a_table("40% of 0.87 at 1,200 and 3.", "7.5 0.8712 1,200 3.4") == [40]


def assert_fit_to_print(page):
    (opening,) = part(page, r'<p class="answer">(.*?)</p>')
    assert len(re.findall(r"[.?!](?: |$)", opening)) <= 4
    titles = part(page, r"<h3>(Table .*?)</h3>")
    assert [title.split(".")[0] for title in titles] == [
        f"Table {n + 1}" for n in range(page.count("<table>"))
    ]
    of_the_result = page[: page.rindex("<h3>Table")]  # The last has the options, as they are typed.
    cells = part(of_the_result, r"<t[dh] .*?>(.*?)</t[dh]>")
    assert not_in_a_table(opening, " ".join(cells)) == []
    headings = part(page, r"<th .*?>(.*?)</th>")
    assert [h for h in headings if re.search("[a-z]_[a-z]|^$", h)] == []
    for table in re.findall(r"<thead>(.*?)</thead>", page):
        top = part(table.partition("</tr>")[0], r"<th .*?>(.*?)</th>")
        n_panels = top.count(top[0])
        assert top == list(dict.fromkeys(top)) * n_panels
    text = " ".join(part(page, r"<(?:td|p|h3)\b.*?>(.*?)</(?:td|p|h3)>"))
    assert not re.search(r"\('|\['|\{'|\b(None|nan|lords_k)\b|np\.", text)
    assert not {"True", "False"} & set(part(page, r"<td .*?>(.*?)</td>"))


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS, ids=lambda run: " ".join(Path(str(w)).name for w in run)[:60])
def test_the_report_of_a_command(run, cli):
    holes = csem.datasets.simulate_holes(likert(200), 0.05, rng=1).to_numpy().copy()
    holes[:, 0] = np.arange(200) % 5 + 1
    pd.DataFrame(holes).add_prefix("q").rename(columns={"q0": "0"}).to_csv("holes.csv", index=False)
    code, text, _ = cli(*run, "--out", "o", "--no-plots")
    page = Path("o/report.html").read_text("utf-8")
    assert code == 0
    assert_fit_to_print(page)
    assert "writes a report" not in text
    drew = "resamples" in part(page, "<h2>Methods</h2>\n<p>(.*?)</p>")[0] or run[0] == "martin-lof"
    assert ("seed" in page) == drew
    assert not re.search(r"seed\D{0,40}\d{1,3},\d{3}", page)
    summary = Path("o/summary.csv").read_text("utf-8")
    assert not re.search(r"\.\d{7}", summary)
    (command,) = part(page, "<pre>(.*?)</pre>")
    assert cli(*shlex.split(command)[1:])[:2] == (0, text)
    assert Path("o/summary.csv").read_text("utf-8") == summary


@pytest.mark.parametrize("name", RESULTS)
def test_the_report_of_a_result(name, tmp_path):
    csem.write_report(RESULTS[name](), tmp_path / "report.html", figures={})
    page = (tmp_path / "report.html").read_text("utf-8")
    assert_fit_to_print(page)
    (methods,) = part(page, "<h2>Methods</h2>\n<p>(.*?)</p>")
    years = re.findall(r"[(,] ?((?:19|20)\d\d)[);]", methods)
    listed = [re.search(r"\((\d{4})\)", work)[1] for work in part(page, '"work">(.*?)</p>')]
    assert set(listed) == set(years)


def test_the_command_keeps_spaces_and_quotes_and_comes_before_a_double_dash(cli):
    table = pd.DataFrame(likert()).add_prefix("q").rename(columns={"q0": "it's <b>"})
    table.to_csv("-x.csv", index=False)
    options = ["--exclude", "it's <b>", "--bootstrap", "item", "--out", "o  o", "--no-plots"]
    text = cli("gt", *options, "--", "-x.csv")[1]
    (command,) = part(Path("o  o/report.html").read_text("utf-8"), "<pre>(.*?)</pre>")
    assert cli(*shlex.split(command)[1:])[:2] == (0, text)
    assert not Path("o o").exists()


def test_a_g_study_shows_each_sources_share_of_the_error():
    data = pd.read_csv(RATINGS)
    fit = csem.g_study(data, "Person x Rater x Criterion", fixed="Criterion", score="Score")
    shares = fit.summary().sections[0].body["error %"].dropna()
    assert shares.sum() == pytest.approx(100)
    assert f"is {shares.idxmax()} ({shares.max():.0f}%)" in " ".join(str(fit).split())
    assert [bar.get_width() for bar in fit.plot("error").patches] == pytest.approx(list(shares))
    x = likert(60, 4)
    simple = csem.g_study(x, "p x r")
    rater = 100 * (1 - simple.relative_error_var / simple.absolute_error_var)
    assert simple.summary().sections[0].body["error %"]["r"] == pytest.approx(rater)


def test_a_thinned_table_keeps_the_rows_that_the_answer_names():
    table = pd.DataFrame({"x": np.arange(100.0)}, pd.RangeIndex(1000, 1100, name="id"))
    for ranked in (False, True):
        rows = Section("", table, max_rows=7, ranked=ranked, kept=[1041, 1042]).grid().rows
        assert len(rows) == 7
        assert {("1000", "0"), ("1041", "41"), ("1042", "42")} < set(rows)


def test_like_quantities_keep_their_decimals_where_they_end_in_zero():
    table = pd.DataFrame({"a": [0.5, 1.0], "b": [0.123456, np.nan], "n": [1200, 3]})
    assert Section("", table, decimals=2).grid().rows == [
        ("0.50", "0.12", "1,200"),
        ("1.00", "–", "3"),
    ]


def test_a_sentence_keeps_the_zeros_of_an_error_and_gives_none_to_a_score():
    errors = pd.Series([0.05, 2.9, 3.0, 3.0], [0.0, 2.5, 19.0, 20.0])
    assert where_largest(errors, "a total") == "The error is largest (3.00) at a total of 19 to 20."
    assert span(errors) == "0.0500 to 3.00"
    assert span(pd.Series([99.96, 12345.6])) == "100 to 12,346"


@pytest.mark.parametrize("binary", [True, False])
def test_a_comparison_cites_the_methods_that_it_shows(binary, tmp_path):
    scores = likert()
    csem.write_report(csem.compare_csem(scores > 2 if binary else scores), tmp_path / "r.html")
    references = (tmp_path / "r.html").read_text("utf-8").rpartition("References</h2>")[2]
    assert all(name in references for name in ("Mollenkopf", "Thorndike", "Qualls"))
    assert ("Keats" in references) == binary


def test_a_citation_finds_its_own_work_and_no_namesake():
    found = cited_in("As in Lord and Wingersky (1984), and in Wilson (1927; Brennan, 1998).")
    assert [work.link for work in found] == [
        "https://doi.org/10.1177/014662169802200401",
        "https://doi.org/10.1177/014662168400800409",
        "https://doi.org/10.1080/01621459.1927.10502953",
    ]
    assert all(work.entry.count("*") % 2 == 0 for work in works())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_lists_options_alone(command, cli):
    options = cli(command, "--help")[1].partition("\n\n")[2]
    assert not re.search(r"^  \[?(FILE|ITEMS|SECOND_FILE)\]?\s*$", options, re.M)


ALIKE = np.tile([0.0, 1.0, 2.0, 1.0], (8, 1))
HUGE = 1e5 * likert(90, 4) + np.random.default_rng(1).normal(size=(90, 4))
DEGENERATE = {
    "constant": lambda: csem.csem_gt(np.ones((5, 4)), cutpoint=1),
    "huge totals": lambda: csem.csem_gt(HUGE),
    "rasch": lambda: csem.fit_rasch(ALIKE),
    "martin_lof": lambda: csem.martin_lof(ALIKE, [0, 0, 1, 1], n_resamples=5, rng=1),
    "reliability": lambda: csem.reliability([[0, 1, 0], [1, 1, 0]], n_resamples=5, rng=1),
    "subscores": lambda: csem.subscores([[0, 2, 1, 3], [2, 0.1, 3, 1.2]], [2, 2]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_what_cannot_be_computed_is_said_in_words_or_left_blank(name):
    result = DEGENERATE[name]()
    assert not re.findall(r"\b(?:nan|inf)\b", f"{result}{result.summary()}")
