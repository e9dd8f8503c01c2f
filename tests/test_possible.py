"""No analysis gives an impossible number without a word, on the data that strain it most."""

import re
import warnings
from itertools import product

import numpy as np
import pytest
from support import as_strata, mixed, rubric

import csem

ROUNDING, SEEDS = 1e-8, [1, 2, 5, 9]
EXCUSES = "Not a possible result|is impossible|Negative variance component: sigma2_p |is missing"


def floor(rng):
    level = rng.normal(-1.2, 0.8, (rng.integers(15, 60), 1))
    return np.digitize(level + rng.normal(size=(len(level), 6)), [0, 0.8, 1.5]).astype(float)


DATA = {
    "rubric": lambda rng: rubric(rng.integers(8, 40), rng.integers(2, 5), seed=rng),
    "mixed formats": lambda rng: mixed(rng.integers(20, 80), 8, 2, seed=rng),
    "floor": floor,
    "0/1": lambda rng: mixed(rng.integers(15, 60), 6, 0, seed=rng),
    "noise": lambda rng: rng.integers(0, 3, (rng.integers(10, 40), 4)).astype(float),
}
"""Each has an even number of columns."""


def within(values, low, high):
    """Those that exist."""
    values = np.asarray(values, float)
    assert not (outside := (values < low - ROUNDING) | (values > high + ROUNDING)).any(), (
        values[outside],
        low,
        high,
    )


def limits(table, low, estimate, up, least, most):
    """They are possible, and hold each estimate that is."""
    within(table[[low, up]], least, most)
    within(table[estimate].clip(least, most), table[low].to_numpy(), table[up].to_numpy())


def reach(x):
    return (np.nanmax(x) - np.nanmin(x)) / 2


def holes(x):
    return {"na_action": "available"} if np.isnan(x).any() else {}


def halves(x):
    return [x.shape[1] - 2, 2]


def coefficients(result, x):
    values = result.to_dict()
    yield from ((name, values[name], 0, 1) for name in ("erho2", "phi", "phi_lambda"))
    for name in ("absolute_error_var", "relative_error_var"):
        yield name, values[name], 0, reach(x) ** 2


def gt(x):
    fit = csem.csem_gt(x, cutpoint=np.nanmean(x), **holes(x))
    yield from coefficients(fit, x)
    for error in ("absolute", "relative"):
        within(fit.by_score[[f"ci_low_{error}", f"ci_up_{error}"]], 0, np.inf)
    table, length = csem.score_table(fit), x.shape[1]
    reported = [fit.estimates.filter(regex="^(shrunk|curve)"), table.filter(like="curve") / length]
    for csems in reported:
        assert (csems > 0).all(axis=None)
        within(csems, 0, reach(x))
    limits(table.reset_index(), "band_low", "total", "band_up", table.index[0], table.index[-1])
    for name in ("erho2", "phi"):
        yield from ((name, value, 0, 1) for value in fit.d_study([1, 50])[name])


def g_study(x, data, design, sizes, **options):
    fit = csem.g_study(
        data, design, cutpoint=np.nanmean(x), bootstrap="person", n_resamples=20, rng=1, **options
    )
    yield from coefficients(fit, x)
    for name, table in fit.coefficients.groupby(level=0):
        most = reach(x) ** 2 if name.endswith("_var") else 1
        limits(table, "ci_low", "estimate", "ci_up", 0, most)
        if most == 1:
            limits(table, "ci_low_boot", "estimate", "ci_up_boot", 0, 1)
    for error, name in (("absolute", "absolute"), ("relative", "relative_full")):
        limits(fit.estimates, f"ci_low_{error}", f"csem_{name}", f"ci_up_{error}", 0, reach(x))
        assert not (fit.estimates[f"ci_up_{error}"] == 0).any()
        assert fit.estimates[f"curve_csem_{error}"].between(0, reach(x), "right").all()
    for name in ("erho2", "phi"):
        yield from ((name, value, 0, 1) for value in fit.d_study(sizes)[name])


def crossed(x):
    return g_study(x, x.reshape(len(x), -1, 2), "p x t x r", {"t": [1, 9], "r": [1, 9]})


def nested(x):
    return g_study(x, x.reshape(len(x), -1, 2), "p x (i:h)", {"i": [1, 9], "h": [1, 9]})


def strata(x):
    long = as_strata(x).assign(h=lambda cells: cells.i >= x.shape[1] - 2).dropna()
    return g_study(x, long, "p x (i:h)", {"i": [1, 9]}, fixed="h")


def band(x):
    whole = csem.true_score_band(csem.csem_gt(x, **holes(x)))
    for result in [whole] if holes(x) else [whole, csem.true_score_band(x, strata=halves(x))]:
        for table in (result.table, result.by_score):
            limits(table, "low", "observed_score", "up", np.nanmin(x), np.nanmax(x))
            totals = x.shape[1] * np.nanmin(x), x.shape[1] * np.nanmax(x)
            if np.nanmax(x) > 4:
                totals = 0, x.shape[1] - 2 + 2 * np.nanmax(x)
                table = table[table.total <= totals[1]]  # A prorated total can pass it, and warns.
            limits(table, "total_low", "total", "total_up", *totals)
    return []


