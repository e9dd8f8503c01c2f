"""A report names no person unless it is asked to. The screen and the CSV files do."""

import shlex
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import csem

_TWICE = "--first 'q*' --second 'r*' --exclude site"
_WIDE, _DRAWS = "wide.csv --id id --items q1-q6", "--n-resamples 20"
RUNS = [
    f"gt {_WIDE}",
    f"gt {_WIDE} --na-action available",
    "gt long.csv --person id --item item --score score",
    f"reliability {_WIDE} {_DRAWS}",
    f"compare {_WIDE}",
    f"classify {_WIDE} --cuts 8 {_DRAWS}",
    f"subscores {_WIDE} --subscales 'q1-q3;q4-q6' --na-action available",
    f"groups {_WIDE} --by site",
    f"rasch {_WIDE} --missing 44",
    f"martin-lof {_WIDE} --missing 44 --partition 'q1-q3;q4-q6' {_DRAWS}",
    f"calibrate {_WIDE} --missing 44",
    "empirical wide.csv --id id --score q1 --se se",
    f"change pairs.csv --id id {_TWICE} --stable all",
    f"change pairs.csv --id id {_TWICE} --stable all --totals",
    f"retest pairs.csv --id id {_TWICE} --subscales 3,3",
    "g-study long.csv --design 'id x item' --person id --na-action listwise",
    "g-study pairs.csv --id id --items q1-q6 --strata 3,3",
    "fair-average long.csv --person id --facets item --score score --missing 44",
]


@pytest.fixture
def files(cli):
    """Persons with few answers or none, a slip, a repeated id, and ids in two spellings."""
    first, second = csem.datasets.simulate_retest(120, 6, change=np.arange(120) % 9 // 8 * 3, rng=1)
    table = pd.DataFrame(
        np.hstack([first, second]).astype(float),
        columns=[f"{c}{j}" for c in "qr" for j in "123456"],
    )
    table.iloc[3, :6] = table.iloc[5, 1:6] = table.iloc[7, 2] = np.nan
    table.iloc[9, 0] = 44
    ids = [f"Patient-{i:03}" for i in range(120)]
    table = table.assign(id=ids, site=["north", "south", None] + ["north", "south", "west"] * 39)
    table.to_csv("pairs.csv", index=False)
    table.assign(id=[*ids[:-1], ids[0]], se=0.5).to_csv("wide.csv", index=False)
    long = table.melt("id", [f"q{j}" for j in "123456"], "item", "score")
    long.loc[20, "id"], long.loc[141, "id"] = "PATIENT-020", "Patient_021"
    long.to_csv("long.csv", index=False)
    return table


def reports(folder):
    with zipfile.ZipFile(Path(folder, "report.docx")) as word:
        return [
            Path(folder, "report.html").read_text("utf-8"),
            word.read("word/document.xml").decode(),
        ]


@pytest.mark.parametrize("line", RUNS)
def test_no_command_names_a_person_in_its_report_unless_asked(line, cli, files):
    run = [*shlex.split(line), "--no-plots", "--format", "docx"]
    code, _, said = cli(*run, "--out", "plain")
    assert code == 0
    assert "Patient" in said
    for text in reports("plain"):
        assert "patient" not in text.lower()
        assert "Warnings" in text
    assert cli(*run, "--out", "named", "--name-persons")[0] == 0
    assert all("Patient" in text for text in reports("named"))
    for table in Path("plain").glob("*.csv"):
        if "seed" not in reports("plain")[0]:
            assert table.read_bytes() == Path("named", table.name).read_bytes()


def test_raters_are_still_listed_and_the_tables_keep_their_ids(cli, files):
    cli(*shlex.split(RUNS[-1]), "--no-plots", "--out", "o")
    assert ">q3</td>" in Path("o/report.html").read_text("utf-8")
    assert "Patient-010" in Path("o/fair_averages.csv").read_text("utf-8")


def test_options_that_name_a_person_are_not_repeated(cli, files):
    line = f"subscores {_WIDE} --subscales 'q1-q3;q4-q6' --profile Patient-010 --format docx"
    run = [*shlex.split(line), "--where", "ID != 'Patient-009'"]
    assert cli(*run, "--out", "plain")[0] == cli(*run, "--out", "named", "--name-persons")[0] == 0
    assert not any("Patient" in text for text in reports("plain"))
    assert Path("plain/profile_1.png").exists()
    assert [reports(name)[0].count("<img") for name in ("plain", "named")] == [1, 2]
    assert cli(*shlex.split(line), "--if", "site != 'west'", "--out", "o")[0] == 0
    assert "west" in reports("o")[0]


@pytest.mark.parametrize("name_persons", [False, True])
def test_in_python_recorded_warnings_lose_their_names_too(name_persons, files):
    table = files.set_index("id")
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        result = csem.reliable_change(table.filter(like="q"), table.filter(like="r"), stable=True)
    csem.write_report(result, "r.html", figures={}, warnings=heard, name_persons=name_persons)
    page = Path("r.html").read_text("utf-8")
    assert ("Patient-003" in page) == ("Each change" in page) == name_persons
    assert ("answered both times." in page.partition("<h3>Table")[0]) != name_persons
    assert "Patient" in str(result.summary())
