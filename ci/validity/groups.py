"""Do a group's limits cover, and how often is a group wrongly called more or less precise?"""

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, holds, quietly, rate, share

KINDS = ["0/1", "Likert", "symptoms 0–3", "three categories", "sliders", "unequal variances"]
NAMES = "erho2", "phi", "relative_sem", "absolute_sem"
ITEMS, SIZE = np.linspace(-1, 1, 10), 200_000
AT_MOST_5 = 0.0, 0.05


def populations(rng, kind, apart, noise=0.0):
    """The first lies `apart` SDs lower, and its persons lean to some items by `noise`."""
    lower = rng.normal(-apart, 1, (SIZE, 1))
    lower = lower + noise * rng.normal(size=(SIZE, len(ITEMS))) if noise else lower
    return [SCENARIOS[kind](rng, persons, ITEMS) for persons in (lower, rng.normal(size=(SIZE, 1)))]


def compared(a, b):
    return csem.compare_groups(np.r_[a, b], np.repeat(["a", "b"], [len(a), len(b)]), reference="b")


@quietly()
def study(kind, n_persons, apart, noise=0.0, n_tests=400, seed=1):
    """Group a's coverage for `NAMES` and the ratio, and how often it is called different."""
    rng, found = np.random.default_rng(seed), []
    a, b = populations(rng, kind, apart, noise)
    true = compared(a, b)
    for _ in range(n_tests):
        got = compared(a[rng.integers(0, SIZE, n_persons)], b[rng.integers(0, SIZE, n_persons)])
        own, ratio = got.table.loc["a"], got.ratios.loc["a"]
        covers = [holds(own[f"ci_low_{n}"], true.table[n]["a"], own[f"ci_up_{n}"]) for n in NAMES]
        covers.append(holds(ratio.ci_low, true.ratios.ratio["a"], ratio.ci_up))
        given = np.isfinite(ratio.ratio)
        called = "precise in group" in " ".join(str(got).split())
        found.append([*covers[:-1], covers[-1] if given else np.nan, called])
    return np.ma.masked_invalid(found).mean(axis=0).filled(np.nan)


def run():
    sizes, rows, ratios = (30, 100, 500), [], []
    for kind in KINDS:
        alike = [study(kind, n, 0.0) for n in sizes]
        rows.append([kind, *(" / ".join(map(rate, found[:4])) for found in alike)])
        apart = [study(kind, n, 1.0) for n in (100, 2000)]
        cells = [
            "–" if np.isnan(found[4]) else f"{rate(found[4])} / {rate(found[5], AT_MOST_5)}"
            for found in (*alike, *apart)
        ]
        noisy = study(kind, 500, 0.0, 0.8)
        ratios.append([kind, *cells, f"{rate(noisy[4])} / {share(noisy[5])}"])
    yield Table(["Data", *(f"{n} persons" for n in sizes)], rows)
    apart = [f"1 SD apart, {n}" for n in (100, 2000)]
    yield Table(["Data", *(f"alike, {n}" for n in sizes), *apart, "noisier, 500"], ratios)
