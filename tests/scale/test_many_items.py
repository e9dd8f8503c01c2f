"""With many items, the work takes another way that grows with the input, to the same result."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from situations import heard
from support import as_strata, binary, likert, mixed

import csem
from csem._present.grid import Grid
from csem.classical._consistency import bootstrap, omega
from csem.io._cells import meaning


def peak_mib(function, *arguments, **options):
    tracemalloc.start()
    try:
        function(*arguments, **options)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def test_complete_strata_hold_no_matrix_of_items():
    options = {"design": "p x (i:h)", "fixed": "h", "bootstrap": "person", "n_resamples": 5}
    csem.g_study(as_strata(mixed(12)), **options)
    assert peak_mib(csem.g_study, as_strata(mixed(12, 3000)), **options) < 3000**2 * 8 / 2**20


def test_subscores_of_over_20000_items_and_one_that_is_reversed():
    x = binary(100, 20_002)
    turned = int(np.argmax(x.T @ (x.sum(axis=1) - x.sum(axis=1).mean())))
    x[:, turned] = 1 - x[:, turned]
    result, said = heard(csem.subscores, x, [10_001, 10_001])
    assert result.table.erho2.iloc[0] == pytest.approx(csem.csem_gt(x[:, :10_001]).erho2)
    assert f"reverse=[{turned}]" in " ".join(said)


def test_omega_of_a_long_test_holds_no_matrix_for_each_resample():
    assert peak_mib(csem.reliability, likert(150, 200), omega=True, n_resamples=64, rng=1) < 20


def test_omega_from_the_responses_is_omega_from_covariances(backend, monkeypatch):
    x = np.c_[binary(80, 8), np.arange(80) < 2]  # Some resamples leave the last item constant.
    options = {"omega": True, "n_resamples": 40, "rng": 1, "ci_method": "bca"}
    want = csem.reliability(x, **options).table
    monkeypatch.setattr(omega, "_MOST_ITEMS_PAIRED", 0)
    backend.close(csem.reliability(backend.array(x), **options).table.to_numpy(), want, rtol=1e-6)


def test_pairwise_sums_are_the_same_by_weighted_responses(backend, monkeypatch):
    x = csem.datasets.simulate_holes(likert(80, 6), 0.1, rng=1).to_numpy()
    options = {"na_action": "available", "n_resamples": 40, "rng": 1}
    want = csem.reliability(x, **options).table
    monkeypatch.setattr(bootstrap, "_MANY_ITEMS", 0)
    backend.close(csem.reliability(backend.array(x), **options).table.to_numpy(), want)


def test_omega_does_not_depend_on_the_order_of_the_items():
    rng = np.random.default_rng(8)
    traits = rng.multivariate_normal([0, 0], np.eye(2), 150)
    x = 0.8 * np.repeat(traits, 4, axis=1) + 0.6 * rng.normal(size=(150, 8))
    assert csem.omega(x) == pytest.approx(csem.omega(x[:, ::-1]))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(300, 2000), (1100, 600)])
def test_a_wide_file_is_not_parsed_column_by_column(tmp_path, monkeypatch, shape):
    x = np.random.default_rng(0).integers(0, 2, shape)
    pd.DataFrame(x).add_prefix("q").to_csv(tmp_path / "t.csv", index=False)
    blocks, parse = [], meaning._parse_block
    monkeypatch.setattr(meaning, "_parse_block", lambda *args: blocks.append(1) or parse(*args))
    np.testing.assert_array_equal(csem.read_responses(tmp_path / "t.csv"), x)
    assert len(blocks) < 20


def test_latex_measures_a_long_table_no_more_often_than_a_short_one(tmp_path, monkeypatch):
    calls, widths = [], Grid.widths
    monkeypatch.setattr(
        Grid, "widths", lambda *a, **k: calls.append(len(a[0].rows)) or widths(*a, **k)
    )
    for n in (10, 700):
        csem.write_table(pd.DataFrame(np.ones((n, 3))), tmp_path / f"{n}.tex")
    assert calls.count(700) == calls.count(10)
