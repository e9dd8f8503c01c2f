import json

import numpy as np
import pandas as pd
import pytest
from support import ROOT, binary, likert

import csem

X = binary(1000, 20)
TOTALS = {"data": X.sum(axis=1), "reliability": 0.8, "score_range": (0, 20)}


def test_at_kr21_both_methods_agree():
    options = {"n_resamples": 0}
    n, totals = 20, X.sum(axis=1)  # KR-21 with the variance over N, as the model has it
    options["reliability"] = (
        n / (n - 1) * (1 - totals.mean() * (n - totals.mean()) / (n * totals.var()))
    )
    a, b = (
        csem.classification(X, [8, 13], method=m, **options)
        for m in ("livingston_lewis", "hanson_brennan")
    )
    assert b.lords_k == pytest.approx(0, abs=1e-9)
    pd.testing.assert_frame_equal(a.table, b.table)


@pytest.mark.parametrize("method", ["livingston_lewis", "hanson_brennan", "lee", "rudner"])
def test_the_tables_are_distributions_with_one_margin(method):
    if method in ("lee", "rudner"):
        result = csem.classification_irt(csem.fit_rasch(X), [1, 2], method=method)
    else:
        result = csem.classification(X, [8, 13], method=method, n_resamples=0)
    a, b = result.accuracy_table, result.consistency_table
    assert a.to_numpy().sum() == pytest.approx(1)
    np.testing.assert_allclose(a.sum(), b.sum())
    assert result.accuracy + result.false_positive + result.false_negative == pytest.approx(1)


def test_a_table_of_totals_is_its_persons():
    scores, counts = np.unique(TOTALS["data"], return_counts=True)
    options = {"cuts": 10, "n_resamples": 30, "rng": 1}
    a = csem.classification(**TOTALS | {"data": scores}, counts=counts, **options)
    b = csem.classification(**TOTALS | {"data": scores.repeat(counts)}, batch=7, **options)
    pd.testing.assert_frame_equal(a.table, b.table)
    assert a.persons is None
    assert b.persons.p_correct.mean() == pytest.approx(b.accuracy, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cuts": [12, 10]}, "ascend"),
        ({"cuts": 0}, "from 0 to 20"),
        ({"cuts": 21}, "from 0 to 20"),
        ({"cuts": [10.2, 10.7]}, "No score lies between"),
        ({"true_cuts": [1, 2]}, "one for each"),
        ({"score_range": (0, 12)}, "outside"),
        ({"data": np.full(9, 3)}, "do not vary"),
        ({"reliability": 1}, "reliability"),
        ({"reliability": None}, "need reliability"),
        ({"data": [0, 20, 1, 19], "reliability": 0.5}, "effective length"),
        ({"data": likert(), "score_range": None, "method": "hanson_brennan"}, "0/1 items"),
        ({"counts": [1, 2]}, "2 counts"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(csem.DataError, match=message):
        csem.classification(**TOTALS | {"cuts": 10} | change)


def test_a_true_cut_below_guessing_leaves_an_empty_category():
    items = csem.datasets.simulate_items(20, model="3PL", rng=1)
    with pytest.warns(csem.CsemWarning, match="category 0"):
        result = csem.classification_irt(items, 2)
    assert np.isnan(result.table.csem["cut_1"])


def test_scale_cuts_become_the_lowest_total_that_reaches_them(cli):
    scores, table = (ROOT / "examples" / f"{name}.csv" for name in ("vocabulary", "conversion"))
    conversion = pd.read_csv(table)
    cut = conversion.ss[25] - 0.1
    command = ["classify", scores, "--conversion", table, "--n-resamples", 0, "--json", "--cuts"]
    assert json.loads(cli(*command, cut)[1])["cut_1"] == conversion.x[conversion.ss >= cut].min()
    assert json.loads(cli(*command, 25, "--raw-cuts")[1])["cut_1"] == 25


@pytest.mark.parametrize(("unit", "decimals"), [(10, 0), (0.5, 1), (100 / 30, 1), (100 / 30, 6)])
@pytest.mark.parametrize("cut", [16, 17])
def test_totals_in_other_units_are_classified_alike(unit, decimals, cut, backend):
    totals, options = binary(500, 30).sum(axis=1), {"reliability": 0.85, "n_resamples": 0}
    want = csem.classification(totals, cut, score_range=(0, 30), **options)
    options |= {"score_range": (0, 30 * unit), "true_cuts": unit * cut}
    scores = (unit * totals).round(decimals)
    lowest_passing = float(backend.array(np.round([unit * cut], decimals))[0])
    got = csem.classification(backend.array(scores), lowest_passing, **options)
    assert got.false_positive == pytest.approx(want.false_positive, abs=1e-4)
    assert got.consistency == pytest.approx(want.consistency, abs=1e-4)


@pytest.mark.parametrize(
    ("totals", "step"),
    [
        (np.clip(X.sum(axis=1) // 4 * 4, 4, 16), 1),
        (X.sum(axis=1) * np.random.default_rng(1).uniform(0.95, 1, 1000), 0),
    ],
)
def test_few_or_uneven_totals_show_no_spacing(totals, step):
    options = TOTALS | {"data": totals, "cuts": 12, "n_resamples": 0}
    got, want = (csem.classification(**options, step=s) for s in (None, step))
    assert got.false_positive == want.false_positive


@pytest.mark.filterwarnings("error:.*limits of kappa")
def test_kappas_limits_warn_at_a_cut_that_few_miss():
    x = binary(60, 20)
    cuts = np.sort(x.sum(axis=1))[[5, 30]]
    few = (x.sum(axis=1) < cuts[0]).sum()
    words = f"only {few} lie on one side of the cut at {cuts[0]:g}. The limits of kappa"
    with pytest.warns(csem.CsemWarning, match=words):
        csem.classification(x, cuts, n_resamples=50, rng=1)
    csem.classification(x, cuts[1], n_resamples=50, rng=1)
    csem.classification(x, cuts, n_resamples=0)


@pytest.mark.parametrize("n", [200, 1000])
def test_the_summary_doubts_limits_from_few_persons(n):
    text = " ".join(str(csem.classification(X[:n], 10, n_resamples=20, rng=1)).split())
    assert ("can lie too high" in text) == (n == 200)


@pytest.mark.parametrize("theta", [None, np.random.default_rng(1).normal(size=500)])
@pytest.mark.filterwarnings("error::csem.CsemWarning")
def test_rudner_warns_where_information_vanishes(theta):
    aimed = {"a": 1.0, "b": np.linspace(0.2, 1.8, 30), "c": 0.2}
    with pytest.warns(csem.CsemWarning, match="no information for part of the population"):
        csem.classification_irt(aimed, 1, method="rudner", theta=theta)
    csem.classification_irt(aimed | {"b": np.linspace(-2, 2, 30)}, 1, method="rudner", theta=theta)
