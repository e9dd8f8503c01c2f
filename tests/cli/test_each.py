"""--each: every part's result is that of a file with its rows and items alone."""

import json
import re
import shlex
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from support import RESULTS, binary, likert

import csem
from csem.cli._app import COMMANDS

_DRAWS, _LONG = "--n-resamples 20 --seed 1", "--person id --item item --score score"
_TWICE = "--first 'q*' --second 'r*'"
_TURNED, _HALVES = "--reverse q2{,q8} --scale 0 3", "a=q1-q4; b=q5-q7{,q8}"
LINES = [
    f"gt wide.csv {_TURNED} --strata '{_HALVES}' --bootstrap item {_DRAWS}",
    "gt wide.csv --items q1-q7{,q8} --na-action zero --if 'q1 < 3 & _n > 0'",
    f"gt long.csv {_LONG} {_TURNED}",
    f"reliability wide.csv {_DRAWS}",
    "compare wide.csv",
    f"classify wide.csv --cuts 8 {_DRAWS}",
    f"subscores wide.csv --subscales '{_HALVES}' {_TURNED}",
    "groups other.csv --by sex --items 'q*'",
    f"change other.csv {_TWICE} --stable all --subscales '{_HALVES}' {_TURNED}",
    "change wide.csv later.csv --stable all",
    f"retest other.csv {_TWICE} --subscales '{_HALVES}'",
    "retest visits.csv --occasion visit",
    "rasch wide.csv",
    f"martin-lof wide.csv --partition '{_HALVES}' {_DRAWS}",
    "calibrate wide.csv --model 'gpcm=q1-q4; graded=q5-q7{,q8}'",
    f"score long.csv {_LONG} --parameters ../items.csv {_TURNED}",
    "empirical other.csv --score theta --se se --by sex",
    f"g-study long.csv --design 'id x item' --person id {_TURNED}",
    "g-study wide.csv --design 'id x item' --person id --score q1-q7{,q8}",
    f"g-study wide.csv --strata '{_HALVES}'",
    "fair-average long.csv --person id --facets item --score score --exclude q1{,q8}",
]
"""What stands in braces is left out for the second grade, which never met q8."""
PARTS = [(3, "maths"), (3, "reading"), (10, "maths")]


def write_files(table, folder):
    folder.mkdir()
    first, second = (table.filter(regex=f"^id|grade|subject|^{c}\\d") for c in "qr")
    second = second.rename(columns=lambda name: re.sub("^r", "q", name))
    first.to_csv(folder / "wide.csv", index=False)
    second.to_csv(folder / "later.csv", index=False)
    table.to_csv(folder / "other.csv", index=False)
    visits = pd.concat([first.assign(visit=1), second.assign(visit=2)])
    visits.to_csv(folder / "visits.csv", index=False)
    labels = list(first.filter(regex="id|grade|subject"))
    long = first.melt(labels, var_name="item", value_name="score").dropna()
    long.to_csv(folder / "long.csv", index=False)


@pytest.fixture
def table(cli, monkeypatch):
    """The parts' rows are mixed, and the ids start anew in each."""
    x = np.hstack(csem.datasets.simulate_retest(360, 8, rng=1)).astype(float)
    table = pd.DataFrame(x, columns=[f"{c}{j}" for c in "qr" for j in range(1, 9)])
    csem.write_table(csem.fit_irt(table.filter(like="q")).items, "items.csv")
    table.insert(0, "id", [f"Pupil-{i // 3}" for i in range(360)])
    table[["grade", "subject"]] = PARTS * 120
    table.loc[table.grade == 10, ["q8", "r8"]] = np.nan
    table = table.assign(sex=list("ffm" * 60 + "mmf" * 60), theta=x.mean(axis=1), se=0.3)
    write_files(table, Path("all"))
    monkeypatch.chdir("all")
    return table


def test_every_command_that_reads_persons_is_tried():
    assert {line.split()[0] for line in LINES} == set(COMMANDS) - {"irt", "selfcheck"}


