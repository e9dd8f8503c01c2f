"""The main job: the whole call, up to the bootstrap SEs of all four estimators."""

from functools import partial

import jax
import numpy as np

import csem
from benchmarks.measure import Row, baseline, in_baselines, paired, peak_mib, shown, table, timed


def job(x, bootstrap, **options):
    fit = csem.csem_gt(x, bootstrap=bootstrap, rng=1, **options)
    return jax.block_until_ready([fit.arrays[f"se_boot_{name}"] for name in fit.estimators])


def speed(kind, backend, convert):
    small, large = convert(table(kind, 3000)), convert(table(kind, 1_000_000))
    for bootstrap, target in (("item", 40), ("person", 12)):
        seconds, ratio = paired(partial(job, small, bootstrap), baseline, 7, 7)
        name = f"{bootstrap} bootstrap, 3000 × 40, R = 1000, {kind}, {backend}"
        yield Row(name, shown(seconds), 1 / ratio, "× faster", at_least=target)
    name = f"exact bootstrap, 1,000,000 × 40, {kind}, {backend}"
    yield in_baselines(name, timed(partial(job, large, "exact"), 3), 0.85)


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
    for backend, convert in (("NumPy", np.asarray), ("JAX float32", jax.numpy.asarray)):
        for kind in ("0/1", "Likert"):
            yield from speed(kind, backend, convert)
    yield against_bare_products()
    yield from growth()
    yield from memory()
