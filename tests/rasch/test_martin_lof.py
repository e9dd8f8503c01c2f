import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA

import csem
from csem import CsemWarning, DataError, datasets, martin_lof, martin_lof_residuals
from csem._backend import to_host

HALVES = [1, 1, 1, 2, 2, 2]
SMALL = datasets.simulate_partial_credit(300, (3, 3), n_categories=3, rng=1)


def awkward(name):
    return pd.read_csv(DATA / "rasch" / "awkward" / f"{name}.csv")


def test_residuals_are_the_enumeration():
    thresholds = csem.fit_rasch(SMALL).thresholds.estimate.to_numpy().reshape(6, 2)
    patterns = np.array(list(itertools.product(range(3), repeat=6)))
    weights = np.exp(-np.c_[np.zeros(6), thresholds].cumsum(1)[np.arange(6), patterns].sum(1))
    cell = (patterns[:, :3].sum(1) == 0) & (patterns[:, 3:].sum(1) == 2)
    p, n = weights[cell].sum() / weights[patterns.sum(1) == 2].sum(), (SMALL.sum(axis=1) == 2).sum()
    row = martin_lof_residuals(SMALL, HALVES).table.set_index(["t1", "t2"]).loc[0, 2]
    assert row.residual == pytest.approx((row.observed - n * p) / np.sqrt(n * p * (1 - p)))


def test_a_replicate_is_the_test_of_its_own_data(monkeypatch):
    """Includes replicates that lose a rare category, with each item as a digit of the pattern."""
    from csem.rasch import _kernels

    data, sample, drawn = SMALL[:25], _kernels.sample, []

    def spy(uniforms, tables, strides):
        drawn.extend(sample(uniforms, tables, 3 ** np.arange(6))[0])
        return sample(uniforms, tables, strides)

    with monkeypatch.context() as patch:
        patch.setattr(_kernels, "sample", spy)
        null = martin_lof(data, HALVES, n_resamples=25, rng=1).null_statistics
    tables = [codes[:, None] // 3 ** np.arange(6) % 3 for codes in drawn]
    assert any(len(np.unique(column)) < 3 for table in tables for column in table.T)
    assert all(sorted(table.sum(1)) == sorted(data.sum(axis=1)) for table in tables)
    want = [martin_lof(table, HALVES, n_resamples=1).statistic for table in tables]
    np.testing.assert_allclose(null, want, atol=1e-6)


def test_one_seed_gives_one_null_on_every_backend_and_batch(backend):
    want = martin_lof(SMALL, HALVES, n_resamples=20, rng=1)
    got = martin_lof(backend.array(SMALL), HALVES, n_resamples=20, rng=1, batch=10)
    assert backend.holds(got.null_statistics)
    backend.close(got.null_statistics, want.null_statistics, atol=1e-7)
    assert got.p_value == ((to_host(got.null_statistics) >= got.statistic).sum() + 1) / 21


@pytest.mark.slow
def test_p_is_uniform_under_the_null_with_an_easy_and_a_hard_subscale():
    rng, difficulty, results = np.random.default_rng(1), np.repeat([-1.2, 1.2], 3), []
    for _ in range(150):
        x = rng.normal(size=(400, 1)) - difficulty > rng.logistic(size=(400, 6))
        test = martin_lof(x, HALVES, n_resamples=99, rng=rng)
        table = test.residuals.table
        results.append((test.p_value, table.flagged.any(), (table.p_familywise <= 0.05).any()))
    p, flagged, familywise = np.transpose(results)
    assert stats.kstest(p, "uniform").pvalue > 0.01
    assert 0.01 < familywise.mean() < 0.1 < flagged.mean()


def test_the_exact_sampler_on_the_awkward_files():
    halves = [1] * 5 + [2] * 5
    assert martin_lof(awkward("sampler_false_negative"), halves, rng=1).p_value < 0.01
    null = martin_lof(awkward("sampler_bias"), halves, rng=1).null_statistics
    assert null.mean() == pytest.approx(18.5, abs=0.7)


@pytest.mark.parametrize("name", ["zero_category_empty", "middle_category_empty", "constant_item"])
def test_unused_categories_and_constant_items_lose_no_person(backend, name):
    with pytest.warns(CsemWarning, match="item 1"):
        test = martin_lof(backend.array(awkward(name)), HALVES, n_resamples=20, rng=1)
    backend.close(test.residuals.table[["observed", "expected"]].sum().to_numpy(), [300, 300])
    assert test.converged
    assert np.isfinite(test.correlations.r).all()


def test_missing_values_and_text_outside_the_partition_delete_nobody():
    names = [list(SMALL)[:3], list(SMALL)[3:]]
    with pytest.warns(CsemWarning, match="'extra', 'note' is in no subscale"):
        got = martin_lof_residuals(SMALL.assign(extra=np.nan, note="x"), names)
    pd.testing.assert_frame_equal(got.table, martin_lof_residuals(SMALL, HALVES).table)


def test_the_corners_do_not_tell_the_sign_but_the_correlations_do():
    for r in (0.5, -0.45):
        data = datasets.simulate_partial_credit(3000, (3, 3), n_categories=3, correlation=r, rng=1)
        test = martin_lof(data, HALVES, n_resamples=1)
        table = test.residuals.table
        surplus, distance = table.observed - table.expected, (table.t1 - table.t2).abs()
        assert surplus[distance >= 4].sum() > 30 > -30 > surplus[distance == 0].sum()
        assert np.sign(test.correlations.r[0]) == np.sign(r)


@pytest.mark.parametrize("batch", [7, None])
def test_sequential_stopping(batch):
    full = martin_lof(SMALL, HALVES, n_resamples=200, rng=1)
    used = np.flatnonzero(full.null_statistics >= full.statistic)[9] + 1
    stopped = martin_lof(SMALL, HALVES, n_resamples=200, rng=1, stop_after=10, batch=batch)
    assert (stopped.n_resamples, stopped.p_value, stopped.stopped_early) == (used, 10 / used, True)
    assert martin_lof(SMALL, HALVES, n_resamples=200, rng=1, stop_after=201).p_value == full.p_value


@pytest.mark.parametrize(
    "partition",
    [
        [[0, 1, 2], [3, 4, 5]],
        list("aaabbb"),
        np.array(HALVES),
        {"a": range(3), "b": list(SMALL)[3:]},
    ],
)
def test_every_form_of_partition(partition):
    assert martin_lof_residuals(SMALL, partition).subscales == [list(SMALL)[:3], list(SMALL)[3:]]


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        ([[0, 1, 2], [2, 3]], "'item03' twice"),
        ([[0, 1, 2], [3]], "only 'item04'"),
        ([["item01", "item2"], [2, 3]], "Did you mean 'item02'"),
        ([[0, 1], [2, 6]], "positions from 0 to 5"),
        ([1] * 6, "at least 2 subscales"),
        ([1, 2], "2 labels for 6 columns"),
        ("abc", "lists of columns"),
    ],
)
def test_a_bad_partition(partition, message):
    with pytest.raises(DataError, match=message):
        martin_lof(SMALL, partition)


