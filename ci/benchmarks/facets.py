"""The many-facet fit with its table."""

from functools import partial

import csem
from benchmarks.measure import Row, in_baselines, paired, peak_mib, shown, timed

JOBS = [
    ("RSM, JML", {}, 0.19),
    ("RSM, MML", {"method": "MML"}, 0.58),
    (
        "GPCM, MML, with `fair_se`",
        {"method": "MML", "model": "GPCM", "step_facet": "Criterion"},
        1.2,
    ),
]


def job(data, options):
    fit = csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score", **options)
    assert fit.converged
    return csem.fair_average_table(fit, fair_se=fit.model == "GPCM")


def ratings(n_persons, n_raters):
    return csem.datasets.simulate_ratings(n_persons, n_raters, 5, raters_per_person=4, rng=1)


def peak(n_persons, n_raters, options):
    return peak_mib(
        f"import csem\nd = csem.datasets.simulate_ratings({n_persons}, {n_raters}, 5, "
        "raters_per_person=4, rng=1)\n"
        f"fit = csem.fit_mfrm(d, 'Person', ['Rater', 'Criterion'], 'Score', **{options})\n"
        "csem.fair_average_table(fit, fair_se=True)"
    )


def many_raters():
    """Each has 80 ratings."""
    jobs = (partial(job, ratings(4 * n, n), {}) for n in (11_000, 1100))
    seconds, ratio = paired(*jobs, 3)
    name = "RSM, JML, 11,000 against 1,100 raters"
    yield Row(name, shown(seconds), ratio, "× as long", at_most=15)
    seconds = timed(partial(job, ratings(200_000, 50_000), {}), 1, warm_up=False)
    yield in_baselines("RSM, JML, 50,000 raters", seconds)
    for n, gigabytes in ((11_000, 1), (50_000, 4)):
        most = gigabytes * 10**9 // 2**20
        yield Row(
            f"RSM, JML, {n:,} raters", "whole process", peak(4 * n, n, {}), "MiB", at_most=most
        )


def run():
    data = ratings(1000, 20)
    for name, options, target in JOBS:
        yield in_baselines(f"{name}, 20,000 ratings", timed(partial(job, data, options)), target)
    tables, by_many = (ratings(50_000, 20), ratings(5000, 20)), ratings(50_000, 2000)
    for name, options, _ in JOBS:
        seconds, ratio = paired(*(partial(job, t, options) for t in tables), 3, warm_up=False)
        yield Row(f"{name}, 1,000,000 against 100,000 ratings", shown(seconds), ratio, "× as long")
        name = f"{name}, 1,000,000 ratings by 2000 raters"
        yield in_baselines(name, timed(partial(job, by_many, options), 1, warm_up=False))
        yield Row(name, "whole process", peak(50_000, 2000, options), "MiB", at_most=2048)
    yield from many_raters()
