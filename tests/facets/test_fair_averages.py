import numpy as np
import pandas as pd
import pytest
from scipy import special

import csem
from csem import datasets, fair_average_table

DATA = datasets.simulate_ratings(60, 4, 3, sd=0.7, rng=2)
EXTREME = pd.concat([DATA, DATA[:6].assign(Person="top", Score=5)], ignore_index=True)


def fit(data=DATA, **options):
    return csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score", **options)


def rows(result, **options):
    return fair_average_table(result, **options).table.set_index("level")


def distribution(eta, thresholds):
    return special.softmax(np.cumsum(np.c_[0 * eta, np.reshape(eta, (-1, 1)) - thresholds], 1), 1)


def expected(eta, thresholds):
    return 1 + distribution(eta, thresholds) @ np.arange(5)


def etas(table, data):
    m = table.measure
    return (data.Person.map(m) - data.Rater.map(m) - data.Criterion.map(m)).to_numpy()


def test_an_extreme_person_does_not_inflate_the_raters():
    with_top, without = (rows(fit(data), facets="Rater") for data in (EXTREME, DATA))
    np.testing.assert_allclose(with_top.fair_m, without.fair_m)
    assert with_top["count"].sum() == without["count"].sum() + 6
    legacy = rows(fit(EXTREME), totalscore=False)
    np.testing.assert_array_equal(legacy["count"][without.index], without["count"])
    assert (legacy["count"]["top"], legacy.status["top"]) == (6, "maximum")


def test_xtreme_moves_the_total_not_the_average(backend):
    result = fit(dict(EXTREME) | {"Score": backend.array(EXTREME.Score)})
    for options, shift in (({}, 0.3), ({"xtreme": 0.5}, 0.5)):
        eta = etas(rows(result, **options), EXTREME[-6:])
        backend.close(30 - expected(eta, result.steps.threshold.to_numpy()).sum(), shift, rtol=1e-7)
    top = rows(result, xtreme=0).loc["top"]
    assert (top.measure, top.fair_m) == (np.inf, 5)


def test_extremes_leave_repeatedly():
    # Once the rater who gives only 1 has left, this person has only 5s.
    harsh = DATA[:12].assign(Rater="harsh", Score=1).drop_duplicates()
    data = pd.concat([EXTREME, harsh, harsh[:3].assign(Person="top")])
    for options in ({}, {"model": "PCM"}):
        table = rows(fit(data, **options))
        assert list(table.status[["harsh", "top"]]) == ["minimum", "maximum"]
        assert table.measure["harsh"] > 2
        assert table.fair_m.notna().all()


def test_fit_statistics_follow_facets():
    result = fit()
    table, own = rows(result), DATA[DATA.Rater == "R01"]
    eta, n = etas(table, own), len(own)
    p = distribution(eta, result.steps.threshold.to_numpy())
    deviations = np.arange(5) - (p @ np.arange(5))[:, None]
    v = (p * deviations**2).sum(1)
    m4 = (p * deviations**4).sum(1)
    r = deviations[range(n), own.Score - 1]
    squares = np.array([(r**2).sum() / v.sum(), (r**2 / v).mean()])
    q = np.sqrt([(m4 - v**2).sum() / v.sum() ** 2, (m4 / v**2 - 1).sum() / n**2])
    want = [*(3 * (np.cbrt(squares) - 1) / q + q / 3), np.corrcoef(own.Score, eta)[0, 1]]
    np.testing.assert_allclose(
        table.loc["R01", ["infit_zstd", "outfit_zstd", "ptmea"]].astype(float), want
    )


def test_pooling_expected_averages_over_the_elements_own_ratings():
    data = DATA.drop([0, 1])
    result = fit(data, model="PCM", step_facet="Criterion")
    row = rows(result, pooling="expected").loc["P01"]
    thresholds = result.steps.pivot(index="level", columns="step").loc[data[:4].Criterion]
    assert row.fair_m == pytest.approx(
        expected(np.full(4, row.measure), thresholds.to_numpy()).mean()
    )


