"""The Rasch fit and the Martin-Löf test; psychotools runs beside them where R has it."""

import shutil
import subprocess

import numpy as np

import csem
from benchmarks.measure import Row, in_baselines, shown, timed

PEER = """
x <- as.matrix(read.csv(file("stdin")))
cat(system.time(psychotools::threshpar(psychotools::pcmodel(x), vcov = TRUE))[["elapsed"]])
"""


def psychotools_time(data):
    if not shutil.which("Rscript"):
        return None
    text = data.to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", PEER], input=text, capture_output=True, text=True)
    return None if done.returncode else float(done.stdout)


def run():
    data = csem.datasets.simulate_partial_credit(1000, (10, 10), n_categories=4, rng=1)
    seconds = timed(lambda: csem.martin_lof(data, [1] * 10 + [2] * 10, rng=1).correlations, 3)
    yield in_baselines(
        "Martin-Löf test, 1000 × 20 with 4 categories, 1000 replicates", seconds, 3.2
    )
    data = csem.datasets.simulate_partial_credit(5000, (20,), n_categories=5, rng=1)

    def fit():
        return csem.fit_rasch(data).thresholds

    seconds = timed(fit, 9)
    yield in_baselines("Rasch fit with SEs, 5000 × 20 with 5 categories", seconds, 0.1)
    if psychotools_time(data):
        turns = [(timed(fit, 3, False), psychotools_time(data)) for _ in range(3)]
        peer, ratio = np.median([(theirs, theirs / ours) for ours, theirs in turns], axis=0)
        yield Row("the same fit against psychotools", shown(peer), ratio, "× faster", 30)