def reliability(x):
    table = csem.reliability(x, halves(x), n_resamples=40, rng=1, **holes(x)).table
    limits(table, "ci_low", "estimate", "ci_up", -np.inf, 1)
    for name, row in table.iterrows():
        yield name, row.estimate, 0, 1
        yield f"{name} SEM", row["sem"], 0, x.shape[1] * reach(x)


def one_coefficient(x):
    yield "alpha", csem.alpha(x, **holes(x)).alpha, 0, 1
    yield "feldt", float(csem.feldt(x)), 0, 1
    yield "omega", float(csem.omega(x)), 0, 1
    yield "stratified_alpha", float(csem.stratified_alpha(x, halves(x))), 0, 1
    passed = x > np.median(x, axis=0) - 0.5 * (np.median(x, axis=0) == x.max(axis=0))
    yield "stratified_feldt", float(csem.stratified_feldt(passed, halves(x))), 0, 1
    yield from ((f.__name__, float(f(passed)), 0, 1) for f in (csem.kr20, csem.kr21))


def classical_csems(x):
    result, most = csem.compare_csem(x, min_count=2), x.shape[1] * reach(x)
    within(result.table.filter(like="csem_"), 0, np.inf)
    for name, value in result.to_dict().items():
        if name.startswith("sem_"):
            yield name, value, 0, most


def decisions(result):
    for name in ("accuracy", "consistency", "false_positive", "false_negative", "kappa"):
        least = -1 if name == "kappa" else 0
        yield from ((name, value, least, 1) for value in result.table[name])
        if f"{name}_ci_low" in result.table:
            limits(result.table, f"{name}_ci_low", name, f"{name}_ci_up", least, 1)
    for table in (result.accuracy_table, result.consistency_table):
        within(table, 0, 1)
        assert table.to_numpy().sum() == pytest.approx(1, abs=1e-6)
    within(result.by_true_score[["accuracy", "consistency"]], 0, 1)
    if result.by_score is not None:
        within(result.by_score.filter(like="p_"), 0, 1)


def classification(x):
    cut = np.ceil(np.quantile(np.nansum(x, axis=1), 0.7))
    return decisions(csem.classification(x, cut, n_resamples=40, rng=1))


