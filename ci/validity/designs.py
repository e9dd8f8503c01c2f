"""How often do the intervals of `g_study` hold the population's values?

Every data set has new persons, tasks and raters. A score is the sum of their effects, as it is or
cut into categories. The true values come from quadrature and from counting, not from the package.
"""

import functools
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.special import ndtr

import csem
from validity.tables import AT_LEAST_90, COVERS, Table, holds, listening, rate, share

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(61)
WEIGHTS /= WEIGHTS.sum()


def crossed(rng, kept=1.0, **sizes):
    cells = pd.DataFrame(product(*map(range, sizes.values())), columns=list(sizes))
    return cells[rng.random(len(cells)) < kept]


def two_raters(rng, p, r, t):
    rows = [(i, j, k) for i in range(p) for k in rng.choice(r, 2, replace=False) for j in range(t)]
    return pd.DataFrame(rows, columns=list("ptr"))


def unequal_testlets(rng, p):
    testlet = np.repeat(np.arange(10), [1, 1, 1, 2, 2, 3, 3, 4, 5, 8])
    return crossed(rng, p=p, i=30).assign(h=lambda cells: testlet[cells.i])


RATED = {"p": 0.7, "t": 0.25, "r": 0.3, "pt": 0.35, "pr": 0.25, "tr": 0.1, "ptr": 0.45}
TESTLETS = {"p": 0.7, "h": 0.25, "ih": 0.4, "ph": 0.3, "pih": 0.6}
OWN_RATERS = {"p": 0.7, "t": 0.25, "rp": 0.35, "pt": 0.35, "rpt": 0.45}
RATERS = {"p": 0.8, "r": 0.4, "pr": 0.5}
ALIKE = {"p": 1.0, "r": 0.5, "pr": 0.15}
GROUPS = {"g": 0.4, "pg": 0.6, "i": 0.4, "gi": 0.2, "pgi": 0.6}
DESIGNS = {
    "p x t x r": (RATED, crossed, {"p": 100, "t": 6, "r": 3}),
    "p x t x r, 30 persons": (RATED, crossed, {"p": 30, "t": 3, "r": 2}),
    "p x t x r, 30% missing": (RATED, crossed, {"p": 100, "t": 6, "r": 6, "kept": 0.7}),
    "p x t x r, 2 of 8 raters": (RATED, two_raters, {"p": 40, "r": 8, "t": 4}),
    "p x r, 2 of 6 raters": (RATERS, two_raters, {"p": 300, "r": 6, "t": 1}),
    "p x r, 2 of 30 raters": (RATERS, two_raters, {"p": 150, "r": 30, "t": 1}),
    "p x r, 2 of 6 raters who rank alike": (ALIKE, two_raters, {"p": 300, "r": 6, "t": 1}),
    "p x (i:h)": (TESTLETS, crossed, {"p": 100, "i": 4, "h": 6}),
    "p x (i:h), 1 to 8 items each": (TESTLETS, unequal_testlets, {"p": 100}),
    "(r:p) x t": (OWN_RATERS, crossed, {"p": 100, "r": 3, "t": 5}),
    "(p:g) x i, 8 groups": (GROUPS, crossed, {"p": 12, "g": 8, "i": 10}),
}
"""The SD of each effect, named by its facets, and the layout."""
CUTS = {"rubric 1–4": [-1.0, 0.0, 1.0], "0/1": [-0.3], "0–3, half at 0": [0.0, 0.8, 1.5]}
SCORES = ["Gaussian", "skewed", *CUTS]


def effect(rng, scores, size):
    """With variance 1. The skewed ones are gamma, with skewness 1.4."""
    return (rng.gamma(2, size=size) - 2) / 2**0.5 if scores == "skewed" else rng.normal(size=size)


def covariance(scores, shared, total, centre=0.0):
    """Of two scores whose sums share this much of their variance, about a `centre`."""
    if scores not in CUTS:
        return shared + 0 * centre
    centre, cuts = np.asarray(centre)[..., None], np.array(CUTS[scores])
    if np.isclose(shared, total):
        above = ndtr((centre - cuts) / total**0.5)
        return above @ (2 * np.arange(len(cuts)) + 1) - above.sum(-1) ** 2
    means = ndtr(((centre + shared**0.5 * NODES)[..., None] - cuts) / (total - shared) ** 0.5)
    return means.sum(-1) ** 2 @ WEIGHTS - (means.sum(-1) @ WEIGHTS) ** 2


def components(sds, scores, centre=0.0):
    """The scores' own: an effect's covariance, less the components of the effects within it."""
    found, total = {}, sum(sd**2 for sd in sds.values())
    for name in sorted(sds, key=len):
        inside = [other for other in sds if set(other) <= set(name)]
        shared = covariance(scores, sum(sds[other] ** 2 for other in inside), total, centre)
        found[name] = shared - sum(found[other] for other in inside if other != name)
    return found


def averaging(cells, person, name):
    """How much of an effect stays in each person's mean, and how much two persons share."""
    who, where = (cells.groupby(list(facets)).ngroup() for facets in (person, name))
    a = pd.crosstab(who, where, normalize="index").to_numpy()
    products = a @ a.T
    shared = np.mean([products[pair] for pair in combinations(range(len(a)), 2)])
    return products.diagonal(), 0.0 if set(name) & set(person) else shared


