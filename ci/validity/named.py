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
def icc(kind, design, n_persons, n_raters, n_tests=400, seed=1, limits="ci"):
    """Each row's coverage. Every study draws its persons and raters from one large table."""
    rng, found = np.random.default_rng(seed), []
    population = SCENARIOS[kind](rng, rng.normal(size=(4000, 1)), rng.normal(size=1000))
    fit = csem.csem_gt(population).d_study([1, n_raters])
    true = np.r_[fit["phi"], fit["erho2"]][: 4 if design == "p x r" else 2]
    for _ in range(n_tests):
        raters = rng.integers(0, 1000, (1 if design == "p x r" else n_persons, n_raters))
        x = population[rng.choice(4000, (n_persons, 1), replace=False), raters]
        table = csem.g_study(x if design == "p x r" else x.T, design).icc
        found.append(holds(table[f"{limits}_low"], true, table[f"{limits}_up"]))
    return np.mean(found, axis=0)


@quietly()
def two_raters(severity_sd, once, n_persons=300, n_tests=400, seed=1):
    """The coverage and width of the limits of Eρ², if a share of the persons is rated `once`."""
    rng, found = np.random.default_rng(seed), []
    n_once = 2 * round(once * n_persons / 2)
    weight = (1 + n_once / n_persons) / 2  # Of the error; raters' severity is shared by a half.
    true = 1 / (1 + 0.25 * weight + severity_sd**2 * (weight - 0.5))
    for _ in range(n_tests):
        x = rng.normal(size=(n_persons, 1)) + rng.normal(0, severity_sd, 2)
        x = x + rng.normal(0, 0.5, (n_persons, 2))
        x[np.arange(n_once), np.arange(n_once) % 2] = np.nan
        row = csem.g_study(x, "p x r").coefficients.loc["erho2"]
        found.append([holds(row.ci_low, true, row.ci_up), row.ci_up - row.ci_low])
    return np.mean(found, axis=0)


def run():
    sizes, rows = (50, 200, 500), []
    for kind in KINDS:
        found = (omega(kind, n) for n in sizes)
        rows.append([kind, *(rate(c) + f" ({share(w)})" * bool(w >= 0.05) for c, w in found)])
    yield Table(["Data", *(f"{n} persons" for n in sizes)], rows)
    studies = [("r:p", 30, 3), ("r:p", 100, 2), ("p x r", 30, 3), ("p x r", 100, 6)]
    for limits in ("ci", "f"):
        # The coefficient for k raters rises with that for one, so the two cover alike.
        rows = [
            [kind, *(" / ".join(map(rate, icc(kind, *s, limits=limits)[::2])) for s in studies)]
            for kind in KINDS
        ]
        yield Table(["Data", *(f"`{design}`, {n} × {k}" for design, n, k in studies)], rows)
    shares, rows = (0, 0.03, 0.1, 0.25, 0.5), []
    for severity_sd in (0.2, 0.5):
        found = (two_raters(severity_sd, once) for once in shares)
        rows.append([severity_sd, *(f"{rate(covers)}; {width:.2f}" for covers, width in found)])
    yield Table(["SD of severity", *(f"{share(once)}% rated once" for once in shares)], rows)
