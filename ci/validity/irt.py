"""Do θ's band, the items' SEs and the limits of an empirical reliability cover?"""

import numpy as np

import csem
from validity.irt_data import adaptive_log, answers, item_table
from validity.tables import Table, holds, quietly, rate, share

LONG = {"person": "person", "item": "item", "score": "score"}
ESTIMATORS = ["EAP", "MAP", "WLE", "ML"]
TESTS = {
    "10 items, 2PL": (["2pl"] * 10, {}),
    "40 items, 3PL": (["3pl"] * 40, {}),
    "12 steep graded items": (["graded"] * 12, {"n_steps": 4, "slope": 3}),
    "15 2PL and 5 GPCM items": (["2pl"] * 15 + ["gpcm"] * 5, {}),
    "15 items, Rasch": (["rasch"] * 15, {}),
}
ADAPTIVE = {"adaptive, 15 of 300": (15, 300), "adaptive, 40 of 2000": (40, 2000)}
CUTS = [-0.5, 0.7]


def items_of(rng, test):
    """A pool is spread evenly, so that every item is given often enough to be calibrated."""
    if test in TESTS:
        return item_table(rng, TESTS[test][0], **TESTS[test][1])
    n_items = ADAPTIVE[test][1]
    return item_table(rng, ["2pl"] * n_items).assign(b=np.linspace(-2, 2, n_items))


def abilities(rng, n, skewed=False):
    return (rng.gamma(3, size=n) - 3) / 3**0.5 if skewed else rng.normal(size=n)


def administered(rng, test, items, theta):
    """The responses, and the options that read them."""
    if test in TESTS:
        return answers(rng, items, theta), {}
    return adaptive_log(rng, items, theta, ADAPTIVE[test][0]), LONG


def covered(estimate, se, true):
    return holds(estimate - 1.96 * se, true, estimate + 1.96 * se)


@quietly()
def band(test, skewed=False, n=20_000, seed=1):
    """By estimator, with known items. Under ML, θ is held within ±4."""
    rng = np.random.default_rng(seed)
    items, theta, found = items_of(rng, test), abilities(rng, n, skewed), []
    data, options = administered(rng, test, items, theta)
    for name in ESTIMATORS:
        ends = (-4, 4) if name == "ML" else None
        got = csem.score_irt(data, items, estimator=name, scaling=1, score_range=ends, **options)
        found.append(covered(got.estimates.theta, got.estimates.se, theta).mean())
    return found


def calibrated(rng, test, items, theta):
    """None if a category did not occur. The model is the true one."""
    data, options = administered(rng, test, items, theta)
    model = "rasch" if "Rasch" in test else items.model.to_dict()
    try:
        return csem.fit_irt(data, model, **options)
    except csem.DataError:
        return None


@quietly()
def calibration(test, n, n_tests=200, seed=1):
    """The coverage of a, of b, and of θ without and with calibration_se; and the share refused."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_tests):
        items, theta = items_of(rng, test), abilities(rng, n)
        fit = calibrated(rng, test, items, theta)
        if fit is None or not fit.converged or fit.items.lowest.any():
            continue
        got, persons = fit.items.loc[items.index], fit.estimates
        steps = list(items.filter(regex="^b"))
        exists = got.reindex(columns=steps).notna().to_numpy()
        errors = got.reindex(columns=[f"se_{name}" for name in steps]).to_numpy()
        found.append(
            [
                np.nan if "Rasch" in test else covered(got.a, got.se_a, items.a).mean(),
                covered(got.reindex(columns=steps).values, errors, items[steps].values)[
                    exists
                ].mean(),
                covered(persons.theta, persons.se, theta).mean(),
                covered(persons.theta, np.hypot(persons.se, persons.calibration_se), theta).mean(),
            ]
        )
    return *np.mean(found, axis=0), 1 - len(found) / n_tests


@quietly()
def against_refits(test, n, estimator, n_refits=200, seed=1):
    """The RMS calibration_se of 200 patterns, over the RMS of their θ's SD across calibrations."""
    rng, thetas, errors = np.random.default_rng(seed), [], []
    items = items_of(rng, test)
    patterns, options = administered(rng, test, items, abilities(rng, 200))
    for _ in range(n_refits):
        fit = calibrated(rng, test, items, abilities(rng, n))
        if fit is None or not fit.converged:
            continue
        try:
            got = csem.score_irt(patterns, fit, estimator=estimator, **options).estimates
        except csem.DataError:  # A pattern has a category that this sample lacked.
            continue
        thetas.append(got.theta)
        errors.append(got.calibration_se)
    return (np.mean(np.square(errors)) / np.var(thetas, axis=0, ddof=1).mean()) ** 0.5


