"""Measure speed and memory: python ci/benchmark.py [SUITE ...]

Every figure is a ratio of two times taken in this run, or a peak of memory. The output says
which targets are missed; docs/performance.md takes its figures from it.
"""

import importlib
import os
import platform
import sys
import warnings

import numpy as np
from benchmarks.measure import HEADER, baseline, timed

SUITES = [
    "gt",
    "threads",
    "holes",
    "files",
    "designs",
    "classical",
    "scores",
    "irt",
    "rasch",
    "facets",
    "wide",
    "scale",
    "gpu",
]


def main(names):
    if unknown := set(names) - set(SUITES):
        sys.exit(f"Unknown suite {sorted(unknown)}; choose from {SUITES}.")
    warnings.simplefilter("ignore")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    print(f"Baseline: {timed(baseline, 3, warm_up=False):.2f} s")
    missed = 0
    for name in names or SUITES:
        print(f"\n### {name}\n\n{HEADER}")
        for row in importlib.import_module(f"benchmarks.{name}").run():
            print(row, flush=True)
            missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
