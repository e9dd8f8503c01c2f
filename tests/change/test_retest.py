import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import csem
from csem import CsemWarning, DataError, retest

FIRST, SECOND = (
    table.set_axis([f"p{i}" for i in range(150)]).astype(float)
    for table in csem.datasets.simulate_retest(150, 10, rng=2)
)
A, B = FIRST.to_numpy(), SECOND.to_numpy()
SUBSCALES = {"body": "item01-item04", "mood": "item05-item10"}
COLUMNS = {"total": slice(10), "body": slice(4), "mood": slice(4, 10)}
RESULT = retest(FIRST, SECOND, SUBSCALES)


def by_anova(x, y, level=0.95):
    """McGraw and Wong's table 7, from the sums of squares of the persons × 2 table."""
    table, n, k, q = np.c_[x, y], len(x), 2, (1 + level) / 2
    rows, columns = table.mean(axis=1), table.mean(axis=0)
    msr, msc = k * rows.var(ddof=1), n * columns.var(ddof=1)
    mse = ((table - rows[:, None] - columns + table.mean()) ** 2).sum() / (n - 1)
    icc = (msr - mse) / (msr + mse + k * (msc - mse) / n)
    a, b = k * icc / (n * (1 - icc)), 1 + k * icc * (n - 1) / (n * (1 - icc))
    v = (a * msc + b * mse) ** 2 / ((a * msc) ** 2 + (b * mse) ** 2 / (n - 1))
    low, up, rest = stats.f.ppf(q, n - 1, v), stats.f.ppf(q, v, n - 1), k * msc + (n - k) * mse
    f = msr / mse / stats.f.ppf([q, 1 - q], n - 1, n - 1)
    d, z = y - x, stats.norm.ppf(q)
    sem = np.sqrt(mse + (msc - mse) / n)
    nu = min(n, 2 * n * np.mean(d**2) ** 2 / np.var(d**2, ddof=1))
    sems = sem * np.sqrt(np.r_[1, nu / stats.chi2.ppf([q, 1 - q], nu)])
    return [
        *(n, x.mean(), x.std(ddof=1), y.mean(), y.std(ddof=1)),
        *(d.mean(), *stats.ttest_rel(y, x).confidence_interval(level)),
        icc,
        n * (msr - low * mse) / (low * rest + n * msr),
        n * (up * msr - mse) / (rest + n * up * msr),
        *((msr - mse) / (msr + mse), *(f - 1) / (f + 1)),
        *(*sems, np.sqrt(mse), *z * 2**0.5 * sems),
        *(d.mean() + np.array([-z, z]) * d.std(ddof=1)),
    ]


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_the_table_is_that_of_the_analysis_of_variance(backend, level):
    result = retest(backend.array(A), backend.array(B), [4, 6], ci_level=level)
    for (_, row), part in zip(result.table.iterrows(), COLUMNS.values(), strict=True):
        x, y = A[:, part].sum(axis=1), B[:, part].sum(axis=1)
        backend.close(row["n":"loa_up"], by_anova(x, y, level))
        ends = [np.mean(x == 0), np.mean(x == 3 * A[:, part].shape[1])]
        backend.close(row["floor":], [*ends, float(csem.alpha(A[:, part]).alpha)])
    assert all(map(backend.holds, result.arrays.values()))


def test_totals_and_vectors_give_what_their_items_give(backend):
    first, second = (np.c_[x.sum(axis=1), x[:, :4].sum(axis=1)] for x in (A, B))
    both = retest(backend.array(first), backend.array(second), totals=True).table
    one = retest(backend.array(first[:, 0]), backend.array(second[:, 0])).table
    backend.close(both.loc[:, :"loa_up"], RESULT.table.iloc[:2].loc[:, :"loa_up"])
    backend.close(one, both.iloc[:1])
    assert both.loc[:, "floor":].isna().all(axis=None)
    assert [*one.index, *both.index] == ["total", "score_1", "score_2"]


