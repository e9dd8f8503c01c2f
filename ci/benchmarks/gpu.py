"""Massive jobs with a plain seed, on each library that finds a GPU, beside NumPy.

Times are in float64, from data on the device to one result on the host. The targets are for an
NVIDIA H100 or H200. Without a GPU there is nothing to compare, and the suite is empty.
"""

import os
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import csem
from benchmarks.measure import Row, shown, table, timed
from csem._backend import Place, is_gpu, to_host

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # The libraries share the card.
_SIMULATED_PERSONS = 200_000


def gt(x, column="se_boot_relative_full", **options):
    return to_host(csem.csem_gt(x, rng=1, **options).arrays[column])


def reliability(x, **options):
    return csem.reliability(x, rng=1, n_resamples=2000, **options).table.to_numpy()


def classification(x):
    return csem.classification(x, [20], rng=1).table.select_dtypes("number").to_numpy(float)


def martin_lof(x):
    return to_host(csem.martin_lof(x - 1, [1, 2] * 10, n_resamples=5000, rng=1).null_statistics)


def g_study(x, **options):
    return csem.g_study(x.reshape(-1, 10, 4), "p x t x r", **options).coefficients.to_numpy()


def subscores(x):
    return csem.subscores(x, [10] * 4).table.to_numpy(float)


def groups(x):
    return csem.compare_groups(x, np.arange(x.shape[0]) % 5).table.to_numpy(float)


@cache
def rating_labels(n_persons):
    """Six raters and four criteria for each person, as text."""
    codes = np.indices((n_persons, 6, 4)).reshape(3, -1)
    names = "Person", "Rater", "Criterion"
    return {
        name: np.char.add(name, c.astype(str)).astype(object)
        for name, c in zip(names, codes, strict=True)
    }


def many_facets(x, method):
    data = rating_labels(x.shape[0]) | {"Score": x.reshape(-1)}
    return csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score", method=method).loglik


def calibration(x):
    return csem.fit_irt(x).loglik


class Job(NamedTuple):
    name: str
    run: object
    target: float | None
    n_persons: int
    n_items: int = 40
    kind: str = "Likert"

    def data(self):
        rows = table(self.kind, min(self.n_persons, _SIMULATED_PERSONS), self.n_items)
        return np.resize(rows, (self.n_persons, self.n_items))

    def __str__(self):
        return f"{self.name}, {self.n_persons:,} × {self.n_items}"


person, item = partial(gt, bootstrap="person"), partial(gt, bootstrap="item")
bca = partial(item, column="ci_up_boot_relative_full", ci_method="bca")
ALPHA = Job("`reliability`, R = 2000", reliability, 0.08, 100_000)
JOBS = [
    Job("person bootstrap, R = 2000", partial(person, n_resamples=2000), 0.1, 100_000),
    Job("person bootstrap, R = 10,000", partial(person, n_resamples=10_000), 3, 1_000_000),
    ALPHA,
    Job("with omega, R = 2000", partial(reliability, omega=True), 0.2, 20_000),
    Job("`classification`, R = 1000", classification, 0.25, 100_000, kind="0/1"),
    Job("Martin-Löf, R = 5000", martin_lof, 1, 3000, 20),
    Job("item bootstrap, R = 10,000", partial(item, n_resamples=10_000), 0.15, 1_000_000),
    Job("with BCa limits, R = 2000", partial(bca, n_resamples=2000), 0.1, 100_000),
    Job("exact bootstrap", partial(gt, bootstrap="exact"), 0.2, 10_000_000),
    Job("`g_study` of 10 tasks × 4 raters", g_study, 0.15, 100_000),
    Job("with R = 1000", partial(g_study, bootstrap="person", rng=1), 0.15, 20_000),
    Job("`subscores`, 4 subscales", subscores, 0.2, 1_000_000),
    Job("`compare_groups`, 5 groups", groups, 0.2, 1_000_000),
    Job("`fit_irt`, 2PL", calibration, 0.3, 1_000_000, kind="0/1"),
    Job("`fit_mfrm`, JML", partial(many_facets, method="JML"), None, 20_000, 24),
    Job("`fit_mfrm`, MML", partial(many_facets, method="MML"), None, 20_000, 24),
]


def gpus():
    """By library, the place of float64 arrays on its GPU."""
    places = {}
    with suppress(ImportError, csem.DataError):
        places["CuPy"] = Place.chosen("cupy", None)
    with suppress(ImportError):
        import jax

        jax.config.update("jax_enable_x64", True)
        places["JAX"] = Place.chosen("jax", None)
    with suppress(ImportError):
        import torch

        if torch.cuda.is_available():
            places["PyTorch"] = Place.chosen(torch, "cuda")
    return {name: place for name, place in places.items() if is_gpu(place)}


def alpha_by_vmap(x, n_resamples=2000, batch=25):
    """The bootstrap of alpha as a user would write it in JAX, in batches that fit the memory."""
    import jax

    n, j = x.shape

    def alpha(x, key):
        y = x[jax.random.randint(key, (n,), 0, n)]
        return j / (j - 1) * (1 - y.var(axis=0).sum() / y.sum(axis=1).var())

    alphas = jax.jit(jax.vmap(alpha, (None, 0)))

    def limits():
        keys = jax.random.split(jax.random.key(1), (n_resamples // batch, batch))
        return np.quantile(jax.device_get([alphas(x, some) for some in keys]), [0.025, 0.975])

    return limits


def run():
    if not (places := gpus()):
        return
    for job in JOBS:
        x, results = job.data(), []
        on_cpu = timed(lambda: results.append(job.run(x)), 1, warm_up=False)  # noqa: B023
        if on_cpu < 2:
            on_cpu = timed(partial(job.run, x), 3, warm_up=False)
        yield Row(f"{job}: NumPy", "all cores", on_cpu, "s")
        for name, place in places.items():
            on_gpu = partial(job.run, place.floats(x))
            np.testing.assert_allclose(on_gpu(), results[0], rtol=1e-6, atol=1e-9)
            seconds = timed(on_gpu, warm_up=False)
            target = None if name == "PyTorch" else job.target
            gain = f"{on_cpu / seconds:.3g} × NumPy's speed"
            yield Row(f"{job}: {name}", gain, seconds, "s", at_most=target, threads="GPU")
            if job is ALPHA and name == "JAX":
                by_hand = timed(alpha_by_vmap(place.floats(x)))
                yield Row(
                    "the same against `vmap`",
                    shown(by_hand),
                    by_hand / seconds,
                    "× faster",
                    threads="GPU",
                )
