"""Dask with CuPy chunks, on every card that there is. The simulated device has two."""

import json
import pickle
import sys
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from support import binary, likert, open_backend

import csem
from csem._backend import to_host

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::csem.CsemWarning")]
X = likert(300)
X[[3, 200], 2] = X[100:104] = np.nan
ITEM = {"bootstrap": "item", "n_resamples": 60, "rng": 1}


@pytest.fixture
def cupy():
    with open_backend("cupy"):
        yield sys.modules["cupy"]


@pytest.fixture
def n_cards(cupy):
    return cupy.cuda.runtime.getDeviceCount()


def spread(cupy, x, rows=(100, 4, 0, 96, 100), columns=1):
    """Chunks that a user has put on the cards, from the last card on."""
    n_cards, grid = cupy.cuda.runtime.getDeviceCount(), []
    for i, block in enumerate(np.split(x, np.cumsum(rows)[:-1]), 1):
        with cupy.cuda.Device(i % n_cards):
            chunks = [cupy.asarray(part) for part in np.array_split(block, columns, axis=-1)]
        meta = cupy.empty((0,) * x.ndim, x.dtype)
        grid.append([da.from_delayed(dask.delayed([c])[0], c.shape, meta=meta) for c in chunks])
    return da.block(grid) if x.ndim == 2 else da.concatenate([row[0] for row in grid])


def cards_and_values(column):
    chunks = dask.compute(*column.to_delayed().ravel())
    return [chunk.device.id for chunk in chunks], np.concatenate(to_host(chunks))


def assert_same(fit, want):
    assert fit.to_dict() == pytest.approx(want.to_dict())
    pd.testing.assert_frame_equal(fit.by_score, want.by_score, rtol=1e-8)
    pd.testing.assert_frame_equal(fit.estimates.compute(), want.estimates, rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"bootstrap": "exact", "reverse": [1], "missing": 5},
        ITEM | {"ci_method": "bca", "na_action": "zero", "scale": (0, 5)},
        ITEM | {"na_action": "available"},
    ],
    ids=range(3),
)
def test_chunks_on_every_card_give_numpys_answer(cupy, options):
    assert_same(csem.csem_gt(spread(cupy, X), **options), csem.csem_gt(X, **options))


def test_columns_stay_on_the_card_of_their_chunk(cupy, n_cards):
    age, options = np.arange(300.0) % 7, ITEM | {"keep_replicates": True}
    lazy_age = spread(cupy, age, (50, 130, 120))
    fit = csem.csem_gt(spread(cupy, X, columns=3), conditioning=lazy_age, **options)
    want = csem.csem_gt(X, conditioning=age, **options)
    band, wanted_band = csem.true_score_band(fit), csem.true_score_band(want)
    pairs = [(fit.arrays[name], want.arrays[name]) for name in ("se_boot_absolute", "group_size")]
    pairs += [(fit.replicates["absolute"], want.replicates["absolute"])]
    for column, wanted in [*pairs, (band.arrays["up"], wanted_band.arrays["up"])]:
        cards, values = cards_and_values(column)
        assert cards == [i % n_cards for i in (1, 4, 5)]  # The others have nobody left.
        np.testing.assert_allclose(values, wanted, atol=1e-12)
    assert str(fit).splitlines()[:4] == str(want).splitlines()[:4]
    pd.testing.assert_frame_equal(band.by_score, wanted_band.by_score)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates, want.estimates)
    assert cupy.cuda.Device().id == 0


def test_the_coefficients(cupy):
    x = binary(300)
    lazy = spread(cupy, x)
    assert float(csem.alpha(lazy).alpha) == pytest.approx(csem.alpha(x).alpha)
    for function in (csem.feldt, csem.omega, csem.kr20, csem.kr21):
        assert float(function(lazy)) == pytest.approx(function(x))


def test_to_backend_deals_the_chunks_to_the_cards(cupy, n_cards):
    frame = dd.from_pandas(pd.DataFrame(X), npartitions=4)
    for data in (frame.to_dask_array(), da.from_array(X, (75, 5))):
        fit = csem.csem_gt(csem.to_backend(data, "cupy"))
        assert_same(fit, csem.csem_gt(X))
        assert cards_and_values(fit.arrays["cov_xim"])[0] == [i % n_cards for i in range(4)]


@pytest.mark.usefixtures("cupy")
def test_a_worker_keeps_to_its_own_card():
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 1}
    with Client(dashboard_address=None, **options):
        fit = csem.csem_gt(csem.to_backend(da.from_array(X, (75, 12)), "cupy"), **ITEM)
        assert_same(fit, csem.csem_gt(X, **ITEM))
        assert cards_and_values(fit.arrays["cov_xim"])[0] == [0] * 4


def test_the_command_on_a_parquet_folder(cupy, cli, monkeypatch, n_cards):
    table = pd.DataFrame(X).add_prefix("q").assign(id=[f"p{i}" for i in range(300)], age=X[:, 0])
    Path("parts").mkdir()
    for i in range(3):
        table[100 * i : 100 * (i + 1)].to_parquet(f"parts/{i}.parquet")
    run = "gt", "parts", "--conditioning", "age", "--bootstrap", "item", "--seed", 1, "--json"
    want = json.loads(cli(*run, "--out", "host", "--no-plots")[1])
    used, scan = set(), csem._data.loading.scan
    monkeypatch.setattr(
        csem._data.loading, "scan", lambda x, batch: used.add(x.device.id) or scan(x, batch)
    )
    code, out, err = cli(*run, "--out", "cards", "--backend", "cupy")
    assert code == 0, err
    assert json.loads(out) == pytest.approx(want)
    assert used == set(range(min(n_cards, 3)))
    for name in ("estimates", "bands"):
        pd.testing.assert_frame_equal(*(pd.read_parquet(f"{o}/{name}") for o in ("cards", "host")))