def test_rows_and_columns_pair_by_name_and_totals_take_the_shared_one():
    shuffled = SECOND.sample(frac=1, random_state=1).iloc[:, ::-1]
    pd.testing.assert_frame_equal(retest(FIRST, shuffled, SUBSCALES).table, RESULT.table)
    totals = RESULT.estimates.unstack()
    first, second = totals["first"].add_prefix("pre_"), totals["second"].add_prefix("post_")
    got = retest(first, second.iloc[::-1, ::-1], totals=True).table
    assert got.index.tolist() == ["total", "body", "mood"]
    np.testing.assert_allclose(got.sdc, RESULT.table.sdc)


def with_gaps():
    first, second = A.copy(), B.copy()
    first[0, 0] = second[1, 5] = np.nan
    first[2, :3] = second[3, 4:7] = first[4] = np.nan
    return first, second


@pytest.mark.parametrize(
    ("na_action", "n"),
    [("listwise", [145, 147, 147]), ("available", [149, 148, 149]), ("zero", [149, 149, 149])],
)
def test_each_score_uses_the_persons_who_have_it(backend, na_action, n):
    first, second = with_gaps()
    with pytest.warns(CsemWarning):
        result = retest(backend.array(first), backend.array(second), [4, 6], na_action=na_action)
    assert result.table.n.tolist() == n
    assert (result.n_persons, result.n_dropped) == (149, 1)

    def total(x):
        x = pd.DataFrame(np.delete(x, 4, axis=0))
        if na_action == "zero":
            return x.sum(axis=1)
        least = x.shape[1] / (1 if na_action == "listwise" else 2)
        return x.shape[1] * x.mean(axis=1).where(x.count(axis=1) >= least)

    for (_, row), part in zip(result.table.iterrows(), COLUMNS.values(), strict=True):
        x, y = total(first[:, part]), total(second[:, part])
        used = (x + y).notna()
        backend.close(row["n":"loa_up"], by_anova(x[used].to_numpy(), y[used].to_numpy()))
        backend.close(row["floor"], (x[used] == 0).mean())


def test_the_floor_and_ceiling_follow_each_subscales_own_scale():
    wider = np.r_[np.zeros(4), np.ones(6)]
    result = retest(A * (1 + wider) + wider, B * (1 + wider) + wider, [4, 6])
    assert result.scales.to_numpy().tolist() == [[10, 6, 54], [4, 0, 12], [6, 6, 42]]
    np.testing.assert_allclose(
        result.table[["floor", "ceiling"]], RESULT.table[["floor", "ceiling"]]
    )
    assert RESULT.table.ceiling["body"] > 0
    assert not retest(A, B, [4, 6], scale=(0, 4)).table.ceiling.any()
    stated = retest(A * (1 + wider) + wider, B * (1 + wider) + wider, [4, 6], scale=(1, 8))
    assert stated.scales.highest.tolist() == [60, 12, 48]


