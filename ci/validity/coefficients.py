"""How often do the intervals of `reliability` hold the population's coefficient?"""

import warnings

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, holds, listening, rate, share

KINDS = [
    "0/1",
    "Likert",
    "sliders",
    "unequal variances",
    "mixed formats",
    "symptoms 0–3",
    "lognormal",
]
STRATA = [3, 3]


def study(scenario, n_persons, methods, n_tests=500, seed=1):
    """Method -> each coefficient's coverage, and last the share of tests with a warning."""
    rng, found = np.random.default_rng(seed), {method: [] for method in methods}
    population = SCENARIOS[scenario](rng, rng.normal(size=(300_000, 1)), np.linspace(-1, 1, 6))
    with warnings.catch_warnings(action="ignore", category=csem.CsemWarning):
        true = csem.reliability(population, STRATA, n_resamples=2).table.estimate
    for _ in range(n_tests):
        x = population[rng.integers(0, len(population), n_persons)]
        for method in methods:
            with listening("studentized") as warned:
                table = csem.reliability(
                    x, STRATA, ci_method=method, n_resamples=500, rng=rng
                ).table
            found[method].append([*holds(table.ci_low, true[table.index], table.ci_up), *warned])
    return {method: np.mean(rows, axis=0) for method, rows in found.items()}


def run():
    rows, sizes = [], (50, 200, 500)
    for scenario in KINDS:
        results = [study(scenario, n, ["percentile", "studentized"]) for n in sizes]
        rows.append([scenario])
        for method in ("percentile", "studentized"):
            for *covers, warned in (result[method] for result in results):
                note = f" ({share(warned)})" * bool(warned >= 0.05)
                rows[-1].append(f"{rate(min(covers))}–{rate(max(covers))}{note}")
    yield Table(
        ["Data", *(f"{m}, {n}" for m in ("percentile", "studentized") for n in sizes)], rows
    )