@pytest.mark.parametrize("line", LINES)
def test_each_part_gets_what_a_file_of_its_own_gets(line, cli, table, monkeypatch):
    more = ["--out", "o", "--no-plots", "--json"]
    code, out, said = cli(*shlex.split(re.sub("[{}]", "", line)), "--each", "grade,subject", *more)
    assert code == 0, said
    records, whole = json.loads(out), Path("o").resolve()
    assert [(each.pop("grade"), each.pop("subject")) for each in records] == PARTS
    page = (whole / "report.html").read_text("utf-8")
    titles = [f"grade {grade}, subject {subject}" for grade, subject in PARTS]
    assert re.findall("<h2>(.*?)</h2>", page)[:3] == titles
    assert page.partition("</table>")[0].count("<tr><td") == 3
    numbers = re.findall(r"<h3>Table (\d+)", page)
    assert numbers == [str(n + 1) for n in range(page.count("<table>"))]
    assert pd.read_csv(whole / "dictionary.csv").meaning.notna().all()
    for i in (0, 2):
        grade, subject = PARTS[i]
        own = table[(table.grade == grade) & (table.subject == subject)]
        folder = whole.parents[1] / f"part{i}"
        write_files(own.drop(columns=["grade", "subject"]).dropna(axis=1), folder)
        monkeypatch.chdir(folder)
        alone = re.sub(r"\{.*?\}" if grade == 10 else "[{}]", "", line)
        assert records[i] == pytest.approx(json.loads(cli(*shlex.split(alone), *more)[1]))
        for file in set(Path("o").glob("*.csv")) - {Path("o/dictionary.csv")}:
            want, stacked = pd.read_csv(file), pd.read_csv(whole / file.name)
            assert list(stacked)[:2] == ["grade", "subject"]
            got = stacked[(stacked.grade == grade) & (stacked.subject == subject)]
            pd.testing.assert_frame_equal(
                got[list(want)].reset_index(drop=True), want, check_dtype=False
            )


def test_a_part_that_fails_is_named_and_the_others_are_written(cli, table):
    table.loc[1, "q3"] = np.nan
    table.to_csv("other.csv", index=False)
    line = "gt other.csv --items 'q*' --each grade --each subject --na-action fail --format docx"
    code, out, said = cli(*shlex.split(line), "--out", "o", "--save", "saved.csv")
    assert code == 1
    assert "error: grade 3, subject reading: A value is missing in row 'Pupil-0'" in said
    assert "Of 3, 1 could not be analysed" in " ".join(out.split())
    page = Path("o/report.html").read_text("utf-8")
    assert "A value is missing in row [not named], column" in page
    assert "Pupil" not in page
    assert set(pd.read_csv("o/estimates.csv").subject) == {"maths"}
    assert pd.read_csv("o/overview.csv").error.notna().tolist() == [False, True, False]
    assert sorted(path.name for path in Path("o").glob("csem*.png")) == [
        "csem_1_3_maths.png",
        "csem_3_10_maths.png",
    ]
    word = docx.Document("o/report.docx")
    headings = [each.text for each in word.paragraphs if each.style.name == "Heading 1"]
    assert headings[:2] == ["grade 3, subject maths", "grade 10, subject maths"]
    assert len(word.inline_shapes) == page.count("<img") == 8
    saved = pd.read_csv("saved.csv")
    want = table.filter(like="q").mean(axis=1).where(table.subject == "maths")
    np.testing.assert_allclose(saved.csem_observed_score, want)


def test_a_mistake_that_fails_all_parts_is_said_once(cli, table):
    code, _, said = cli(
        "gt", "wide.csv", "--each", "grade,subject", "--reverse", "q9", "--out", "o"
    )
    assert (code, said.count("error:"), said.count("labels the persons")) == (1, 1, 1)
    assert not Path("o").exists()
    assert "--each: wide.csv has no column 'site'" in cli("gt", "wide.csv", "--each", "site")[2]


def test_the_filter_counts_the_rows_of_the_file_and_rows_without_a_label_are_named(run, table):
    table.loc[[0, 3], "subject"] = None, " Maths"
    table.rename(columns={"subject": "design"}).to_csv("x.csv", index=False)
    line = "g-study x.csv --design 'p x i' --score q1-q7 --each design --in 1/90 --if 'grade == 3'"
    records, said = run(line)
    assert [(each["each_design"], each["n_persons"]) for each in records] == [
        ("maths", 29),
        ("reading", 30),
    ]
    assert "left out 1 row with no value of 'design'. The first is line 2" in said


