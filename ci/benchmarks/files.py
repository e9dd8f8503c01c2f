"""From a file to text, and from a fit to a figure."""

import compileall
import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib

import csem
from benchmarks.measure import Row, paired, peak_mib, shown, table, timed


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scores.csv"
        csem.datasets.iowa_like().to_csv(path, index=False)
        commands = (["-m", "csem", "gt", path], ["-c", "import numpy, pandas, scipy.special"])
        runs = (partial(subprocess.check_output, [sys.executable, *words]) for words in commands)
        seconds, ratio = paired(*runs, 15)
    job = "`csem gt` on a 3000 × 40 CSV, against importing NumPy, pandas and `scipy.special`"
    return Row(job, shown(seconds), ratio, "× as long", at_most=1.5)


def large_file():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scores.csv"
        csem.write_table(csem.datasets.simulate_likert(1_000_000, 40, rng=1), path)
        peer = [sys.executable, "-c", f"import pandas; pandas.read_csv({str(path)!r})"]
        summary = ["gt", str(path), "--bootstrap", "exact"]
        out = ["--out", folder, "--replace"]
        for name, more, target in (
            ("", [], 2),
            (" --out --format parquet", [*out, "--format", "parquet"], 5),
            (
                " --out --format parquet --no-plots",
                [*out, "--format", "parquet", "--no-plots"],
                None,
            ),
            (" --out", out, 7),
        ):
            ours = [sys.executable, "-m", "csem", *summary, *more]
            runs = (
                partial(subprocess.run, c, check=True, capture_output=True) for c in (ours, peer)
            )
            seconds, ratio = paired(*runs, 3, warm_up=not more)
            job = f"`csem gt --bootstrap exact{name}` on a 1,000,000 × 40 CSV"
            yield Row(
                f"{job}, against `pandas.read_csv`",
                shown(seconds),
                ratio,
                "× as long",
                at_most=target,
            )
        code = f"from csem.cli._app import app; app.main({summary + more!r}, standalone_mode=False)"
        yield Row(job, "whole process", peak_mib(code), "MiB", at_most=1600)


def by_site():
    """--each against one run on the whole file. Both write their reports, without figures."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scores.csv"
        scores = csem.datasets.simulate_likert(100_000, 40, rng=1)
        csem.write_table(scores.assign(site=scores.index % 20), path)
        for command in ("gt", "reliability", "classify --cuts 120", "rasch --lowest 1"):
            whole = [sys.executable, "-m", "csem", *command.split(), path, "--items", "item*"]
            whole += ["--out", Path(folder) / "out", "--replace", "--no-plots"]
            runs = (
                partial(subprocess.run, words, check=True, capture_output=True)
                for words in ([*whole, "--each", "site"], whole)
            )
            seconds, ratio = paired(*runs, 5)
            job = f"`csem {command} --out` on 100,000 × 40, `--each` of 20 sites against one run"
            yield Row(job, shown(seconds), ratio, "× as long", at_most=2)


def run():
    # As installing does. A checkout may lack bytecode, and the libraries beside it never do.
    compileall.compile_dir(Path(csem.__file__).parent, quiet=1)
    yield start_up()
    yield from large_file()
    yield from by_site()
    matplotlib.use("agg")
    continuous = csem.datasets.simulate_continuous(1_000_000, 40, rng=1)
    for kind, x in (("Likert", table("Likert", 1_000_000)), ("continuous", continuous)):
        fits = [csem.csem_gt(x) for _ in range(3)]
        seconds = timed(lambda fits=fits: fits.pop().plot()[0].figure.savefig(io.BytesIO()), 2)
        yield Row(f"default plot of 1,000,000 persons as PNG, {kind}", shown(seconds), seconds, "s")