@functools.cache
def population(name, scores):
    """The layout, τ, δ, Δ, Eρ² and Φ, and the function from persons' levels to their CSEMs."""
    sds, layout, sizes = DESIGNS[name]
    cells, person = layout(np.random.default_rng(0), **sizes), "gp" if "g" in sds else "p"
    errors = {e: sd for e, sd in sds.items() if not set(e) <= set(person)}
    kept = {e: averaging(cells, person, e) for e in errors}
    sigma2 = components(sds, scores)
    tau = sum(sigma2[e] for e in sds if e not in errors)
    absolute = sum(sigma2[e] * w.mean() for e, (w, _) in kept.items())
    relative = absolute - sum(sigma2[e] * shared for e, (_, shared) in kept.items())

    def csems(level):
        own, weights = {}, {}  # To one person, an effect and its interaction with them are one.
        for e, sd in errors.items():
            facets = "".join(sorted(set(e) - set(person)))
            own[facets], weights[facets] = np.hypot(own.get(facets, 0), sd), kept[e][0]
        return np.sqrt(sum(v * weights[e] for e, v in components(own, scores, level).items()))

    true = [tau, relative, absolute, tau / (tau + relative), tau / (tau + absolute)]
    return cells, person, np.array(true), csems


def data_sets(name, scores, n_tests, seed):
    """Each with its persons' levels."""
    rng, sds, (cells, person, *_) = (
        np.random.default_rng(seed),
        DESIGNS[name][0],
        population(name, scores),
    )
    codes = {e: cells.groupby(list(e)).ngroup().to_numpy() for e in sds}
    first = np.unique(cells.groupby(list(person)).ngroup(), return_index=True)[1]
    for _ in range(n_tests):
        parts = {e: sds[e] * effect(rng, scores, c.max() + 1)[c] for e, c in codes.items()}
        x = sum(parts.values())
        level = sum(part for e, part in parts.items() if set(e) <= set(person))[first]
        yield cells.assign(score=1 + np.digitize(x, CUTS[scores]) if scores in CUTS else x), level


def study(name, scores, n_tests=1000, seed=1):
    """Coverage of τ, δ, Δ, Eρ², Φ, and of the persons' absolute CSEMs."""
    (*_, true, csems), found = population(name, scores), []
    for data, level in data_sets(name, scores, n_tests, seed):
        with listening(""):
            fit = csem.g_study(data, name.partition(",")[0], smooth_degree=None)
        table, persons = fit.coefficients, fit.arrays
        own = holds(persons["ci_low_absolute"], csems(level), persons["ci_up_absolute"])
        exists = ~np.isnan(persons["error_var_absolute"])
        found.append([*holds(table.ci_low, true, table.ci_up), own[exists].mean()])
    return np.mean(found, axis=0)


def bootstrap(name, scores="rubric 1–4", n_tests=400, seed=1):
    """Coverage of Eρ² and Φ by the bootstrap's limits, and how often it warns."""
    true, found = population(name, scores)[2], []
    options = {"bootstrap": "person", "n_resamples": 300, "rng": seed, "smooth_degree": None}
    for data, _ in data_sets(name, scores, n_tests, seed):
        with listening("bootstrap's limits") as heard:
            table = csem.g_study(data, name.partition(",")[0], **options).coefficients
        found.append([*holds(table.ci_low_boot, true, table.ci_up_boot)[3:], *heard])
    return np.mean(found, axis=0)


def with_benchmark_persons(rng, n_persons, n_raters, n_common, scores):
    """Two raters for each person, but all raters for the first `n_common`."""
    each = np.where(np.arange(n_persons) < n_common, n_raters, 2)
    p = np.repeat(np.arange(n_persons), each)
    r = np.concatenate([rng.permutation(n_raters)[:k] for k in each])
    x = rng.normal(size=n_persons)[p] + rng.normal(0, 0.4, n_raters)[r] + rng.normal(size=len(p))
    x = x if scores == "Gaussian" else np.digitize(x, [-1.2, 0, 1.2]) + 1
    return pd.DataFrame({"p": p, "r": r, "score": x})


def leaning(*design, scores, n_tests=400, seed=1):
    """How often the warning comes; and the SD of σ²_p with those persons, over that without."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_tests):
        data = with_benchmark_persons(rng, *design, scores)
        with listening("leans on them") as heard:
            whole, rest = (
                csem.g_study(rows, "p x r", smooth_degree=None).universe_var
                for rows in (data, data[data.p >= design[2]])
            )
        found.append([*heard, whole, rest])
    warned, whole, rest = np.transpose(found)
    return warned.mean(), whole.std() / rest.std()


HEADER = ["τ", "δ", "Δ", "Eρ²", "Φ", "A person's CSEM"]
BOUNDS = [AT_LEAST_90] * 3 + [COVERS] * 2 + [AT_LEAST_90]


def run():
    rows = [
        [name, scores, *map(rate, study(name, scores), BOUNDS)]
        for name in DESIGNS
        for scores in SCORES
    ]
    resampled = [
        [name, rate(erho2), rate(phi), share(warned)]
        for name in DESIGNS
        for erho2, phi, warned in [bootstrap(name)]
    ]
    leaned = [
        [f"{n_common} of {n}", n_raters, scores, f"{ratio:.2f}", share(warned)]
        for n, n_raters, n_common in ((1000, 66, 10), (200, 20, 10), (200, 6, 10))
        for scores in ("Gaussian", "rubric 1–4")
        for warned, ratio in [leaning(n, n_raters, n_common, scores=scores)]
    ]
    return [
        Table(["Design", "Scores", *HEADER], rows),
        Table(["Rated by all", "Raters", "Scores", "Error, with over without", "Warned"], leaned),
        Table(["Design", "Eρ²", "Φ", "Warned"], resampled),
    ]
