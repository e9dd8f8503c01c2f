"""A first call on JAX compiles few programs. Each takes a tenth of a second or more."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import as_strata, likert, mixed, rubric

import csem
from csem._backend import compiling, is_traced

pytestmark = pytest.mark.slow


def on_jax(x):
    return jax.device_put(np.asarray(x, np.float32))


def compilations(job):
    seen = []

    def listen(event, *_, **__):
        seen.append(event.endswith("backend_compile_duration"))

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        result = job()
        str(result), result.estimates, result.by_score
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    return sum(seen)


@pytest.mark.parametrize("bootstrap", [None, "item", "exact"])
def test_csem_gt(bootstrap):
    assert 5 < compilations(lambda: csem.csem_gt(on_jax(likert()), bootstrap=bootstrap)) <= 20


STRATA = as_strata(mixed(60))
STUDIES = {
    "crossed": lambda: csem.g_study(on_jax(rubric()), "p x t x r"),
    "bootstrap": lambda: csem.g_study(on_jax(rubric()), "p x t x r", bootstrap="person"),
    "one facet": lambda: csem.g_study(on_jax(likert()), "p x i"),
    "strata": lambda: csem.g_study(
        dict(STRATA) | {"score": on_jax(STRATA.score)}, "p x (i:h)", fixed="h"
    ),
}


@pytest.mark.parametrize("study", STUDIES)
def test_g_study(study):
    assert 5 < compilations(STUDIES[study]) <= 30


def test_a_rasch_fit_with_missing_answers_compiles_little_and_tunes_nothing(monkeypatch):
    x = csem.datasets.simulate_holes(likert(200, 30) - 1, 0.05, rng=1).to_numpy()
    want, jitted, tuned = csem.fit_rasch(x, na_action="available"), compiling.jitted, {}

    def spy(function, **options):
        tuned.setdefault(function, []).append(options.get("tuned", True))
        return jitted(function, **options)

    def fit():
        got = csem.fit_rasch(on_jax(x), na_action="available")
        assert got.loglik == pytest.approx(want.loglik, rel=1e-5)
        return SimpleNamespace(estimates=None, by_score=None)

    monkeypatch.setattr(compiling, "_is_on_gpu", lambda x: not is_traced(x))
    monkeypatch.setattr(compiling, "jitted", spy)
    assert 5 < compilations(fit) <= 45
    in_the_search = [calls for calls in tuned.values() if len(calls) > 10]
    assert in_the_search
    assert not any(calls[0] for calls in in_the_search)
