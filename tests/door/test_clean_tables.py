"""Ratings that have nothing wrong with them draw no doubt, and a real fault in them still does."""

import numpy as np
import pandas as pd
import pytest
from situations import heard, long

import csem


def ratings(seed, n, k, low, high, step=1.0, per_person=None):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, 1)) + rng.normal(0, 0.5, k) + 0.8 * rng.normal(size=(n, k))
    x = np.clip(np.round(((low + high) / 2 + z * (high - low) / 5) / step) * step, low, high)
    kept = rng.random((n, k)).argsort(axis=1) < (per_person or k)
    table = pd.DataFrame(np.where(kept, x, np.nan), columns=[f"r{j}" for j in range(k)])
    return table.rename_axis("person")


def said_of(table):
    return " ".join(heard(csem.g_study, long(table).dropna(), "person x item")[1])


@pytest.mark.parametrize(("n", "k"), [(15, 4), (120, 30)])
def test_raters_who_share_few_persons_are_not_called_reversed(n, k):
    for seed in range(55, 130):
        assert "negatively" not in said_of(ratings(seed, n, k, 0, 2, per_person=2)), seed


def test_a_reversed_rater_is_found_among_sparse_ratings():
    table = ratings(0, 400, 8, 1, 5, per_person=3)
    said = said_of(table.assign(r3=6 - table.r3))
    assert 'reverse=["r3"]' in said


def test_the_top_of_a_nine_point_scale_is_no_missing_code():
    for seed in range(25):
        table = ratings(seed, 40, 6, 3, 9, step=0.5).clip(lower=4.5)
        assert "missing code" not in said_of(table), seed


def test_a_nine_above_half_points_to_five_is_a_missing_code():
    table = ratings(0, 40, 6, 1, 5, step=0.5)
    table.iloc[[3, 9], 2] = 9
    assert "missing=[9]" in said_of(table)
