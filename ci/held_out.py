"""The CSEMs against held-out items: python ci/held_out.py FOLDER

FOLDER has a CSV of persons × items for each data set. This prints the table of
docs/methods/shrunk.md, which names the public data that it was run on. They are not part of this
repository.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from validity.estimates import ERRORS, ESTIMATES, variances
from validity.tables import Table, holds

import csem

LENGTHS, LEAST_HELD_OUT, N_SPLITS = (5, 10, 20), 5, 20


def one_split(x, length, rng):
    """By error type, each estimate's mean squared error, and whether the quadratic has a gap."""
    order = rng.permutation(x.shape[1])
    short, rest = (
        csem.csem_gt(x[:, items], method="full", n_items_d=1) for items in np.split(order, [length])
    )
    for error, estimator in ERRORS.items():
        truth, found = rest.arrays[f"error_var_{estimator}"], variances(short, error)
        losses = {name: np.mean((np.maximum(v, 0) - truth) ** 2) for name, v in found.items()}
        yield {"error": error, "length": length, "gap": (found["quadratic"] < 0).any(), **losses}


def coverage(x, rng, length=10):
    """All the items are the universe, and a test is a draw from it with replacement."""
    truths = {"absolute": x.var(axis=1), "relative": (x - x.mean(axis=0)).var(axis=1)}
    erratic = truths["absolute"] >= np.quantile(truths["absolute"], 0.8)
    for _ in range(N_SPLITS):
        fit = csem.csem_gt(x[:, rng.integers(0, x.shape[1], length)], method="full")
        arrays, band = fit.arrays, csem.true_score_band(fit).arrays
        in_band = holds(band["low"], x.mean(axis=1), band["up"])
        yield {
            f"{t} limits": holds(
                arrays[f"ci_low_{t}"], np.sqrt(v / length), arrays[f"ci_up_{t}"]
            ).mean()
            for t, v in truths.items()
        } | {"band": in_band.mean(), "band, most erratic fifth": in_band[erratic].mean()}


def losses(tables):
    """By error type, length and data set: over the splits, and relative to one SEM for all."""
    rows, rng = [], np.random.default_rng(1)
    for name, x in tables.items():
        for length in (n for n in LENGTHS if x.shape[1] - n >= LEAST_HELD_OUT):
            for _ in range(N_SPLITS):
                rows += [row | {"data": name} for row in one_split(x, length, rng)]
    means = pd.DataFrame(rows).groupby(["error", "length", "data"]).mean()
    return means[ESTIMATES].div(means["one SEM"], axis=0).assign(gap=means["gap"])


def main(folder):
    warnings.simplefilter("ignore", csem.CsemWarning)
    paths, rng = sorted(Path(folder).glob("*.csv")), np.random.default_rng(2)
    tables = {path.stem: pd.read_csv(path).dropna().to_numpy(float) for path in paths}
    found = losses(tables)
    percent = (100 * found.groupby(["error", "length"]).mean()).round().astype(int)
    rows = [[f"{error}, {length}", *row] for (error, length), row in percent.iterrows()]
    print(Table(["Error, items", *ESTIMATES, "fits where the quadratic has a gap"], rows))
    others = found[ESTIMATES[:-1]].assign(**{"one SEM": 1})
    wins = ", ".join(f"{name} in {(found.shrunk < others[name]).sum()}" for name in others)
    print(f"\nOf {len(found)} comparisons, the shrunk CSEM beat {wins}.")
    held = pd.DataFrame([row for x in tables.values() for row in coverage(x, rng)]).mean()
    print("Coverage at ten items:", ", ".join(f"{name} {p:.1%}" for name, p in held.items()))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