@pytest.mark.slow
def test_limits_of_fair_m_cover_under_the_estimated_population():
    covered = []
    for seed in range(150):
        data = datasets.simulate_ratings(100, 4, 3, mean=0.5, rng=seed)
        table = rows(fit(data, method="MML", n_nodes=31), fair_se=True, facets="Rater").sort_index()
        true = expected(0.5 - np.array(data.attrs["Rater"]), data.attrs["thresholds"][0])
        covered.append((table.fair_m_low <= true) & (true <= table.fair_m_up))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_units_change_measures_and_their_errors_only():
    result = fit(method="MML")
    plain, scaled = rows(result, fair_se=True), rows(result, fair_se=True, umean=50, uscale=-10)
    assert scaled[scaled.facet == "Rater"].measure.is_monotonic_decreasing
    scaled = scaled.loc[plain.index]
    np.testing.assert_allclose(scaled.measure, 50 - 10 * plain.measure)
    np.testing.assert_allclose(scaled.real_se, 10 * plain.real_se)
    pd.testing.assert_frame_equal(scaled.filter(like="fair"), plain.filter(like="fair"))


def test_unobserved_levels_and_jml_errors():
    result = fit(DATA.assign(Rater=pd.Categorical(DATA.Rater, [*DATA.Rater.unique(), "absent"])))
    assert rows(result).status["absent"] == "unobserved"
    assert "absent" not in rows(result, omit_unobserved=True).index
    with pytest.warns(csem.CsemWarning, match="need method"):
        assert rows(result, fair_se=True).fair_m_se.isna().all()


def test_formatted_labels():
    result = fair_average_table(fit(method="MML"), fair_se=True, udecimals=1)
    both = result.formatted()
    assert {"Fair(M) Average", "AdjustedAverage", "Fair(Z) S.E.", "SE", "ModelBasedSE"} <= set(both)
    np.testing.assert_array_equal(both["Obsvd Average"], result.table.observed_average.round(1))
    native = result.formatted(3, "mean", "native")
    assert "AdjustedAverageCI_Lower" in native
    assert not [name for name in native if "Standardized" in name or "Fair" in name]


def test_plots_show_the_table_and_keep_labels_as_text():
    data = DATA.assign(Rater=DATA.Rater.replace("R01", r"$\oops{$<b>"))
    result = fair_average_table(fit(data, method="MML"), fair_se=True)
    points = result.plot(facet="Rater").collections[0].get_offsets()
    np.testing.assert_allclose(points, result.by_facet["Rater"][["observed_average", "fair_m"]])
    ax = result.plot(kind="limits")
    ax.figure.canvas.draw()
    assert r"$\oops{$<b>" in [label.get_text() for label in ax.get_yticklabels()]
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize("method", ["JML", "MML"])
@pytest.mark.parametrize(("low", "high", "ends"), [(1, 3, (1, 3.5)), (3, 5, (2.5, 5))])
def test_unequal_criteria_give_only_attainable_averages(method, low, high, ends):
    data = datasets.simulate_ratings(150, 4, 4, sd=2, rng=1)
    data["Score"] = data.Score.where(data.Criterion == "C01", data.Score.clip(low, high))
    result = fit(data, model="PCM", step_facet="Criterion", method=method)
    table = fair_average_table(result, fair_se=True).by_facet
    for facet in ("Person", "Rater"):
        values = table[facet].filter(regex="^fair_.(_low|_up)?$")
        assert ends[0] <= values.min(axis=None) < values.max(axis=None) <= ends[1]
    person, expected = table["Person"].iloc[40], []
    for level, steps in result.steps.dropna().groupby("level"):
        k = np.arange(len(steps) + 1)
        weights = np.exp(k * person.measure - np.r_[0, steps.threshold.cumsum()])
        expected.append(data.Score[data.Criterion == level].min() + weights @ k / weights.sum())
    assert person.fair_z == pytest.approx(np.mean(expected))
