"""Cuts that are given as scale scores, and levels that have names."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from support import binary

import csem

X, LEVELS = binary(400, 20), ["Basic", "Proficient", "Advanced"]
ITEMS = csem.datasets.simulate_items(20, rng=1)
LINE = 400 + 5 * np.arange(21)
STATED = {"cuts": [443, 475], "conversion": LINE, "levels": LEVELS}
STATISTICS = ["cut", "csem", "accuracy", "consistency", "kappa"]


@pytest.mark.parametrize(
    "classify",
    [
        lambda **options: csem.classification(X, n_resamples=20, rng=1, **options),
        lambda **options: csem.classification_irt(ITEMS, **options),
    ],
    ids=["totals", "lee"],
)
def test_scale_cuts_decide_as_their_totals_do_and_are_shown_as_given(classify):
    got, want = classify(**STATED), classify(cuts=[9, 15])
    pd.testing.assert_frame_equal(got.table[want.table.columns], want.table)
    np.testing.assert_allclose(got.table.scale_csem, 5 * want.table.csem)
    assert got.by_score.level[[8, 9, 15]].tolist() == LEVELS
    text = " ".join(str(got).split())
    assert "With scale scores cut at 443 and 475" in text
    assert f"is {5 * want.table.csem.iloc[1]:.3g} at the cut of 443" in text
    assert "443 (Proficient)" in text
    assert "take totals of 9, 15" in text
    assert [label.get_text() for label in got.plot().texts][:4] == [*LEVELS, "scale score 443"]


def test_lees_scale_csem_is_the_sd_of_the_scale_score_at_the_cut():
    curve = csem.datasets.simulate_conversion(20, rng=1)
    got = csem.classification_irt(ITEMS, curve.ss[17], conversion=curve).table.iloc[1]
    table = csem.rel_test(ITEMS, curve, n_nodes=2001).table
    assert got.scale_csem == pytest.approx(
        np.interp(17, table.raw_expected, table.scale_csem), 1e-4
    )


def test_rudners_cuts_go_through_a_transform():
    got = csem.classification_irt(ITEMS, [45, 60], method="rudner", transform=(10, 50))
    want = csem.classification_irt(ITEMS, [-0.5, 1], method="rudner")
    pd.testing.assert_frame_equal(got.table[want.table.columns], want.table)
    np.testing.assert_allclose(got.table.scale_csem, 10 * want.table.csem)
    with pytest.raises(csem.DataError, match="goes with the method"):
        csem.classification_irt(ITEMS, 45, transform=(10, 50))


def test_each_group_has_its_own_row_at_each_cut():
    groups = np.arange(400) % 2
    got = csem.compare_groups(X, groups, **STATED)
    alone = csem.classification(X[groups == 1], n_resamples=0, score_range=(0, 20), **STATED)
    own = got.by_cut.loc[1].reset_index()
    np.testing.assert_allclose(
        own[[*STATISTICS, "scale_csem"]], alone.table[[*STATISTICS, "scale_csem"]][1:]
    )
    assert own.passed.tolist() == pytest.approx([(X[1::2].sum(1) >= cut).mean() for cut in (9, 15)])
    assert "Decisions at scale scores of 443 and 475" in str(got)
    assert "475 (Advanced)" in str(got)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cuts": [441, 443]}, "No scale score lies between the cuts 441 and 443"),
        ({"cuts": [9, 15]}, "cuts are scale scores"),
        ({"levels": LEVELS[:2]}, "give 3 different names"),
    ],
)
def test_a_mistake_is_named(options, words):
    for analysis in (csem.classification, lambda x, **o: csem.compare_groups(x, [0, 1] * 200, **o)):
        with pytest.raises(csem.DataError, match=words):
            analysis(X, **STATED | options)


@pytest.mark.parametrize(
    "line",
    [
        "classify x.csv --exclude g --n-resamples 0 --conversion c.csv",
        "groups x.csv --by g --conversion c.csv",
        "irt i.csv --scaling 1.702 --conversion c.csv",
        "irt i.csv --scaling 1.702 --transform 25 450",
        "irt i.csv --scaling 1.702 --transform 25 450 --method rudner",
    ],
)
def test_every_command_shows_them(cli, line):
    pd.DataFrame(X).add_prefix("q").assign(g=["a", "b"] * 200).to_csv("x.csv", index=False)
    pd.DataFrame({"x": range(21), "ss": LINE}).to_csv("c.csv", index=False)
    ITEMS.to_csv("i.csv", index=False)
    more = ["--cuts", "443,475", "--levels", ",".join(LEVELS), "--full", "--out", "o", "--no-plots"]
    code, text, said = cli(*shlex.split(line), *more)
    assert (code, "warning" in said) == (0, False), said
    assert all(words in text for words in ("443 (Proficient)", "Scale CSEM"))
    assert pd.read_csv("o/dictionary.csv").meaning.notna().all()
    if not line.startswith("groups"):
        with open("o/scalars.json") as file:
            assert json.load(file)["cut_2_scale_cut"] == 475
