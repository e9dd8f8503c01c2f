"""Do true-score bands cover, and do two real forms agree as often as `classification` says?"""

import warnings

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, holds, listening, rate, share

KINDS = ["0/1", "Likert", "symptoms 0–3", "three categories", "sliders", "lognormal"]
GRID = np.linspace(-4.5, 4.5, 61)
OVERALL, FIFTH = (0.93, 0.98), (0.90, 1.0)


def band_study(kind, n_items, missing, n_tests=200, seed=1):
    """Coverage overall, and in the lowest and the highest fifth of true scores."""
    rng, respond, found = np.random.default_rng(seed), SCENARIOS[kind], []
    true = [respond(rng, np.full((1, 1), t), rng.normal(size=100_000)).mean() for t in GRID]
    for _ in range(n_tests):
        theta = np.sort(rng.normal(size=200))
        x = respond(rng, theta[:, None], rng.normal(size=n_items)).astype(float)
        x[:, 2:][rng.random((200, n_items - 2)) < missing] = np.nan
        band = csem.true_score_band(csem.csem_gt(x, na_action="available")).arrays
        found.append(holds(band["low"], np.interp(theta, GRID, true), band["up"]))
    return np.mean(found), np.mean(found, axis=0)[:40].mean(), np.mean(found, axis=0)[-40:].mean()


def two_forms(n_items, n_steps, n=100_000, seed=1):
    """Method → its accuracy and consistency less those seen on two forms of graded items."""
    rng = np.random.default_rng(seed)
    a, b = rng.lognormal(0.2, 0.25, n_items), np.sort(rng.normal(size=(n_items, n_steps)))
    items = {"a": a, "model": "graded"} | {f"b{k + 1}": b[:, k] for k in range(n_steps)}
    reach = 1 / (1 + np.exp(-a[:, None] * (rng.normal(size=(n, 1, 1)) - b)))
    x, y = ((rng.random((n, n_items, 1)) < reach).sum(axis=2) for _ in range(2))
    cut = round(0.6 * n_items * n_steps)
    passes, true = x.sum(axis=1) >= cut, reach.sum(axis=(1, 2)) >= cut
    seen = np.mean([passes == true, passes == (y.sum(axis=1) >= cut)], axis=1)
    results = {"Lee": csem.classification_irt(items, cut, scaling=1)}
    results["Livingston–Lewis"] = csem.classification(x, cut, n_resamples=0)
    if n_steps == 1:
        results["Hanson–Brennan"] = csem.classification(
            x, cut, method="hanson_brennan", n_resamples=0
        )
    return {name: [r.accuracy, r.consistency] - seen for name, r in results.items()}


def interval_study(kind, n, failing, n_tests=400, seed=1):
    """Coverage of the bootstrap limits of accuracy, consistency and kappa; how often it warns."""
    rng, names, found = np.random.default_rng(seed), ["accuracy", "consistency", "kappa"], []
    population = SCENARIOS[kind](rng, rng.normal(size=(300_000, 1)), rng.normal(size=15))
    cut = np.quantile(population.sum(axis=1), failing)
    true = csem.classification(population, cut, n_resamples=0).table.loc["overall"]
    for _ in range(n_tests):
        x = population[rng.integers(0, len(population), n)]
        with listening("limits of kappa") as heard:
            row = csem.classification(x, cut, n_resamples=300, rng=rng).table.loc["overall"]
        found.append([*(row[f"{s}_ci_low"] <= true[s] <= row[f"{s}_ci_up"] for s in names), *heard])
    return np.mean(found, axis=0)


def run():
    warnings.simplefilter("ignore", csem.CsemWarning)
    bands, forms, cases = [], [], ((10, 0), (40, 0), (20, 0.3))
    for kind in KINDS:
        cells = (map(rate, band_study(kind, *case), (OVERALL, FIFTH, FIFTH)) for case in cases)
        bands.append([kind, *map(" / ".join, cells)])
    for n_items, n_steps in ((10, 1), (40, 1), (10, 4)):
        for method, errors in two_forms(n_items, n_steps).items():
            forms.append(
                [f"{n_items} items scored 0–{n_steps}", method, *(f"{e:+.3f}" for e in errors)]
            )
    limits = [
        [kind, n, f"{failing:.0%}", *map(rate, rates), share(warned)]
        for kind in ("three categories", "Likert")
        for n, failing in ((500, 0.5), (500, 0.05), (200, 0.5), (60, 0.5), (60, 0.1))
        for *rates, warned in [interval_study(kind, n, failing)]
    ]
    return [
        Table(["Responses", "10 items", "40 items", "20 items, 30% missing"], bands),
        Table(["Test", "Method", "Error of accuracy", "Error of consistency"], forms),
        Table(
            ["Items", "Persons", "Failing", "Accuracy", "Consistency", "Kappa", "Warned"], limits
        ),
    ]
