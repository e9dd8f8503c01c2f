"""G studies, bands and classification, each with its tables."""

import contextlib
import importlib.util
import io
import sys
from functools import partial

import numpy as np
import pandas as pd

import csem
from benchmarks.measure import Row, in_baselines, paired, peak_mib, shown, table, timed


def study(data, design, **options):
    fit = csem.g_study(data, design, **options)
    return fit.anova, fit.coefficients, fit.estimates


def sparse(n_ratings):
    """Each person meets 4 of 2000 raters."""
    rng, n = np.random.default_rng(1), n_ratings // 4
    p = np.arange(n).repeat(4)
    r = (rng.integers(1, 500, (n, 4)).cumsum(axis=1) + rng.integers(0, 2000, (n, 1))).ravel() % 2000
    score = rng.normal(size=n)[p] + rng.normal(0, 0.5, 2000)[r] + rng.normal(size=n_ratings)
    return pd.DataFrame({"p": p, "r": r, "score": score})


def generalizit(data):
    from generalizit import GeneralizIT

    with contextlib.redirect_stdout(io.StringIO()):
        peer = GeneralizIT(data=data.copy(), design_str="p x i x r", response="score")
        peer.calculate_anova()
        peer.calculate_g_coefficients()


def g_studies():
    data = csem.datasets.simulate_design("p x i x r", {"p": 2000, "i": 10}, rng=1)
    name, seconds = "p × i × r, 2000 × 10 × 4", timed(partial(study, data, "p x i x r"))
    yield in_baselines(name, seconds, 0.1)
    if importlib.util.find_spec("generalizit"):
        peer = timed(partial(generalizit, data), 1, warm_up=False)
        yield Row("The same by generalizit, in this run", shown(peer), peer / seconds, "× as long")
    job = partial(study, data, "p x i x r", bootstrap="person", rng=1)
    yield in_baselines(f"{name}, 1000 resamples", timed(job), 1)
    for kind in ("Likert", "continuous"):
        x = table(kind, 100_000).reshape(-1, 10, 4)
        seconds = timed(partial(study, x, "p x i x r"))
        yield in_baselines(f"p × i × r, an array of 100,000 × 10 × 4, {kind}", seconds, 0.5)
    job = partial(study, x[:20_000], "p x i x r", bootstrap="person", rng=1)
    yield in_baselines("20,000 × 10 × 4, 1000 resamples", timed(job))
    jobs = (partial(study, sparse(n), "p x r") for n in (2_000_000, 200_000))
    name, (seconds, ratio) = "2,000,000 ratings by 2000 raters", paired(*jobs, 3)
    yield in_baselines(name, seconds, 4)
    yield Row("The same against 200,000", shown(seconds), ratio, "× as long", at_most=12)
    code = f"import sys; sys.path[:0] = {sys.path[:1]}\nfrom benchmarks.designs import *\n"
    yield Row(
        name,
        "whole process",
        peak_mib(code + "study(sparse(2_000_000), 'p x r')"),
        "MiB",
        at_most=2048,
    )


def run():
    yield from g_studies()
    x = table("0/1", 10_000)

    def job():
        result = csem.classification(x, [15, 22, 30], rng=1)
        return result.table, result.persons

    yield in_baselines("`classification`, 10,000 × 40, 3 cuts, 1000 resamples", timed(job), 0.4)
    steps = np.sort(np.random.default_rng(1).normal(size=(20, 4)))
    graded = pd.DataFrame(steps, columns=["b1", "b2", "b3", "b4"]).assign(a=1.0, model="graded")
    items = pd.concat([csem.datasets.simulate_items(model="3PL", rng=1), graded], ignore_index=True)

    def irt():
        return csem.info(np.linspace(-5, 5, 1001), items), csem.rel_test(items, n_nodes=1001).table

    yield in_baselines("Information and CSEMs, 40 + 20 items, 1001 θ", timed(irt), 0.04)
    fit = csem.csem_gt(table("likert", 1_000_000))
    yield in_baselines(
        "Bands from a fit, 1,000,000 × 40", timed(lambda: csem.true_score_band(fit).table), 0.3
    )