def rasch(x):
    fit = csem.fit_rasch(x - np.nanmin(x), **holes(x))
    within(fit.thresholds.se, 0, np.inf)
    within(np.diff(fit.by_score.theta), 0, np.inf)
    yield "loglik", fit.loglik, -np.inf, 0
    within(fit.item_fit, 0, np.inf)
    test = csem.rel_test(fit)
    within(test.by_score.probability, 0, 1)
    yield from ((k, v, 0, 1) for k, v in test.to_dict().items() if "reliability" in k)
    yield from decisions(csem.classification_irt(fit, test.by_score.index[-1] // 2))
    yield from decisions(csem.classification_irt(fit, 0.0, method="rudner"))


def calibration(x):
    """Rare categories are merged, since a gap is refused."""
    x = np.sign(x - np.nanmedian(x, axis=0)) + 1
    x = np.where(np.nanmin(x, axis=0) == 0, np.minimum(x, 1), x - 1)
    for model in ("rasch", "3pl"):
        fit = csem.fit_irt(x[:, np.nanmax(x, axis=0) > 0], model)
        within(fit.items[["c", "rmsd"]], 0, 1)
        within(fit.items.filter(like="se_"), 0, np.inf)
        within(fit.estimates.se, 0, 2 * fit.population_sd)
        yield "loglik", fit.loglik, -np.inf, 0
        for estimator in ("EAP", "WLE"):
            scores = csem.score_irt(x[:, np.nanmax(x, axis=0) > 0], fit, estimator=estimator)
            assert np.isfinite(scores.estimates[["theta", "se"]]).all(axis=None)
            result = csem.empirical_reliability(scores, cuts=scores.estimates.theta.mean())
            within(result.reliability, result.ci_low, result.ci_up)
            within(result.by_cut[["accuracy", "consistency"]], 0, 1)
            yield "reliability", result.reliability, 0, 1


def martin_lof(x):
    test = csem.martin_lof(x - np.nanmin(x), [1, 2] * (x.shape[1] // 2), n_resamples=9, rng=1)
    limits(test.correlations, "ci_low", "r", "ci_up", -1, 1)
    yield "statistic", test.statistic, 0, np.inf
    yield from ((name, getattr(test, name), 0, 1) for name in ("p_value", "p_asymptotic"))


def fair_averages(x):
    long = as_strata(x).dropna().assign(r=lambda cells: cells.i % 2, i=lambda cells: cells.i // 2)
    result = csem.fair_average_table(
        csem.fit_mfrm(long, "p", ["r", "i"], "score", method="MML"), fair_se=True
    )
    for name in ("fair_m", "fair_z"):
        within(result.table[name], np.nanmin(x), np.nanmax(x))
        limits(result.table, f"{name}_low", name, f"{name}_up", np.nanmin(x), np.nanmax(x))
    yield from ((name, value, 0, 1) for name, value in result.separation.reliability.items())


def icc(x):
    study = csem.g_study(x, "p x r")
    table = study.icc
    limits(table, "f_low", "estimate", "f_up", -np.inf, 1)
    if study.exact_agreement is not None:
        within(study.adjacent_agreement, study.exact_agreement, 1)
        within(study.weighted_kappa, -1, 1)
    limits(table[table.estimate >= 0], "ci_low", "estimate", "ci_up", 0, 1)
    limits(table[table.estimate < 0], "ci_low", "estimate", "ci_up", -np.inf, 1)
    yield from ((name, value, 0, 1) for name, value in table.estimate.items())


def precision(table, most):
    for name in ("erho2", "relative_sem"):
        within(table[name], table[f"ci_low_{name}"].to_numpy(), table[f"ci_up_{name}"].to_numpy())
    within(table.ci_up_erho2, -np.inf, 1)
    within(table.ci_low_relative_sem, 0, most)
    yield from ((name, value, 0, 1) for name, value in table.erho2.items())


def subscores(x):
    gap, half = {"gap": {"subscale_1": 1, "subscale_2": -1}}, x.shape[1] // 2
    for linked in [False] if holes(x) else [False, True]:
        result = csem.subscores(x, [half, half], composites=gap, linked=linked, **holes(x))
        yield from precision(result.table, x.shape[1] * reach(x))
        for name, values in result.table.filter(like="prmse")[:2].items():
            yield from ((name, value, 0, 1) for value in values)
        yield "correlation", result.correlations.disattenuated.item(), -1, 1
        if not holes(x):
            gaps = result.estimates.xs("gap", level="score")
            limits(gaps, "total_low", "total", "total_up", -np.inf, np.inf)
            totals = result.estimates.xs("total", level="score")
            limits(totals, "total_low", "total", "total_up", 2 * half * x.min(), 2 * half * x.max())


def groups(x):
    result = csem.compare_groups(x, np.arange(len(x)) % 2)
    limits(result.ratios, "ci_low", "ratio", "ci_up", 0, np.inf)
    yield from precision(result.table[result.table.n_persons >= 10], x.shape[1] * reach(x))


def change(x):
    first = np.tile(x, (4, 1))
    result = csem.reliable_change(first, np.roll(first, 1, axis=1), stable=True)
    within(result.table[["first", "second"]] / x.shape[1], np.nanmin(x), np.nanmax(x))
    assert result.table.notna().all(axis=None)
    assert ((result.table.p_value < 0.05) == (result.table.direction != 0)).all()
    yield "sem_agreement", result.sem_agreement, 0, x.shape[1] * reach(x)


def retest(x):
    half = x.shape[1] // 2
    table = csem.retest(x[:, :half], x[:, half:], **holes(x)).table
    for name, least, most in (
        ("icc_agreement", -np.inf, 1),
        ("icc_consistency", -1, 1),
        ("sdc", 0, np.inf),
    ):
        limits(table, f"{name}_low", name, f"{name}_up", least, most)
    within(table.floor + table.ceiling, 0, 1)
    yield from ((name, table[name].item(), 0, 1) for name in ("icc_agreement", "alpha"))


WITH_HOLES = [gt, crossed, nested, strata, band, reliability, rasch, fair_averages]
WITH_HOLES += [icc, subscores, change, retest, calibration]
COMPLETE = [one_coefficient, classical_csems, classification, martin_lof, groups]


def data_set(kind, missing, seed):
    rng = np.random.default_rng(seed)
    x = DATA[kind](rng)
    x = x.reshape(len(x), -1)
    x[rng.random(x.shape) < missing] = np.nan
    return x


def unspoken(analysis, x):
    """The overall results that are missing or impossible, though no warning says so."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("error")
        warnings.simplefilter("always", csem.CsemWarning)
        overall = list(analysis(x))
    if any(re.search(EXCUSES, str(warning.message)) for warning in heard):
        return []
    return [(n, v) for n, v, low, high in overall if not low - ROUNDING <= v <= high + ROUNDING]


@pytest.mark.parametrize(
    ("analysis", "missing"),
    [(f, 0) for f in WITH_HOLES + COMPLETE] + [(f, 0.1) for f in WITH_HOLES],
)
@pytest.mark.slow
def test_every_number_is_possible_or_comes_with_a_warning(analysis, missing):
    refused = []
    for kind, seed in product(DATA, SEEDS):
        try:
            assert not unspoken(analysis, data_set(kind, missing, seed)), (kind, seed)
        except csem.DataError:
            refused.append((kind, seed))
    assert len(refused) <= len(DATA) * len(SEEDS) / 3, refused


def test_a_martin_lof_test_without_degrees_of_freedom_says_so():
    x = np.zeros((12, 6))
    x[[0, 1, 2], [1, 3, 5]] = 1
    assert not unspoken(martin_lof, x)


def test_a_negative_reliability_is_refused_for_a_classification_by_name():
    with pytest.raises(csem.DataError, match=r"these scores \(feldt\) is -0.593.*reverse="):
        csem.classification(data_set("noise", 0, 1), 4)
