from typing import NamedTuple

import numpy as np
import pytest
from support import likert

import csem
from csem._backend import block_slices, draws_from, join
from csem._maths import resampling
from csem._maths.resampling import BootstrapCounts, Columns, FeatureRows, Statistic, resample
from csem.classical import coefficients_of_complete_table


def sums_of(features):
    return Statistic(features, lambda sums, n: sums)


def test_blocks_of_counts_are_one_tensor_of_index_sets():
    counts = sums_of(FeatureRows(np.copy, np.eye(7), 7))
    (got,) = join(list(resample([counts], BootstrapCounts(draws_from(1), 10), batch=3)))
    indices = np.random.default_rng(1).integers(0, 7, (10, 7))
    np.testing.assert_array_equal(got, [np.bincount(row, minlength=7) for row in indices])


def test_persons_who_share_a_column_add_their_counts(backend):
    of_person = np.array([0, 0, 2, 1, 2, 2, 2])
    counts = sums_of(FeatureRows(abs, backend.array(np.eye(3)), 3, Columns(of_person, 3)))
    (got,) = join(list(resample([counts], BootstrapCounts(draws_from(1), 10))))
    indices = np.random.default_rng(1).integers(0, 7, (10, 7))
    backend.close(got, [np.bincount(row, minlength=3) for row in of_person[indices]])


class GivenWeights(NamedTuple):
    matrix: np.ndarray

    @property
    def n_replicates(self):
        return len(self.matrix)

    def blocks(self, place, lengths, n_persons, columns):
        for rows in block_slices(self.n_replicates, lengths[0]):
            yield lambda rows=rows: place.floats(self.matrix[rows])


def test_weights_need_not_be_drawn_or_whole(backend):
    x, w = likert(40, 5), 40 * np.random.default_rng(1).dirichlet(np.ones(40), 9)
    alpha = coefficients_of_complete_table(
        backend.array(x), x.mean(axis=0), np.ones((5, 1)), ("alpha",)
    )
    (got,) = join(list(resample([alpha], GivenWeights(w), batch=4)))
    covariances = [np.cov(x.T, aweights=row) for row in w]
    backend.close(got[:, 0], [1.25 * (1 - s.trace() / s.sum()) for s in covariances])


@pytest.mark.parametrize("ci_method", ["studentized", "bca"])
def test_features_give_the_same_whether_kept_or_made_again(monkeypatch, ci_method):
    x = csem.datasets.simulate_holes(likert(1200, 6), 0.1, rng=1)
    options = {"na_action": "available", "omega": True, "n_resamples": 40, "rng": 1}
    kept = csem.reliability(x, ci_method=ci_method, **options).table
    monkeypatch.setattr(resampling, "_LARGE_ARRAY", 10_000)
    assert not FeatureRows(np.copy, x.to_numpy(), 3 * 6**2).is_kept
    np.testing.assert_allclose(csem.reliability(x, ci_method=ci_method, **options).table, kept)
