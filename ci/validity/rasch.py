"""Thresholds ± 1.96 SE, and the Martin-Löf test and its companions under one dimension."""

import warnings

import numpy as np

import csem
from validity.tables import REJECTS, Table, holds, rate


def responses(rng, n, thresholds, skewed=False):
    theta = rng.gamma(2, 0.9, n) - 2.8 if skewed else rng.normal(0, 1.2, n)
    logits = np.cumsum(theta[:, None, None] - thresholds, axis=2)
    logits = np.concatenate([0 * logits[..., :1], logits], axis=2)
    return np.argmax(logits + rng.gumbel(size=logits.shape), axis=2)


def thresholds_of(n_items, n_categories):
    steps = np.linspace(-1, 1, n_categories - 1) * (n_categories > 2)
    return np.cos(np.arange(n_items) * 2.4)[:, None] * 0.7 + steps


def threshold_coverage(n, n_items, n_categories, skewed, n_tests=200, seed=1):
    rng, true, held = np.random.default_rng(seed), thresholds_of(n_items, n_categories), []
    for _ in range(n_tests):
        try:
            table = csem.fit_rasch(responses(rng, n, true, skewed)).thresholds
        except csem.DataError:  # no finite solution, and so no interval
            continue
        # Without one of the categories, the thresholds are centred on another set.
        if len(table.dropna()) == true.size:
            half, centred = 1.96 * table.se, true.ravel() - true.mean()
            held.append(holds(table.estimate - half, centred, table.estimate + half).mean())
    return np.mean(held)


def martin_lof_rates(n, n_items, n_categories, skewed, n_tests=200, n_resamples=99, seed=1):
    """Rejections by p_value and by any p_familywise, and the coverage of the correlation."""
    rng, true = np.random.default_rng(seed), thresholds_of(n_items, n_categories)
    halves, found = np.arange(n_items) % 2, []
    population = csem.martin_lof(responses(rng, 100_000, true, skewed), halves, n_resamples=1)
    for _ in range(n_tests):
        x = responses(rng, n, true, skewed)
        test = csem.martin_lof(x, halves, n_resamples=n_resamples, rng=rng)
        pair, cells = test.correlations.iloc[0], test.residuals.table
        held = holds(pair.ci_low, population.correlations.r[0], pair.ci_up)
        found.append([test.p_value <= 0.05, (cells.p_familywise <= 0.05).any(), held])
    return np.mean(found, axis=0)


DESIGNS = [(50, 6, 2, False), (200, 8, 2, False), (60, 8, 5, False), (200, 6, 4, True)]
DESIGNS += [(300, 20, 5, False)]


def run():
    rows = []
    with warnings.catch_warnings(action="ignore", category=csem.CsemWarning):
        for design in DESIGNS:
            n, n_items, n_categories, skewed = design
            p, familywise, r = martin_lof_rates(*design, n_tests=300, n_resamples=39)
            name = f"{n} × {n_items}, {n_categories} categories" + ", floor-heavy" * skewed
            rates = rate(p, REJECTS), rate(familywise, REJECTS), rate(r)
            rows.append([name, rate(threshold_coverage(*design)), *rates])
    yield Table(["Data", "Thresholds", "`p_value`", "`p_familywise`", "Correlation"], rows)
