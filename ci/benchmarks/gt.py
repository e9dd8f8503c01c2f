"""The main job: the whole call, with `estimates`, `by_score` and `smooth_fits`."""

from functools import partial

import jax
import numpy as np

import csem
from benchmarks.measure import Row, baseline, paired, peak_mib, shown, table
from csem.gt import item_bootstrap_operations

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


def fixed_cost_and_bca():
    small = table("Likert", 200, 10)
    for name, ours, repeats, target in (
        ("200 × 10, with `estimates`", lambda: csem.csem_gt(small).estimates, 101, 0.003),
        ("its floor: `fit_arrays`, no checks", partial(csem.gt.fit_arrays, small), 101, None),
        ("BCa limits, 3000", partial(job, table("0/1", 3000), "item", ci_method="bca"), 5, 0.18),
    ):
        seconds, ratio = paired(ours, baseline, 3, repeats)
        yield Row(name, shown(seconds), ratio, "× baseline", at_most=target)


def massive():
    n, j, r, side = 100_000, 40, 10_000, 4000
    ours, square = partial(job, table("0/1", n), "item", n_resamples=r), np.ones((side, side))
    seconds, ratio = paired(ours, lambda: square @ square, 5)
    share = 100 * item_bootstrap_operations(n, j, r) / (2 * side**3) / ratio
    name = "item bootstrap, 100,000 persons, 10,000 resamples"
    return Row(name, shown(seconds), share, "% of the rate of one large product", at_least=75)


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
    for n, j, options, most in (
        (200_000, 40, "bootstrap='item'", 800),
        (200_000, 40, "bootstrap='person'", 800),
        (1000, 40, "bootstrap='item', n_resamples=200_000, ci_method='percentile'", 800),
        (100, 14_000, "bootstrap='item'", 400),
    ):
        code = (
            f"import csem; x = csem.datasets.simulate_binary({n}, {j}, rng=1)\n"
            f"csem.csem_gt(x, {options}).estimates"
        )
        name = f"{n:,} × {j:,}, `{options}`"
        yield Row(name, "whole process", peak_mib(code), "MiB", at_most=most)


def run():
    yield from speed(JOBS, "NumPy", np.asarray)
    yield from speed(JOBS[:2], "JAX float32", jax.numpy.asarray)
    yield from fixed_cost_and_bca()
    yield massive()
    yield against_bare_products()
    yield from growth()
    yield from many_tables()
    yield from memory()
