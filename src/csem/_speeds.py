"""How fast the bootstraps run on a device, for `selfcheck`."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csem import datasets
from csem._backend import (
    HOST,
    Array,
    BackendName,
    Place,
    device_generator,
    is_gpu,
    precise,
    to_host,
)
from csem.gt import csem_gt, item_bootstrap_operations

SPEED_PERSONS = 20_000
_ITEMS, _MASSIVE_RESAMPLES = 40, 10_000
_LONG_ENOUGH = 0.25
"""Seconds, beside which the fixed cost of a call is small."""


def _seconds(job: Callable[[], Array]) -> float:
    """The least of three times. The first run compiles."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        to_host(job())
        times.append(time.perf_counter() - start)
    return min(times)


def _bootstrap_seconds(place: Place, n: int, rng: Callable[[], Any], **options: Any) -> float:
    rows = datasets.simulate_binary(min(n, SPEED_PERSONS), _ITEMS, rng=1).to_numpy()
    x = place.floats(np.resize(rows, (n, _ITEMS)))
    return _seconds(lambda: csem_gt(x, rng=rng(), **options).arrays["se_boot_relative_full"])


def _squared(square: Array) -> Array:
    with precise(square):
        return (square @ square)[0, :]


def product_share(place: Place) -> float:
    """The rate of a massive item bootstrap's arithmetic, over that of one large matrix product.

    Both are sized by the device, so that a fast one has enough to do.
    """
    for side in (1024, 2048, 4096, 8192):
        seconds = _seconds(partial(_squared, place.full((side, side), 1.0)))
        if seconds > _LONG_ENOUGH / 4:
            break
    rate, most = 2 * side**3 / seconds, 1_000_000
    operations = partial(item_bootstrap_operations, n_items=_ITEMS, n_resamples=_MASSIVE_RESAMPLES)
    n = int(np.clip(2 * _LONG_ENOUGH * rate / operations(most) * most, 1000, most))
    seconds = _bootstrap_seconds(
        place, n, lambda: 1, bootstrap="item", n_resamples=_MASSIVE_RESAMPLES
    )
    return operations(n) / seconds / rate


def measurements(name: BackendName, place: Place) -> dict[str, Callable[[], float]]:
    """What gives each throughput, in millions of person-replicates a second, and the share."""

    def throughput(bootstrap: str, rng: Callable[[], Any] = lambda: 1) -> float:
        seconds = _bootstrap_seconds(place, SPEED_PERSONS, rng, bootstrap=bootstrap)
        return SPEED_PERSONS * 1000 / seconds / 1e6

    jobs: dict[str, Callable[[], float]] = {
        "throughput": partial(throughput, "item"),
        # Only the host can draw from this bit generator.
        "person_host_draws": partial(throughput, "person", lambda: np.random.PCG64DXSM(1)),
        "product_share": partial(product_share, place),
    }
    if place != HOST:
        on_device = (lambda: 1) if is_gpu(place) else partial(device_generator, name, 1)
        jobs["person_device_draws"] = partial(throughput, "person", on_device)
    return jobs
