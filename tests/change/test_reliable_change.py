import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import continuous

import csem
from csem import CsemWarning, DataError, reliable_change

STABLE = np.arange(200) < 120
FIRST, SECOND = (
    table.set_axis([f"p{i}" for i in range(200)]).astype(float)
    for table in csem.datasets.simulate_retest(200, 8, change=-1.0 * ~STABLE, day_sd=0.4, rng=1)
)
A, B = FIRST.to_numpy(), SECOND.to_numpy()
RESULT = reliable_change(FIRST, SECOND, stable=STABLE)


def same(got, want=RESULT):
    np.testing.assert_allclose(got.table, want.table, atol=1e-12)


def test_swapping_the_occasions_negates_the_index(backend):
    swapped = reliable_change(backend.array(B), backend.array(A), stable=backend.array(STABLE))
    backend.close(swapped.arrays["rci"], -RESULT.table.rci)
    backend.close(swapped.arrays["se"], RESULT.table.se)
    backend.close(swapped.arrays["p_value"], 2 * stats.t.sf(RESULT.table.rci.abs(), 120))
    assert (swapped.n_up, swapped.n_down) == (RESULT.n_down, RESULT.n_up) != (0, 0)
    assert all(map(backend.holds, swapped.arrays.values()))


@pytest.mark.parametrize(("slope", "origin"), [(25, 0), (0.1, 0.7), (1, -9)])
def test_a_linear_change_of_the_scale_keeps_the_index(backend, slope, origin):
    result = reliable_change(*(backend.array(slope * x + origin) for x in (A, B)), stable=STABLE)
    backend.close(result.arrays["rci"], RESULT.table.rci, atol=1e-9)
    assert (result.by_score is None) == (slope < 1)


def test_the_standard_error_is_that_of_the_formulas_in_a_loop():
    n, low, high = A.shape[1], min(A.min(), B.min()), max(A.max(), B.max())
    m1, m2, s2 = A.mean(axis=1), B.mean(axis=1), (B - A).var(axis=1, ddof=1)
    m, d = (m1 + m2) / 2, m2 - m1

    def g(mean):
        return (mean - low) * (high - mean)

    bound = (g(m1) + g(m2)) / 2 + s2 / (4 * n)
    edges = m[STABLE].mean() + m[STABLE].std() * (stats.norm.ppf(np.arange(1, 10) / 10) + 1e-3)
    decile, means, phi = np.searchsorted(edges, m), [], []
    for own in (STABLE & (decile == k) for k in np.unique(decile[STABLE])):
        means.append(m[own].mean())
        top, bottom = (x[own].sum() + 5 * x[STABLE].mean() for x in (s2, bound))
        phi.append(top / bottom)
    v = np.interp(m, means, phi) * g(m)
    tau = (d**2 - s2 / n)[STABLE].sum() / (v**2)[STABLE].sum()
    assert RESULT.occasion_factor == pytest.approx(tau, rel=1e-9)
    se = np.sqrt(np.maximum(v / n + tau * v**2, abs(d) / n))
    np.testing.assert_allclose(RESULT.table.se, n * se, rtol=1e-9)


def test_the_sem_of_agreement_is_the_absolute_sem_of_persons_by_occasions():
    totals = np.c_[A.sum(axis=1), B.sum(axis=1)][STABLE]
    want = csem.csem_gt(totals, n_items_d=1).absolute_sem
    assert RESULT.sem_agreement == pytest.approx(want, rel=1e-12)
    assert RESULT.sdc == pytest.approx(1.959964 * 2**0.5 * want)
    assert RESULT.drift == pytest.approx(np.diff(totals).mean())


def test_the_smallest_change_is_what_an_appended_patient_needs():
    limits, rows = RESULT.by_score, []
    for total, sign, name in [(t, s, n) for t in range(25) for s, n in ((-1, "fall"), (1, "rise"))]:
        size = limits[name][total]
        farthest = total if sign < 0 else 24 - total
        rows += [(total, total + sign * (farthest if np.isnan(size) else size - 1), 0)]
        rows += [] if np.isnan(size) else [(total, total + sign * size, sign)]
    first, second, want = np.array(rows).T

    def answers(totals):
        return np.clip(totals[:, None] - 3 * np.arange(8), 0, 3)

    stable = np.r_[STABLE, np.zeros(len(rows), bool)]
    result = reliable_change(np.r_[A, answers(first)], np.r_[B, answers(second)], stable=stable)
    assert result.table.direction[200:].tolist() == want.tolist()
    assert limits.min(axis=None) >= 4 < limits.max(axis=None)


def test_only_items_answered_both_times_count():
    first, second = FIRST.copy(), SECOND.copy()
    first.iloc[0, :3], second.iloc[0, 2:4], second.iloc[1, 1:] = np.nan, np.nan, np.nan
    with pytest.warns(CsemWarning, match="1 of 200 persons with fewer than 2 .*: 'p1'"):
        result = reliable_change(first, second, stable=STABLE)
    want = [4, 2 * A[0, 4:].sum(), 2 * B[0, 4:].sum()]
    assert result.table.iloc[0, :3].tolist() == want
    assert (result.n_persons, result.n_dropped, result.n_stable) == (199, 1, 119)
    assert reliable_change(first, second, stable=STABLE, na_action="listwise").n_dropped == 2
    zeros = reliable_change(first.fillna(0), second.fillna(0), stable=STABLE)
    same(reliable_change(first, second, stable=STABLE, na_action="zero"), zeros)


