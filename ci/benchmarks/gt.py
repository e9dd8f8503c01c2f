"""The main job: the whole call, with `estimates`, `by_score` and `smooth_fits`."""

from functools import partial

import jax
import numpy as np

import csem
from benchmarks.measure import Row, baseline, paired, peak_mib, shown, table

JOBS = [
    ("item bootstrap, 3000 persons", 3000, "item", {}, 50),
    ("person bootstrap, 3000", 3000, "person", {}, 28),
    ("item bootstrap, percentile intervals, 3000", 3000, "item", {"ci_method": "percentile"}, 8),
    ("person bootstrap, 100,000", 100_000, "person", {}, 0.9),
    ("exact bootstrap, 1,000,000", 1_000_000, "exact", {}, 1.1),
]


def job(x, bootstrap, **options):
    fit = csem.csem_gt(x, bootstrap=bootstrap, rng=1, **options)
    return fit.estimates, fit.by_score, fit.smooth_fits


def speed(jobs, backend, convert):
    for name, n, bootstrap, options, target in jobs:
        ours = partial(job, convert(table("0/1", n)), bootstrap, **options)
        seconds, ratio = paired(ours, baseline, 3, 7 if n == 3000 else 1)
        target = target if backend == "NumPy" else None
        yield Row(f"{name}, {backend}", shown(seconds), 1 / ratio, "× faster", at_least=target)


def against_bare_products():
    x, w, out = table("0/1", 3000), np.ones((40, 1000)), np.empty((3000, 1000))
    seconds, ratio = paired(
        partial(job, x, "item"), lambda: [np.matmul(x, w, out=out) for _ in range(3)], 31
    )
    name = "item bootstrap against three bare matrix products"
    return Row(name, shown(seconds), ratio, "× as long")


def growth():
    small, large = table("0/1", 3000), table("0/1", 30_000)
    for bootstrap in ("item", "person"):
        for what, x, n_resamples in (("persons", large, 1000), ("replicates", small, 10_000)):
            bigger = partial(job, x, bootstrap, n_resamples=n_resamples)
            seconds, ratio = paired(bigger, partial(job, small, bootstrap))
            name = f"{bootstrap} bootstrap, ten times the {what}"
            yield Row(name, shown(seconds), ratio, "× as long", at_most=12)


def many_tables():
    x = np.stack(
        [csem.datasets.simulate_likert(200, 10, rng=i).to_numpy(float) for i in range(2000)]
    )
    on_jax, jitted = jax.numpy.asarray(x, "float32"), jax.jit(csem.gt.fit_arrays)
    for name, ours, target in (
        ("`fit_arrays`, NumPy", partial(csem.gt.fit_arrays, x), 0.5),
        ("`fit_arrays`, jitted JAX float32", lambda: jax.block_until_ready(jitted(on_jax)), None),
    ):
        seconds, ratio = paired(ours, baseline, 3, 3)
        yield Row(
            f"2000 tables of 200 × 10: {name}", shown(seconds), ratio, "× baseline", at_most=target
        )
    seconds, ratio = paired(
        lambda: [csem.csem_gt(one).estimates for one in x], baseline, 1, warm_up=False
    )
    yield Row("The same in a loop over `csem_gt`", shown(seconds), ratio, "× baseline")


def memory():
    for n, options in (
        (200_000, "bootstrap='item'"),
        (200_000, "bootstrap='person'"),
        (1000, "bootstrap='item', n_resamples=200_000, ci_method='percentile'"),
    ):
        code = (
            f"import csem; x = csem.datasets.simulate_binary({n}, 40, rng=1)\n"
            f"csem.csem_gt(x, {options}).estimates"
        )
        yield Row(f"{n:,} × 40, `{options}`", "whole process", peak_mib(code), "MiB", at_most=800)


def run():
    yield from speed(JOBS, "NumPy", np.asarray)
    yield from speed(JOBS[:2], "JAX float32", jax.numpy.asarray)
    yield against_bare_products()
    yield from growth()
    yield from many_tables()
    yield from memory()
