"""Timing, peak memory, and the baseline against which times are stated."""

import functools
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field

import numpy as np

import csem
from csem._backend import n_threads

HEADER = "| Job | Threads | Measured | Result | Target |\n|---|---|---|---|---|"


@dataclass
class Row:
    job: str
    measured: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    threads: int | str = field(default_factory=n_threads)

    @property
    def met(self):
        return (self.at_least or 0) <= self.value <= (self.at_most or np.inf)

    def __str__(self):
        target = f"≥ {self.at_least}" if self.at_least else ""
        target += f"≤ {self.at_most}" if self.at_most else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        missed = "" if self.met else " **missed**"
        cells = self.job, self.threads, self.measured, f"{value} {self.unit}", target + missed
        return f"| {' | '.join(map(str, cells))} |"


def shown(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def timed(job, repeats=5, warm_up=True):
    """The median time. The first call is not counted: it compiles, and it fills the caches."""
    times = []
    for _ in range(repeats + warm_up):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times[warm_up:])


def paired(job, other, rounds=9, repeats=1, warm_up=True):
    """The job's time, and the median of its ratios to the other's.

    The two take turns, so that a machine whose speed drifts slows both alike. A short job runs
    `repeats` times in each turn.
    """
    if warm_up:
        job(), other()
    times = [(timed(job, repeats, False), timed(other, 1, False)) for _ in range(rounds)]
    return statistics.median(a for a, _ in times), statistics.median(a / b for a, b in times)


def peak_mib(code):
    """The peak resident memory of a fresh Python process that runs `code`, imports included."""
    # VmHWM starts afresh in a new program, whereas ru_maxrss inherits the parent's peak.
    report = "print([l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l][0])"
    output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", f"{code}\n{report}"])
    return int(output.split()[-1]) / 1024


def table(kind, n_persons, n_items=40):
    simulate = getattr(csem.datasets, f"simulate_{'binary' if kind == '0/1' else kind.lower()}")
    return np.ascontiguousarray(simulate(n_persons, n_items, rng=1), dtype=float)


def literal_bootstrap(x, n_resamples=1000):
    """The method as written: a loop over persons that gathers an (R, J) resample for each."""
    rng, (n, j) = np.random.default_rng(1), x.shape
    b = x.mean(axis=0) - x.mean()
    weights = [(1, 0), ((n + 1) / (n - 1), 2 * n / (n - 1)), (1, 2), (1, 0)]
    variances = np.empty((n, 4))
    for p in range(n):
        indices = rng.integers(0, j, size=(n_resamples, j))
        u, effects = x[p][indices], b[indices]
        u = u - u.mean(axis=1, keepdims=True)
        s2, c = (u * u).sum(axis=1) / (j - 1), (u * effects).sum(axis=1) / (j - 1)
        variances[p] = [np.var((a * s2 - g * c) / j, ddof=1) for a, g in weights]
    return variances


baseline = functools.partial(literal_bootstrap, table("0/1", 3000))


def in_baselines(job, seconds, at_most=None):
    """The baseline runs right after the job, since the machine's speed may drift."""
    ratio = seconds / timed(baseline, 1, warm_up=False)
    return Row(job, shown(seconds), ratio, "× baseline", at_most=at_most)
