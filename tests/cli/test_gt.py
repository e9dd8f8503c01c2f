import inspect
import json
import re
import shlex
import subprocess
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import csem
from csem.cli._commands.gt import gt

EXAMPLE = ROOT / "examples" / "likert.csv"


def test_json_is_flat_and_matches_the_library(cli):
    code, out, err = cli("gt", EXAMPLE, "--json", "--cutpoint", 3, "--nitemsd", 20)
    want = csem.csem_gt(pd.read_csv(EXAMPLE, index_col=0), cutpoint=3, n_items_d=20).to_dict()
    assert code == 0
    assert {name: json.loads(out)[name] for name in want} == pytest.approx(want)
    assert "'id' labels the persons" in err


def test_every_option_of_the_function_has_a_flag():
    options = set(inspect.signature(csem.csem_gt).parameters) - {"data"}
    assert options <= {parameter.name for parameter in gt.params}


def test_standard_input_in_a_real_process_without_plots():
    code = "import sys, atexit; atexit.register(lambda: print('matplotlib' in sys.modules))\n"
    code += "from csem.cli import main; main(['gt', '-', '--bootstrap', 'item'])"
    out = subprocess.check_output([sys.executable, "-c", code], input=EXAMPLE.read_bytes())
    assert b"Precision by total score" in out
    assert out.split()[-1] == b"False"


def test_the_report_escapes_text_and_reproduces_the_run(cli):
    table = pd.read_csv(EXAMPLE).rename(columns={"item01": "<script>x</script>"})
    table.iloc[0, 1] = None
    table.to_csv("<b>.csv", index=False)
    assert cli("gt", "<b>.csv", "--bootstrap", "item", "--keep-replicates", "--out", "a")[0] == 0
    page = Path("a/report.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|<b>|https?:(?!//doi\.org/)", page)
    assert page.count("data:image/png") == 4
    assert "Listwise deletion dropped 1 of 400" in page
    assert np.load("a/replicates.npz")["absolute"].shape == (399, 1000)
    first = Path("a/estimates.csv").read_text()
    command = shlex.split(unescape(re.search(r">csem (gt .*?)<", page)[1]))
    assert cli(*command, "--no-plots")[0] == 0
    assert Path("a/estimates.csv").read_text() == first


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta", "parquet"])
def test_save_keeps_every_row_in_place(cli, ending):
    table = pd.read_csv(EXAMPLE).head(30).assign(group=np.arange(30) % 3)
    table.loc[4, "item02"] = 99
    table.to_csv("in.csv", index=False)
    options = ["--if", "group > 0", "--missing", 99, "--reverse", "item03", "--generate", "s"]
    assert cli("gt", "in.csv", *options, "--save", f"out.{ending}")[0] == 0
    saved = csem.read_table(f"out.{ending}").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        saved[table.columns], table, check_dtype=False, check_column_type=False
    )
    used = table[(table.group > 0) & (table.index != 4)].filter(like="item")
    want = used.assign(item03=6 - used.item03).sem(axis=1).reindex(table.index)
    np.testing.assert_allclose(saved.s_csem_absolute, want)
    again = ["gt", f"out.{ending}", "--items", "item*", "--generate", "s", "--save", "again.csv"]
    assert "already has column" in cli(*again)[2]


def test_save_of_a_long_table_and_conditioning(cli):
    wide = pd.read_csv(EXAMPLE).head(30).assign(age=np.arange(30) % 4)
    wide.melt(["id", "age"]).to_csv("long.csv", index=False)
    options = ["--person", "id", "--item", "variable", "--score", "value", "--conditioning", "age"]
    assert cli("gt", "long.csv", *options, "--save", "out.csv")[0] == 0
    saved = pd.read_csv("out.csv")
    np.testing.assert_allclose(
        saved.csem_observed_score, saved.groupby("id").value.transform("mean")
    )
    np.testing.assert_array_equal(saved.csem_conditioning_value, saved.age)


@pytest.mark.slow
def test_jax_keeps_the_labels(cli):
    assert cli("gt", EXAMPLE, "--backend", "jax", "--in", "2/l", "--out", "a", "--no-plots")[0] == 0
    assert pd.read_csv("a/estimates.csv").person[0] == "P002"


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["nowhere.csv"], 1, "No such file"),
        ([EXAMPLE, "--method", "ful"], 1, "Did you mean 'full'"),
        ([EXAMPLE, "--save", "x.doc"], 1, ".xlsx"),
        ([EXAMPLE, "--save", EXAMPLE], 1, "--replace"),
        ([EXAMPLE, "--botstrap", "item"], 2, "--bootstrap"),
        ([EXAMPLE, "--generate", "x"], 2, "--save"),
        ([EXAMPLE, "--backend", "cupy"], 3, "pip install"),
    ],
)
def test_mistakes_have_messages_and_exit_codes(cli, monkeypatch, arguments, code, message):
    monkeypatch.setitem(sys.modules, "cupy", None)
    result = cli("gt", *arguments)
    assert result[:2] == (code, "")
    assert message in result[2]


def test_version(cli):
    assert cli("--version")[:2] == (0, f"csem {csem.__version__}\n")
