"""Tables with missing responses, against the complete ones."""

from functools import partial

import numpy as np

import csem
from benchmarks.measure import Row, baseline, paired, peak_mib, shown, table


def with_holes(x, share):
    return np.where(np.random.default_rng(1).random(x.shape) < share, np.nan, x)


def g_study(x, bootstrap):
    fit = csem.csem_gt(x, bootstrap=bootstrap, rng=1, na_action="available")
    return fit.estimates, fit.by_score, fit.smooth_fits


def rasch(x):
    fit = csem.fit_rasch(x, na_action="available")
    return fit.thresholds, fit.estimates


def memory(share):
    return peak_mib(
        "import csem, numpy as np\nrng, x = np.random.default_rng(1), np.empty((1_000_000, 40))\n"
        "for rows in np.split(x, 100):\n"
        "    rows[:] = csem.datasets.simulate_binary(10_000, 40, rng=1)\n"
        f"    rows[rng.random(rows.shape) < {share}] = np.nan\n"
        "csem.csem_gt(x, bootstrap='exact', na_action='available').estimates"
    )


def run():
    for n, bootstrap, rounds in ((3000, "item", 21), (1_000_000, "exact", 3)):
        x = table("0/1", n)
        jobs = (partial(g_study, y, bootstrap) for y in (with_holes(x, 0.3), x))
        seconds, ratio = paired(*jobs, rounds)
        name = f"{bootstrap} bootstrap, {n:,} × 40, 30% holes against none"
        yield Row(name, shown(seconds), ratio, "× as long", at_most=3)
        sizes = (10 * n, n) if bootstrap == "item" else (n, n // 10)
        jobs = (partial(g_study, with_holes(table("0/1", size), 0.3), bootstrap) for size in sizes)
        seconds, ratio = paired(*jobs, 3)
        name = f"the same with holes, {sizes[0]:,} against {sizes[1]:,} persons"
        yield Row(name, shown(seconds), ratio, "× as long", at_most=12)
    peak, name = memory(0.3), "peak memory, 1,000,000 × 40, 30% holes against none"
    yield Row(name, f"{peak:,.0f} MiB", peak / memory(0), "× as much", at_most=2)
    seconds, ratio = paired(partial(rasch, with_holes(table("0/1", 2000, 100), 0.05)), baseline, 5)
    yield Row("`fit_rasch`, 2000 × 100, 5% holes", shown(seconds), ratio, "× baseline", at_most=0.6)
    small, large = (partial(rasch, with_holes(table("0/1", n, 30), 0.1)) for n in (5000, 50_000))
    seconds, ratio = paired(small, baseline, 5)
    yield Row("`fit_rasch`, 5000 × 30, 10% holes", shown(seconds), ratio, "× baseline", at_most=1)
    seconds, ratio = paired(large, small, 3, warm_up=False)
    yield Row("the same, ten times the persons", shown(seconds), ratio, "× as long", at_most=12)
