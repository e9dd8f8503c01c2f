"""The same cells mean the same at every size and in every format, and leave the process alone."""

import io
import json
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from situations import CLEAN, heard
from support import needs_posix

import csem
from csem.io._read import large_text


def random_case(rng):
    """A table as it is saved, the options to read it with, and what it means."""
    n, j = int(rng.integers(260, 320)), int(rng.integers(3, 7))
    values = rng.integers(0, 5, (n, j)) * rng.choice([1, 1, 0.25]) + 0.0
    values[rng.random((n, j)) < rng.choice([0, 0.03])] = np.nan
    ids = pd.Index(
        [rng.choice([1, 10**9]) + np.arange(n), [f"S{i:04}" for i in range(n)]][rng.integers(2)]
    )
    meant = pd.DataFrame(values, ids.rename("person"), [f"q{i}" for i in range(j)])
    saved, options, kind = meant.copy(), {}, rng.integers(5)
    if kind == 1:
        saved, options = saved.fillna(99), {"missing": 99}
    elif kind == 2:
        options, meant = {"labels": "0=1,1=0"}, meant.replace({0: 1, 1: 0})
    elif kind == 3:
        saved = saved.map(
            lambda v: "" if np.isnan(v) else f"level {'abcdefghijklmnopq'[int(4 * v)]}"
        )
        options = {"labels": {f"Level {c}": i / 4 for i, c in enumerate("abcdefghijklmnopq")}}
    elif kind == 4:
        options, saved["q1"] = {"reverse": "q1", "scale": (0, 4)}, 4 - saved.q1
    saved = saved.rename_axis("id").reset_index()
    if kind == 0 and isinstance(ids[0], str):
        saved.loc[n] = ["Total", *meant.sum()]
    if rng.random() < 0.3:
        saved["wave"] = np.arange(len(saved)) % 2
        options, meant = options | {"where": "wave == 1"}, meant[1::2]
    return saved, options, meant


def as_folder(table, path):
    path.mkdir()
    for i, rows in enumerate([table[:3], table[3:-1], table[-1:]]):
        rows.to_parquet(path / f"{i}.parquet", index=False)


WRITERS = {
    "csv": lambda t, p: t.to_csv(p, index=False),
    "ssv": lambda t, p: t.to_csv(p, index=False, sep=";", decimal=",", na_rep="NA", quoting=2),
    "tsv": lambda t, p: t.to_csv(p, index=False, sep="\t", float_format="%.10g", encoding="utf-16"),
    "xlsx": csem.write_table,
    "dta": csem.write_table,
    "sav": pyreadstat.write_sav,
    "parquet": csem.write_table,
    "folder": as_folder,
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_same_table_in_every_format_and_by_either_splitter(seed, tmp_path, monkeypatch):
    saved, options, meant = random_case(np.random.default_rng(seed))
    counts = set()
    for ending, write in WRITERS.items():
        write(saved, path := tmp_path / f"t.{ending}")
        for least in (2**20, 0)[: 1 + ending.endswith("sv")]:
            monkeypatch.setattr(large_text, "LEAST_BYTES", least)
            got, said = heard(csem.read_responses, path, **options)
            pd.testing.assert_frame_equal(
                got, meant, check_index_type=False, check_column_type=False
            )
            counts.add(len(said))
    assert len(counts) == 1


@pytest.mark.parametrize("seed", range(6))
def test_the_same_rows_at_every_size(seed, monkeypatch):
    monkeypatch.setattr(large_text, "_BLOCK_BYTES", 2**17)
    saved, options, meant = random_case(np.random.default_rng(100 + seed))
    saved = saved[: len(saved) // 2 * 2 - 2].drop(columns="id")
    small = csem.read_responses(io.StringIO(text := saved.to_csv(index=False)), **options)
    times = 2**20 // len(text) + 2
    large = csem.read_responses(
        io.StringIO(text + text.partition("\n")[2] * (times - 1)), **options
    )
    np.testing.assert_array_equal(large, np.tile(small, (times, 1)))
    np.testing.assert_array_equal(small[:50], meant.dropna(how="all")[:50])


@pytest.mark.parametrize("odd", ["", "NA", "10", "é", '"2"', ",", "\n", "2,2\n2"])
def test_cells_of_one_character_with_an_odd_one(odd, monkeypatch):
    cells = np.random.default_rng(1).integers(0, 3, (3000, 3)).astype(object)
    cells[1500, 1] = odd
    text = "a,b,c\n" + "".join(",".join(map(str, row)) + "\n" for row in cells)
    careful = heard(csem.read_table, io.StringIO(text))
    monkeypatch.setattr(large_text, "LEAST_BYTES", 0)
    quick = heard(csem.read_table, io.StringIO(text))
    assert quick[1] == careful[1]
    assert quick[0] is careful[0] is None or quick[0].equals(careful[0])


def test_a_folder_out_of_core_is_its_rows_in_one_file(cli, tmp_path):
    table = pd.concat([CLEAN] * 8, ignore_index=True).assign(site=np.repeat(["a", "b"], 600))
    table.loc[:1100, "q6"] = np.nan
    table.loc[len(table)] = [*table.iloc[:, :6].sum(), "b"]
    table.to_parquet("t.parquet")
    table.to_parquet("hive", partition_cols=["site"], index=False)
    flags = ["--if", "site != 'c'", "--na-action", "available", "--reverse", "q1", "--json"]
    (_, one, said), (_, many, also) = (cli("gt", path, *flags) for path in ("t.parquet", "hive"))
    assert json.loads(many) == pytest.approx(json.loads(one))
    assert (json.loads(one)["n_persons"], "row 1201" in said, "row 1201" in also) == (
        1200,
        True,
        True,
    )


def test_wide_tables():
    x = np.random.default_rng(1).integers(0, 2, (4, 25_000))
    got = csem.read_responses(io.StringIO(pd.DataFrame(x, list("abcd")).add_prefix("q").to_csv()))
    np.testing.assert_array_equal(got, x)
    got.iloc[0, 0] = np.nan
    with pytest.raises(csem.DataError, match=r"20,000 items.*zero"):
        csem.csem_gt(got, na_action="available")


def test_threads_hear_their_own_doubts_and_leave_warnings_on():
    text = "A title\n" + pd.concat([CLEAN] * 350).to_csv(index=False)
    assert len(text) > large_text.LEAST_BYTES
    with warnings.catch_warnings(record=True, action="always", category=csem.CsemWarning) as caught:
        filters, show = list(warnings.filters), warnings._showwarnmsg_impl
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: csem.read_table(io.StringIO(text)), range(8)))
        assert (warnings.filters, warnings._showwarnmsg_impl) == (filters, show)
    assert sum("title row" in str(warning.message) for warning in caught) == 8


IN_A_PROCESS = """
import multiprocessing, os, signal, threading, csem
def job():
    csem.write_table(csem.datasets.simulate_likert(30_000, 20, rng=1), "t.csv", replace=True)
    return csem.read_responses("t.csv").shape
signal.signal(signal.SIGINT, signal.default_int_handler)
job()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(job).get(60))
r, w = os.pipe()
threading.Timer(0.2, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
(release := threading.Timer(20, lambda: print("stuck") or os._exit(1))).start()
try:
    os.read(r, 1)
except KeyboardInterrupt:
    release.cancel()
    print("interrupted")
"""


@needs_posix
def test_after_a_large_file_a_fork_works_and_so_does_ctrl_c(tmp_path):
    command = [sys.executable, "-c", IN_A_PROCESS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["(30000, 20)", "interrupted"]
