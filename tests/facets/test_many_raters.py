"""The sparse solver against the dense one, and sizes that only it can take."""

import numpy as np
import pandas as pd
import pytest

import csem
from csem import CsemWarning, DataError
from csem.facets._fit import curvature


def ratings(n_raters, chained, each=12):
    """Each person meets three raters: neighbours in a hidden order, or any."""
    rng, n = np.random.default_rng(1), each * n_raters
    if chained:
        panels = np.minimum(np.arange(n) % n_raters, n_raters - 3)[:, None] + np.arange(3)
    else:
        panels = (
            np.arange(n)[:, None] + rng.integers(1, n_raters // 3, (n, 3)).cumsum(1)
        ) % n_raters
    p, seat, c = np.indices((n, 3, 4)).reshape(3, -1)
    r = rng.permutation(n_raters)[panels[p, seat]]
    eta = rng.normal(0, 0.7, n)[p] - rng.normal(0, 0.3, n_raters)[r] - 0.2 * c + 0.3
    score = (np.arange(4) * eta[:, None] + rng.gumbel(size=(len(p), 4))).argmax(axis=1)
    return pd.DataFrame({"p": p, "r": r, "c": c, "x": score})


def fit(data, facets=("r", "c"), **options):
    return csem.fit_mfrm(data, "p", list(facets), "x", **options)


@pytest.fixture
def sparse(monkeypatch):
    return lambda: monkeypatch.setattr(curvature, "_MOST_DENSE", 0)


@pytest.mark.filterwarnings("ignore:With .* ratings a person")
@pytest.mark.parametrize("chained", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "PCM"},
        {"model": "GPCM", "step_facet": "c"},
        {"anchors": {"r": {0: 0.5, 7: -0.5}}},
        {"anchors": {"p": {0: 1.0}}},
    ],
)
def test_both_solvers_find_one_maximum(sparse, monkeypatch, chained, options):
    data = ratings(40, chained)
    monkeypatch.setattr(curvature, "_PANEL", 16)
    monkeypatch.setattr(curvature, "_WIDEST_BAND", 8)  # Only the chain has a band.
    dense = fit(data, **options)
    sparse()
    found = fit(data, **options)
    assert dense.converged
    assert found.converged
    assert found.loglik == pytest.approx(dense.loglik, rel=1e-12)
    np.testing.assert_allclose(found.measures.measure, dense.measures.measure, atol=1e-6)


def test_the_sparse_solver_runs_on_every_backend(sparse, backend):
    data = ratings(12, chained=True)
    expected = fit(data).measures.measure
    sparse()
    found = fit(dict(data) | {"x": backend.array(data.x.to_numpy(float))})
    assert found.converged
    backend.close(found.measures.measure, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:With .* ratings a person")
def test_a_long_chain_takes_few_products(monkeypatch):
    products, times = [], curvature.SparseCurvature._times
    monkeypatch.setattr(
        curvature.SparseCurvature, "_times", lambda *a: products.append(1) or times(*a)
    )
    assert fit(ratings(1500, chained=True, each=2)).converged
    assert 0 < len(products) < 750  # The diagonal alone needs more for one solve.


@pytest.mark.filterwarnings("ignore:With .* ratings a person")
def test_the_sparse_solver_names_what_the_data_do_not_determine(sparse):
    sparse()
    data = ratings(30, chained=False)
    # One person links two sites, and gets the lowest score in one and the highest in the other.
    link = pd.DataFrame({"p": -1, "r": [0, 100], "c": 0, "x": [0, 3]})
    sites = pd.concat([data, data.assign(p=data.p + 1000, r=data.r + 100), link])
    with pytest.warns(CsemWarning, match="do not determine r "):
        assert not fit(sites).converged
    # Each pair of facets is linked, but a room's effect is the sum of a rater's and a criterion's.
    with pytest.warns(CsemWarning, match="do not determine"):
        assert not fit(data.assign(room=data.r % 2 + data.c), ["r", "c", "room"]).converged


def test_sizes_past_the_limits_are_refused_with_the_way_out():
    data = ratings(13_000, chained=False, each=1)
    with pytest.raises(DataError, match=r'under MML the limit is 12,000.*method="JML"'):
        fit(data, method="MML")
    with pytest.raises(DataError, match=r'3.,... thresholds and slopes.*model="RSM"'):
        fit(data, model="PCM")


def test_fair_average_shows_progress(cli):
    ratings(6, chained=False).to_csv("r.csv", index=False)
    words = ["fair-average", "r.csv", "--person", "p", "--facets", "r,c", "--score", "x"]
    assert "Fitting" in cli(*words, "--progress")[2]
    assert "Fitting" not in cli(*words)[2]
