import numpy as np
import pytest
from support import binary

import csem
from csem.classical._consistency.bootstrap import coefficients_of_complete_table


def test_the_delta_method_is_the_jackknife_of_a_large_sample():
    x, membership = binary(3000, 6), np.repeat(np.eye(2), 3, axis=0)
    names = ("alpha", "feldt", "kr21", "stratified_alpha", "stratified_feldt")
    patterns, counts = np.unique(x, axis=0, return_counts=True)
    without = np.stack([np.delete(x, (x == p).all(1).argmax(), 0) for p in patterns])
    jackknife = [csem.alpha(without).alpha, csem.feldt(without), csem.kr21(without)]
    jackknife += [getattr(csem, name)(without, [3, 3]) for name in names[3:]]
    want = [np.sqrt(counts @ (v - counts @ v / 3000) ** 2) for v in jackknife]
    # Any centre must do, since a replicate's means are not the sample's.
    centre = np.linspace(0, 1, 6)
    coefficients = coefficients_of_complete_table(x, centre, membership, names, with_errors=True)
    (got,) = coefficients.under(np.ones((1, 3000)))[1]
    np.testing.assert_allclose(got, want, rtol=5e-3)


def test_the_interval_is_the_literal_one(backend):
    x, rng = binary(80, 6), np.random.default_rng(1)

    def log_and_error(y):
        z = y - y.mean(axis=0)
        items, total = (z * z).sum(axis=1), z.sum(axis=1) ** 2
        rest = 1.2 * items.mean() / total.mean() - 0.2
        influence = 1.2 * (items - total * items.mean() / total.mean()) / total.mean()
        return np.log(rest), influence.std() * np.sqrt(79) / 80 * np.sqrt(79 / 80) / rest

    centre, error = log_and_error(x)
    logs, errors = np.transpose([log_and_error(x[i]) for i in rng.integers(0, 80, (200, 80))])
    half = np.quantile(abs(logs - centre) / errors, 0.95) * error
    got = csem.reliability(backend.array(x), ci_method="studentized", n_resamples=200, rng=1).table
    limits = got.loc["alpha", ["ci_low", "ci_up"]].to_numpy()
    backend.close(limits, 1 - np.exp([centre + half, centre - half]))


@pytest.mark.filterwarnings("error")
def test_the_default_names_it_on_skewed_scores_only():
    rng = np.random.default_rng(1)
    normal = rng.normal(size=(200, 1)) + rng.normal(size=(200, 6))
    assert csem.reliability(normal, rng=1).ci_method == "percentile"
    csem.reliability(np.exp(normal / 2), ci_method="studentized", rng=1)
    with pytest.warns(csem.CsemWarning, match='skewed.*ci_method="studentized"'):
        csem.reliability(np.exp(normal / 2), rng=1)
