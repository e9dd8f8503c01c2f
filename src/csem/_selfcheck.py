"""`selfcheck`: every analysis on this machine's array libraries against NumPy, and their speed."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from csem import datasets
from csem._backend import (
    BACKENDS,
    HOST,
    Array,
    BackendName,
    Place,
    device_generator,
    in_threads,
    is_gpu,
    load_backend,
    precise,
    progress_bar,
    to_host,
)
from csem._backend.arrays import device_names
from csem._calls import UnavailableError, gathering
from csem._calls import options as check
from csem._present import Description, Result, Section
from csem._present.grid import under
from csem.change import reliable_change, retest
from csem.classical import csem_anova, csem_compound_binomial, reliability
from csem.decisions import classification, classification_irt, true_score_band
from csem.designs import g_study
from csem.facets import fair_average_table, fit_mfrm
from csem.groups import compare_groups
from csem.gt import csem_gt, item_bootstrap_operations
from csem.irt import rel_info, rel_test
from csem.profiles import subscores
from csem.rasch import martin_lof
from csem.scoring import fit_irt, score_irt

if TYPE_CHECKING:
    import pandas as pd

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


def _gt(place: Place, **options: Any) -> list[Array]:
    data = place.floats(datasets.simulate_likert(300, 12, rng=1).to_numpy())
    arrays = csem_gt(data, rng=1, n_resamples=200, method="full", **options).arrays
    kinds = ("csem", "smoothed_csem", "se_boot", "ci_up_boot")
    names = "ci_up_relative", "shrunk_csem_absolute", "shrunk_csem_relative"
    return [*(arrays[name] for name in names), *(arrays[f"{kind}_relative_full"] for kind in kinds)]


def _classical(place: Place) -> list[Array]:
    data = place.floats(datasets.simulate_stratified(300, (6, 6), rng=1).to_numpy())
    conversion = datasets.simulate_conversion(12, rng=1)
    return [
        reliability(data, (6, 6), rng=1, n_resamples=200, omega=True).table.to_numpy(),
        csem_compound_binomial(data, (6, 6), conversion).cssem,
        csem_anova(data).csem,
    ]


def _irt(place: Place) -> list[Array]:
    items = place.floats(datasets.simulate_items(12, model="3PL", rng=1).to_numpy())
    return [rel_info(items), rel_test(items).raw.csem]


def _scoring(place: Place) -> list[Array]:
    data = datasets.simulate_partial_credit(400, (16,), n_categories=3, rng=1).to_numpy(float)
    booklets = np.where((np.arange(400)[:, None] + np.arange(16)) % 16 < 4, data, np.nan)
    found = []
    for table, model in ((data[:, :6], "graded"), (booklets, "rasch")):
        fit = fit_irt(x := place.floats(table), model)
        scores = score_irt(x, fit, estimator="WLE", transform=(10, 50), score_range=(20, 80))
        found += [fit.items[["b1", "se_b1"]].to_numpy(), fit.arrays["calibration_se"]]
        found += [scores.arrays[name] for name in ("scale_score", "scale_se", "calibration_se")]
    return found


def _designs(place: Place, design: str, **options: Any) -> list[Array]:
    data = datasets.simulate_design(design, {"p": 60}, rng=1)
    columns = dict(data) | {"score": place.floats(data["score"].to_numpy())}
    fit = g_study(columns, design, bootstrap="person", n_resamples=20, rng=1, **options)
    names = "smoothed_csem_relative_full", "ci_up_absolute", "curve_csem_relative"
    return [fit.coefficients.to_numpy(), *(fit.arrays[name] for name in names)]


def _decisions(place: Place) -> list[Array]:
    data = place.floats(datasets.simulate_likert(300, 12, rng=1).to_numpy())
    steps = {"b1": place.floats([-1, 0, -0.5]), "b2": place.floats([0.5, 1, np.nan])}
    return [
        true_score_band(data, strata=(6, 6)).arrays["up"],
        classification(data, 36, n_resamples=20, rng=1).table.to_numpy()[1],
        classification_irt(steps | {"model": ["graded", "gpcm", "gpcm"]}, 3).table.to_numpy()[1],
    ]


def _scores(place: Place) -> list[Array]:
    first, second = (place.floats(x.to_numpy()) for x in datasets.simulate_retest(300, 12, rng=1))
    gap = {"gap": {"subscale_1": 1.0, "subscale_2": -1.0}}
    profiles = [subscores(first, (6, 6), composites=gap, linked=linked) for linked in (False, True)]
    return [
        *(each.arrays[name] for each in profiles for name in ("shrunk_csem_absolute", "total_up")),
        *(each.table["ci_low_erho2"].to_numpy() for each in profiles),
        compare_groups(first, np.arange(300) % 2).ratios.to_numpy()[:, 1:],
        reliable_change(first, second, stable=True).arrays["rci"],
        retest(first, second, (6, 6)).table.to_numpy(float)[:, 1:],
    ]


def _rasch(place: Place) -> list[Array]:
    data = datasets.simulate_partial_credit(300, (3, 3), n_categories=3, rng=1)
    test = martin_lof(place.floats(data.to_numpy()), [1, 1, 1, 2, 2, 2], n_resamples=20, rng=1)
    # In float32 a rare draw can fall the other way, which the median forgives.
    return [
        test.statistic,
        test.residuals.arrays["expected"],
        np.median(to_host(test.null_statistics)),
    ]


def _facets(place: Place, method: Literal["JML", "MML"]) -> list[Array]:
    data = datasets.simulate_ratings(60, 4, 3, rng=1)
    columns = dict(data) | {"Score": place.floats(data["Score"].to_numpy())}
    fit = fit_mfrm(columns, "Person", ["Rater", "Criterion"], "Score", method=method, n_nodes=21)
    table = fair_average_table(fit).table.sort_values("level")
    return [table[name].to_numpy() for name in ("fair_m", "model_se")]


CHECKS: dict[str, Callable[[Place], list[Array]]] = {
    "G theory, item bootstrap": partial(_gt, bootstrap="item"),
    "G theory, percentile intervals": partial(_gt, bootstrap="item", ci_method="percentile"),
    "G theory, person bootstrap": partial(_gt, bootstrap="person"),
    "G theory, exact bootstrap": partial(_gt, bootstrap="exact"),
    "classical reliability and CSEMs": _classical,
    "G theory, crossed facets": partial(_designs, design="p x i x r"),
    "G theory, strata": partial(_designs, design="p x (i:h)", fixed="h"),
    "bands and classification": _decisions,
    "subscores, groups and change": _scores,
    "IRT": _irt,
    "IRT calibration and scoring": _scoring,
    "Martin-Löf": _rasch,
    "many-facet JML": partial(_facets, method="JML"),
    "many-facet MML": partial(_facets, method="MML"),
}
"""Each runs an analysis in a place and returns the arrays to compare. A new analysis adds one."""
_HEADINGS = {
    **{n: n.title() for n in ("backend", "devices", "analysis", "difference", "tolerance")},
    **under("Speed", throughput="Item", person_host_draws="Host", person_device_draws="Device"),
    **under("Gain", gain="Item", gain_host_draws="Host", gain_device_draws="Device"),
    "product_share": "Share",
    "passed": "Passed",
    "error": "Error",
}


@dataclass(frozen=True, repr=False, eq=False)
class SelfCheck(Result):
    """What `selfcheck` returns.

    Attributes
    ----------
    backends : DataFrame
        By `backend`: its devices, or why it is absent, and the `throughput` of the item bootstrap
        in millions of person-replicates a second; the same for the person bootstrap with draws on
        the host and on the device; and each one's gain over NumPy. `product_share` is the share of
        the device's speed in one large matrix product that a massive item bootstrap reaches.
    table : DataFrame
        backend, analysis, difference (from NumPy in float64, relative to the largest value),
        tolerance, passed and error.
    passed : bool
        Whether every difference is within its tolerance.
    """

    backends: pd.DataFrame
    table: pd.DataFrame
    passed: bool

    def _describe(self) -> Description:
        speed = (
            "Speeds are millions of person-replicates a second: in the item bootstrap, and in the "
            "person bootstrap with draws on the host or the device. Gains are over NumPy here."
        )
        shares = self.backends.reindex(columns=["product_share"])["product_share"].dropna()
        if len(shares):
            reached = " and ".join(f"{share:.0%} on {name}" for name, share in shares.items())
            speed += (
                " A device is fastest at multiplying two large matrices. An item bootstrap with "
                f"10,000 resamples reached this share of that speed: {reached}."
            )
        table = self.table if self.table["error"].any() else self.table.drop(columns="error")
        sections = [
            Section("Backends", self.backends, speed, headings=_HEADINGS),
            Section("Against NumPy in float64", table, headings=_HEADINGS),
        ]
        return Description(f"Self-check: {'passed' if self.passed else 'FAILED'}", [], sections)


def _difference(got: list[Array], want: list[Array]) -> float:
    differences = []
    for a, b in zip(map(to_host, got), map(to_host, want), strict=True):
        gaps = np.where(np.isnan(a) & np.isnan(b), 0, np.abs(a - b))
        differences.append(np.max(gaps) / np.nanmax(np.abs(b)))
    return float(np.max(differences))


@check.public
def selfcheck(backend: BackendName | None = None, *, progress: bool = False) -> SelfCheck:
    """Check that every analysis gives NumPy's results on this machine's other array libraries.

    Run it once on a new GPU. It takes a minute or two. NumPy itself is checked in float32.

    Parameters
    ----------
    backend : {"numpy", "jax", "cupy"}, optional
        By default all that work here.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    SelfCheck
        `passed` tells whether all agree. `table` has each difference, and `backends` the speeds.

    Examples
    --------
    >>> import csem
    >>> csem.selfcheck("numpy").passed
    True
    """
    import pandas as pd

    if backend is not None:
        load_backend(backend)
    backends: dict[str, dict[str, Any]] = {}
    rows, shown = [], check.flag("progress", progress)

    def counted(steps: Iterable[str], label: str) -> Iterable[str]:
        return progress_bar(steps, label if shown else None, unit="step")

    def timed(name: BackendName, place: Place) -> dict[str, float]:
        jobs = measurements(name, place)
        return {job: jobs[job]() for job in counted(jobs, f"Timing {name}")}

    with gathering():  # The doubts are about made-up data.
        expected = {name: CHECKS[name](HOST) for name in counted(CHECKS, "NumPy in float64")}
        for name in BACKENDS:
            try:
                place = Place.chosen(name, None)
            except (ImportError, UnavailableError) as error:
                reason = "not installed" if isinstance(error, ImportError) else "no usable device"
                backends[name] = {"devices": f"absent: {reason}"}
                continue
            backends[name] = {"devices": device_names(place)}
            if backend not in (None, name):
                backends[name] |= timed(name, place) if place == HOST else {}
                continue
            tested = Place.of(np.float32(0)) if place == HOST else place
            # Most of the time goes into compiling, which other threads need not wait for.
            compare = partial(_compare, like=tested.full((1,), 0.0), expected=expected)
            found = in_threads(compare, counted(CHECKS, f"Checking {name}"), len(CHECKS))
            rows += [(f"{name} float{8 * tested.itemsize}", *row) for row in found]
            if not any(row[-1] for row in found):
                backends[name] |= timed(name, place)
    columns = ["backend", "analysis", "difference", "tolerance", "passed", "error"]
    table = pd.DataFrame(rows, columns=columns)
    speeds = ["throughput", "person_host_draws", "person_device_draws"]
    listed = pd.DataFrame(backends.values(), list(backends), ["devices", *speeds])
    on_cpu = listed.loc["numpy", [*speeds[:2], speeds[1]]].to_numpy(float)
    listed[["gain", "gain_host_draws", "gain_device_draws"]] = (listed[speeds] / on_cpu).round(1)
    listed[speeds] = listed[speeds].round()
    listed["product_share"] = [round(b.get("product_share", np.nan), 2) for b in backends.values()]
    return SelfCheck(listed.rename_axis("backend"), table, bool(table["passed"].all()))


def _compare(name: str, like: Array, expected: dict[str, list[Array]]) -> tuple[Any, ...]:
    place = Place.of(like)
    tolerance = 1e-3 if place.itemsize == 4 else 1e-7
    try:
        with precise(like):  # A thread inherits neither the device nor JAX's float64.
            difference = _difference(CHECKS[name](place), expected[name])
    except Exception as error:  # Finding what breaks on this machine is the job.
        return name, np.nan, tolerance, False, f"{type(error).__name__}: {error}"
    return name, difference, tolerance, difference <= tolerance, ""
