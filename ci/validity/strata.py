"""The intervals of `g_study` on tests of fixed strata, with and without holes.

An item has a difficulty and a slope of its own, and cuts a normal response into categories. Every
data set has new persons and items. The true values come from quadrature over both.
"""

import functools

import numpy as np
import pandas as pd
from scipy.special import ndtr

import csem
from validity.designs import BOUNDS, HEADER, NODES, WEIGHTS
from validity.tables import Table, holds, listening, rate

FORMATS = {
    "0/1": ([0.0], 0.7, 0.6),
    "1–5": ([-1.8, -0.6, 0.6, 1.8], 1.0, 0.5),
    "0–4": ([-2.1, -0.7, 0.7, 2.1], 1.25, 0.5),
    "0–10": (np.linspace(-3.15, 3.15, 10), 1.25, 0.5),
}
"""The cuts, the median slope and the SD of the difficulties, in units of the noise."""
SLOPES, CORRELATION = 0.2, 0.8
"""The SD of the log slopes, and the correlation of a person's levels in two strata."""
TESTS = {
    "30 choice items, 2 essays 0–10": (200, [("0/1", 30), ("0–10", 2)]),
    "30 choice items, 3 essays 0–4": (200, [("0/1", 30), ("0–4", 3)]),
    "12 choice items, 4 essays 0–4, 50 persons": (50, [("0/1", 12), ("0–4", 4)]),
    "3 × 8 choice items": (100, [("0/1", 8)] * 3),
    "3 × 5 items 1–5, 500 persons": (500, [("1–5", 5)] * 3),
}
HOLES = [0.0, 0.1]


def moments(kind, level):
    """At each level: every kind of item's mean and mean square, and how common that kind is."""
    cuts, slope, spread = FORMATS[kind]
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    z = level[:, None, None] * slope * np.exp(SLOPES * nodes[:, None]) - spread * nodes
    above = ndtr(z.reshape(len(level), -1, 1) - np.array(cuts))
    common = np.outer(weights, weights).ravel() / weights.sum() ** 2
    return above.sum(-1), above @ (2 * np.arange(len(cuts)) + 1), common


@functools.cache
def population(kind):
    """At each node the true score, its part that strata share, and the error of one item; σ²_i."""
    means, squares, common = moments(kind, NODES)
    true, levels = (
        means @ common,
        CORRELATION**0.5 * NODES[:, None] + (1 - CORRELATION) ** 0.5 * NODES,
    )
    shared = (moments(kind, levels.ravel())[0] @ common).reshape(levels.shape) @ WEIGHTS
    item = (WEIGHTS @ means) ** 2 @ common - (WEIGHTS @ true) ** 2
    return true - WEIGHTS @ true, shared - WEIGHTS @ true, squares @ common - true**2, item


def true_values(strata, answered, levels):
    """τ, δ, Δ, Eρ² and Φ, and the persons' CSEMs. `answered` and `levels` are (person, stratum)."""
    omega = np.array([n for _, n in strata]) / sum(n for _, n in strata)
    true, shared, error, item = map(np.array, zip(*(population(k) for k, _ in strata), strict=True))
    tau = ((omega @ shared) ** 2 + omega**2 @ (true**2 - shared**2)) @ WEIGHTS
    kept = omega**2 / answered
    absolute = kept.mean(axis=0) @ (error @ WEIGHTS)
    relative = absolute - kept.mean(axis=0) @ item
    own = [moments(kind, level) for (kind, _), level in zip(strata, levels.T, strict=True)]
    own = np.array([squares @ common - (means @ common) ** 2 for means, squares, common in own])
    overall = [tau, relative, absolute, tau / (tau + relative), tau / (tau + absolute)]
    return np.array(overall), np.sqrt((kept * own.T).sum(axis=1))


def data_set(rng, name, holes):
    """A long table in which everybody has a response in every stratum, and its true values."""
    n, strata = TESTS[name]
    levels = CORRELATION**0.5 * rng.normal(size=(n, 1))
    levels = levels + (1 - CORRELATION) ** 0.5 * rng.normal(size=(n, len(strata)))
    tables, answered = [], []
    for h, (kind, length) in enumerate(strata):
        cuts, slope, spread = FORMATS[kind]
        z = levels[:, [h]] * slope * np.exp(SLOPES * rng.normal(size=length))
        z += rng.normal(size=z.shape) - spread * rng.normal(size=length)
        kept = rng.random(z.shape) >= holes
        kept[np.arange(n), rng.integers(length, size=n)] |= ~kept.any(axis=1)
        p, i = np.nonzero(kept)
        tables.append(pd.DataFrame({"p": p, "i": i, "h": h, "score": np.digitize(z[kept], cuts)}))
        answered.append(kept.sum(axis=1))
    return pd.concat(tables, ignore_index=True), *true_values(
        strata, np.transpose(answered), levels
    )


def study(name, holes, n_tests=1000, seed=1):
    """Coverage of τ, δ, Δ, Eρ², Φ, and of the persons' absolute CSEMs."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_tests):
        data, true, csems = data_set(rng, name, holes)
        with listening(""):
            fit = csem.g_study(data, "p x (i:h)", fixed="h", smooth_degree=None)
        table, persons = fit.coefficients, fit.arrays
        own = holds(persons["ci_low_absolute"], csems, persons["ci_up_absolute"])
        found.append([*holds(table.ci_low, true, table.ci_up), own.mean()])
    return np.mean(found, axis=0)


def run():
    rows = [
        [name, f"{holes:.0%}", *map(rate, study(name, holes), BOUNDS)]
        for name in TESTS
        for holes in HOLES
    ]
    return [Table(["Test", "Missing", *HEADER], rows)]
