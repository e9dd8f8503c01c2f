"""Calibration and scoring. PyPI's mirt runs beside them if it is installed: pip install mirt."""

from contextlib import suppress
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from validity.irt_data import adaptive_log, answers, item_table

import csem
from benchmarks.measure import Row, in_baselines, paired, peak_mib, shown, timed

LONG = {"person": "person", "item": "item", "score": "score"}
MILLION = """
import numpy as np, csem
x = np.resize(csem.datasets.simulate_irt(100_000, rng=1).to_numpy(float), (1_000_000, 40))
csem.fit_irt(x).estimates
"""


def responses(n, model="2pl", n_items=40):
    rng = np.random.default_rng(1)
    items = item_table(rng, [model] * n_items, n_steps=4)
    return np.ascontiguousarray(answers(rng, items, rng.normal(size=n))), items.reset_index(
        drop=True
    )


def with_errors(x):
    return csem.fit_irt(x).items


def scores(x, items, estimator, **options):
    return csem.score_irt(x, items, estimator=estimator, scaling=1, **options).estimates


def peer_jobs(small, large, graded):
    """In the order of our own. It has 61 nodes, which is about what we choose for these items."""
    import mirt

    fit = partial(mirt.fit_mirt, n_quadpts=61)
    known = fit(small, "2PL", compute_standard_errors=False)
    return [
        partial(fit, small, "2PL"),
        partial(fit, large, "2PL", compute_standard_errors=False),
        partial(fit, large, "2PL"),
        partial(fit, graded, "GRM"),
        partial(mirt.fscores, known, large, "EAP", 61),
        partial(mirt.fscores, known, large, "WLE"),
    ]


def adaptive(n, pool):
    rng = np.random.default_rng(1)
    items = item_table(rng, ["2pl"] * pool).assign(b=np.linspace(-2, 2, pool))
    return adaptive_log(rng, items, rng.normal(size=n), 40), items


def run():
    (large, items), graded = responses(100_000), responses(3000, "graded", 20)[0]
    jobs = [
        ("2PL with SEs, 3000 × 40", partial(with_errors, large[:3000]), 0.15),
        ("2PL, 100,000 × 40", partial(csem.fit_irt, large), 1.0),
        ("the same with SEs", partial(with_errors, large), None),
        ("graded with SEs, 3000 × 20 with 5 categories", partial(with_errors, graded), 0.25),
        ("EAP, 100,000 × 40", partial(scores, large, items, "EAP"), 0.1),
        ("WLE, 100,000 × 40", partial(scores, large, items, "WLE"), 0.5),
    ]
    peers = [None] * len(jobs)
    with suppress(ImportError):
        peers = peer_jobs(large[:3000], large, graded)
    for (name, job, target), peer in zip(jobs, peers, strict=True):
        yield in_baselines(name, timed(job), target)
        with threadpool_limits(1):
            yield in_baselines(name, timed(job), target)
        if peer:
            seconds, ratio = paired(peer, job, 3, warm_up=False)
            yield Row("the same against PyPI's mirt", shown(seconds), ratio, "× faster")
    million = responses(1_000_000)[0]
    for name, job in (
        ("2PL", csem.fit_irt),
        ("EAP", partial(scores, items=items, estimator="EAP")),
    ):
        seconds, ratio = paired(partial(job, million), partial(job, large), 3)
        yield Row(f"{name}, ten times the persons", shown(seconds), ratio, "× as long", at_most=12)
    label = "2PL with every table, 1,000,000 × 40"
    yield Row(label, "peak memory", peak_mib(MILLION), "MiB", at_most=1900)
    (few, few_items), (many, many_items) = adaptive(50_000, 200), adaptive(50_000, 2000)
    pairs = {
        "EAP": [partial(scores, *a, "EAP", **LONG) for a in ((many, many_items), (few, few_items))],
        "2PL": [partial(csem.fit_irt, log, **LONG) for log in (many, few)],
        "2PL with SEs": [partial(lambda x: csem.fit_irt(x, **LONG).items, x) for x in (many, few)],
    }
    for name, pair in pairs.items():
        seconds, ratio = paired(*pair, 1 if "SEs" in name else 3, warm_up=False)
        label = f"{name}, adaptive, 50,000 × 40 of 2000 items against 40 of 200"
        yield Row(label, shown(seconds), ratio, "× as long")
