import sys

import numpy as np
import pandas as pd
import pytest
from support import likert

import csem
from csem._backend import blocks


def test_a_product_in_strips_is_the_plain_one(backend, monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_TERMS", 1)
    a, b = np.random.default_rng(1).normal(size=(2, 90, 40))
    backend.close(blocks.cross_product(backend.array(a), backend.array(b)), a.T @ b)


@pytest.mark.parametrize("n", [40, 1000])
def test_a_small_and_a_large_inverse(n):
    a = np.random.default_rng(1).normal(size=(2 * n, n))
    np.testing.assert_allclose(blocks.invert(a.T @ a) @ (a.T @ a), np.eye(n), atol=1e-12)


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
