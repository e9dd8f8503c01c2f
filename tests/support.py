"""The backends that numerical tests run on, and comparisons that know their precision."""

import os
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import csem
from csem._backend import Place, load_backend, namespace, to_host

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
BACKENDS = ["numpy", "jax32", "jax64", "strict", "torch", "cupy"]
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals, FIFOs or links")
SINGLE_TOLERANCE = 1e-3
"""The float32 contract, relative to the largest value compared."""


@dataclass
class Backend:
    name: str
    xp: Any
    dtype: Any
    device: Any = None

    @property
    def single(self):
        return self.dtype == self.xp.float32

    def array(self, values):
        return self.xp.asarray(
            np.asarray(values, dtype=float), dtype=self.dtype, device=self.device
        )

    def holds(self, x):
        """Whether `x` is of this backend's library, device and float type."""
        example = self.array([0])
        same_type = x.dtype == self.dtype or not self.xp.isdtype(x.dtype, "real floating")
        return namespace(x) is namespace(example) and x.device == example.device and same_type

    def close(self, got, want, rtol=1e-9, atol=1e-11):
        got, want = np.asarray(to_host(got), float), np.asarray(to_host(want), float)
        if self.single:
            size = np.abs(want[np.isfinite(want)]).max(initial=0)
            atol = max(atol, 1e-7, SINGLE_TOLERANCE * size)
        assert got.shape == want.shape or want.ndim == 0
        np.testing.assert_allclose(got, want, rtol=rtol, atol=atol)


@contextmanager
def open_backend(name):
    if name == "numpy":
        yield Backend(name, np, np.float64)
    elif name == "strict":
        import array_api_strict as xp

        with xp.ArrayAPIStrictFlags(api_version="2024.12"):
            yield Backend(name, xp, xp.float64, xp.Device("device1"))
    elif name == "torch":
        torch = pytest.importorskip("torch")
        xp = namespace(torch.zeros(1))
        yield Backend(name, xp, xp.float64, "cuda" if torch.cuda.is_available() else None)
    elif name == "cupy":
        try:
            xp = load_backend("cupy")
        except (ImportError, csem.DataError) as error:
            pytest.skip(str(error))
        yield Backend(name, xp, xp.float64)
    else:
        import jax

        with jax.enable_x64(name == "jax64"):
            yield Backend(
                name, jax.numpy, jax.numpy.float64 if name == "jax64" else jax.numpy.float32
            )


def binary(n=60, j=12, seed=1):
    return csem.datasets.simulate_binary(n, j, rng=seed).to_numpy(float, copy=True)


def likert(n=60, j=12, seed=1):
    return csem.datasets.simulate_likert(n, j, rng=seed).to_numpy(float, copy=True)


def continuous(n=60, j=12, seed=1):
    return csem.datasets.simulate_continuous(n, j, rng=seed).to_numpy(float, copy=True)


def mixed(n=200, n_choice=30, n_essays=2, top=10, seed=1):
    """0/1 items, and then essays scored 0 to `top`."""
    rng = np.random.default_rng(seed)
    level = rng.normal(size=(n, 1))
    choice = 1.2 * (level - rng.normal(size=n_choice)) > rng.logistic(size=(n, n_choice))
    essays = level + rng.normal(0, 0.4, n_essays) + rng.normal(0, 0.8, (n, n_essays))
    return np.c_[choice, np.clip(np.rint(top * (0.5 + 0.18 * essays)), 0, top)]


def as_strata(x):
    """A table of `mixed` as a long one."""
    p, i = np.indices(x.shape).reshape(2, -1)
    h = np.where(np.nanmax(x, axis=0) > 1, "essay", "choice")
    return pd.DataFrame({"p": p, "i": i, "h": h[i], "score": x.ravel()})


def rubric(n=30, tasks=3, raters=2, top=4, seed=1):
    """Persons × tasks × raters from 1 to `top`, with interactions that often come out negative."""
    rng = np.random.default_rng(seed)
    sds = {(n, 1, 1): 0.7, (1, tasks, 1): 0.25, (1, 1, raters): 0.3, (n, tasks, 1): 0.25}
    sds |= {(n, 1, raters): 0.12, (1, tasks, raters): 0.1, (n, tasks, raters): 0.45}
    return np.clip(
        np.rint((top + 1) / 2 + sum(rng.normal(0, sd, s) for s, sd in sds.items())), 1, top
    )


