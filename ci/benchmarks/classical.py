"""Classical reliability, against bare NumPy."""

import numpy as np

import csem
from benchmarks.measure import Row, paired, shown, table


def alpha_in_a_loop(x):
    rng, (n, j) = np.random.default_rng(1), x.shape
    resamples = (x[rng.integers(0, n, n)] for _ in range(1000))
    return [j / (j - 1) * (1 - y.var(axis=0).sum() / y.sum(axis=1).var()) for y in resamples]


def run():
    x, conversion = table("0/1", 1_000_000), csem.datasets.simulate_conversion(40, rng=1)
    for name, job, target in (
        ("alpha", lambda: csem.alpha(x), 1.5),
        ("compound binomial", lambda: csem.csem_compound_binomial(x, [14, 13, 13], conversion), 4),
    ):
        seconds, ratio = paired(job, lambda: (x.var(axis=0), x.sum(axis=1).var()))
        name = f"{name}, 1,000,000 × 40, against the item and total variances in NumPy"
        yield Row(name, shown(seconds), ratio, "× as long", at_most=target)
    y = table("0/1", 3000)
    seconds, ratio = paired(lambda: csem.reliability(y, rng=1), lambda: alpha_in_a_loop(y), 9, 7)
    name = "`reliability`, 3000 × 40, R = 1000, against a loop over resampled tables"
    yield Row(name, shown(seconds), 1 / ratio, "× faster", at_least=10)
