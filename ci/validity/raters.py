"""Rater measures ± 1.96 SE, and the limits of the raters' fair averages."""

import numpy as np
from scipy import special

import csem
from validity.tables import Table, holds, listening, rate, share

DESIGNS = {
    "sparse: 200 persons, 2 ratings": (200, 1, 2, 1.0),
    "50 persons, 6 ratings": (50, 3, 2, 1.0),
    "200 persons, 6 ratings": (200, 3, 2, 1.0),
    "100 persons, 16 ratings": (100, 4, 4, 1.0),
    "dense: 60 persons, 40 ratings, SD 2": (60, 5, 8, 2.0),
}


def study(n_persons, n_criteria, each, sd, method, n_tests=150, seed=1):
    """The coverage of measures and of Fair(M), and the share of fits that warn of JML's stretch."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_tests):
        data = csem.datasets.simulate_ratings(
            n_persons, 8, n_criteria, raters_per_person=each, sd=sd, rng=rng
        )
        severity, steps = np.array(data.attrs["Rater"]), data.attrs["thresholds"][0]
        logits = -severity[:, None] * np.arange(5) - np.r_[0, np.cumsum(steps)]
        fair = 1 + special.softmax(logits, axis=1) @ np.arange(5)
        with listening("JML stretches") as warned:
            fit = csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score", method=method)
            t = csem.fair_average_table(fit, facets="Rater", fair_se=True).table.sort_values(
                "level"
            )
        measures = holds(t.measure - 1.96 * t.model_se, severity, t.measure + 1.96 * t.model_se)
        found.append([measures.mean(), holds(t.fair_m_low, fair, t.fair_m_up).mean(), *warned])
    return np.mean(found, axis=0)


def run():
    rows = []
    for name, design in DESIGNS.items():
        (joint, _, warned), (measures, fair, _) = (study(*design, m) for m in ("JML", "MML"))
        note = f" ({share(warned)})" * bool(warned)
        rows.append([name, rate(joint) + note, rate(measures), rate(fair)])
    yield Table(["Ratings by 8 raters", "Measures, JML", "Measures, MML", "Fair(M), MML"], rows)