def _mfrm(put):
    columns = {
        name: c.to_numpy(object if name != "Score" else int)
        for name, c in csem.datasets.simulate_ratings(30, 3, 2, rng=1).items()
    }
    columns["Score"] = put(columns["Score"])
    return csem.fit_mfrm(columns, "Person", ["Rater", "Criterion"], "Score", method="MML")


def _occasions(put):
    return [put(x.to_numpy(float)) for x in csem.datasets.simulate_retest(60, rng=1)]


_SCALE = [1, 1, 2, 4, 5, 6, 7, 8, 9, 10, 12, 14, 17]


def results_of(put):
    """`put` takes the data to their backend."""
    return {
        "csem_gt": lambda: csem.csem_gt(put(likert()), bootstrap="item", rng=1, cutpoint=3),
        "alpha": lambda: csem.alpha(put(likert())),
        "reliability": lambda: csem.reliability(put(binary()), rng=1),
        "csem_binomial": lambda: csem.csem_binomial(12, _SCALE),
        "csem_anova": lambda: csem.csem_anova(put(binary())),
        "csem_compound_binomial": lambda: csem.csem_compound_binomial(
            put(binary()), [6, 6], _SCALE
        ),
        "cssem_polynomial": lambda: csem.cssem_polynomial(csem.csem_lord(12), _SCALE),
        "compare_csem": lambda: csem.compare_csem(put(binary()), conversion=_SCALE),
        "normal_quadra": lambda: csem.normal_quadra(5, 2),
        "rel_test": lambda: csem.rel_test(put(np.linspace(-1, 1, 12)), _SCALE),
        "fit_rasch": lambda: csem.fit_rasch(put(binary())),
        "martin_lof_residuals": lambda: csem.martin_lof_residuals(put(binary()), [1, 2] * 6),
        "martin_lof": lambda: csem.martin_lof(put(binary()), [1, 2] * 6, n_resamples=20, rng=1),
        "g_study": lambda: csem.g_study(
            put(likert().reshape(60, 4, 3)), "p x i x r", bootstrap="person", n_resamples=20, rng=1
        ),
        "g_study_strata": lambda: csem.g_study(
            put(likert().reshape(60, 4, 3)), "p x (i:h)", fixed="h"
        ),
        "true_score_band": lambda: csem.true_score_band(csem.csem_gt(put(binary())), _SCALE),
        "classification": lambda: csem.classification(put(binary(300)), 6, n_resamples=20, rng=1),
        "classification_irt": lambda: csem.classification_irt(
            csem.fit_rasch(put(binary())), [4, 8]
        ),
        "subscores": lambda: csem.subscores(
            put(likert()), [6, 6], composites={"gap": {"subscale_1": 1, "subscale_2": -1}}
        ),
        "compare_groups": lambda: csem.compare_groups(put(likert(120)), [1, 2] * 60, cuts=36),
        "reliable_change": lambda: csem.reliable_change(*_occasions(put), stable=True),
        "retest": lambda: csem.retest(*_occasions(put), [4, 6]),
        "change_subscales": lambda: csem.reliable_change(
            *_occasions(put), stable=np.arange(60) < 40, subscales=[4, 6]
        ),
        "change_totals": lambda: csem.reliable_change(
            put(np.array([14.0, 9.0])), put(np.array([4.0, 11.0])), reliability=0.84, sd=6.1
        ),
        "fit_irt": lambda: csem.fit_irt(put(mixed(300, 6, 2, 3)), {0: "3pl", 6: "graded"}),
        "score_irt": lambda: csem.score_irt(
            put(likert(200, 6)), csem.fit_irt(put(likert(200, 6))), transform=(10, 50)
        ),
        "empirical_reliability": lambda: csem.empirical_reliability(
            csem.fit_rasch(put(binary(200))), groups=[1, 2] * 100, cuts=0, levels=["fail", "pass"]
        ),
        "g_study_icc": lambda: csem.g_study(put(likert(60, 4)), "p x r"),
        "fit_mfrm": lambda: _mfrm(put),
        "fair_average_table": lambda: csem.fair_average_table(_mfrm(put), fair_se=True),
    }


RESULTS = results_of(np.asarray)
"""One of each kind of result."""


@dataclass
class Bootstrap:
    """An analysis that draws, as a function of what takes its data to a backend."""

    analysis: Any
    data: Any
    numbers: str
    options: dict

    @property
    def n_persons(self):
        return len(self.data)

    def __call__(self, put, **more):
        found = getattr(self.analysis(put(self.data), **self.options | more), self.numbers)
        return found.select_dtypes("number") if isinstance(found, pd.DataFrame) else to_host(found)


