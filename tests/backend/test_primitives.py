import subprocess
import sys

import numpy as np
import pytest
from scipy import special

from csem._backend import Place, intervals_of, normal_cdf, normal_ppf, segment_sum
from csem._maths.intervals import percentile_summary
from csem._maths.polynomials import fit_polynomials


@pytest.mark.parametrize(
    "shapes", [((50,), (50,)), ((3, 50), (50,)), ((3, 50), (3, 50)), ((0,), (0,))]
)
def test_segment_sum_is_brute_force(backend, shapes):
    rng = np.random.default_rng(0)
    values, codes = rng.normal(size=shapes[0]), 2 * rng.integers(0, 4, shapes[1])
    want = np.stack([(values * (codes == g)).sum(axis=-1) for g in range(8)], axis=-1)
    values = backend.array(values)
    backend.close(segment_sum(values, Place.of(values).indices(codes), 8), want)


def test_long_float32_segments_keep_their_digits():
    import jax.numpy as jnp

    total = segment_sum(jnp.full(3_000_000, 0.1), jnp.zeros(3_000_000, int), 1)
    assert float(total[0]) == pytest.approx(300_000, rel=1e-4)


def test_normal_functions_match_scipy(backend):
    z, p = np.linspace(-9, 9, 101), np.linspace(1e-3, 1 - 1e-3, 101)
    backend.close(normal_cdf(backend.array(z)), special.ndtr(z), atol=1e-13)
    backend.close(normal_ppf(backend.array(p)), special.ndtri(p), atol=1e-9)


def test_polynomial_fit_matches_numpy(backend):
    rng = np.random.default_rng(0)
    x, y, w = np.linspace(0, 3, 30), rng.normal(size=30), rng.random(30)
    fit = fit_polynomials(*map(backend.array, (x, y, w)), degree=3)
    want = np.polynomial.Polynomial.fit(x, y, 3, w=np.sqrt(w))
    backend.close(fit.fitted[3, :], want(x))
    backend.close(fit.slope[3, :], want.deriv()(x))
    backend.close(fit.coefficients, want.convert().coef)


def test_import_and_fit_load_no_heavy_library():
    code = (
        "import csem, sys; csem.csem_gt([[1, 2, 4], [2, 4, 4], [0, 1, 1]], bootstrap='item')\n"
        "print({'pandas', 'matplotlib', 'jax', 'scipy', 'dask', 'cupy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_intervals_among_many_edges_are_those_of_a_plain_search():
    edges, values = np.arange(20_000.0), np.random.default_rng(1).integers(-9, 40_009, 5000) / 2
    np.testing.assert_array_equal(intervals_of(values, edges), np.digitize(values, edges))


def test_a_bootstrap_se_skips_undefined_replicates_but_not_infinite_ones():
    replicates = np.array([[1, 2, 3, np.nan], [1, 2, 3, np.inf]]).T
    np.testing.assert_array_equal(percentile_summary(replicates, [2, 2], 0.5)[0], [1, np.nan])
