import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import binary, likert

import csem
from csem import DataError, datasets
from csem.classical._csems.by_score import pool

TABLE = datasets.simulate_conversion(12, rng=1)
BY_SCORE = [
    csem.csem_thorndike,
    csem.csem_feldt_qualls,
    csem.csem_mollenkopf_feldt,
    csem.csem_anova,
]


def test_binomial_is_right_at_2000_items_and_on_flat_tables(backend):
    scale = np.sqrt(np.arange(2001))
    got = csem.csem_binomial(2000, backend.array(scale))
    p = stats.binom.pmf(np.arange(2001), 2000, np.arange(2001)[:, None] / 2000)
    variance = (p * (scale - (p @ scale)[:, None]) ** 2).sum(axis=1)
    assert backend.holds(got.cssem)
    backend.close(got.cssem, np.sqrt(variance * 2000 / 1999), rtol=1e-8)
    assert not csem.csem_binomial(12, backend.array([50] * 13)).table.cssem.any()


def test_compound_binomial_is_the_enumeration(backend):
    x, sizes, weights = binary(), np.array([5, 4, 3]), np.array([1, 3, 2])
    scale = np.sqrt(np.arange(24))
    got = csem.csem_compound_binomial(backend.array(x), sizes, scale, weights)
    outcomes, want = np.array(list(itertools.product(*map(range, sizes + 1)))), []
    for scores in np.add.reduceat(x, [0, 5, 9], axis=1):
        p = stats.binom.pmf(outcomes, sizes, scores / sizes).prod(axis=1)
        s, terms = scale[outcomes @ weights], weights**2 * scores * (sizes - scores)
        unbias = (terms / (sizes - 1)).sum() / (terms / sizes).sum() if terms.any() else 0
        want.append(np.sqrt(p @ (s - p @ s) ** 2 * unbias))
    assert backend.holds(got.cssem)
    backend.close(got.cssem, want)


def test_compound_binomial_reduces_to_its_special_cases():
    x = binary(200, 60)
    many = csem.csem_compound_binomial(x, [2] * 30, np.arange(61))
    np.testing.assert_allclose(many.cssem, many.csem, atol=1e-12)
    one = csem.csem_compound_binomial(binary(), [12], TABLE[::-1])
    np.testing.assert_allclose(
        one.cssem, csem.csem_binomial(12, TABLE).cssem[one.score.astype(int)]
    )


def test_by_score_methods_are_their_formulas(backend):
    x = binary(400, 6)
    total, data = x.sum(1), backend.array(x)
    parts = x[:, :3] + x[:, 3:]
    y = 1.5 * ((parts - parts.mean(1, keepdims=True) - parts.mean(0) + parts.mean()) ** 2).sum(1)
    at = [total == t for t in range(7)]
    halves = x[:, ::2].sum(1) - x[:, 1::2].sum(1)
    for got, want in (
        (csem.csem_thorndike(data, min_count=2), [halves[m].var(ddof=1) for m in at]),
        (csem.csem_anova(data, min_count=2), [1.2 * x[m].var(0, ddof=1).sum() for m in at]),
        (csem.csem_feldt_qualls(data, n_parts=3, min_count=2), [y[m].mean() for m in at]),
        (
            csem.csem_mollenkopf_feldt(data, n_parts=3),
            np.polyval(np.polyfit(total, y, 2), range(7)),
        ),
    ):
        assert backend.holds(got.csem)
        backend.close(got.csem**2, want)


@pytest.mark.parametrize("method", BY_SCORE)
@pytest.mark.parametrize("n_items", [9, 20])
def test_by_score_methods_recover_a_known_error_variance(method, n_items):
    rng = np.random.default_rng(1)
    true = rng.uniform(-20, 20, (40_000, 1))
    sd = np.sqrt(1 + (true / 20) ** 2)
    x = true + rng.normal(size=n_items) + sd * rng.normal(size=(40_000, n_items))
    options = {} if method is csem.csem_mollenkopf_feldt else {"min_count": 4000}
    table = method(x, **options).table.iloc[2000:-2000]
    mean = table.index / n_items - x.mean()
    np.testing.assert_allclose(table.csem, np.sqrt(n_items * (1 + (mean / 20) ** 2)), rtol=0.08)


def test_rare_scores_are_pooled_with_their_neighbours():
    assert list(pool(np.array([1, 4, 9, 2, 3, 5, 1]), 5)) == [0, 0, 1, 2, 2, 3, 3]
    assert list(pool(np.array([1, 1]), 5)) == [0, 0]


def test_polynomial_takes_a_g_theory_fit():
    fit = csem.csem_gt(binary(400))
    got, want = (csem.cssem_polynomial(c, TABLE, 3) for c in (fit, csem.csem_lord(12)))
    np.testing.assert_allclose(got.cssem, want.cssem, atol=1e-12)
    with pytest.raises(DataError, match="n_items_d"):
        csem.cssem_polynomial(csem.csem_gt(binary(), n_items_d=5), TABLE)


def test_polynomial_rounds_halves_to_even_and_marks_negative_slopes():
    result = csem.cssem_polynomial(csem.csem_lord(4), [4.5, 3.5, 2.5, 1.5, 0.5], 1)
    assert list(result.fitted[0]) == [4, 4, 2, 2, 0]
    assert np.isnan(result.cssem).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(4), "gap.*raw score 4"),
        (pd.concat([TABLE, TABLE[2:3]]), "repeats raw score 2"),
        (TABLE[:-1], "0 to 11.*0 to 12"),
        (range(20), "for this test"),
        (TABLE.rename(columns={"ss": "scaled"}), "'x'.*'ss'"),
    ],
)
def test_a_bad_conversion_table(table, message):
    with pytest.raises(DataError, match=message):
        csem.csem_binomial(12, table)


def test_comparison_holds_each_methods_own_result(backend):
    x = binary(400)
    table = csem.compare_csem(backend.array(x), [6, 6], TABLE).table
    backend.close(table.csem_gt_absolute.to_numpy(), table.csem_lord.to_numpy())
    backend.close(table.csem_anova.to_numpy(), csem.csem_anova(x).csem)
    backend.close(table.cssem_lord.to_numpy(), csem.csem_binomial(12, TABLE).cssem)
    polynomial = csem.cssem_polynomial(csem.csem_thorndike(x), TABLE)
    backend.close(table.cssem_thorndike.to_numpy(), polynomial.cssem[polynomial.degree - 1])


def test_comparison_of_likert_data_leaves_out_the_binomial_methods():
    result = csem.compare_csem(
        likert(400), conversion={"x": range(12, 61), "ss": range(24, 122, 2)}
    )
    assert "lord" not in result.methods
    np.testing.assert_allclose(result.table.cssem_anova, 2 * result.table.csem_anova)
    overall = 12 * csem.csem_gt(likert(400)).relative_sem
    assert result.to_dict()["sem_gt_relative"] == pytest.approx(overall)


@pytest.mark.parametrize(
    "table", [TABLE.set_index("x").ss[::-1], dict(zip(TABLE.x[::-1], TABLE.ss[::-1], strict=True))]
)
def test_a_conversion_labelled_by_raw_score_is_read_by_its_labels(table):
    np.testing.assert_array_equal(csem.csem_binomial(12, table).scale_score, TABLE.ss)


def test_the_default_degree_follows_the_curve_and_not_the_rounding():
    x = np.arange(41)
    for degree, scale in ((1, 2 * x), (3, np.rint(2 * x + (x - 20) ** 3 / 400))):
        assert csem.cssem_polynomial(csem.csem_lord(40), scale).degree == degree