def _bootstraps():
    x, right, missing = likert(400, 6), binary(400, 6), {"na_action": "available"}
    holed = csem.datasets.simulate_holes(x, 0.1, rng=1).to_numpy()
    sizes = np.bincount(right.sum(axis=1).astype(int))

    def gt(data, bootstrap, **options):
        return Bootstrap(csem.csem_gt, data, "estimates", {"bootstrap": bootstrap, **options})

    def reliability(data, **options):
        return Bootstrap(csem.reliability, data, "table", options)

    def g_study(data, design, **options):
        options |= {"design": design, "bootstrap": "person"}
        return Bootstrap(csem.g_study, data, "coefficients", options)

    def by_total(totals, **options):
        """The distinct totals, with how many persons have each."""
        scores = Place.of(totals).arange(7)
        return csem.classification(scores, 3, counts=sizes, score_range=(0, 6), **options)

    return {
        "item": gt(x, "item"),
        "item bca": gt(right, "item", ci_method="bca"),
        "item, missing answers": gt(holed, "item", **missing),
        "person": gt(x, "person"),
        "person bca, continuous": gt(continuous(400, 6), "person", ci_method="bca"),
        "reliability": reliability(right, ci_method="studentized"),
        "omega": reliability(x, omega=True),
        "reliability, missing answers": reliability(holed, **missing),
        "classification": Bootstrap(csem.classification, right, "table", {"cuts": 3}),
        "classification by total": Bootstrap(by_total, right, "table", {"reliability": 0.6}),
        "g_study": g_study(rubric(2000), "p x t x r"),
        "g_study, strata": g_study(likert(2000, 6).reshape(-1, 3, 2), "p x (i:h)", fixed="h"),
        "martin_lof": Bootstrap(
            csem.martin_lof, right, "null_statistics", {"partition": [1, 2] * 3}
        ),
    }


BOOTSTRAPS = _bootstraps()

EXAMPLE_FILES = _VOCABULARY, _CONVERSION, _ITEMS, _LIKERT, _RATINGS, _QUESTIONNAIRE, _TRIAL = [
    ROOT / "examples" / f"{name}.csv"
    for name in ("vocabulary", "conversion", "items", "likert", "ratings", "questionnaire", "trial")
]
_EXAM, _SCORED = (ROOT / "examples" / f"{name}.csv" for name in ("exam", "scored"))
_CHAPTER = ["--by", "sex", "--cuts", "450,475", "--levels", "Basic,Proficient,Advanced"]
_FACETS = ["--person", "Person", "--facets", "Rater,Criterion", "--score", "Score"]
_PARTITION = ["--partition", "item01-item03,item04-item06"]
EXAMPLE_COMMANDS = {
    "gt": [_LIKERT, "--bootstrap", "item", "--n-resamples", 20, "--keep-replicates"],
    "g-study": [_RATINGS, "--design", "Person x Rater x Criterion"],
    "classify": [_VOCABULARY, "--cuts", "20,30", "--n-resamples", 20],
    "subscores": [_QUESTIONNAIRE, "--subscales", "mood=q1-q7; sleep=q8-q12"],
    "groups": [_QUESTIONNAIRE, "--by", "site", "--cuts", 20],
    "change": [_TRIAL, "--first", "pre_*", "--second", "post_*", "--stable", "control"],
    "retest": [_TRIAL, "--first", "pre_*", "--second", "post_*", "--stable", "control"],
    "reliability": [_VOCABULARY, "--strata", "item01-item10; item11-item40"],
    "compare": [_VOCABULARY, "--conversion", _CONVERSION, "--strata", "10,30"],
    "calibrate": [_EXAM, "--items", "mc1-mc6,essay1", "--transform", 25, 460, *_CHAPTER],
    "score": [_VOCABULARY, "--parameters", _ITEMS, "--scaling", 1.702],
    "empirical": [_SCORED, "--score", "ss", "--se", "ss_se", *_CHAPTER],
    "irt": [_ITEMS, "--conversion", _CONVERSION],
    "rasch": [_LIKERT, "--lowest", 1],
    "martin-lof": [_LIKERT, "--lowest", 1, *_PARTITION, "--n-resamples", 20],
    "fair-average": [_RATINGS, *_FACETS, "--method", "mml", "--fair-se"],
}
"""The arguments of one run of each analysis."""
