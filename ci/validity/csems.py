"""How often do the limits hold a person's true CSEM?

Each data set has new persons and a new universe of items. A person's true CSEM comes from their
responses to the whole universe, and the test is a random draw from it.
"""

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, holds, listening, rate, share

UNIVERSE = 2000
METHODS = {
    "calibrated": {},
    "analytical": {},
    **{m: {"bootstrap": "item", "ci_method": m} for m in ("normal", "percentile", "basic", "bca")},
    "exact": {"bootstrap": "exact"},
    "person": {"bootstrap": "person"},
}


def draw_test(rng, scenario, n_persons, n_items):
    """The responses, and each person's true absolute and relative variance over items."""
    universe = SCENARIOS[scenario](rng, rng.normal(size=(n_persons, 1)), rng.normal(size=UNIVERSE))
    # The residuals are taken from the population's item means, which these persons estimate.
    relative = (universe - universe.mean(axis=0)).var(axis=1) * n_persons / (n_persons - 1)
    x = universe[:, rng.integers(0, UNIVERSE, n_items)]
    return x, {"absolute": universe.var(axis=1), "relative": relative}


def study(scenario, n_items, methods, n_tests=60, n_persons=200, level=0.95, seed=1):
    """(method, error type) -> coverage, and the share of tests with a warning about the limits."""
    rng, found = np.random.default_rng(seed), {}
    for _ in range(n_tests):
        x, truths = draw_test(rng, scenario, n_persons, n_items)
        for method in methods:
            with listening("limits") as warned:
                fit = csem.csem_gt(x, method="full", ci_level=level, rng=seed, **METHODS[method])
            for error_type, variance in truths.items():
                source = {"calibrated": "", "analytical": "analytic_"}.get(method, "boot_")
                name = error_type + "_full" * (error_type == "relative" and bool(source))
                low, up = (fit.arrays[f"ci_{side}_{source}{name}"] for side in ("low", "up"))
                held = holds(low, np.sqrt(variance / n_items), up).mean()
                found.setdefault((method, error_type), []).append([held, *warned])
    return {key: np.mean(rows, axis=0) for key, rows in found.items()}


SHAPES = [(200, 3), (200, 4), (200, 5), (200, 6), (200, 10), (200, 40), (50, 6), (50, 20)]


def run():
    rows = []
    for scenario in SCENARIOS:
        rows.append([scenario])
        for n, j in SHAPES:
            absolute, relative = study(scenario, j, ["calibrated"], 12_000 // n, n).values()
            warned = f" ({share(absolute[1])})" * bool(absolute[1] >= 0.05)
            rows[-1].append(f"{rate(absolute[0])} / {rate(relative[0])}{warned}")
    yield Table(["Data", *(f"{n} × {j}" for n, j in SHAPES)], rows)
