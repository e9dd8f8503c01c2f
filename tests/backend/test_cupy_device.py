"""What only the simulated device can count: `pytest -p simulated_cuda --all -k cupy`."""

import inspect
import pickle
import re
import sys
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import (
    BOOTSTRAPS,
    RESULTS,
    ROOT,
    as_strata,
    binary,
    continuous,
    likert,
    mixed,
    results_of,
)

import csem
from csem import _selfcheck
from csem._backend import HOST, Place, block_length, load_backend, require_memory

simulator = sys.modules.get("simulated_cuda")
cupy = sys.modules.get("cupy")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not simulator, reason="no simulated device")]


def counted(function, *args, **options):
    simulator.stats.clear()
    function(*args, **options)
    return simulator.stats.copy()


ANALYSES = {
    "item bca": partial(csem.csem_gt, bootstrap="item", ci_method="bca"),
    "person bca": partial(csem.csem_gt, bootstrap="person", ci_method="bca"),
    "reliability": partial(csem.reliability, ci_method="studentized"),
    "martin_lof": partial(csem.martin_lof, partition=[1, 2] * 3),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_waits_do_not_grow_with_blocks_or_replicates(name):
    x = cupy.asarray(binary(60, 6))
    few, many = (counted(ANALYSES[name], x, n_resamples=r, batch=10, rng=1) for r in (10, 40))
    assert few["d2h"] == many["d2h"] > 0


@pytest.mark.parametrize("name", ANALYSES)
def test_only_a_stream_that_the_device_lacks_is_uploaded(name):
    x = cupy.asarray(binary(60, 6))
    host, seed, cupys = (
        [counted(ANALYSES[name], x, n_resamples=r, rng=make(1))["h2d_bytes"] for r in (10, 50)]
        for make in (np.random.Philox, int, cupy.random.default_rng)
    )
    assert host[1] - host[0] >= 40 * 6
    assert seed[1] == seed[0]
    assert cupys[1] == cupys[0]


@pytest.mark.parametrize("name", BOOTSTRAPS)
def test_under_half_a_byte_crosses_for_each_further_person_and_resample(name):
    few, many = (counted(BOOTSTRAPS[name], cupy.asarray, n_resamples=r, rng=1) for r in (10, 30))
    crossed = sum(many[way] - few[way] for way in ("h2d_bytes", "d2h_bytes"))
    assert crossed < 0.5 * BOOTSTRAPS[name].n_persons * 20


MAIN_TABLES = {
    "g_study": lambda x: csem.g_study(x.reshape(-1, 10, 4), "p x t x r").coefficients,
    "subscores": lambda x: csem.subscores(x, [10] * 4).table,
    "linked": lambda x: csem.subscores(x, [10] * 4, linked=True).table,
    "groups": lambda x: csem.compare_groups(x, np.arange(x.shape[0]) % 5).table,
}


@pytest.mark.parametrize("make", [likert, continuous])
@pytest.mark.parametrize("name", MAIN_TABLES)
def test_under_a_tenth_of_the_input_crosses_for_the_main_table(name, make):
    x = make(4000, 40)
    on_device = cupy.asarray(x)
    simulator.stats.clear()
    got = MAIN_TABLES[name](on_device)
    assert simulator.stats["h2d_bytes"] + simulator.stats["d2h_bytes"] < x.nbytes / 10
    pd.testing.assert_frame_equal(got, MAIN_TABLES[name](x), rtol=1e-8)


def test_a_sparse_design_sends_four_bytes_a_score_for_each_set_of_codes():
    """More scores of the same persons and raters cost their codes, and the scores themselves."""
    sent = []
    for per_person in (20, 40):
        ratings = csem.datasets.simulate_ratings(200, 50, 1, raters_per_person=per_person, rng=1)
        data = dict(ratings) | {"Score": cupy.asarray(ratings.Score, float)}
        sent.append(counted(csem.g_study, data, "Person x Rater", score="Score")["h2d_bytes"])
    assert sent[1] - sent[0] == 200 * 20 * (8 + 2 * 4)


def test_a_many_facet_fit_takes_blocks_for_the_card_and_sums_its_information_there(monkeypatch):
    ratings = csem.datasets.simulate_ratings(1000, 6, 4, rng=1)
    data = dict(ratings) | {"Score": cupy.asarray(ratings.Score)}
    fit = partial(csem.fit_mfrm, data, "Person", ["Rater", "Criterion"], "Score")
    waits = counted(fit)["d2h"]
    monkeypatch.setattr("csem.facets._fit.blocks._MOST_VALUES", 10_000)
    assert counted(fit)["d2h"] == waits
    assert counted(fit, method="MML")["d2h_bytes"] < 2 * data["Score"].nbytes


@pytest.mark.parametrize("flags", [[], ["--device-rng"]])
def test_the_command_draws_on_the_device_and_prints_what_numpy_prints(cli, flags):
    command = "gt", ROOT / "examples/likert.csv", "--bootstrap", "person", "--seed", 1
    uploaded = []
    for n_resamples in (10, 30):
        simulator.stats.clear()
        printed = cli(*command, "--n-resamples", n_resamples, "--backend", "cupy", *flags)
        uploaded.append(simulator.stats["h2d_bytes"])
        assert printed[:2] == (0, cli(*command, "--n-resamples", n_resamples)[1])
    assert uploaded[0] == uploaded[1]


def test_a_cupy_generator_gives_one_result_at_any_batch():
    x = cupy.asarray(likert())
    a, b = (
        csem.reliability(x, n_resamples=50, batch=n, rng=cupy.random.default_rng(1))
        for n in (7, 50)
    )
    np.testing.assert_allclose(a.table, b.table)


@pytest.mark.parametrize("name", _selfcheck.CHECKS)
def test_data_on_the_other_device(name):
    with cupy.cuda.Device(1):
        place = Place.of(cupy.zeros(1))
    got, want = (_selfcheck.CHECKS[name](where) for where in (place, HOST))
    assert _selfcheck._difference(got, want) < 1e-7
    assert cupy.cuda.Device().id == 0


def on_the_other_device(values):
    with cupy.cuda.Device(1):
        return cupy.asarray(values)


def more_results(put):
    holed, long = np.where(binary(seed=2) * binary(seed=3), np.nan, likert()), as_strata(mixed())
    holed[:, :3] = likert()[:, :3]
    strata = {name: column.to_numpy()[1:] for name, column in long.items()}
    resampled = {"n_resamples": 20, "rng": 1}
    return {
        "holes": lambda: csem.csem_gt(put(holed), na_action="available"),
        "person": lambda: csem.csem_gt(
            put(likert()), bootstrap="person", ci_method="bca", keep_replicates=True, **resampled
        ),
        "band of mixed formats": lambda: csem.true_score_band(put(mixed()), strata=[30, 2]),
        "strata with a hole": lambda: csem.g_study(
            strata | {"score": put(strata["score"])},
            "p x (i:h)",
            fixed="h",
            bootstrap="person",
            **resampled,
        ),
        "thetas": lambda: csem.classification_irt(
            put(np.linspace(-1, 1, 12)), 6, theta=put(np.arange(3.0))
        ),
        "scale from a fit": lambda: csem.cssem_polynomial(csem.csem_gt(put(binary())), range(13)),
        "rasch with holes": lambda: csem.fit_rasch(put(holed - 1), na_action="available"),
        "band of a fit": lambda: csem.true_score_band(csem.csem_gt(put(likert()))),
        "rasch reliability": lambda: csem.rel_test(csem.fit_rasch(put(likert() - 1))),
    }


def ways_to_call(method):
    """With its defaults, and with each value of each option that has a list of them."""
    parameters = inspect.signature(method).parameters
    needed = {"estimator": "absolute", "n_items": [3, 9], "sizes": {"i": [3, 9]}}
    given = {name: needed[name] for name, p in parameters.items() if p.default is p.empty}
    yield given
    for name, p in parameters.items():
        values = {"source": ["model"], "band": ["person", "model"], "scale": [False]}.get(name)
        for value in values or re.findall(r"'(\w+)'", str(p.annotation)):
            if value != p.default:
                yield given | {name: value}


def all_that_it_shows(result, folder):
    """Every public attribute and method, the printed forms and the report."""
    from matplotlib import pyplot

    for name in (name for name in dir(result) if not name.startswith("_")):
        member = getattr(result, name)
        for options in ways_to_call(member) if inspect.ismethod(member) else [None]:
            try:
                value = member if options is None else member(**options)
            except csem.DataError as refusal:
                yield f"{name}{options}", str(refusal)
                continue
            text = repr(dict(value) if isinstance(value, Mapping) else value)
            yield f"{name}{options}", value if isinstance(value, pd.DataFrame) else bool(text)
            pyplot.close("all")
    csem.write_report(result, folder / "report.html", replace=True)
    yield "lines", len(str(result).splitlines())
    yield "rows", result._repr_html_().count("<tr>")


@pytest.mark.parametrize("name", RESULTS | more_results(None))
def test_every_table_text_and_plot_of_a_result_on_the_other_device(name, tmp_path):
    got, want = (
        (results_of(put) | more_results(put))[name] for put in (on_the_other_device, np.asarray)
    )
    want = dict(all_that_it_shows(want(), tmp_path))
    for result in (got(), pickle.loads(pickle.dumps(got()))):
        for member, shown in all_that_it_shows(result, tmp_path):
            if isinstance(shown, pd.DataFrame):
                pd.testing.assert_frame_equal(shown, want[member], check_dtype=False, atol=1e-6)
            else:
                assert shown == want[member]
    assert cupy.cuda.Device().id == 0


def test_the_cupy_module_is_a_backend_and_results_pickle_without_it():
    fit = csem.csem_gt(csem.to_backend(likert(), cupy))
    assert isinstance(fit.arrays["csem_absolute"], cupy.ndarray)
    assert b"cupy" not in pickle.dumps(fit)


def test_memory_that_the_pool_caches_is_free():
    place = Place.of(cupy.zeros(1))
    cupy.empty(12 * 2**30, np.uint8)
    try:
        require_memory(place, 2**30, "This", "")
        with pytest.raises(csem.DataError, match=r"32\.0 GiB"):
            require_memory(place, 2**32, "This", "")
    finally:
        cupy.get_default_memory_pool().free_all_blocks()


@pytest.fixture(params=["default", "own"])
def pool(request):
    """CuPy's default pool of memory, or one that the user has made."""
    default = cupy.get_default_memory_pool()
    pool = default if request.param == "default" else cupy.cuda.MemoryPool()
    with cupy.cuda.using_allocator(pool.malloc):
        yield pool
    pool.set_limit(0)


def test_blocks_fit_under_the_limit_of_the_pool(pool):
    x, want = cupy.asarray(likert(3000, 4)), csem.reliability(likert(3000, 4), rng=1)
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + 20 * 2**20)  # All the counts at once would take 24 MB.
    assert block_length(Place.of(x), 3000) < 100
    np.testing.assert_allclose(csem.reliability(x, rng=1).table, want.table)
    long_test = cupy.asarray(likert(3000, 40))
    csem.csem_gt(long_test, bootstrap="person", ci_method="bca", n_resamples=20)
    with pytest.raises(MemoryError, match="`batch=`"):
        csem.reliability(x, rng=1, batch=1000)


def test_the_probe_runs_a_kernel(monkeypatch):
    assert counted(load_backend, "cupy")["launch"] > 0
