import itertools

import numpy as np
import pandas as pd
import pytest
from support import binary, likert

import csem
from csem import CsemWarning, DataError, datasets
from csem.classical._consistency.bootstrap import coefficients_with_missing_answers

HOLED = datasets.simulate_holes(likert(80, 6), 0.15, rng=1)


def pairwise_alpha(x):
    s = pd.DataFrame(x).cov().to_numpy(copy=True)
    s[np.isnan(s)] = np.nanmean(s[~np.eye(len(s), dtype=bool)])
    return len(s) / (len(s) - 1) * (1 - s.trace() / s.sum())


def test_alpha_and_its_bootstrap_come_from_pairwise_covariances(backend):
    x = HOLED.to_numpy()
    table = csem.reliability(backend.array(x), na_action="available", n_resamples=30, rng=1).table
    replicates = [pairwise_alpha(x[i]) for i in np.random.default_rng(1).integers(0, 80, (30, 80))]
    backend.close(csem.alpha(backend.array(x), na_action="available").alpha, pairwise_alpha(x))
    limits = table.loc["alpha", ["ci_low", "ci_up"]].to_numpy()
    backend.close(limits, np.quantile(replicates, [0.025, 0.975]))


def test_delta_errors_are_the_jackknifes_also_with_unseen_pairs():
    x = datasets.simulate_booklets(likert(800, 8), 4).to_numpy()
    left_out = np.array([pairwise_alpha(np.delete(x, i, 0)) for i in range(800)])
    alpha = coefficients_with_missing_answers(
        x, np.zeros(8), np.ones((8, 1)), ("alpha",), with_errors=True
    )
    (got,) = alpha.under(np.ones((1, 800)))[1]
    assert got[0] == pytest.approx(left_out.std() * np.sqrt(799), rel=0.02)


def test_unseen_pairs_and_impossible_coefficients_warn():
    with pytest.warns(CsemWarning, match="8 pairs of items.*mean of the other"):
        result = csem.reliability(
            datasets.simulate_booklets(binary(80, 8), 4), na_action="available"
        )
    assert list(result.table.index) == ["alpha", "feldt", "kr20"]
    x = [[1, 1], [5, 5], [1, 1], [5, 5]]
    x = np.block(
        [[np.array(x), np.full((4, 1), np.nan)], [np.full((9, 1), np.nan), np.full((9, 2), 3)]]
    )
    x = np.r_[x, np.tile([3, np.nan, 3], (9, 1))]
    with pytest.warns(CsemWarning, match="impossible.*Eρ²"):
        assert csem.alpha(x, na_action="available").alpha > 1


def test_an_item_with_one_response_is_refused():
    with pytest.raises(DataError, match="Column 6 has only one response"):
        csem.alpha(np.c_[likert(9, 6), [1] + [np.nan] * 8], na_action="available")


def test_the_rasch_fit_maximises_the_enumerated_likelihood(backend):
    data = datasets.simulate_partial_credit(150, [4], n_categories=3, rng=1)
    x = datasets.simulate_holes(data, 0.15, rng=1).dropna(thresh=2).to_numpy()
    fit = csem.fit_rasch(backend.array(x), na_action="available")

    def loglik(thresholds):
        beta, total = -np.c_[np.zeros(4), thresholds.reshape(4, 2)].cumsum(axis=1), 0
        for row in x:
            own = np.flatnonzero(row == row)
            patterns = np.array(list(itertools.product(range(3), repeat=len(own))))
            same = patterns[patterns.sum(axis=1) == row[own].sum()]
            total += beta[own, row[own].astype(int)].sum() - np.logaddexp.reduce(
                beta[own, same].sum(1)
            )
        return total

    at = fit.thresholds.estimate.to_numpy()
    backend.close(fit.loglik, loglik(at))
    assert all(loglik(at + 0.02 * step) < loglik(at) for step in np.r_[np.eye(8), -np.eye(8)])
    assert fit.n_patterns == len(np.unique(x == x, axis=0))
    assert backend.holds(fit.person_arrays["theta"])
    complete = fit.estimates[fit.estimates.n_answered == 4]
    backend.close(complete.theta, fit.by_score.theta[complete.score])
    assert fit.by_score["count"].sum() == len(complete)


def test_unlinked_items_stop_the_rasch_fit():
    with pytest.raises(DataError, match="2 sets that no person links"):
        csem.fit_rasch(
            datasets.simulate_booklets(binary(), 2, blocks_per_booklet=1), na_action="available"
        )
