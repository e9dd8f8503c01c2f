import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import binary, likert

import csem
from csem import DataError

STRATA = [5, 4, 3]
COEFFICIENTS = {
    "alpha": lambda x: csem.alpha(x).alpha,
    "feldt": csem.feldt,
    "kr20": csem.kr20,
    "kr21": csem.kr21,
    "stratified_alpha": lambda x: csem.stratified_alpha(x, STRATA),
    "stratified_feldt": lambda x: csem.stratified_feldt(x, STRATA),
}


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_batches_and_devices(backend, name):
    function, tables = COEFFICIENTS[name], [binary(seed=1), binary(seed=2)]
    one, both = function(backend.array(tables[0])), function(backend.array(tables))
    assert backend.holds(one)
    assert backend.holds(both)
    backend.close(
        both, [one, function(tables[1])] if backend.name == "numpy" else list(map(function, tables))
    )


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_under_jit(name):
    assert jax.jit(COEFFICIENTS[name])(binary()) == pytest.approx(
        COEFFICIENTS[name](binary()), rel=1e-5
    )


def test_one_divisor_keeps_kr20_and_kr21_at_most_1():
    perfect = np.repeat([[0], [1], [1], [0]], 5, axis=1)
    assert (csem.kr20(perfect), csem.kr21(perfect)) == pytest.approx((1, 1))
    assert csem.kr20(binary()) == csem.alpha(binary()).alpha


def test_one_stratum_and_missing_data_work():
    x = binary()
    x[0, 0] = np.nan
    assert csem.stratified_alpha(x, [12]) == pytest.approx(csem.alpha(x[1:]).alpha)
    assert csem.stratified_feldt(x, STRATA) == pytest.approx(csem.stratified_feldt(x[1:], STRATA))


def test_every_form_of_strata():
    frame = pd.DataFrame(binary(), columns=list("abcdefghijkl"))
    want, mixed = csem.stratified_alpha(frame, STRATA), frame[list("lakbjcidhegf")]
    names = [list("abcde"), list("fghi"), list("jkl")]
    labels = ["xyz"[next(h for h in range(3) if name in names[h])] for name in mixed]
    for strata in (names, labels, dict(enumerate(names)), pd.Series(labels, mixed.columns)[::-1]):
        assert csem.stratified_alpha(mixed, strata) == pytest.approx(want)
    ranges = {"x": "a-e", "y": "f-i", "z": "j,k,l"}
    assert csem.stratified_alpha(frame, ranges) == pytest.approx(want)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: csem.kr20(likert()), "in row 0, column .*0/1"),
        (lambda: csem.kr21(binary() / 2), "0.5 in row"),
        (lambda: csem.stratified_alpha(binary(), [5, 5]), "add up to 10, but the data have 12"),
        (lambda: csem.stratified_alpha(binary(), [11, 1]), "at least 2 items"),
        (lambda: csem.stratified_alpha(binary(), [[0, 1], [2, 3]]), "leaves out column 4"),
        (lambda: csem.alpha([[0, 1], [1, 0]]), "total score variance is 0"),
        (lambda: csem.alpha(np.full((2, 3, 3), np.nan)), "complete"),
        (lambda: csem.spearman_brown(1.2, ratio=2), "between 0 and 1"),
        (lambda: csem.spearman_brown(0.7), "either ratio"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_the_bootstrap_is_a_loop_over_resampled_tables(backend):
    x, rows = binary(), np.random.default_rng(3).integers(0, 60, (100, 60))
    table = csem.reliability(backend.array(x), STRATA, n_resamples=100, rng=3, batch=30).table
    assert list(table.index) == list(COEFFICIENTS)
    for name, function in COEFFICIENTS.items():
        replicates, value = function(x[rows]), function(x)
        sem = np.sqrt(x.sum(1).var(ddof=1) * (1 - value))
        want = [value, sem, replicates.std(ddof=1), *np.quantile(replicates, [0.025, 0.975])]
        backend.close(table.loc[name].to_numpy(), want)


@pytest.mark.parametrize("method", ["basic", "bca"])
def test_intervals_agree_with_scipy(method):
    x = likert()
    want = stats.bootstrap(
        (np.arange(60),), lambda rows: csem.feldt(x[rows]), n_resamples=200, method=method, rng=1
    )
    table = csem.reliability(x, n_resamples=200, ci_method=method, rng=1).table
    assert list(table.index) == ["alpha", "feldt"]
    np.testing.assert_allclose(table.loc["feldt", ["ci_low", "ci_up"]], want.confidence_interval)


def test_too_many_resamples_are_refused_at_once():
    with pytest.raises(csem.DataError, match="n_resamples"):
        csem.reliability(binary(), n_resamples=10**12)