def test_each_form_is_scored_by_its_own_key(run):
    right = binary(80, 5).astype(bool)
    keys = np.array([list("ABCDA"), list("DCAB ")])
    answers = np.where(right, keys[np.arange(80) % 2], "E")
    answers[1::2, 4] = " "
    table = pd.DataFrame(np.vstack([keys, answers])).add_prefix("q").assign(form=["x", "y"] * 41)
    table.assign(id=["KEY", "KEY", *range(80)]).to_csv("x.csv", index=False)
    assert "--each" in run("gt x.csv --key-row KEY")[1]
    records, _ = run("gt x.csv --key-row KEY --each form")
    want = [csem.csem_gt(right[::2]).erho2, csem.csem_gt(right[1::2, :4]).erho2]
    assert [each["erho2"] for each in records] == pytest.approx(want)


def test_a_second_file_without_the_columns_is_parted_by_its_ids(run, table):
    table = table.assign(id=table.id + table.subject + table.grade.astype(str))
    table.filter(regex="^id|subject|^q[1-7]").to_csv("a.csv", index=False)
    table.filter(regex="^id|^r[1-7]").iloc[::-1].to_csv("b.csv", index=False)
    records, said = run("retest a.csv b.csv --each subject")
    assert "Dropped" not in said
    assert (
        records
        == run("retest other.csv --first q1-q7 --second r1-r7 --id id,grade --each subject")[0]
    )


def test_ids_that_start_anew_cannot_part_a_second_file(run, table):
    table.filter(regex="^id|^r[1-7]").iloc[::3].to_csv("b.csv", index=False)
    assert "occur in other parts too" in run("retest wide.csv b.csv --each grade,subject")[1]


def test_each_parts_own_summary_row_is_left_out(run, table):
    table = table.filter(regex="^id|grade|subject|^q[1-7]")
    totals = table.groupby(["grade", "subject"], as_index=False).first().assign(id="Total")
    pd.concat([table, totals]).sample(frac=1, random_state=1).to_csv("x.csv", index=False)
    assert [each["n_persons"] for each in run("gt x.csv --each grade,subject")[0]] == [120] * 3


def test_calibrations_apart_are_said_to_have_scales_of_their_own(run, table):
    assert run("calibrate wide.csv --each grade,subject")[1].count("a scale of its own") == 1


def test_too_many_parts_are_refused(run):
    pd.DataFrame(likert(1001, 3)).add_prefix("q").rename_axis("id").to_csv("x.csv")
    assert "1,001 analyses; the limit is 1,000" in run("gt x.csv --each id")[1]


def test_in_python_a_report_takes_results_by_name(tmp_path):
    fits = {"<north>": csem.csem_gt(likert(seed=1)), ("south", 2): csem.csem_gt(likert(seed=2))}
    csem.write_report(fits, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[:2] == ["&lt;north&gt;", "south, 2"]
    assert all(f">{fit.erho2:.3f}<" in page.partition("</table>")[0] for fit in fits.values())
    assert (page.count("<img"), page.count("Brennan, R. L. (2001)")) == (2, 1)
    for wrong in ({}, {"a": fits["<north>"].anova}, {1: fits["<north>"], "1": fits["<north>"]}):
        with pytest.raises(csem.DataError):
            csem.write_report(wrong, tmp_path / "other.html")


@pytest.mark.slow
def test_results_of_every_kind_share_a_report_and_each_kind_has_one(tmp_path):
    results = {name: make() for name, make in RESULTS.items()}
    csem.write_report(results, tmp_path / "all.docx", figures={})
    assert len(docx.Document(tmp_path / "all.docx").tables[0].rows) == len(results) + 1
    for name, result in results.items():
        csem.write_report({"a": result, "b": result}, tmp_path / f"{name}.html", figures={})
        first, second = re.findall(
            "<tr><td.*?</td>(.*)", (tmp_path / f"{name}.html").read_text("utf-8")
        )[:2]
        assert first.partition("</tr>")[0] == second.partition("</tr>")[0] != ""
