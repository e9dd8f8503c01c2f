"""A complete layout is summed over axes, and must give what the sums by scatter give."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import continuous, likert

import csem
from csem._data.checks import facets
from csem.designs import _input

TABLES = "anova", "coefficients", "estimates", "by_score", "smooth_fits"
DESIGNS = {
    "p x t x r": ((20, 3, 2), {}),
    "t x p x r": ((3, 20, 2), {"fixed": "t"}),
    "i x p": ((5, 20), {}),
    "p x (i:h)": ((20, 3, 4), {"sizes_d": {"i": 5}}),
    "(p:g) x i": ((6, 5, 4), {}),
    "(r:p) x t": ((3, 20, 2), {}),
    "i:p:g": ((4, 5, 6), {}),
}


def scores(shape, make=likert):
    return make(shape[0], int(np.prod(shape[1:]))).reshape(shape)


def as_rows(x, names):
    rows = pd.DataFrame(dict(zip(names, np.indices(x.shape).reshape(x.ndim, -1), strict=True)))
    return rows.assign(score=x.ravel()).sample(frac=1, random_state=1)


def heard(*args, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = csem.g_study(*args, **options)
    return fit, [str(each.message) for each in said if each.category is csem.CsemWarning]


def by_scatter(monkeypatch, *args, **options):
    with monkeypatch.context() as patch:
        patch.setattr(_input, "_is_ready", lambda *_: False)
        patch.setattr(_input, "_as_array", lambda _: None)
        return heard(*args, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_an_array_and_its_shuffled_rows_give_the_sums_by_scatter(design, monkeypatch):
    shape, options = DESIGNS[design]
    x, options = scores(shape), options | {"bootstrap": "person", "n_resamples": 20, "rng": 1}
    want, doubts = by_scatter(monkeypatch, x, design, **options)
    monkeypatch.setattr(_input, "ListedLayout", None)
    for data in (x, as_rows(x, [name for name in design if name in "ptrihg"])):
        got, said = heard(data, design, **options)
        assert said == doubts
        for name in TABLES:
            pd.testing.assert_frame_equal(getattr(got, name), getattr(want, name), atol=1e-9)


@pytest.mark.parametrize("design", ["t x p x r", "(p:g) x i"])
def test_both_layouts_on_every_backend(design, backend, monkeypatch):
    shape, options = DESIGNS[design]
    x, options = scores(shape, continuous), options | {"bootstrap": "person", "rng": 1}
    want = heard(x, design, n_resamples=20, **options)[0]
    for run in (heard, lambda *args, **more: by_scatter(monkeypatch, *args, **more)):
        got = run(backend.array(x), design, n_resamples=20, **options)[0]
        backend.close(got.coefficients.to_numpy(), want.coefficients.to_numpy(), atol=1e-7)
        backend.close(got.smooth_fits.to_numpy(), want.smooth_fits.to_numpy(), atol=1e-7)
        for name in ("smoothed_error_var_absolute", "error_var_relative_full", "ci_up_absolute"):
            assert backend.holds(got.arrays[name])
            backend.close(got.arrays[name], want.arrays[name], atol=1e-7)


def test_as_many_rows_as_cells_are_not_complete_if_one_occurs_twice():
    rows = as_rows(scores((20, 3, 2)), "ptr")
    with pytest.raises(csem.DataError, match="both score"):
        csem.g_study(pd.concat([rows.iloc[1:], rows.iloc[[5]]]), "p x t x r")


def spoilt(how):
    x = likert(900, 12).reshape(900, 4, 3)
    if how == "missing code":
        x[517, 2, 1] = 99
    elif how == "correlates negatively":
        x[:, :, 2] = 6 - x[:, :, 2]
    else:
        x[:, 3, :] *= 20
    return x


@pytest.mark.parametrize("how", ["missing code", "correlates negatively", "different scales"])
def test_a_sample_examined_on_its_device_raises_the_same_doubts(how, backend, monkeypatch):
    monkeypatch.setattr(facets, "_MOST_SCORES", 2000)
    _, want = by_scatter(monkeypatch, spoilt(how), "p x t x r")
    monkeypatch.setattr(facets, "is_gpu", lambda place: True)
    _, said = heard(backend.array(spoilt(how)), "p x t x r")
    assert how in want[0]
    assert said[0] == want[0]


def test_the_smoother_has_no_more_powers_than_the_scores_allow():
    x = np.random.default_rng(1).integers(0, 2, (200, 2, 2)) / 10 + 0.7
    fit = heard(x, "p x t x r", smooth_degree=10)[0]
    assert len(fit.by_score) == 5
    through_every_mean = fit.by_score[["smoothed_error_var_absolute", "error_var_absolute"]]
    np.testing.assert_allclose(*through_every_mean.to_numpy().T, atol=1e-12)


def test_float32_survives_a_long_axis_of_scores_far_from_zero():
    rng = np.random.default_rng(1)
    x = (500 + rng.normal(size=(8, 50_000, 2)) + rng.normal(size=(8, 1, 2))).astype(np.float32)
    got = heard(x, "p x t x r")[0].arrays["observed_score"]
    np.testing.assert_allclose(got, x.mean(axis=(1, 2), dtype=float), rtol=3e-7)
