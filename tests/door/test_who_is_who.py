"""Rows, labels and visits are matched by what the data bear out, or the call stops."""

import numpy as np
import pandas as pd
import pytest
from situations import CLEAN, flags_after, heard, long
from support import ROOT

import csem

TRIAL = pd.read_csv(ROOT / "examples" / "trial.csv")[:150]
PRE, POST = (
    TRIAL.filter(regex=f"^id$|^{prefix}").set_axis(["id", *(f"q{j}" for j in range(1, 11))], axis=1)
    for prefix in ("pre_", "post_")
)
CHANGE = csem.reliable_change(PRE, POST, stable=TRIAL.control.to_numpy(), id="id")
FIRST = PRE.assign(control=TRIAL.control)
SHUFFLED = POST.sample(frac=1, random_state=1)


def is_right(got):
    return (got["n_down"], got["sem_agreement"]) == pytest.approx(
        (CHANGE.n_down, CHANGE.sem_agreement)
    )


def as_form_export(table, name):
    table = table.assign(id=table.id + "@x.org").rename(columns={"id": "Email"})
    table.insert(0, "ID", np.arange(len(table)) + 1)
    table.to_csv(name, index=False)


@pytest.mark.parametrize("second", [SHUFFLED, POST.iloc[np.r_[:130, 149:129:-1]]])
def test_a_running_number_does_not_pair_files_that_an_address_pairs_otherwise(run, second):
    as_form_export(FIRST, "a.csv")
    as_form_export(second.assign(id=second.id.str.lower()), "b.csv")
    line = "change a.csv b.csv --stable control"
    got, said = run(f"{line} --items q1-q10")
    assert (got, flags_after(said, "--id")) == (None, ["--id", "Email"])
    got, said = run(f"{line} --items q1-q10 --id ID")
    assert got["n_persons"] == 150
    assert "'Email' pairs the rows otherwise" in said
    pd.read_csv("b.csv").rename(columns={"Email": "Address"}).to_csv("b.csv", index=False)
    assert "'Email', 'Address' pairs the rows otherwise" in run(f"{line} --items q1-q10")[1]
    as_form_export(second, "b.csv")
    assert is_right(run(line, *flags_after(run(line)[1], "--id"))[0])


def test_tables_that_were_read_with_a_running_number_remember_the_address(tmp_path):
    files = tmp_path / "a.csv", tmp_path / "b.csv"
    for table, file in zip((PRE, POST.iloc[np.r_[:130, 149:129:-1]]), files, strict=True):
        as_form_export(table, file)
    for id, warns in ((None, True), ("Email", False)):
        tables = (csem.read_responses(file, items="q*", id=id) for file in files)
        said = heard(csem.reliable_change, *tables, stable=True)[1]
        assert ("read them with id='Email'" in " ".join(said)) == warns


def test_a_running_number_or_a_date_beside_the_true_id_draws_no_word(run):
    days = pd.date_range("2026-01-01", periods=160).strftime("%F")
    FIRST.assign(entry=range(1, 151), day=days[:150]).to_csv("a.csv", index=False)
    SHUFFLED.assign(entry=range(1, 151), day=days[10:]).to_csv("b.csv", index=False)
    got, said = run("change a.csv b.csv --stable control --items q1-q10")
    assert is_right(got)
    assert "warning" not in said


def test_row_numbers_of_unequal_files_are_doubted_unless_named(run):
    FIRST.assign(id=range(1, 151)).to_csv("a.csv", index=False)
    POST.drop(140).assign(id=range(1, 150)).to_csv("b.csv", index=False)
    assert "only row numbers" in run("change a.csv b.csv --stable control")[1]
    assert "only row numbers" not in run("change a.csv b.csv --stable control --id id")[1]


@pytest.mark.parametrize("n", [40, 300])
def test_mispaired_totals_draw_a_warning_and_true_pairs_do_not(n):
    def warns(first, second):
        return "barely correlate" in " ".join(heard(csem.reliable_change, first, second)[1])

    tables = [[x.to_numpy() for x in csem.datasets.simulate_retest(n, rng=s)] for s in range(20)]
    assert not any(warns(first, second) for first, second in tables)
    assert sum(warns(first, second[::-1]) for first, second in tables) >= 18


TABLE = CLEAN.reset_index()
SITE = pd.Series(np.where(CLEAN.sum(axis=1) > 12, "high", "low"))
SORTED = TABLE.sort_values("q1")
MEAN = TABLE.filter(like="q").mean(axis=1)


