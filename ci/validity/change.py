"""How often is a person who has not changed flagged, and how often one who has?"""

import numpy as np

import csem
from validity.responses import SCENARIOS
from validity.tables import Table, quietly, rate, share

KINDS = {
    "0/1": 20,
    "0/1, easy": 20,
    "Likert": 10,
    "symptoms 0–3": 9,
    "three categories": 6,
    "sliders": 5,
    "lognormal": 10,
    "mixed formats": 20,
}
"""With their numbers of items."""
AT_MOST_8 = 0.0, 0.08
JUDGED = 300


def jacobson_truax(first, second, n_stable):
    """With the stable persons' retest correlation, and one SEM for everybody."""
    a, b = np.nanmean(first, axis=1), np.nanmean(second, axis=1)
    r = np.corrcoef(a[:n_stable], b[:n_stable])[0, 1]
    return np.abs(b - a) > 1.96 * a[:n_stable].std(ddof=1) * np.sqrt(2 * (1 - r))


@quietly()
def study(kind, day_sd, n_stable, change=0.0, missing=0.0, n_tests=200, seed=1):
    """(ours, Jacobson and Truax's; everybody, lowest fifth, highest fifth): the shares flagged.

    Only the persons outside the stable sample count. All keep their leaning to some items.
    """
    rng, found, n, j = np.random.default_rng(seed), [], JUDGED + n_stable, KINDS[kind]
    stable = np.arange(n) < n_stable
    for _ in range(n_tests):
        trait, items = rng.normal(size=n), rng.normal(size=j)
        lasting = trait[:, None] + 0.7 * rng.normal(size=(n, j))
        first, second = (
            SCENARIOS[kind](rng, lasting + (moved + day_sd * rng.normal(size=n))[:, None], items)
            for moved in (0, change * ~stable)
        )
        for x in (first, second):
            x[:, 2:][rng.random((n, j - 2)) < missing] = np.nan
        result = csem.reliable_change(first, second, stable=stable if n_stable else None)
        flags = np.c_[result.arrays["direction"] != 0, jacobson_truax(first, second, n_stable or n)]
        flags = flags[n_stable:][trait[n_stable:].argsort()]
        found.append([rows.mean(axis=0) for rows in (flags, flags[:60], flags[-60:])])
    return np.mean(found, axis=0).T


def run():
    def shown(rates):
        return " / ".join(rate(value, AT_MOST_8) for value in rates)

    rows = []
    for kind, n_items in KINDS.items():
        ours, theirs = study(kind, 0.3, 100)
        others = study(kind, 0.3, 30, missing=0.15), study(kind, 0.0, 0), study(kind, 0.3, 0)
        found = " / ".join(map(share, study(kind, 0.3, 100, change=-1.0)[:, 0]))
        cells = [shown(ours), shown(theirs), *(shown(rates[0]) for rates in others), found]
        rows.append([f"{kind}, {n_items} items", *cells])
    header = [
        "100 stable",
        "Jacobson–Truax",
        "30 stable, 15% missing",
        "none stable, no day effect",
        "none stable",
        "a fall found",
    ]
    yield Table(["Data", *header], rows)
