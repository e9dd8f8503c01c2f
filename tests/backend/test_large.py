import sys

import numpy as np
import pandas as pd
from support import likert

import csem
from csem._backend import blocks


def test_a_product_in_strips_is_the_plain_one(backend, monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_TERMS", 1)
    a, b = np.random.default_rng(1).normal(size=(2, 90, 40))
    backend.close(blocks.cross_product(backend.array(a), backend.array(b)), a.T @ b)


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
