import json

import numpy as np
import pandas as pd
import pytest
from support import likert

import csem
from csem.datasets import simulate_design

DATA = simulate_design("p x i x r", {"p": 20}, rng=1)
STRATA = {"design": "p x (i:r)", "fixed": "r"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": "p x (i"}, "cannot be read at its end"),
        ({"design": "p x : r"}, "cannot be read at ':'"),
        ({"design": "p x i x i"}, "twice"),
        ({"design": "p x a x b x c x d x e x f"}, "at most 6"),
        ({"design": "p x i x rr"}, "no column 'rr'"),
        ({"design": "p x i"}, "both score p 1, i 1"),
        ({"design": "p:(i x r)"}, "nested in crossed"),
        ({"data": DATA.assign(r=DATA.r + 10 * DATA.i)}, r'Try design="p x \(r:i\)"'),
        ({"data": DATA.query("r == 1")}, "'r' has one level"),
        ({"data": DATA.assign(i=DATA.i.mask(DATA.index == 7))}, "'i' is empty in row 7"),
        ({"data": DATA.assign(score=DATA.score.mask(DATA.index == 7, np.inf))}, "row 7"),
        ({"data": DATA.assign(score="x")}, "'x'"),
        ({"data": np.ones((3, 3))}, "an axis for each"),
        ({"fixed": "p"}, "cannot be fixed"),
        ({"fixed": "i", "design": "p x (i:r)"}, "cannot be fixed"),
        ({"fixed": ["i", "r"]}, "No source of error"),
        ({"fixed": "i", "data": DATA.query("p > 1 or i > 1")}, "1 lacks a level of i"),
        ({"sizes_d": {"i": 0}}, "size of i"),
        ({"sizes_d": {"p": 5}}, "no D-study size"),
        ({"weights": {1: 1}}, "need strata"),
        (STRATA | {"weights": {1: 1}}, "each stratum"),
        (STRATA | {"data": DATA.query("r > 1 or i == 1")}, "Stratum 1 has one item"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(csem.DataError, match=message):
        csem.g_study(**{"data": DATA, "design": "p x i x r"} | change)


@pytest.mark.filterwarnings("ignore:The variance of")
def test_bad_d_designs():
    for options, design in (({}, "p x i x r"), ({}, "(p:r) x (i:r)"), ({"fixed": "r"}, "i:r:p")):
        with pytest.raises(csem.DataError):
            csem.g_study(DATA, "p x (i:r)", **options).d_study({}, design=design)


@pytest.mark.filterwarnings("ignore:The variance of")
def test_missing_scores_and_a_single_rater_are_announced():
    data = DATA.assign(score=DATA.score.mask((DATA.p == 1) & (DATA.r > 1)))
    with pytest.warns(csem.CsemWarning) as caught:
        fit = csem.g_study(data, "p x i x r")
    assert "12 missing scores" in str(caught[0].message)
    assert "for 1 person" in str(caught[-1].message)
    assert np.isnan(fit.estimates.csem_absolute[1])
    assert fit.estimates.smoothed_csem_absolute[1] > fit.estimates.smoothed_csem_absolute[2]


def test_wide_and_long_files_agree(cli):
    DATA.rename(columns={"i": "Essay task"}).to_csv("long.csv", index=False)
    wide = DATA.pivot(index="p", columns=["i", "r"], values="score")
    wide.set_axis([f"task{i}_rater{r}" for i, r in wide], axis=1).to_csv("wide.csv", index=False)
    design = ["--design", "p x Essay task x r", "--json", "--sizes-d", "r=2"]
    a = json.loads(cli("g-study", "long.csv", *design)[1])
    b = json.loads(cli("g-study", "wide.csv", "--pattern", "{Essay task}_{r}", *design)[1])
    assert a == pytest.approx(b)
    assert (
        "does not fit --pattern"
        in cli("g-study", "wide.csv", "--pattern", "{Essay task}-{r}", *design)[2]
    )


def test_strata_on_the_command_line(cli):
    pd.DataFrame(likert()).add_prefix("q").to_csv("x.csv", index=False)
    got = json.loads(cli("g-study", "x.csv", "--strata", "q0-q3; q4-q11", "--json")[1])
    assert got["erho2"] == pytest.approx(csem.stratified_alpha(likert(), [4, 8]))


@pytest.mark.filterwarnings("ignore:The variance of")
def test_a_missing_code_is_named():
    with pytest.warns(csem.CsemWarning, match=r"missing=\[99\]"):
        csem.g_study(DATA.assign(score=DATA.score.mask(DATA.index == 7, 99)), "p x i x r")
