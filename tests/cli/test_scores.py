"""csem subscores, groups and change."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import csem

QUESTIONNAIRE = pd.read_csv(ROOT / "examples" / "questionnaire.csv")[:200]
TRIAL = pd.read_csv(ROOT / "examples" / "trial.csv")[:120]
ITEMS = QUESTIONNAIRE.set_index("id").drop(columns="site")
PRE, POST = (
    TRIAL.set_index("id").filter(like=prefix).set_axis([f"q{j}" for j in range(1, 11)], axis=1)
    for prefix in ("pre_", "post_")
)
CHANGE = csem.reliable_change(PRE, POST, stable=TRIAL.control.to_numpy())
SUBSCALES = "--subscales 'low mood=q1-q7; sleep-wake=q8-q12'"


def assert_is(got, result):
    want = {name: None if pd.isna(value) else value for name, value in result.to_dict().items()}
    assert got == pytest.approx(want | {"format_version": 1})


def test_subscores_read_formulas_and_save_beside_the_right_rows(run):
    table = QUESTIONNAIRE.assign(id=QUESTIONNAIRE.id.mask(np.arange(200) == 9, "P001"))
    table.loc[3, "q2"] = np.nan
    table.to_csv("q.csv", index=False)
    formulas = "--composite 'gap = low mood - sleep-wake; z=-0.5*sleep-wake+2 * low mood'"
    got, said = run(f"subscores q.csv {SUBSCALES} {formulas} --save s.csv --generate x")
    weights = {"gap": {"low mood": 1, "sleep-wake": -1}, "z": {"low mood": 2, "sleep-wake": -0.5}}
    columns = {"low mood": ITEMS.columns[:7], "sleep-wake": ITEMS.columns[7:12]}
    assert_is(got, want := csem.subscores(table, columns, composites=weights))
    assert "'q13', 'q14', 'q15' is in no subscale" in said
    saved = pd.read_csv("s.csv")
    pd.testing.assert_frame_equal(saved[table.columns], table)
    gap = want.estimates.xs("gap", level="score").reindex(table.index)
    np.testing.assert_allclose(saved.filter(like="x_gap_"), gap)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("a = low mood / 2", "cannot read"),
        ("a = mood", "no subscale 'mood'"),
        ("a=", "cannot read"),
    ],
)
def test_a_formula_that_cannot_be_used(run, formula, words):
    QUESTIONNAIRE.to_csv("q.csv", index=False)
    got, said = run(f"subscores q.csv {SUBSCALES} --composite '{formula}'")
    assert (got, words in said) == (None, True)


def test_groups_from_a_wide_a_long_and_a_labelled_file(run):
    table = QUESTIONNAIRE.assign(site=QUESTIONNAIRE.site.mask(np.arange(200) < 3))
    want = csem.compare_groups(ITEMS, table.site.to_numpy(), reference="west", cuts=20)
    table.to_csv("wide.csv", index=False, na_rep="NA")
    table.melt(["id", "site"]).to_csv("long.csv", index=False)
    codes = table.assign(site=table.site.map({"north": 1, "south": 2, "west": 3}))
    codes.to_stata(
        "g.dta", write_index=False, value_labels={"site": {1: "north", 2: "south", 3: "west"}}
    )
    for source in ("wide.csv", "long.csv --person id --item variable --score value", "g.dta"):
        got, said = run(f"groups {source} --by site --reference west --cuts 20")
        assert_is(got, want)
        assert "3 of 200 rows that have no group" in said
    long = table.melt(["id", "site"])
    long.assign(site=long.site.mask(long.index == 7, "east")).to_csv("long.csv", index=False)
    said = run("groups long.csv --person id --item variable --score value --by site")[1]
    assert "'site' varies within a person, such as 'P008'" in said


def visits(first="baseline_arm_1", second="week_6_arm_1"):
    """As REDCap writes them, with what is asked once on the first row only."""
    control = TRIAL.set_index("id").control.map({1: "Yes", 0: "No"})
    rows = [POST.assign(event=second), PRE.assign(event=first, control=control)]
    return pd.concat(rows).rename_axis("record_id").sort_index(kind="stable").reset_index()


@pytest.mark.parametrize(
    "line",
    [
        "wide.csv --first 'pre_*' --second 'post_*' --stable control",
        "wide.csv --first pre_1-pre_10 --second 'post_*' --stable 'control > 0'",
        "wide.csv --first 'PRE_*' --second 'POST_*' --stable control",
        "wide.csv wide.csv --first 'pre_*' --second 'post_*' --stable control",
        "pre.csv post.csv --stable control",
        "pre.csv more.csv --exclude note --stable control",
        "pre.csv post.csv --id id --stable 'control == 1'",
        "visits.csv --occasion event --stable control",
        "visits.csv --occasion event --person record_id --stable \"control != 'No'\"",
        "three.csv --occasion event --first 'base*' --second week_6_arm_1 --stable control",
        "l.csv --occasion event --person record_id --item variable --score value --stable control",
    ],
)
def test_every_layout_of_two_occasions_gives_one_result(run, line):
    TRIAL.to_csv("wide.csv", index=False)
    PRE.assign(control=TRIAL.control.to_numpy()).to_csv("pre.csv")
    POST.iloc[::-1, ::-1].to_csv("post.csv")
    POST.rename(columns=str.upper).assign(note="seen").to_csv("more.csv")
    visits().to_csv("visits.csv", index=False)
    pd.concat([visits(), visits(second="week_9_arm_1")[::2]]).to_csv("three.csv", index=False)
    visits().melt(["record_id", "event", "control"]).to_csv("l.csv", index=False)
    got, said = run(f"change {line}")
    assert "warning" not in said
    assert_is(got, CHANGE)


@pytest.mark.parametrize(
    ("first", "second"), [(2, 10), ("pre", "post"), ("T2", "T10"), ("2026-12-30", "2027-01-06")]
)
def test_the_order_of_two_visits_comes_from_their_labels(run, first, second):
    visits(first, second).to_csv("v.csv", index=False)
    got, said = run("change v.csv --occasion event --stable control")
    assert f"from {first} to {second}" in said
    assert_is(got, CHANGE)


@pytest.mark.parametrize(("first", "second"), [("screening", "baseline"), ("30/12/26", "06/01/27")])
def test_an_order_that_the_labels_do_not_tell_is_asked_for(run, first, second):
    visits(first, second).to_csv("v.csv", index=False)
    got, said = run("change v.csv --occasion event --stable control")
    assert (got, "--first" in said) == (None, True)
    assert_is(run(f"change v.csv --occasion event --stable control --first {first}")[0], CHANGE)


def test_change_is_saved_on_every_visit_of_its_person(run):
    table = visits().drop([0, 5])  # P001 lacks the second visit, and P003 the first.
    table.to_csv("v.csv", index=False)
    run("change v.csv --occasion event --stable control --save s.csv")
    saved = pd.read_csv("s.csv").set_index("record_id")
    want = (POST - PRE).sum(axis=1).drop(["P001", "P003"]).reindex(saved.index)
    np.testing.assert_allclose(saved.csem_change, want)
    assert len(saved) == len(table)


def test_who_is_stable_must_be_clear(run):
    line = "change t.csv --first 'pre_*' --second 'post_*' --stable"
    TRIAL.assign(control=TRIAL.control.replace(0, np.nan)).to_csv("t.csv", index=False)
    said = run(f"{line} control")[1]
    assert "'control' is empty for person 'P002'" in said
    assert_is(
        run(f"{line} {said.partition('--stable ')[2].removesuffix(' instead.' + chr(10))}")[0],
        CHANGE,
    )
    TRIAL.assign(control=TRIAL.control.map({1: "waiting", 0: "drug"})).to_csv("t.csv", index=False)
    instead = run(f"{line} control")[1].partition("--stable ")[2].removesuffix(" instead.\n")
    assert_is(run(f"{line} {instead}")[0], CHANGE)
    pd.concat([TRIAL, TRIAL.sum().to_frame().T.assign(id="Total")]).to_csv("t.csv", index=False)
    assert_is(run(f"{line} control")[0], CHANGE)
    assert "no column 'arm'" in run(f"{line} arm")[1]
    assert run(f"{line} all")[0]["n_stable"] == 120


def test_two_files_need_an_id_and_a_report_without_stable_persons_is_plain(run, cli):
    PRE.to_csv("a.csv", index=False)
    POST.to_csv("b.csv", index=False)
    assert "no column was found that labels the persons" in run("change a.csv b.csv")[1]
    assert cli("change", "a.csv")[0] == 2
    TRIAL.to_csv("t.csv", index=False)
    run("change t.csv --first 'pre_*' --second 'post_*' --out o --no-plots")
    assert "reliabl" not in Path("o/report.html").read_text("utf-8").lower()


def test_errors_name_the_flag_at_fault_and_remedies_work(run):
    TRIAL.drop(columns="post_4").to_csv("t.csv", index=False)
    assert "--second: t.csv has no" in run("change t.csv --first 'pre_*' --second 'later*'")[1]
    line = "change t.csv --first 'pre_*' --second 'post_*'"
    assert run(line)[1].endswith("--exclude pre_4\n")
    assert run(f"{line} --exclude pre_4")[0]["n_items"] == 9
    visits().assign(event="").to_csv("v.csv", index=False)
    assert "has 0 occasions" in run("change v.csv --occasion event")[1]
