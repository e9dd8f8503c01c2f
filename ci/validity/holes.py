"""The limits of a person's CSEM, and alpha's interval, when responses are missing."""

import warnings

import numpy as np

import csem
from validity.csems import draw_test
from validity.responses import SCENARIOS
from validity.tables import Table, holds, rate

DESIGNS = {
    "10% at random": lambda x, rng: csem.datasets.simulate_holes(x, 0.1, rng=rng),
    "40% at random": lambda x, rng: csem.datasets.simulate_holes(x, 0.4, rng=rng),
    "booklets": lambda x, rng: csem.datasets.simulate_booklets(x, 4),
}


def study(scenario, design, n_tests=30, seed=1):
    """Absolute and relative coverage, with 300 persons and 24 items."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_tests):
        x, truths = draw_test(rng, scenario, 300, 24)
        table = csem.csem_gt(DESIGNS[design](x, rng), na_action="available").estimates
        true = {t: np.sqrt(v[table.index] / table.n_answered) for t, v in truths.items()}
        found.append(
            [holds(table[f"ci_low_{t}"], true[t], table[f"ci_up_{t}"]).mean() for t in true]
        )
    return np.mean(found, axis=0)


def alpha_coverage(design, n_tests=400, seed=1):
    rng = np.random.default_rng(seed)
    population = SCENARIOS["Likert"](rng, rng.normal(size=(300_000, 1)), np.linspace(-1, 1, 8))
    true, held = csem.alpha(population).alpha, []
    for _ in range(n_tests):
        x = DESIGNS[design](population[rng.integers(0, len(population), 300)], rng)
        row = csem.reliability(x, na_action="available", n_resamples=500, rng=rng).table.iloc[0]
        held.append(holds(row.ci_low, true, row.ci_up))
    return np.mean(held)


def run():
    with warnings.catch_warnings(action="ignore", category=csem.CsemWarning):
        rows = [
            [scenario, *(" / ".join(map(rate, study(scenario, design))) for design in DESIGNS)]
            for scenario in SCENARIOS
            if scenario != "mixed formats"
        ]
        rows.append(
            ["alpha, 8 Likert items", *(rate(alpha_coverage(design)) for design in DESIGNS)]
        )
    yield Table(["Data", *DESIGNS], rows)
