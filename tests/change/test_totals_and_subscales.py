"""Change from totals alone, and in subscales."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import csem
from csem import CsemWarning, DataError, reliable_change

STABLE = np.arange(200) < 120
A, B = (
    table.to_numpy(float)
    for table in csem.datasets.simulate_retest(200, 10, change=-1.0 * ~STABLE, rng=1)
)
X, Y = A.sum(axis=1), B.sum(axis=1)


def said(result):
    return " ".join(str(result).split())


def test_with_stable_persons_the_error_is_their_sem_of_agreement(backend):
    result = reliable_change(backend.array(X), backend.array(Y), stable=STABLE)
    se = np.sqrt(np.mean((Y - X)[STABLE] ** 2))
    p = 2 * stats.t.sf(abs(Y - X) / se, 120)
    backend.close(result.arrays["rci"], (Y - X) / se)
    backend.close(result.arrays["p_value"], p)
    backend.close(result.arrays["direction"], np.sign(Y - X) * (p < 0.05))
    retest = csem.retest(X[STABLE], Y[STABLE]).table.iloc[0]
    backend.close([result.sem_agreement, result.sdc], retest[["sem_agreement", "sdc"]])
    assert all(map(backend.holds, result.arrays.values()))
    assert "Jacobson and Truax" in said(result)
    assert "items would allow an error for each score" in said(result)


def test_jacobson_and_truaxs_own_example():
    """Their table 1: from 32.5 to 47.5, with an SD of 7.5 and a reliability of 0.80."""
    result = reliable_change(32.5, 47.5, reliability=0.8, sd=7.5)
    assert result.table[["se", "rci"]].round(2).to_numpy().tolist() == [[4.74, 3.16]]
    assert result.table.p_value[0] == pytest.approx(2 * stats.norm.sf(result.table.rci[0]))
    assert "from 32.5 to 47.5 is reliable" in said(result)


def test_the_sd_is_by_default_that_of_the_first_occasion():
    got = reliable_change(X, Y, reliability=0.85)
    assert got.table.se[0] == pytest.approx(X.std(ddof=1) * np.sqrt(2 * 0.15))
    with pytest.warns(CsemWarning, match="SD of only 5 persons"):
        reliable_change(X[:5], Y[:5], reliability=0.85)


def test_several_totals_each_take_their_own_figures_and_persons():
    first, second = (
        pd.DataFrame({"body": x[:, :4].sum(axis=1), "Total": x.sum(axis=1)}) for x in (A, B)
    )
    first.loc[0, "body"] = np.nan
    with pytest.warns(CsemWarning, match="1 of 200 persons with no 'body'"):
        result = reliable_change(
            first, second, totals=True, reliability={"Total": 0.9, "body": 0.7}, sd=[3, 7]
        )
    body = result.subscales["body"]
    assert (result.score, result.n_persons, body.n_persons) == ("Total", 200, 199)
    assert [result.table.se[1], body.table.se[1]] == pytest.approx([7 * 0.2**0.5, 3 * 0.6**0.5])


def test_a_subscale_is_judged_as_if_it_were_the_test(backend):
    result = reliable_change(backend.array(A), backend.array(B), stable=STABLE, subscales=[4, 6])
    backend.close(result.table, reliable_change(A, B, stable=STABLE).table)
    alone = reliable_change(A[:, 4:], B[:, 4:], stable=STABLE)
    backend.close(result.subscales["subscale_2"].table, alone.table)
    assert result.to_dict()["subscale_2_n_down"] == alone.n_down


@pytest.mark.parametrize(
    ("first", "second", "shifted"), [(A, B, np.minimum(B + (A == 0), 3)), (X, Y, Y + 2)]
)
def test_stable_persons_who_drift_are_warned_of(first, second, shifted, recwarn):
    reliable_change(first, second, stable=STABLE)
    assert not [each for each in recwarn if "drift" in str(each.message)]
    with pytest.warns(CsemWarning, match="stable persons drift: on average, the total rose"):
        reliable_change(first, shifted, stable=STABLE)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, Y), {}, "do not tell their error"),
        ((X, Y), {"sd": 5}, "do not tell their error"),
        ((A, B), {"reliability": 0.8}, "this is for totals"),
        ((X, Y), {"reliability": 0.8, "stable": STABLE}, "Leave one of them out"),
        ((X, Y), {"reliability": 1}, "below 1"),
        ((X, Y), {"reliability": 0.8, "sd": 0}, "above 0"),
        ((A, B), {"reliability": 0.8, "totals": True}, "one number for each score"),
        ((14, 4), {"reliability": 0.8}, "has no SD"),
        (([14], [None]), {"reliability": 0.8, "sd": 5}, "no responses"),
        ((X[:20], Y[:20]), {"stable": True}, "30 stable persons"),
        ((X, X), {"stable": True}, "copies of each other"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(DataError, match=message):
        reliable_change(*arguments, **options)


def test_the_command_judges_one_patient_and_saves_every_score(run):
    pd.DataFrame({"id": ["Ann"], "intake": [14], "discharge": [4]}).to_csv("one.csv", index=False)
    scalars, _ = run(
        "change one.csv --totals --first intake --second discharge --reliability .84 --sd 6.1"
    )
    assert (scalars["n_down"], scalars["method"], scalars["df"]) == (1, "jacobson_truax", None)
    table = pd.DataFrame(np.c_[A, B], columns=[f"{c}{j}" for c in "ab" for j in range(10)])
    table.iloc[5, :3] = np.nan
    table.assign(control=STABLE.astype(int)).to_csv("x.csv", index=False)
    line = "change x.csv --first 'a*' --second 'b*' --stable control --subscales 'body=a0-a3'"
    assert run(line, "--save", "saved.csv", "--out", "o", "--no-plots")[0]["body_n_persons"] == 199
    saved, listed = pd.read_csv("saved.csv"), pd.read_csv("o/persons_by_subscale.csv")
    assert saved.index[saved.csem_body_rci.isna()].tolist() == [5]
    assert saved.csem_rci.notna().all()
    np.testing.assert_allclose(saved.csem_body_rci.dropna(), listed.rci)
