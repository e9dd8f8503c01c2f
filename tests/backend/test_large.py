import sys

import numpy as np
import pandas as pd
from support import likert

import csem
from csem._maths import large


def test_products_and_inverses_in_steps_are_the_plain_ones(backend, monkeypatch):
    monkeypatch.setattr(large, "_MOST_TERMS", 1)
    monkeypatch.setattr(large, "_PANEL", 7)
    a, b = np.random.default_rng(1).normal(size=(2, 90, 40))
    backend.close(large.cross(backend.array(a), backend.array(b)), a.T @ b)
    np.testing.assert_allclose(large.invert(a.T @ a), np.linalg.inv(a.T @ a), atol=1e-14)


def test_frames_are_the_same_without_the_blocks_of_pandas_3(monkeypatch):
    def tables():
        fit = csem.csem_gt(likert(), na_action="available")
        return fit.estimates, fit.by_score

    expected = tables()
    expected[0].columns.name = "mine"
    monkeypatch.setitem(sys.modules, "pandas.api.internals", None)
    for found, wanted in zip(tables(), expected, strict=True):
        assert found.columns.name is None
        pd.testing.assert_frame_equal(found, wanted, check_names=False)
