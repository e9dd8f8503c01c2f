"""How often do the intervals hold a person's true CSEM? python ci/coverage_study.py

Each data set has new persons and a new universe of items. A person's true CSEM comes from their
responses to the whole universe, and the test is a random draw from it. The output is the table
of docs/intervals.md.
"""

import warnings
from functools import partial

import numpy as np

import csem

UNIVERSE = 2000


def binary(rng, person, item, easiness=0.0):
    return 1.0 * (easiness + person - item > rng.logistic(size=(len(person), len(item))))


def continuous(rng, person, item, df=None):
    size = len(person), len(item)
    return person - 0.5 * item + (rng.standard_t(df, size) if df else rng.normal(size=size))


def likert(rng, person, item, mean=3.0):
    return np.clip(np.rint(mean + continuous(rng, 0.7 * person, 0.8 * item)), 1, 5)


SCENARIOS = {
    "0/1": binary,
    "0/1, easy": partial(binary, easiness=1.5),
    "Likert": likert,
    "Likert, skewed": partial(likert, mean=4.5),
    "Gaussian": continuous,
    "t(5)": partial(continuous, df=5),
}
METHODS = {
    "calibrated": {},
    "analytical": {},
    **{m: {"bootstrap": "item", "ci_method": m} for m in ("normal", "percentile", "basic", "bca")},
    "exact": {"bootstrap": "exact"},
    "person": {"bootstrap": "person"},
}


def study(scenario, n_items, methods, n_tests=60, n_persons=200, level=0.95, seed=1):
    """(method, error type) -> coverage and median width. An undefined interval is a miss."""
    rng, found = np.random.default_rng(seed), {}
    for _ in range(n_tests):
        universe = SCENARIOS[scenario](
            rng, rng.normal(size=(n_persons, 1)), rng.normal(size=UNIVERSE)
        )
        x = universe[:, rng.integers(0, UNIVERSE, n_items)]
        # The residuals are taken from the population's item means, which these persons estimate.
        relative = (universe - universe.mean(axis=0)).var(axis=1) * n_persons / (n_persons - 1)
        truths = {"absolute": universe.var(axis=1), "relative": relative}
        for method in methods:
            fit = csem.csem_gt(x, method="full", ci_level=level, rng=seed, **METHODS[method])
            for error_type, variance in truths.items():
                source = {"calibrated": "", "analytical": "analytic_"}.get(method, "boot_")
                name = error_type + "_full" * (error_type == "relative" and bool(source))
                low, up = (fit.arrays[f"ci_{side}_{source}{name}"] for side in ("low", "up"))
                true = np.sqrt(variance / n_items)
                found.setdefault((method, error_type), []).append(
                    [(low <= true) & (true <= up), up - low]
                )
    return {
        key: (np.mean(np.array(rows)[:, 0]), np.nanmedian(np.array(rows)[:, 1]))
        for key, rows in found.items()
    }


def main():
    warnings.simplefilter("ignore", csem.CsemWarning)
    print(
        "| Data | Items | Error | "
        + " | ".join(METHODS)
        + " |\n"
        + "|---" * (3 + len(METHODS))
        + "|"
    )
    for scenario in SCENARIOS:
        for n_items in (10, 20, 40):
            results = study(scenario, n_items, METHODS)
            for error_type in ("absolute", "relative"):
                cells = (results[method, error_type] for method in METHODS)
                shown = " | ".join(f"{100 * cover:.1f} ({width:.2f})" for cover, width in cells)
                print(f"| {scenario} | {n_items} | {error_type} | {shown} |", flush=True)
    print("\n| Persons | Items | Lowest | Highest |\n|---|---|---|---|")
    for n_persons, n_items in ((200, 2), (200, 3), (200, 5), (5, 20), (10, 20), (30, 20)):
        runs = (study(s, n_items, ["calibrated"], 6000 // n_persons, n_persons) for s in SCENARIOS)
        covers = [100 * cover for run in runs for cover, _ in run.values()]
        print(f"| {n_persons} | {n_items} | {min(covers):.1f} | {max(covers):.1f} |", flush=True)


if __name__ == "__main__":
    main()