@quietly()
def reliability_limits(test, estimator, sizes, n_samples=1000, seed=1):
    """The true value is that of 100,000 persons, whose scores are rounded as on a report."""
    rng = np.random.default_rng(seed)
    items = items_of(rng, test)
    data, options = administered(rng, test, items, abilities(rng, 100_000, skewed=True))
    scale = {"transform": (10, 50), "score_range": (10, 90)}
    got = csem.score_irt(data, items, estimator=estimator, scaling=1, **scale, **options).estimates
    score, se = got.scale_score.round().to_numpy(), got.scale_se.round(1).to_numpy()
    true, found = csem.empirical_reliability(score, se, estimator=estimator).reliability, []
    for n in sizes:
        samples = rng.integers(0, len(score), (n_samples, n))
        results = (
            csem.empirical_reliability(score[s], se[s], estimator=estimator) for s in samples
        )
        found.append(np.mean([holds(r.ci_low, true, r.ci_up) for r in results]))
    return found


@quietly()
def decisions(test, estimator, n=50_000, seed=1):
    """Estimated less true accuracy, and estimated less true consistency."""
    rng = np.random.default_rng(seed)
    items, theta = items_of(rng, test), abilities(rng, n)
    forms = []
    for _ in range(2):
        data, options = administered(rng, test, items, theta)
        forms.append(csem.score_irt(data, items, estimator=estimator, scaling=1, **options))
    got = csem.empirical_reliability(forms[0], cuts=CUTS)
    true, first, second = (
        np.digitize(x, CUTS) for x in (theta, *(f.estimates.theta for f in forms))
    )
    return got.accuracy - np.mean(first == true), got.consistency - np.mean(first == second)


def run():
    every = [*TESTS, *ADAPTIVE]
    rows = [
        [
            test,
            *(f"{rate(a)} / {rate(b)}" for a, b in zip(band(test), band(test, True), strict=True)),
        ]
        for test in every
    ]
    yield Table(["Test", *ESTIMATORS], rows)
    rows = []
    for test, n in [*((t, n) for t in TESTS for n in (150, 1000)), ("adaptive, 15 of 300", 10_000)]:
        n_tests = 200 if n < 10_000 else 10
        a, *others, refused = calibration(test, n, n_tests)
        ratios = (against_refits(test, n, name, max(n_tests, 30)) for name in ("EAP", "WLE"))
        cells = ["–" if np.isnan(a) else rate(a), *map(rate, others)]
        rows.append(
            [test, f"{n:,}", *cells, " / ".join(f"{r:.2f}" for r in ratios), share(refused)]
        )
    header = ["Slopes", "Thresholds", "θ, `se`", "θ, both", "Against refits", "Left out"]
    yield Table(["Test", "Persons", *header], rows)
    rows, sizes = [], (30, 100, 1000)
    for test in every:
        both = zip(*(reliability_limits(test, name, sizes) for name in ("EAP", "WLE")), strict=True)
        misses = zip(*(decisions(test, name) for name in ("EAP", "WLE")), strict=True)
        cells = [" / ".join(f"{100 * miss:+z.1f}" for miss in pair) for pair in misses]
        rows.append([test, *(" / ".join(map(rate, pair)) for pair in both), *cells])
    yield Table(["Test", *(f"{n} persons" for n in sizes), "Accuracy", "Consistency"], rows)
