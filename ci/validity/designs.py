"""How often do the intervals of `g_study` hold the population's values?"""

import warnings

import numpy as np

import csem
from csem.designs import parse
from validity.tables import Table, holds, rate

DESIGNS = {
    "p x t x r": ({"t": 6, "r": 3}, (), 1),
    "p x (i:h)": ({"i": 4, "h": 6}, (), 1),
    "(r:p) x t": ({"r": 3, "t": 5}, (), 1),
    "p x (i:h), h fixed": ({"i": 8, "h": 3}, "h", 1),
    "p x t x r, 30% missing": ({"t": 6, "r": 6}, (), 0.7),
}
DRAWS = {
    "Gaussian": lambda rng, size: rng.normal(size=size),
    "uniform": lambda rng, size: rng.uniform(-1, 1, size) * 3**0.5,
    "gamma, skewness 1.4": lambda rng, size: (rng.gamma(2, size=size) - 2) / 2**0.5,
}
"""Effects with variance 1. The methods were developed on the first."""
WIDE = (0.92, 1.0)


def study(name, draw, n_tests=200, seed=1):
    """Coverage of τ, δ, Δ, Eρ², Φ, and of the persons' absolute CSEMs."""
    sizes, fixed, kept = DESIGNS[name]
    design = name.partition(",")[0]
    rng = np.random.default_rng(seed)
    formula = parse(design)
    shape = [sizes.get(facet, 100) for facet in formula.names]
    effects = {e: [n if e >> f & 1 else 1 for f, n in enumerate(shape)] for e in formula.effects()}
    sigma2 = np.array([1.0 if formula.label(e) == "p" else 0.15 for e in effects])
    sigma2[-1], found = 0.6, []
    for _ in range(n_tests):
        x = sum(
            v**0.5 * DRAWS[draw](rng, size)
            for v, size in zip(sigma2, effects.values(), strict=True)
        )
        with warnings.catch_warnings(action="ignore", category=csem.CsemWarning):
            fit = csem.g_study(
                np.where(rng.random(shape) < kept, x, np.nan),
                design,
                fixed=fixed,
                sizes_d=sizes if kept < 1 else None,
                smooth_degree=None,
            )
        true = _true_values(formula, sigma2, sizes, fixed, fit if kept < 1 else None)
        table, persons = fit.coefficients, fit.estimates
        own = holds(persons.ci_low_absolute, true[2] ** 0.5, persons.ci_up_absolute).mean()
        found.append([*holds(table.ci_low, true, table.ci_up), own])
    return np.mean(found, axis=0)


def _true_values(formula, sigma2, sizes, fixed, unbalanced):
    """By the textbook's rules; with holes, δ depends on what the persons happen to share."""
    tau = delta = absolute = 0.0
    for effect, variance in zip(formula.effects(), sigma2, strict=True):
        facets = {name for f, name in enumerate(formula.names) if effect >> f & 1}
        part = variance / np.prod([sizes[name] for name in facets - {"p"}])
        if facets <= {"p", *fixed}:
            tau += part * ("p" in facets)
        else:
            absolute, delta = absolute + part, delta + part * ("p" in facets)
    if unbalanced:
        delta = unbalanced._study.model.weights(sizes)[1, 0] @ sigma2
    return np.array([tau, delta, absolute, tau / (tau + delta), tau / (tau + absolute)])


def run():
    rows = [
        [name, draw, *(rate(v, WIDE) for v in study(name, draw))]
        for name in DESIGNS
        for draw in DRAWS
    ]
    return [Table(["Design", "Effects", "τ", "δ", "Δ", "Eρ²", "Φ", "A person's CSEM"], rows)]
