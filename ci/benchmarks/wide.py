"""Many items or many rows: four times the input should take about four times as long."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import csem
from benchmarks.measure import Row, paired, shown, table


def reading(folder, n_items):
    path = folder / f"{n_items}.csv"
    pd.DataFrame(table("0/1", 300, n_items).astype(int)).add_prefix("q").to_csv(path, index=False)
    return partial(csem.read_responses, path, id=False)


def strata(_, n_items):
    x = table("0/1", 100, n_items).reshape(100, -1, 2)
    return partial(csem.g_study, x, "p x (i:h)", fixed="h")


def subscores(_, n_items):
    return partial(csem.subscores, table("0/1", 100, n_items), [n_items // 2] * 2)


def omega(_, n_items):
    return partial(csem.reliability, table("Likert", 1000, n_items), omega=True, rng=1)


def latex(folder, n_rows):
    numbers = pd.DataFrame(np.random.default_rng(1).random((n_rows, 10)))
    return partial(csem.write_table, numbers, folder / "table.tex", replace=True)


JOBS = [
    ("reading a CSV of 300 persons", reading, 1500, "items"),
    ("G study with two fixed strata, 100 persons", strata, 2000, "items"),
    ("`subscores`, 100 persons", subscores, 6000, "items"),
    ("`reliability` with omega, 1000 persons", omega, 50, "items"),
    ("a LaTeX table of 10 columns", latex, 2500, "rows"),
]


def run():
    with tempfile.TemporaryDirectory() as folder:
        for name, make, size, unit in JOBS:
            seconds, ratio = paired(make(Path(folder), 4 * size), make(Path(folder), size), 3)
            job = f"{name}, {4 * size:,} {unit} against {size:,}"
            yield Row(job, shown(seconds), ratio, "× as long", at_most=5)