def test_without_stable_persons_nothing_is_called_reliable():
    with pytest.warns(CsemWarning, match="only item noise.*13–30%.*stable="):
        result = reliable_change(FIRST, SECOND)
    assert (result.n_stable, result.occasion_factor, result.df) == (0, 0, 200 * 7)
    assert result.drift is result.sem_agreement is result.sdc is None
    said = f"{result} {result.summary()} {result.plot().get_title()}".lower()
    assert "beyond item noise" in said
    assert "reliab" not in said
    assert "beyond error" not in said


def test_rows_pair_by_label_and_columns_by_name():
    stable = pd.Series(STABLE, FIRST.index)[::-1]
    same(reliable_change(FIRST, SECOND.iloc[::-1, ::-1], stable=stable))
    same(reliable_change(FIRST.assign(control=STABLE), SECOND, stable="control"))
    a, b = FIRST.assign(id=range(200)), SECOND.assign(id=list(map(str, range(200))), note="x")
    same(reliable_change(a, b[::-1], stable=STABLE, id="id", exclude="note"))
    with pytest.warns(CsemWarning) as heard:
        result = reliable_change(FIRST[2:], SECOND[:-1], stable=STABLE[2:])
    assert "lack the second occasion: 'p199'" in str(heard[0].message)
    assert "lack the first occasion: 'p0', 'p1'" in str(heard[1].message)
    assert (result.table.index.tolist(), result.n_dropped) == (FIRST.index[2:-1].tolist(), 3)


def test_other_names_pair_by_position_unless_they_show_another_order():
    numbers = [1, 2, 3, 4, 5, 10, 11, 12]
    first = FIRST.set_axis([f"pre_{j}" for j in numbers], axis=1)
    second = SECOND.set_axis([f"post_{j}" for j in numbers], axis=1)
    same(reliable_change(first, SECOND.set_axis(list("hgfedcba"), axis=1), stable=STABLE))
    with pytest.warns(CsemWarning, match="paired by name, as 'pre_2' with 'post_2'"):
        same(reliable_change(first, second.sort_index(axis=1), stable=STABLE))
    with pytest.warns(CsemWarning, match="by position, and so 'pre_12' with 'post_13'"):
        reliable_change(first, second.rename(columns={"post_12": "post_13"}), stable=STABLE)
    turned = first.assign(pre_2=3 - first.pre_2), second.assign(post_2=3 - second.post_2)
    same(reliable_change(*turned, stable=STABLE, reverse="post_2"))


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (SECOND + 1, "from 0 to 3 at the first occasion, and from 1 to 4"),
        (SECOND.assign(item02=3 - SECOND.item02), "'item02' .* at one occasion only"),
        (SECOND.mask(np.eye(200, 8) > 0, 99), "missing code"),
    ],
)
def test_an_occasion_that_was_scored_otherwise_is_named(second, words):
    with pytest.warns(CsemWarning, match=words):
        reliable_change(FIRST, second, stable=STABLE)


def test_row_numbers_of_unequal_tables_are_doubted():
    with pytest.warns(CsemWarning, match="only row numbers"):
        reliable_change(pd.DataFrame(A), pd.DataFrame(B[1:]), stable=True)


def test_the_step_is_found_beyond_the_first_rows():
    first, second = (2.0 * x.to_numpy() for x in csem.datasets.simulate_retest(1500, 4, rng=1))
    first[:2], second[:2], second[-1, 0] = 0, [2, 0, 0, 0], 3
    assert reliable_change(first, second, stable=True)._model.step == 1
    assert reliable_change(first[:-1], second[:-1], stable=True)._model.step == 2
    result = reliable_change(continuous(seed=1), continuous(seed=2), stable=True)
    assert result.by_score is None
    assert "Smallest change" not in f"{result}"


@pytest.mark.parametrize(
    ("first", "second", "stable", "words"),
    [
        (FIRST, SECOND.rename(columns={"item01": "x"}), True, "only one has 'item01', 'x'"),
        (A, B[:, 1:], True, "only one has 7"),
        (FIRST, SECOND.add_prefix("b").iloc[:, 1:], True, "the first has 8 .* the second 7"),
        (A, B[1:], True, "pair by position"),
        (FIRST, SECOND.rename(index={"p1": "p0"}), True, "'p0' more than once"),
        (FIRST, SECOND.reset_index(drop=True), True, "share no row label"),
        (A[:19], B[:19], None, "20 persons .* there are 19"),
        (A[:0], B[:0], None, "there are 0"),
        (A, B, np.arange(200) < 29, "30 stable persons .* there are 29"),
        (A, B, STABLE[1:], "199 values"),
        (FIRST, SECOND, np.where(STABLE, 1, np.nan), "row 'p120' has nan"),
        (A, B, pd.array([True] * 199 + [None]), "row 199"),
        (A, B, 1 + STABLE, "row 0 has 2"),
        (A, A + 0.1, True, "no error to estimate"),
        (A, np.where(STABLE[:, None], A, B), STABLE, "Every stable person"),
    ],
    ids=range(15),
)
def test_bad_input(first, second, stable, words):
    with pytest.raises(DataError, match=words):
        reliable_change(first, second, stable=stable)
