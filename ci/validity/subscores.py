"""Do the bands of composites and differences cover, and the limits of the overall results?"""

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, holds, quietly, rate

KINDS = ["0/1", "Likert", "symptoms 0–3", "three categories", "sliders", "lognormal"]
COMPOSITES = {
    "sum": {"subscale_1": 2, "subscale_2": 1, "subscale_3": 1},
    "gap": {"subscale_1": 1, "subscale_2": -1},
}
WEIGHTS = np.array([[2, 1, 1], [1, -1, 0]]).T
UNIVERSE = 1000


def responses(rng, kind, n_persons, items, linked):
    """(person, subscale, item). The traits correlate at 0.7. Linked items share a part of their
    difficulty, and of each person's leaning to them.
    """
    traits = 0.7**0.5 * rng.normal(size=(n_persons, 1)) + 0.3**0.5 * rng.normal(size=(n_persons, 3))
    leaning = 0.6 * rng.normal(size=(n_persons, items.shape[1])) if linked else 0
    items = (items + items[:1]) / 2 if linked else items
    return np.stack([SCENARIOS[kind](rng, traits[:, [h]] + leaning, items[h]) for h in range(3)], 1)


@quietly()
def analysed(x, **options):
    return csem.subscores(x.reshape(len(x), -1), [x.shape[2]] * 3, **options)


def bands(kind, n_items, linked, n_tests=100, seed=1):
    """(sum, gap; everybody, lowest fifth, highest fifth). Each test has new items."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_tests):
        x = responses(rng, kind, 200, rng.normal(size=(3, n_items + UNIVERSE)), linked)
        true = n_items * x[..., n_items:].mean(axis=2) @ WEIGHTS
        arrays = analysed(x[..., :n_items], composites=COMPOSITES, linked=linked).arrays
        covered = holds(arrays["total_low"][:, -2:], true, arrays["total_up"][:, -2:])
        covered = np.take_along_axis(covered, true.argsort(axis=0), axis=0)
        found.append([rows.mean(axis=0) for rows in (covered, covered[:40], covered[-40:])])
    return np.mean(found, axis=0).T


def overall(kind, n_persons, linked=False, missing=0.0, n_tests=300, seed=1):
    """Coverage for Eρ², the SEM, the added value and the correlations, over the subscales."""
    rng, found = np.random.default_rng(seed), []
    population = responses(rng, kind, 200_000, np.tile(np.linspace(-1, 1, 8), (3, 1)), linked)
    population[rng.random(population.shape) < missing] = np.nan
    options = {"linked": linked, "na_action": "available" if missing else "listwise"}
    true = analysed(population, **options)
    for _ in range(n_tests):
        got = analysed(population[rng.integers(0, len(population), n_persons)], **options)
        table, pairs = got.table[:3], got.correlations
        found.append(
            [
                holds(table[f"ci_low_{name}"], true.table[name][:3], table[f"ci_up_{name}"])
                for name in ("erho2", "relative_sem", "value_added")
            ]
            + [holds(pairs.ci_low, true.correlations.disattenuated, pairs.ci_up)]
        )
    return np.mean(found, axis=(0, 2))


def run():
    tests = {"8 items": (8, False), "20 items": (20, False), "8 linked": (8, True)}
    rows = []
    for kind in KINDS:
        found = [bands(kind, *test) for test in tests.values()]
        rows.append([kind, *(" / ".join(map(rate, f[score])) for score in (0, 1) for f in found)])
    yield Table(["Data", *(f"{s}, {t}" for s in ("2:1:1", "difference") for t in tests)], rows)
    samples = {
        "100 persons": (100,),
        "500 persons": (500,),
        "200, linked": (200, True),
        "200, 15% missing": (200, False, 0.15),
    }
    rows = [
        [kind, *(" / ".join(map(rate, overall(kind, *sample))) for sample in samples.values())]
        for kind in KINDS
    ]
    yield Table(["Data", *samples], rows)
