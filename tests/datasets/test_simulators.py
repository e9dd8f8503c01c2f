import pytest

from csem import csem_gt, datasets


@pytest.mark.parametrize("seed", [{}, {"rng": 1}])
def test_examples_hit_the_published_figures(seed):
    iowa, ipip = csem_gt(datasets.iowa_like(**seed)), csem_gt(datasets.ipip_like(**seed))
    assert (iowa.n_persons, iowa.n_items, ipip.n_persons, ipip.n_items) == (3000, 40, 2000, 10)
    errors = iowa.absolute_error_var, iowa.relative_error_var
    assert errors == pytest.approx((0.00514, 0.00475), abs=5e-6)
    components = ipip.sigma2_p, ipip.sigma2_i, ipip.sigma2_pi
    assert components == pytest.approx((0.434, 0.136, 1.0), abs=5e-4)


@pytest.mark.parametrize("name", datasets.__all__)
def test_a_simulator_is_seeded_and_says_that_it_simulates(name):
    first, again, other = (getattr(datasets, name)(rng=seed) for seed in (1, 1, 2))
    if name == "simulate_retest":
        first, again, other = first[1], again[1], other[1]
    assert first.equals(again)
    assert not first.equals(other)
    assert first.attrs["description"].startswith("Simulated")


def test_continuous_scores_have_their_components():
    fit = csem_gt(datasets.simulate_continuous(4000, 400, sigma2_p=2, sigma2_pi=3, rng=1))
    assert (fit.sigma2_p, fit.sigma2_i, fit.sigma2_pi) == pytest.approx((2, 0.25, 3), rel=0.15)