@pytest.mark.parametrize("by_id", [False, True])
def test_a_series_goes_by_the_index_or_by_the_ids(by_id):
    def labelled(series, ids):
        return series.set_axis(ids.to_numpy())[::-1] if by_id else series

    want = csem.compare_groups(CLEAN, SITE.to_numpy()).table
    got = csem.compare_groups(SORTED, labelled(SITE, TABLE.person), id="person").table
    pd.testing.assert_frame_equal(got, want)
    found = csem.csem_gt(SORTED, conditioning=labelled(MEAN, TABLE.person), id="person").estimates
    np.testing.assert_allclose(found.conditioning_value, found.observed_score)
    stable = labelled(TRIAL.control, TRIAL.id)
    change = csem.reliable_change(PRE.sort_values("q1"), POST, id="id", stable=stable)
    assert is_right(change.to_dict())


def test_a_series_that_fits_two_ways_or_none_is_refused():
    numbered = TABLE.assign(person=np.random.default_rng(0).permutation(150))
    with pytest.raises(csem.DataError, match="index and also its ids"):
        csem.compare_groups(numbered, SITE, id="person")
    by_id = SITE.set_axis(numbered.person).sort_index()
    got = csem.compare_groups(numbered, by_id, id="person").table
    pd.testing.assert_frame_equal(got, csem.compare_groups(CLEAN, SITE.to_numpy()).table)
    with pytest.raises(csem.DataError, match="do not match"):
        csem.compare_groups(CLEAN, SITE.set_axis(CLEAN.index.str.lower()))
    with pytest.raises(csem.DataError, match="do not match the columns"):
        csem.reliability(CLEAN, pd.Series([1, 1, 1, 2, 2, 2], list("abcdef")))


def test_a_series_without_labels_goes_by_position_and_is_doubted_on_a_sorted_table():
    assert heard(csem.csem_gt, CLEAN, conditioning=MEAN)[1] == []
    (said,) = heard(csem.csem_gt, CLEAN.sort_values("q1"), conditioning=MEAN)[1]
    assert "matched by position" in said


def test_counts_go_by_label():
    totals, counts = (
        pd.Series(range(11), list("abcdefghijk")),
        [1, 2, 4, 6, 9, 12, 20, 25, 16, 8, 3],
    )
    options = {"reliability": 0.7, "score_range": (0, 10), "n_resamples": 2, "rng": 1}
    want = csem.classification(totals, 6, counts=counts, **options).accuracy
    turned = pd.Series(counts, totals.index)[::-1]
    assert csem.classification(totals, 6, counts=turned, **options).accuracy == want


TOLD = [
    ("Day -14", "Day -7"),
    ("Day −7", "Day 1"),
    ("week 1.25", "week 1.5"),
    ("3 months", "12 months"),
    ("visit-2", "visit-10"),
    ("visit_1_arm_1", "visit_2_arm_1"),
    ("Pre-discharge", "Post-discharge"),
    ("Baseline", "6-month follow-up"),
    ("01.02.2026", "01.03.2026"),
]
UNTOLD = [
    ("Day 1", "Pre-discharge"),
    ("Day -7", "Baseline"),
    ("T-2", "T-1"),
    ("Day-14", "Day-7"),
    ("14 days before", "7 days before"),
    ("End of screening", "Baseline"),
    ("week 6", "month 3"),
    ("v1.9", "v1.10"),
]


@pytest.mark.parametrize(("first", "second"), TOLD + UNTOLD)
def test_visits_are_ordered_rightly_or_asked_for(run, first, second):
    visits = [POST.assign(visit=second), FIRST.assign(visit=first)]
    pd.concat(visits).to_csv("v.csv", index=False)
    got, said = run("change v.csv --occasion visit --stable control")
    if (first, second) in TOLD:
        assert is_right(got)
    else:
        assert (got, "Say which is the first" in said) == (None, True)


def in_clinics(table):
    return table.assign(
        id=table.index % 75 + 1, clinic=np.where(table.index < 75, "north", "south")
    )


def test_ids_that_restart_name_their_column_which_then_pairs_the_visits(run):
    visits = [in_clinics(FIRST).assign(time=1), in_clinics(SHUFFLED).assign(time=2)]
    pd.concat(visits).to_csv("v.csv", index=False)
    line = "change v.csv --occasion time --items q1-q10 --stable control"
    for given in ("", "--id id"):
        got, said = run(f"{line} {given}")
        assert (got, "another person" in said) == (None, False)
        assert is_right(run(f"{line} {given}", *flags_after(said, "--id"))[0])
    assert is_right(run(f"{line} --id clinic --id id")[0])


