"""Do the limits of omega and of the intraclass correlations cover?"""

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, holds, listening, quietly, rate, share

KINDS = ["0/1", "Likert", "symptoms 0–3", "three categories", "sliders", "lognormal"]
LOADINGS = np.linspace(0.6, 1.4, 6)


@quietly()
def omega(kind, n_persons, n_tests=400, seed=1):
    """The percentile interval's coverage, and the share of tests that warn of it."""
    rng, found = np.random.default_rng(seed), []
    population = SCENARIOS[kind](rng, rng.normal(size=(300_000, 1)) * LOADINGS, LOADINGS - 1)
    true = csem.omega(population)
    for _ in range(n_tests):
        x = population[rng.integers(0, len(population), n_persons)]
        with listening("skewed") as warned:
            row = csem.reliability(x, omega=True, n_resamples=400, rng=rng).table.loc["omega"]
        found.append([holds(row.ci_low, true, row.ci_up), *warned])
    return np.mean(found, axis=0)


@quietly()
def icc(kind, design, n_persons, n_raters, n_tests=400, seed=1):
    """Each row's coverage. Every study draws its persons and raters from one large table."""
    rng, found = np.random.default_rng(seed), []
    population = SCENARIOS[kind](rng, rng.normal(size=(4000, 1)), rng.normal(size=1000))
    fit = csem.csem_gt(population).d_study([1, n_raters])
    true = np.r_[fit["phi"], fit["erho2"]][: 4 if design == "p x r" else 2]
    for _ in range(n_tests):
        raters = rng.integers(0, 1000, (1 if design == "p x r" else n_persons, n_raters))
        x = population[rng.choice(4000, (n_persons, 1), replace=False), raters]
        table = csem.g_study(x if design == "p x r" else x.T, design).icc
        found.append(holds(table.ci_low, true, table.ci_up))
    return np.mean(found, axis=0)


def run():
    sizes, rows = (50, 200, 500), []
    for kind in KINDS:
        found = (omega(kind, n) for n in sizes)
        rows.append([kind, *(rate(c) + f" ({share(w)})" * bool(w >= 0.05) for c, w in found)])
    yield Table(["Data", *(f"{n} persons" for n in sizes)], rows)
    studies = [("r:p", 30, 3), ("r:p", 100, 2), ("p x r", 30, 3), ("p x r", 100, 6)]
    rows = [
        # The coefficient for k raters rises with that for one, so the two cover alike.
        [kind, *(" / ".join(map(rate, icc(kind, *study)[::2])) for study in studies)]
        for kind in KINDS
    ]
    yield Table(["Data", *(f"`{design}`, {n} × {k}" for design, n, k in studies)], rows)
