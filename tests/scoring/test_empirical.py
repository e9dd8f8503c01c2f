"""`empirical_reliability`, against its formulas written out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t

import csem

RNG = np.random.default_rng(1)
SCORE = pd.Series(RNG.normal(460, 25, 400).round(), [f"P{i}" for i in range(400)])
SE = (6 + (SCORE - 460) ** 2 / 500).round(1)
GROUPS = pd.DataFrame(
    {"sex": RNG.choice(["m", "f"], 400), "grade": RNG.choice([4, 3], 400)}, SCORE.index
)
CUTS, LEVELS = [450, 475], ["Basic", "Proficient", "Advanced"]


def reliability(score=SCORE, se=SE, **options):
    return csem.empirical_reliability(score, se, **options)


@pytest.mark.parametrize("estimator", [None, "ML", "WLE", "EAP", "map"])
def test_the_coefficient_and_its_limits(estimator):
    m, v = (SE**2).mean(), SCORE.var()
    h = t.ppf(0.95, 399) * (SE**2 / m - (SCORE - SCORE.mean()) ** 2 / v).std() / 20
    r, shrunk = m / v * np.exp([0, h, -h]), estimator in ("EAP", "map")
    with warnings.catch_warnings(action="error"):
        got = reliability(estimator=estimator, ci_level=0.9)
    assert [got.reliability, got.ci_low, got.ci_up] == pytest.approx(
        1 / (1 + r) if shrunk else 1 - r
    )
    assert [got.mean, got.sd, got.sem] == pytest.approx([SCORE.mean(), v**0.5, m**0.5])
    assert f"For {(estimator or 'ML').upper()} scores, the reliability is" in str(got)
    np.testing.assert_allclose(got.estimates.band_up, SCORE + norm.ppf(0.95) * SE)
    assert (got.accuracy, got.by_level, got.by_cut, got.by_group) == (None,) * 4


def test_the_decisions_are_rudners():
    got = reliability(cuts=CUTS, levels=LEVELS)
    own = (SCORE >= 450).to_numpy(int) + (SCORE >= 475).to_numpy(int)
    edges = [norm.cdf(edge, SCORE, SE) for edge in (-np.inf, *CUTS, np.inf)]
    p = np.diff(edges, axis=0).T
    right, chance = p[np.arange(400), own], (p.mean(axis=0) ** 2).sum()
    same = (p**2).sum(axis=1).mean()
    assert SCORE.isin(CUTS).any()
    assert [got.accuracy, got.consistency] == pytest.approx([right.mean(), same])
    assert got.kappa == pytest.approx((same - chance) / (1 - chance))
    assert got.estimates.level.tolist() == [LEVELS[k] for k in own]
    np.testing.assert_allclose(got.estimates.p_correct, right)
    for k, name in enumerate(LEVELS):
        there = own == k
        want = there.sum(), there.mean(), (SE[there] ** 2).mean() ** 0.5, right[there].mean()
        assert got.by_level.loc[name].tolist() == pytest.approx(want)
    for cut, row in got.by_cut.iterrows():
        alone, distance = reliability(cuts=cut), (SCORE - cut).abs()
        assert [row.accuracy, row.consistency] == pytest.approx([alone.accuracy, alone.consistency])
        nearest = distance.nsmallest(30, keep="all").index
        assert row.csem == pytest.approx((SE[nearest] ** 2).mean() ** 0.5)


def test_a_group_gets_what_it_would_get_alone():
    table = reliability(groups=GROUPS, cuts=CUTS).by_group
    assert table.index.tolist() == [("sex", "f"), ("sex", "m"), ("grade", 3), ("grade", 4)]
    for (variable, group), row in table.iterrows():
        own = GROUPS[variable] == group
        alone = reliability(SCORE[own], SE[own], cuts=CUTS).to_dict()
        assert row.to_dict() == pytest.approx({name: alone[name] for name in table})
    one = reliability(groups=GROUPS.sex.tolist(), cuts=CUTS).by_group
    np.testing.assert_allclose(one, table.loc["sex"])


def test_series_are_matched_by_their_labels_and_the_order_changes_nothing():
    want = reliability(groups=GROUPS, cuts=CUTS)
    got = reliability(SCORE[::-1], SE.sort_values(), groups=GROUPS.sort_values("sex"), cuts=CUTS)
    assert got.to_dict() == pytest.approx(want.to_dict())
    pd.testing.assert_frame_equal(got.by_decile, want.by_decile)


def test_deciles_are_tenths_but_keep_equal_scores_together():
    table = reliability(np.arange(100.0), np.arange(100) // 10 + 1.0).by_decile
    assert (table.index.tolist(), set(table.n)) == (list(range(1, 11)), {10})
    np.testing.assert_allclose(
        table[["mean", "sem"]], np.c_[np.arange(10) * 10 + 4.5, range(1, 11)]
    )
    floor = reliability(np.arange(100.0).clip(39), np.ones(100)).by_decile
    assert floor.n.to_dict() == {3: 40} | dict.fromkeys(range(5, 11), 10)


def test_groups_follow_their_persons_past_dropped_rows():
    data = csem.datasets.simulate_binary(200, 8, rng=1).astype(float).set_axis(range(300, 100, -1))
    data.iloc[[0, 7]] = np.nan
    labels, kept = pd.Series(np.arange(200) % 3, data.index), data.notna().any(axis=1)
    items = csem.fit_irt(data)
    for result in (items, csem.fit_rasch(data), csem.score_irt(data, items, estimator="ML")):
        found = result.estimates
        want = reliability(found.theta, found.se, groups=labels[kept].to_numpy()).by_group
        for groups in (labels, labels.sort_values(), labels.to_numpy(), labels[kept].tolist()):
            got = csem.empirical_reliability(result, groups=groups).by_group
            pd.testing.assert_frame_equal(got[["n_persons", "mean"]], want[["n_persons", "mean"]])


def test_any_backends_vectors_are_taken(backend):
    got = reliability(backend.array(SCORE), backend.array(SE), groups=backend.array(GROUPS.grade))
    backend.close(got.by_group, reliability(groups=GROUPS.grade).by_group)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"se": None}, "needs their standard errors"),
        ({"se": SE.mask(SE.index == "P3", 0)}, "is 0 in row 'P3'"),
        ({"se": SE[1:]}, "400 scores and 399 standard errors"),
        ({"score": SCORE[:1], "se": SE[:1]}, "at least 2 persons"),
        ({"levels": LEVELS}, "there are no cuts"),
        ({"cuts": 450, "levels": LEVELS}, "give 2 different names for 1 cut"),
        ({"cuts": [475, 450]}, "must ascend"),
        ({"cuts": [-0.5, 1]}, "lies outside the scores"),
        ({"groups": ["a", "b"]}, "2 values, and there are 400 persons"),
        ({"groups": "sex"}, "must be a vector"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(csem.DataError, match=words):
        reliability(**options)


def test_a_result_brings_its_own_estimator_and_errors():
    fit = csem.fit_irt(csem.datasets.simulate_binary(200, 8, rng=1))
    assert csem.empirical_reliability(fit).reliability == fit.reliability
    for options in ({"estimator": "ML"}, {"se": np.ones(200)}):
        with pytest.raises(csem.DataError, match="Leave it out"):
            csem.empirical_reliability(fit, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"se": SE.mask(SE.index < "P100", 90)}, r"1% of persons.*hold \d+% of the error"),
        ({"score": SCORE.mask(SCORE.index == "P3", np.inf)}, "1 of 400 persons.*'P3'"),
        ({"se": SE.mask(SE.index == "P3")}, "1 of 400 persons.*'P3'"),
        ({"se": 5 * SE}, r"Not a possible result for 'everybody'.*estimator=\"EAP\""),
        ({"groups": SCORE > 460.5 + 0 * SE, "se": 2.5 * SE}, "Not a possible result for 'group"),
        ({"groups": np.arange(400) < 20}, "'group True' has fewer than 30"),
        ({"groups": GROUPS.sex.mask(SCORE > 500)}, "no value of 'sex'"),
        ({"score": SCORE.mask(SCORE > 490, 999)}, "score 999 lies far from the others.*NaN"),
        ({"se": SE / 25}, "hardly possible"),
        ({"cuts": 560}, "cut 560 lies outside"),
        ({"score": SCORE[:20], "se": SE[:20]}, "With 20 persons"),
    ],
)
def test_what_is_doubtful_is_named(options, words):
    with pytest.warns(csem.CsemWarning, match=words):
        assert str(reliability(**options))


def test_the_figure_names_the_levels_and_says_what_it_leaves_out():
    ax = reliability(se=SE.mask(SE.index == "P3", 900), cuts=CUTS, levels=["$a", "b", "c"]).plot()
    ax.figure.canvas.draw()
    texts = [text.get_text() for text in ax.texts]
    assert texts == ["$a", "b", "c", "1 with larger errors, up to 900, are not shown"]