def test_several_ids_in_python_and_in_a_long_file(tmp_path):
    first, second, stable = in_clinics(PRE), in_clinics(SHUFFLED), TRIAL.control
    said = heard(csem.reliable_change, first, second, id="id", exclude="clinic")[1]
    assert 'id=["id", "clinic"]' in said[0]
    assert is_right(
        csem.reliable_change(first, second, id=["id", "clinic"], stable=stable).to_dict()
    )
    first.to_csv(tmp_path / "w.csv", index=False)
    wide = csem.read_responses(tmp_path / "w.csv", id=["clinic", "id"])
    assert wide.index[[0, -1]].tolist() == ["north/1", "south/75"]
    first.melt(["id", "clinic"]).to_csv(tmp_path / "l.csv", index=False)
    found = csem.read_responses(
        tmp_path / "l.csv", person="clinic,id", item="variable", score="value"
    )
    pd.testing.assert_frame_equal(found, wide, check_index_type=False, check_column_type=False)


@pytest.mark.parametrize(
    ("name", "is_person"), [("study_id", True), ("E-mail", True), ("school_id", False)]
)
def test_repeated_ids_are_named_under_items(run, name, is_person):
    CLEAN.assign(**{name: [f"s{i // 6}" for i in range(150)]}).to_csv("t.csv", index=False)
    assert ("occurs again" in run("gt t.csv --items q1-q6")[1]) == is_person


def quiz(order):
    scores = np.take_along_axis(CLEAN.to_numpy(), order, axis=1)
    columns = {}
    for k in range(6):
        columns[f"Question {k + 1}"] = [f"Why {'ABCDEF'[j]}?" for j in order[:, k]]
        columns[f"Answer {k + 1}"] = np.where(scores[:, k] > 1, "this", "that")
        columns[f"Score {k + 1}"] = scores[:, k]
    return pd.DataFrame(columns)


def test_positions_in_a_shuffled_quiz_are_matched_by_question(run):
    order, line = np.tile(np.arange(6), (150, 1)), "gt q.csv --items 'Score *'"
    quiz(order).to_csv("q.csv", index=False)
    want, said = run(line)
    assert said == ""
    quiz(np.random.default_rng(0).permuted(order, axis=1)).to_csv("q.csv", index=False)
    got, said = run(line, *flags_after(run(line)[1], "--item"))
    assert (got, said) == (pytest.approx(want), "")
    backwards = ",".join(f"Question {k}" for k in range(6, 0, -1))
    assert run(line, "--item", backwards)[0] == pytest.approx(want)


def test_ranks_beside_the_items_are_no_shuffled_questions(run):
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(6), (150, 1)), axis=1)
    CLEAN.add_prefix("mood_").assign(**dict(zip(CLEAN, ranks.T, strict=True))).to_csv("t.csv")
    assert "warning" not in run("gt t.csv --items 'mood*'")[1]


def test_a_file_for_each_participant_is_stacked(run, tmp_path):
    (tmp_path / "data").mkdir()
    some = CLEAN[:12] + 0.5 * (CLEAN[:12] > 3)
    for i, (person, rows) in enumerate(long(some).groupby("person")):
        columns = ["item", "score"] if i % 2 else ["score", "item"]
        rows[columns].to_csv(f"data/{person}.csv", index=False, sep=";", decimal=",")
    (tmp_path / "data" / "notes.log").write_text("Nothing to note.")
    roles = "--person file --item item --score score"
    for path in ("data", "'data/P*.csv'"):
        assert run(f"gt {path} {roles}")[0]["phi"] == pytest.approx(csem.csem_gt(some).phi)
    assert "one of the inputs" in run(f"gt data {roles} --save data/P000.csv --replace")[1]
    (tmp_path / "data" / "P012.csv").write_text("item;score\nq1;2\nq2;two\n")
    assert "line 3 of P012.csv" in run(f"gt data {roles}")[1]
    (tmp_path / "data" / "P012.csv").write_text("item;points\nq1;2\nq2;2\n")
    assert "P012.csv and P000.csv differ in column 'points'" in run(f"gt data {roles}")[1]
