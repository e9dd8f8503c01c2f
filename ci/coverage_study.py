"""The validity study: python ci/coverage_study.py [PART ...]

It simulates the error rate of every default interval and p-value, and prints the tables of
docs/methods/validity.md. A rate outside its range is bold. All parts take about fifty minutes.
"""

import importlib
import os
import sys
from concurrent.futures import ProcessPoolExecutor

PARTS = [
    "csems",
    "methods",
    "estimates",
    "holes",
    "coefficients",
    "irt",
    "rasch",
    "raters",
    "designs",
    "strata",
    "decisions",
    "subscores",
    "groups",
    "change",
    "retest",
    "named",
]


def tables(name):
    return "\n\n".join(map(str, importlib.import_module(f"validity.{name}").run()))


def main(names):
    if unknown := set(names) - set(PARTS):
        sys.exit(f"Unknown part {sorted(unknown)}; choose from {PARTS}.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The parts run side by side already.
    with ProcessPoolExecutor() as pool:
        for name, text in zip(names, pool.map(tables, names), strict=True):
            print(f"### {name}\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
