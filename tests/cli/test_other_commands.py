import json
from pathlib import Path

import pandas as pd
import pytest
from support import EXAMPLE_COMMANDS, EXAMPLE_FILES

import csem

VOCABULARY, CONVERSION, ITEMS, LIKERT, RATINGS, *_ = EXAMPLE_FILES
COMMANDS = {
    "reliability": (
        "stratified_alpha",
        lambda: csem.stratified_alpha(csem.read_responses(VOCABULARY), [10, 30]),
    ),
    "compare": (
        "sem_gt_absolute",
        lambda: 40 * csem.csem_gt(csem.read_responses(VOCABULARY)).absolute_sem,
    ),
    "irt": (
        "scale_reliability",
        lambda: csem.rel_test(pd.read_csv(ITEMS), pd.read_csv(CONVERSION)).scale.reliability,
    ),
    "martin-lof": (
        "statistic",
        lambda: (
            csem.martin_lof(
                csem.read_responses(LIKERT) - 1, [range(3), range(3, 6)], n_resamples=1
            ).statistic
        ),
    ),
    "fair-average": (
        "loglik",
        lambda: (
            csem.fit_mfrm(
                pd.read_csv(RATINGS), "Person", ["Rater", "Criterion"], "Score", method="MML"
            ).loglik
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("backend_name", ["numpy", "jax"])
def test_a_command_matches_the_library_and_writes_a_report(cli, command, backend_name):
    arguments, (key, want) = EXAMPLE_COMMANDS[command], COMMANDS[command]
    plots = "--plots" if backend_name == "numpy" else "--no-plots"
    code, out, err = cli(
        command, *arguments, "--json", "--out", "o", "--backend", backend_name, plots
    )
    assert code == 0, err
    assert json.loads(out)[key] == pytest.approx(float(want()), rel=1e-3)
    assert not [value for value in json.loads(out).values() if isinstance(value, list | dict)]
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert ("data:image/png" in page) == (backend_name == "numpy")
    assert list(Path("o").glob("*.csv"))


def test_errors_name_the_line(cli):
    Path("items.csv").write_text("item,b,a\nx,0.5,1\ny,,1.2\n")
    assert "line 3, column 'b'" in cli("irt", "items.csv")[2]
    Path("r.csv").write_text("Person,Rater,Criterion,Score\na,b,c,1\n\na,b,d,2.5\n")
    assert "2.5 in row 4" in cli("fair-average", "r.csv", *EXAMPLE_COMMANDS["fair-average"][1:])[2]
    assert "--lowest 1" in cli("martin-lof", LIKERT, "--partition", "1,1,1,1,1,2,2,2,2,2")[2]
