"""A first call on JAX compiles few programs. Each takes a tenth of a second or more."""

import jax
import numpy as np
import pytest
from support import as_strata, likert, mixed, rubric

import csem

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