def test_a_huge_joint_table_is_refused():
    with pytest.raises(DataError, match="limit is 1,000,000"):
        martin_lof(datasets.simulate_partial_credit(100, [40], rng=1), np.arange(40) // 2)


def test_markdown_is_wide_or_long_with_flags_in_bold():
    for partition, n_rows in ((HALVES, 7), ([1, 1, 2, 2, 3, 3], 125)):
        result = martin_lof_residuals(SMALL, partition, flag_threshold=1, min_expected=1)
        text, table = result.to_markdown(), result.table
        assert text.count("**") == 2 * table.flagged.sum() > 0
        assert text.count("\n|") == n_rows + 1
        assert f"**{table.residual.max():.2f}**" in text


def test_heatmaps():
    two = martin_lof_residuals(SMALL, HALVES, min_expected=1)
    ax = two.plot(color_limits=(-2, 3))
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), two.arrays["residual"])
    assert ax.images[0].get_clim() == (-2, 3)
    assert two.plot("n").images[0].get_array()[3, 3] == two.arrays["observed"][3, 3]
    assert len(martin_lof_residuals(SMALL, [1, 1, 2, 2, 3, 3]).plot()) == 5
    four = martin_lof_residuals(datasets.simulate_binary(300, 8, rng=1), np.arange(8) // 2)
    with pytest.raises(DataError, match="2 or 3 subscales"):
        four.plot()
