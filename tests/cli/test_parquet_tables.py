"""--format parquet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE_COMMANDS, likert
from threadpoolctl import threadpool_limits

PER_PERSON = {
    "gt": {"estimates", "bands"},
    "g-study": {"estimates"},
    "classify": {"persons", "bands"},
    "subscores": {"estimates"},
    "change": {"persons"},
    "rasch": {"estimates"},
    "fair-average": {"fair_averages", "formatted", "measures"},
    "groups": set(),
}


def stems(folder, ending):
    return {path.stem for path in Path(folder).glob(f"*.{ending}")}


@pytest.mark.parametrize("command", PER_PERSON)
def test_per_person_tables_are_parquet_and_hold_what_csv_holds(cli, command):
    run = command, *EXAMPLE_COMMANDS[command], "--no-plots"
    run += ("--seed", 1) if command in ("gt", "classify") else ()
    assert cli(*run, "--out", "csv")[0] == cli(*run, "--out", "pq", "--format", "parquet")[0] == 0
    assert stems("pq", "parquet") == PER_PERSON[command]
    assert stems("pq", "csv") == stems("csv", "csv") - PER_PERSON[command]
    for name in PER_PERSON[command]:
        got, want = pd.read_parquet(f"pq/{name}.parquet"), pd.read_csv(f"csv/{name}.csv")
        assert list(got) == list(want)
        numbers = got.select_dtypes("number")
        np.testing.assert_allclose(numbers.astype(float), want[numbers.columns], rtol=1e-12)
    got, want = (pd.read_csv(f"{folder}/dictionary.csv") for folder in ("pq", "csv"))
    assert all(Path("pq", file).exists() for file in got.file)
    pd.testing.assert_frame_equal(got.drop(columns="file"), want.drop(columns="file"))


@pytest.fixture
def gt(cli):
    np.save("x.npy", likert())
    return lambda *more: cli("gt", "x.npy", "--no-plots", *more)


@pytest.mark.parametrize("formats", [["parquet,docx"], ["DOCX", "--format", "parquet"]])
def test_it_goes_beside_docx_and_leaves_no_stale_table(gt, formats):
    assert gt("--out", "o")[0] == gt("--out", "o", "--replace", "--format", *formats)[0] == 0
    assert Path("o/report.docx").exists()
    assert stems("o", "parquet") - stems("o", "csv") == {"estimates", "bands"}
    assert gt("--out", "o", "--replace")[0] == 0
    assert not stems("o", "parquet")


def test_mistakes(gt):
    assert gt("--format", "parquet")[0] == 2
    code, _, said = gt("--out", "o", "--format", "docx,feather")
    assert code == 2
    assert "'parquet'" in said


@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_table_that_fails_beside_the_figures_leaves_nothing(gt, monkeypatch, n_threads):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_parquet", full)
    with threadpool_limits(n_threads):
        code, _, said = gt("--out", "o", "--format", "parquet")
    assert code == 3
    assert "No space left" in said
    assert not list(Path("o").glob("*"))


def test_many_persons_hear_of_it_once(gt, monkeypatch):
    assert "--format parquet" not in gt("--out", "few")[2]
    monkeypatch.setattr("csem.cli._deliver._MANY_PERSONS", 59)
    assert gt("--out", "many")[2].count("--format parquet") == 1
    assert "--format parquet" not in Path("many/report.html").read_text(encoding="utf-8")
    assert "--format parquet" not in gt("--out", "o", "--format", "parquet")[2] + gt()[2]
