import numpy as np
import pandas as pd
import pytest
from support import as_strata, mixed

import csem

STRATA = {"design": "p x (i:h)", "fixed": "h"}
OVERALL = ["universe_var", "relative_error_var", "absolute_error_var", "erho2", "phi"]


def with_holes(x, rate=0.15, seed=1):
    """Everybody keeps two responses in each stratum."""
    holes = np.random.default_rng(seed).random(x.shape) < rate
    holes[:, [0, 1, -2, -1]] = False
    return np.where(holes, np.nan, x)


@pytest.mark.parametrize("hole", [0, 31])
def test_one_hole_changes_no_more_than_one_person_could(hole):
    x = mixed()
    whole, holed = (csem.g_study(d, **STRATA) for d in (as_strata(x), as_strata(x).drop(hole)))
    without = [csem.g_study(as_strata(np.delete(x, p, 0)), **STRATA) for p in range(0, 200, 5)]
    assert list(holed.strata.n_items) == [30, 2]
    for name in OVERALL:
        most = max(abs(getattr(fit, name) - getattr(whole, name)) for fit in without)
        assert abs(getattr(holed, name) - getattr(whole, name)) < most
    limits = ["ci_low", "ci_up"]
    np.testing.assert_allclose(holed.coefficients[limits], whole.coefficients[limits], rtol=0.05)


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("size", [None, 28])
def test_each_stratum_with_holes_is_csem_gt(size, truncate, backend):
    x, omega = with_holes(mixed(60, 10, 4)), np.array([10, 4]) / 14
    data = as_strata(x).dropna()
    options = {"truncate_vc": truncate, "sizes_d": size and {"i": size}}
    fit = csem.g_study(dict(data) | {"score": backend.array(data.score)}, **STRATA, **options)
    parts = [
        csem.csem_gt(
            t, na_action="available", truncate_vc=truncate, n_items_d=size and 2 * len(t.T)
        )
        for t in (x[:, :10], x[:, 10:])
    ]
    for name in ("sigma2_p", "sigma2_i", "sigma2_pi", "erho2", "phi"):
        backend.close(fit.strata[name].to_numpy(), [getattr(part, name) for part in parts])
    for name in ("relative_error_var", "absolute_error_var"):
        backend.close(getattr(fit, name), omega**2 @ [getattr(part, name) for part in parts])
    for name in ("error_var_absolute", "error_var_relative_full"):
        assert backend.holds(fit.arrays[name])
        backend.close(fit.arrays[name], omega**2 @ [part.arrays[name] for part in parts])
    for name in ("observed_score", "adjusted_score"):
        backend.close(fit.arrays[name], omega @ [part.arrays[name] for part in parts])
    covariance = np.cov([part.arrays["adjusted_score"] for part in parts])[0, 1]
    backend.close(fit.universe_cov.iloc[0, 1], covariance)


def test_one_response_in_a_stratum_takes_its_overall_error():
    x = mixed()
    x[0, 30] = np.nan
    fit = csem.g_study(as_strata(x), **STRATA)
    essay = fit.strata.iloc[1]
    want = (30 / 32) ** 2 * x[0, :30].var(ddof=1) / 30
    want += (2 / 32) ** 2 * (essay.sigma2_i + essay.sigma2_pi)
    assert fit.estimates.error_var_absolute[0] == pytest.approx(want)
    assert fit.estimates.filter(regex="^ci_|^error_var").notna().all(axis=None)


def test_a_person_without_a_stratum_is_left_out_and_named():
    x = mixed()
    x[7, 30:] = np.nan
    with pytest.warns(csem.CsemWarning, match="Left out 1 person .*: 7"):
        fit = csem.g_study(as_strata(x).dropna(), **STRATA)
    want = csem.g_study(as_strata(np.delete(x, 7, 0)), **STRATA)
    assert fit.to_dict() == pytest.approx(want.to_dict() | {"n_dropped": 30})
    assert 7 not in fit.estimates.index


def test_the_bootstrap_with_holes_is_near_that_of_the_complete_table(backend):
    x, options = mixed(100, 10, 4), {"bootstrap": "person", "n_resamples": 200, "rng": 1}
    data = as_strata(x).drop([3, 26, 700])
    got = csem.g_study(dict(data) | {"score": backend.array(data.score)}, **STRATA, **options)
    want = csem.g_study(as_strata(x), **STRATA, **options)
    pd.testing.assert_frame_equal(
        got.coefficients.filter(like="boot"), want.coefficients.filter(like="boot"), rtol=0.03
    )


@pytest.mark.filterwarnings("ignore:Left out")
def test_strata_that_cannot_be_analysed_apart_are_pooled_on_one_scale_only():
    x = mixed()
    x[::2, 30] = x[1::2, 31] = np.nan  # Each person chooses one essay.
    with pytest.raises(csem.DataError, match=r"In stratum 'essay'.* no person links"):
        csem.g_study(as_strata(x), **STRATA)
    one_scale = as_strata(x).eval("score = score // (1 + 5 * (i >= 30))", engine="python")
    with pytest.warns(csem.CsemWarning, match="The strata were pooled"):
        assert csem.g_study(one_scale, **STRATA).strata is None


@pytest.mark.filterwarnings("ignore:The variance of")
def test_mixed_formats_show_each_stratum_in_place_of_the_pooled_analysis():
    x = mixed(n_essays=3, top=4)
    fit = csem.g_study(as_strata(x), **STRATA)
    assert fit.anova.sigma2["p"] < 0
    sigma2 = [csem.csem_gt(part).anova.sigma2.clip(lower=0) for part in (x[:, :30], x[:, 30:])]
    percent = np.array([100 * s / s.sum() for s in sigma2])
    sections = fit.summary().sections
    np.testing.assert_allclose(sections[0].body["persons %"], percent[:, 0], atol=0.05)
    assert "Analysis of variance" not in [section.title for section in sections]
    bars = sorted(fit.plot("shares").patches, key=lambda bar: bar.get_y())
    np.testing.assert_allclose([bar.get_width() for bar in bars], percent.ravel())


def test_the_dictionary_explains_every_column_of_strata_with_a_hole(cli):
    x = mixed(60, 6)
    x[0, 0] = np.nan
    pd.DataFrame(x).add_prefix("q").to_csv("mixed.csv", index=False)
    assert cli("g-study", "mixed.csv", "--strata", "6,2", "--out", "o", "--no-plots")[0] == 0
    meanings = pd.read_csv("o/dictionary.csv")
    assert "adjusted_score" in list(meanings.column)
    assert list(meanings.column[meanings.meaning.isna()]) == []