def heard(*arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        retest(*arguments, **options)
    return " ".join(str(each.message) for each in found)


def test_it_warns_of_what_one_sem_would_hide():
    rng = np.random.default_rng(1)
    true, (e1, e2) = rng.normal(50, 10, 20_000), rng.normal(0, 4, (2, 20_000))
    x, y = true + e1, true + e2
    assert heard(x[:200], y[:200]) == heard(x, y + 0.5) == ""  # That drift is sure, but small.
    assert "drift: on average, the total fell by" in heard(x[:200], y[:200] - 2)
    assert "reliable_change" in heard(
        *(true[:200] + e[:200] * (true[:200] / 50) ** 2 for e in (e1, e2))
    )
    assert "paired wrongly" in heard(x[:200], y[200:400])
    assert "With 12 persons" in heard(x[:12], y[:12])
    assert "999 in column 'total' looks like a missing code" in heard(
        np.r_[x[:99].round(), 999], y[:100].round()
    )
    turned = [np.c_[3 - x[:, :4], x[:, 4:]] for x in (A, B)]
    assert "total of all items means little" in heard(*turned, [4, 6])
    assert "keyed" not in heard(*turned, [4, 6], reverse=[0, 1, 2, 3], scale=(0, 3))


def test_prorating_over_unequal_scales_is_warned_of():
    first, second = (table * ([1] * 8 + [10] * 2) for table in (FIRST, SECOND))
    first.iloc[0, 9] = np.nan
    with pytest.warns(CsemWarning, match="different scales.*'item09'.*Prorating"):
        retest(first, second, na_action="available")


def test_a_constant_shift_is_consistent_but_does_not_agree():
    row = retest(A.sum(axis=1), A.sum(axis=1) + 2).table.iloc[0]
    assert row.filter(like="icc_consistency").tolist() == [1, 1, 1]
    assert row.icc_agreement_low < row.icc_agreement < row.icc_agreement_up < 1
    assert row.sem_agreement == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A, A), {}, "copies of each other"),
        ((A[:2], B[:2]), {}, "At least 3 persons"),
        ((A[:, :1], B[:, :1]), {}, "totals=True"),
        ((A, B, [4, 6]), {"totals": True}, "each column is a score"),
        ((A, B), {"totals": True, "reverse": 0}, "these are totals"),
        ((FIRST, SECOND, {"total": "item01-item04"}), {}, "a name of its own"),
        (with_gaps(), {"na_action": "fail"}, "missing in row 0, column 0"),
        (([1, 2, None, 4], [1, 3, 2, 4]), {"na_action": "fail"}, "missing in row 2"),
        (([1, 2, np.inf, 4], [1, 3, 2, 4]), {}, "inf in row 2"),
        ((A, B[:, 0]), {}, "same items"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(DataError, match=message):
        retest(*arguments, **options)


def test_the_figure_has_a_panel_for_each_score_with_its_limits():
    panels = RESULT.plot()
    assert [ax.get_title() for ax in panels] == list(COLUMNS)
    for ax, (name, row) in zip(panels, RESULT.table.iterrows(), strict=True):
        assert [line.get_ydata()[0] for line in ax.lines[1:]] == [
            row.loa_low,
            row.difference,
            row.loa_up,
        ]
        own = RESULT.estimates.xs(name, level="score")
        points = zip((own["first"] + own["second"]) / 2, own["difference"], strict=True)
        assert set(map(tuple, ax.collections[0].get_offsets().tolist())) == set(points)


_SIDES = "--first 'a_*' --second 'b_*' --subscales 'body=a_item01-a_item04; mood=a_item05-a_item10'"
WAYS_IN = [
    f"wide.csv {_SIDES}",
    f"arms.csv {_SIDES} --stable control",
    "first.csv second.csv --subscales 'body=item01-item04; mood=item05-item10'",
    "visits.csv --occasion visit --subscales 'body=item01-item04; mood=item05-item10'",
    "totals.csv --totals --first '*_1' --second '*_2'",
]


@pytest.mark.parametrize("line", WAYS_IN)
def test_every_way_in_gives_the_same_table(cli, line):
    first, second = FIRST.rename_axis("id"), SECOND.rename_axis("id")
    first.to_csv("first.csv"), second.iloc[::-1].to_csv("second.csv")
    (wide := first.add_prefix("a_").join(second.add_prefix("b_"))).to_csv("wide.csv")
    pd.concat({"post": second, "pre": first}, names=["visit"]).to_csv("visits.csv")
    treated = wide.iloc[:40].rename(index=str.upper).rename(index=lambda name: f"T{name}") // 2
    pd.concat([treated.assign(control=0), wide.assign(control=1)]).to_csv("arms.csv")
    totals = RESULT.estimates.unstack()
    totals["first"].add_suffix("_1").join(totals["second"].add_suffix("_2")).to_csv("totals.csv")
    assert cli("retest", *shlex.split(line), "--out", "o", "--no-plots")[0] == 0
    got = pd.read_csv("o/retest.csv", index_col="score")
    last = "loa_up" if "--totals" in line else "alpha"
    pd.testing.assert_frame_equal(got.loc[:, :last], RESULT.table.loc[:, :last])
    row = RESULT.table.loc["mood"]
    cell = f">{row.sdc:.2f} [{row.sdc_low:.2f}, {row.sdc_up:.2f}]<"
    assert cell in Path("o/report.html").read_text("utf-8")


def test_one_column_in_each_file_is_enough_and_the_error_says_how(run):
    for name, table in (("first", FIRST), ("second", SECOND)):
        table.sum(axis=1).rename("phq").rename_axis("id").to_csv(f"{name}.csv")
    assert "--totals" in run("retest first.csv second.csv")[1]
    scalars, _ = run("retest first.csv second.csv --totals")
    assert scalars["phq_icc_agreement"] == pytest.approx(RESULT.table.icc_agreement["total"])
