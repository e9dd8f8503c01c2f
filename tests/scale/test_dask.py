import json
import os
import signal
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import continuous, likert, needs_posix

import csem
from csem import DataError, csem_gt

X = likert(300)
X[[3, 200], 2] = X[100:110] = np.nan
OPTIONS = {"bootstrap": "item", "n_resamples": 100, "rng": 1, "exclude_extremes": True}


def assert_same(fit, want):
    got, wanted = (pd.Series(f.to_dict(), dtype=float) for f in (fit, want))
    pd.testing.assert_series_equal(got, wanted, rtol=1e-10, atol=0)
    pd.testing.assert_frame_equal(fit.by_score, want.by_score, rtol=1e-9)
    pd.testing.assert_frame_equal(fit.smooth_fits, want.smooth_fits, rtol=1e-8)
    pd.testing.assert_frame_equal(fit.estimates.compute(), want.estimates, rtol=1e-9)


@pytest.mark.parametrize("chunks", [(70, 5), ((100, 10, 0, 1, 189), 12), -1], ids=str)
@pytest.mark.parametrize(
    "options", [OPTIONS, OPTIONS | {"ci_method": "bca"}, {"bootstrap": "exact"}], ids=range(3)
)
def test_one_seed_gives_numpys_answer_whatever_the_chunks(chunks, options):
    assert_same(csem_gt(da.from_array(X, chunks), **options), csem_gt(X, **options))


def test_a_dataframe_keeps_its_labels_and_takes_lazy_conditioning():
    frame = (
        pd.DataFrame(X, index=np.arange(300) * 7).rename(columns=str).assign(age=np.arange(300) % 9)
    )
    lazy = dd.from_pandas(frame, npartitions=4)
    fit = csem_gt(lazy.drop(columns="age"), conditioning=lazy.age, **OPTIONS)
    assert_same(fit, csem_gt(frame.drop(columns="age"), conditioning=frame.age, **OPTIONS))


def test_small_results_are_computed_and_columns_stay_lazy(tmp_path):
    reads = []
    data = da.from_array(X, (100, 12)).map_blocks(lambda x: reads.append(1) or x, meta=X[:0])
    fit = csem_gt(data, keep_replicates=True, **OPTIONS)
    want = csem_gt(X, keep_replicates=True, **OPTIONS)
    str(fit), fit.summary(), fit.band("absolute"), dict(fit.arrays), fit.replicates
    assert len(reads) == 5 * 3  # five passes over three chunks, all within csem_gt
    for name in ("se_boot_absolute", "extreme", "group_size"):
        assert isinstance(fit.arrays[name], da.Array)
        assert fit.arrays[name].dtype == want.arrays[name].dtype
        np.testing.assert_allclose(fit.arrays[name], want.arrays[name])
    np.testing.assert_allclose(fit.replicates["absolute"], want.replicates["absolute"], atol=1e-14)
    fit.estimates.to_parquet(tmp_path)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), want.estimates, rtol=1e-9)


def test_what_cannot_run_distributed_says_so(monkeypatch):
    data = da.from_array(X, (100, 12))
    assert csem.alpha(data).alpha == pytest.approx(csem.alpha(X).alpha)
    for call in (csem.reliability, csem.fit_rasch, lambda d: csem_gt(d, bootstrap="person")):
        with pytest.raises(DataError, match="cannot run on distributed data"):
            call(data)
    assert csem.omega(data) == pytest.approx(csem.omega(X))
    others = {"subscores": [6, 6], "compare_groups": np.arange(len(X)) % 2, "reliable_change": X}
    others["g_study"] = "p x i"
    for name, other in others.items():
        with pytest.raises(DataError, match=f"{name} cannot run on Dask data"):
            getattr(csem, name)(data, other)
    monkeypatch.setattr("csem.gt._columns.distribution.MOST_DISTRIBUTED_SCORES", 100)
    with pytest.raises(DataError, match="rounded scores"):
        csem_gt(da.from_array(continuous(300), (100, 12)))


def test_errors_count_rows_across_chunks():
    x = likert(300)
    x[250, 4] = np.inf
    with pytest.raises(DataError, match="row 250, column 4"):
        csem_gt(da.from_array(x, (100, 12)))


@pytest.fixture
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(
        dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as started:
        yield started


@pytest.mark.slow
@needs_posix
def test_a_worker_killed_in_mid_run_changes_nothing(cluster, tmp_path):
    marks = tmp_path / "reads"
    marks.touch()

    def chunk(i):
        if i == 2:
            with marks.open("a") as file:
                file.write(f"{os.getpid()}\n")
            if len(marks.read_text().split()) == 5:  # its fifth read is in the bootstrap pass
                os.kill(os.getpid(), signal.SIGKILL)
        return X[50 * i : 50 * (i + 1)]

    data = da.concatenate(
        [da.from_delayed(dask.delayed(chunk)(i), (50, 12), float) for i in range(6)]
    )
    with Client(cluster):
        assert_same(csem_gt(data, **OPTIONS), csem_gt(X, **OPTIONS))
    processes = marks.read_text().split()
    assert processes[4] not in [*processes[5:], str(os.getpid())]
    assert len(processes) > 5


@pytest.fixture
def parts(cli):
    table = (
        pd.DataFrame(X).add_prefix("q").assign(site=np.arange(300) // 100, age=np.arange(300) % 5)
    )
    table = table.fillna(99).assign(id=[f"p{i}" for i in range(300)])
    Path("parts").mkdir()
    for i in range(12):
        table[25 * i : 25 * (i + 1)].to_parquet(f"parts/part.{i}.parquet", row_group_size=10)
    table.to_parquet("whole.parquet")


@pytest.mark.usefixtures("parts")
@pytest.mark.parametrize(
    "options",
    [
        "--items q* --no-id --no-plots",
        "--missing 99 --if site>0 --conditioning age --reverse q1 --scale 1 5",
    ],
    ids=["plain", "recoded"],
)
@pytest.mark.slow
def test_the_command_line_out_of_core_equals_one_file(cli, options):
    options = [*options.split(), "--bootstrap", "item", "--seed", 1, "--json"]
    code, out, err = cli("gt", "parts/*.parquet", *options, "--out", "lazy")
    assert code == 0, err
    want = json.loads(cli("gt", "whole.parquet", *options, "--out", "whole")[1])
    assert json.loads(out) == pytest.approx(want)
    got = dd.read_parquet("lazy/estimates").compute()
    want = pd.read_csv("whole/estimates.csv", index_col=0)
    pd.testing.assert_frame_equal(got, want, check_index_type=False)


@pytest.mark.usefixtures("parts")
@pytest.mark.slow
def test_the_command_line_on_a_cluster(cli, cluster):
    address = cluster.scheduler_address
    code, _, err = cli(
        "gt", "parts", "--items", "q*", "--scheduler", address, "--out", "o", "--no-plots"
    )
    assert code == 0, err
    assert len(pd.read_parquet("o/estimates")) == 300
    assert cluster.scheduler.n_tasks > 36
    assert "matches no file" in cli("gt", "none/*.parquet")[2]
