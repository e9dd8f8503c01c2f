"""Subscores, groups, change, retest and omega, each with its main table."""

from functools import partial

import numpy as np

import csem
from benchmarks.measure import Row, in_baselines, paired, shown, table, timed

GAP = {"gap": {"subscale_1": 1, "subscale_2": -1}}


def subscores(x, linked=False):
    result = csem.subscores(x, [10] * 4, composites=GAP, linked=linked)
    return result.table, result.estimates


def groups(x):
    result = csem.compare_groups(x, np.arange(len(x)) % 5)
    return result.table, result.ratios


def change(first, second):
    result = csem.reliable_change(first, second, stable=np.arange(len(first)) % 2)
    return result.table, result.by_score


def retest(first, second):
    result = csem.retest(first, second, [10] * 4)
    return result.table, result.estimates


def jobs(n):
    x = table("Likert", n)
    occasions = [
        np.ascontiguousarray(y, float) for y in csem.datasets.simulate_retest(n, 40, rng=1)
    ]
    return {
        "`subscores`, 4 subscales": partial(subscores, x),
        "`subscores`, 4 linked subscales": partial(subscores, x, True),
        "`compare_groups`, 5 groups": partial(groups, x),
        "`reliable_change`": partial(change, *occasions),
        "`retest`, 4 subscales": partial(retest, *occasions),
    }


def run():
    large = jobs(1_000_000)
    for name, job in jobs(100_000).items():
        yield in_baselines(
            f"{name}, 100,000 × 40", timed(job), at_most=0.5 if "retest" in name else 1
        )
        seconds, ratio = paired(large[name], job, 5)
        yield Row(f"{name}, ten times the persons", shown(seconds), ratio, "× as long", at_most=12)
    one, two = table("Likert", 3000), csem.datasets.simulate_stratified(3000, (20, 20), rng=1)
    for name, x in (("one trait", one), ("two traits", two)):
        seconds = timed(partial(csem.reliability, x, omega=True, rng=1))
        yield in_baselines(f"omega, 3000 × 40, R = 1000, {name}", seconds, at_most=1)
