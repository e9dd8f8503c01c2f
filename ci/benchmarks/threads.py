"""What more threads gain, with the tables, for as many as this machine has cores."""

import os
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import csem
from benchmarks.gt import job
from benchmarks.measure import Row, paired, shown, table
from csem._backend import in_threads

TARGETS = {2: 1.7, 4: None, 8: 5, 16: None}


def martin_lof(x):
    return csem.martin_lof(x, [1] * 10 + [2] * 10, n_resamples=4000, rng=1).correlations


def jobs():
    x = table("0/1", 100_000)
    yield "item bootstrap, 100,000 × 40", partial(job, x, "item")
    yield "person bootstrap, 100,000 × 40", partial(job, x, "person")
    yield "exact bootstrap, 1,000,000 × 40", partial(job, table("0/1", 1_000_000), "exact")
    bca = partial(job, table("Likert", 30_000), "item", ci_method="bca", n_resamples=2000)
    yield "BCa limits, 30,000 × 40, 2000 resamples", bca
    x = csem.datasets.simulate_partial_credit(1000, (10, 10), n_categories=4, rng=1)
    yield "Martin-Löf test, 1000 × 20, 4000 replicates", partial(martin_lof, x)
    tables = np.resize(table("Likert", 400_000, 10), (20_000, 200, 10))
    yield "`fit_arrays`, 20,000 tables of 200 × 10", partial(csem.gt.fit_arrays, tables)


def on_threads(n, function):
    with threadpool_limits(n):
        function()


def gains(name, function, targets):
    for n in (n for n in targets if n <= (os.cpu_count() or 1)):
        seconds, ratio = paired(*(partial(on_threads, k, function) for k in (n, 1)), 5)
        measured = f"{shown(seconds)}; {shown(seconds / ratio)} on one"
        yield Row(name, measured, 1 / ratio, "× faster", at_least=targets[n], threads=n)


def run():
    values = np.random.default_rng(1).random((1000, 1000))
    sorting = partial(in_threads, lambda _: np.sort(values).size, range(160), 160)
    yield from gains(
        "the machine's limit: sorting, and nothing else", sorting, dict.fromkeys(TARGETS)
    )
    for name, function in jobs():
        yield from gains(name, function, TARGETS)
