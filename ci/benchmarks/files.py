"""From a file to text, and from a fit to a figure."""

import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib

import csem
from benchmarks.measure import Row, paired, shown, table, timed


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scores.csv"
        csem.datasets.iowa_like().to_csv(path, index=False)
        commands = (["-m", "csem", "gt", path], ["-c", "import numpy, pandas, scipy.special"])
        runs = (partial(subprocess.check_output, [sys.executable, *words]) for words in commands)
        seconds, ratio = paired(*runs, 15)
    job = "`csem gt` on a 3000 × 40 CSV, against importing NumPy, pandas and `scipy.special`"
    return Row(job, shown(seconds), ratio, "× as long", at_most=1.5)


def run():
    yield start_up()
    matplotlib.use("agg")
    continuous = csem.datasets.simulate_continuous(1_000_000, 40, rng=1)
    for kind, x in (("Likert", table("Likert", 1_000_000)), ("continuous", continuous)):
        fits = [csem.csem_gt(x) for _ in range(3)]
        seconds = timed(lambda fits=fits: fits.pop().plot()[0].figure.savefig(io.BytesIO()), 2)
        yield Row(f"default plot of 1,000,000 persons as PNG, {kind}", shown(seconds), seconds, "s")
