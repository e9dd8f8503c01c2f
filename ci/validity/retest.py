"""Do the limits of a retest cover, and how often does it warn without cause?"""

import warnings

import numpy as np

import csem
from validity.change import KINDS
from validity.responses import SCENARIOS
from validity.tables import REJECTS, Table, holds, quietly, rate

NAMES = ["icc_agreement", "icc_consistency", "sem_agreement", "difference"]
SIZES = 30, 100, 300
POPULATION = 200_000


def totals(kind, heavy_tails, rng, drift=0.1):
    """Of a population at two occasions. With `heavy_tails`, a tenth have very uneven days."""
    day_sd = np.where(heavy_tails & (rng.random(POPULATION) < 0.1), 0.9, 0.3)
    trait = rng.normal(size=POPULATION)
    levels = [trait + moved + day_sd * rng.normal(size=POPULATION) for moved in (0, drift)]
    if kind == "normal":
        return levels
    items, leanings = rng.normal(size=KINDS[kind]), rng.normal(0, 0.7, (POPULATION, KINDS[kind]))
    return [SCENARIOS[kind](rng, level[:, None] + leanings, items).sum(axis=1) for level in levels]


def samples(first, second, n, n_samples, rng):
    return ((first[rows], second[rows]) for rows in rng.integers(0, len(first), (n_samples, n)))


@quietly()
def coverage(first, second, n, n_samples=1000, seed=1):
    """Of each of the `NAMES`, in samples of `n` of these persons."""
    true, found = csem.retest(first, second).table.iloc[0], []
    for sample in samples(first, second, n, n_samples, np.random.default_rng(seed)):
        row = csem.retest(*sample).table.iloc[0]
        found.append([holds(row[f"{name}_low"], true[name], row[f"{name}_up"]) for name in NAMES])
    return np.mean(found, axis=0)


def false_alarms(heavy_tails, n, n_samples=1000, seed=1):
    """Nobody changes, and all have one error: the two warnings, and the flags of the index."""
    rng, found = np.random.default_rng(seed), []
    for first, second in samples(*totals("normal", heavy_tails, rng, 0), 2 * n, n_samples, rng):
        with warnings.catch_warnings(record=True, action="always") as heard:
            result = csem.reliable_change(first, second, stable=np.arange(2 * n) < n)
        said = " ".join(str(each.message) for each in heard)
        flagged = np.mean(result.arrays["direction"][n:] != 0)
        found.append(["drift" in said, "depends on the score" in said, flagged])
    return np.mean(found, axis=0)


def run():
    rng, rows = np.random.default_rng(1), []
    for heavy_tails in (False, True):
        for kind in ("normal", "0/1, easy", "Likert", "symptoms 0–3", "three categories"):
            population = totals(kind, heavy_tails, rng)
            by_name = np.transpose([coverage(*population, n) for n in SIZES])
            name = kind + ", uneven days" * heavy_tails
            rows.append([name, *(" / ".join(map(rate, rates)) for rates in by_name)])
    yield Table(["Data", "ICC(A,1)", "ICC(C,1)", "SEM and SDC", "Mean difference"], rows)
    rows, at_most = [], (0, REJECTS[1])
    for heavy_tails, name in ((False, "normal"), (True, "normal, uneven days")):
        by_kind = np.transpose([false_alarms(heavy_tails, n) for n in SIZES])
        rows.append([name, *(" / ".join(rate(x, at_most) for x in rates) for rates in by_kind)])
    yield Table(["Data", "Warned of drift", "Warned of unequal error", "Persons flagged"], rows)
