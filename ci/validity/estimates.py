"""Which estimate is nearest to a person's true CSEM, and does the smoother's band hold?

The data and the true CSEMs are those of the studies of the limits.
"""

import numpy as np

import csem
from validity import designs
from validity.csems import draw_test
from validity.responses import SCENARIOS
from validity.tables import Table, holds, listening, rate, share

ESTIMATES = ["own", "quadratic", "curve", "shrunk"]
ERRORS = {"absolute": "absolute", "relative": "relative_full"}


def variances(fit, error):
    """Each estimate of the persons' error variances. A G study has no shrunk one."""
    arrays, estimator = fit.arrays, ERRORS[error]
    names = {name: f"{name}_csem_{error}" for name in ESTIMATES[2:]}
    return {
        "one SEM": getattr(fit, f"{error}_error_var"),
        "own": arrays[f"error_var_{estimator}"],
        "quadratic": arrays[f"smoothed_error_var_{estimator}"],
        **{name: arrays[column] ** 2 for name, column in names.items() if column in arrays},
    }


def _misses(found, truth):
    """A negative variance counts as a CSEM of 0."""
    return [np.nanmean((np.sqrt(np.maximum(v, 0)) - truth) ** 2) for v in found.values()]


def _relative_rmse(misses):
    single, *others = np.sqrt(np.mean(misses, axis=0))
    return dict(zip(ESTIMATES, others / single, strict=False))


def study(scenario, n_items, n_persons=200, n_tests=60, seed=1):
    """Error type → each estimate's RMSE, over that of one SEM for everybody."""
    rng, misses = np.random.default_rng(seed), {error: [] for error in ERRORS}
    for _ in range(n_tests):
        x, truths = draw_test(rng, scenario, n_persons, n_items)
        with listening(""):
            fit = csem.csem_gt(x, method="full")
            for error, variance in truths.items():
                misses[error].append(_misses(variances(fit, error), np.sqrt(variance / n_items)))
    return {error: _relative_rmse(found) for error, found in misses.items()}


def design_study(name, scores, n_tests=300, seed=1):
    """The same for absolute error in a G study, and how often the quadratic has a gap."""
    csems, misses, gaps = designs.population(name, scores)[-1], [], []
    for data, level in designs.data_sets(name, scores, n_tests, seed):
        with listening(""):
            found = variances(csem.g_study(data, name.partition(",")[0]), "absolute")
        misses.append(_misses(found, csems(level)))
        gaps.append((found["quadratic"] < 0).any())
    return _relative_rmse(misses), np.mean(gaps)


def model_band(scenario, n_items, new_items, n_persons=500, n_tests=200, seed=1):
    """How often it holds the quadratic of all the tests together, at each person's score."""
    rng, fits = np.random.default_rng(seed), []
    items = rng.normal(size=n_items)
    for _ in range(n_tests):
        items = rng.normal(size=n_items) if new_items else items
        x = SCENARIOS[scenario](rng, rng.normal(size=(n_persons, 1)), items)
        with listening(""):
            fits.append(csem.csem_gt(x, error_type="absolute"))
    scores, own = (
        np.concatenate([fit.arrays[name] for fit in fits])
        for name in ("observed_score", "error_var_absolute")
    )
    truth, held = np.polynomial.Polynomial.fit(scores, own, 2), []
    for fit in fits:
        band = fit.band("absolute", "model").assign(n=fit.by_score.group_size.to_numpy()).dropna()
        true = np.sqrt(np.maximum(truth(band.score), 0))
        held.append(np.average(holds(band.lo, true, band.hi), weights=band.n))
    return np.mean(held)


def run():
    rows = []
    for scenario in SCENARIOS:
        found = [study(scenario, j)[error] for j in (5, 20) for error in ERRORS]
        rows.append([scenario, *(" / ".join(map(share, cell.values())) for cell in found)])
    yield Table(["Data", *(f"{j} items, {error}" for j in (5, 20) for error in ERRORS)], rows)
    rows = []
    for name in designs.DESIGNS:
        found = [design_study(name, scores) for scores in ("rubric 1–4", "0/1")]
        cells = (f"{' / '.join(map(share, rmse.values()))} ({share(gap)})" for rmse, gap in found)
        rows.append([name, *cells])
    yield Table(["Design", "rubric 1–4", "0/1"], rows)
    kinds = [(j, new) for new in (False, True) for j in (5, 20)]
    rows = [
        [scenario, *(rate(model_band(scenario, j, new)) for j, new in kinds)]
        for scenario in ("Likert", "symptoms 0–3", "sliders", "Gaussian")
    ]
    yield Table(["Data", *(f"{j} {'new' if new else 'fixed'} items" for j, new in kinds)], rows)
