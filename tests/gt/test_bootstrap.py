"""The batched bootstraps against the method as it is written, one resample at a time."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import binary, continuous, likert

import csem
from csem import csem_gt

R = 80


def coefficients(n):
    return {
        "absolute": (1, 0, 0),
        "relative_full": ((n + 1) / (n - 1), 2 * n / (n - 1), 1),
        "relative_large_a": (1, 2, 1),
        "relative_uncorrelated": (1, 0, -1),
    }


def item_component(x):
    n, j = x.shape
    residuals = x - x.mean(0) - x.mean(1, keepdims=True) + x.mean()
    return x.mean(0).var(ddof=1) - (residuals**2).sum() / ((n - 1) * (j - 1)) / n


def literal(x, name, items=None):
    """V for each person, from the items at these positions; b and σ²_i are the sample's."""
    (n, j), (a, g, k) = x.shape, coefficients(len(x))[name]
    items = np.arange(j) if items is None else np.asarray(items)
    covariance = np.cov(x[:, items], x.mean(0)[items])
    return (a * np.diag(covariance)[:n] - g * covariance[:n, n] + k * item_component(x)) / j


def item_replicates(x, name, n_resamples=R):
    sets = np.random.default_rng(5).integers(0, x.shape[1], (n_resamples, x.shape[1]))
    return np.stack([literal(x, name, items) for items in sets], axis=1)


def group_means(x, rows, name):
    variances, totals = literal(x[rows], name), x[rows].sum(1)
    return np.array(
        [variances[totals == t].mean() if t in totals else np.nan for t in np.unique(x.sum(1))]
    )


def person_replicates(x, name):
    sets = np.random.default_rng(5).integers(0, len(x), (R, len(x)))
    return np.stack([group_means(x, rows, name) for rows in sets], axis=1)


def root(variance):
    return np.sqrt(np.maximum(np.round(variance, 13), 0))


def textbook_interval(method, replicates, estimate, jackknife):
    replicates, jackknife = (values[~np.isnan(values)] for values in (replicates, jackknife))
    tails = np.array([0.05, 0.95])
    if method == "bca":
        below = stats.percentileofscore(replicates, estimate, kind="mean") / 100
        edge = 0.5 / len(replicates)
        bias, d = stats.norm.ppf(np.clip(below, edge, 1 - edge)), jackknife.mean() - jackknife
        a = (d**3).sum() / (6 * (d**2).sum() ** 1.5) if np.ptp(jackknife) > 1e-9 else 0
        z = bias + stats.norm.ppf(tails)
        tails = stats.norm.cdf(bias + z / (1 - a * z))
    limits = np.quantile(replicates, tails)
    return np.maximum(2 * estimate - limits[::-1] if method == "basic" else limits, 0)


def limits_of(fit, name):
    return fit.estimates[[f"ci_low_boot_{name}", f"ci_up_boot_{name}"]].to_numpy()


@pytest.mark.parametrize("n_resamples", [20, R])
def test_item_bootstrap_is_the_literal_loop(backend, n_resamples):
    x = likert()
    options = {"bootstrap": "item", "n_resamples": n_resamples, "rng": 5}
    fit, kept = (csem_gt(backend.array(x), keep_replicates=k, **options) for k in (False, True))
    for name in fit.estimators:
        want = item_replicates(x, name, n_resamples)
        backend.close(kept.replicates[name], want)
        for result in (fit, kept):
            backend.close(result.arrays[f"sampling_var_boot_{name}"], want.var(axis=1, ddof=1))


def test_many_resamples_of_few_items_are_summed_by_pairs_of_items(backend, monkeypatch):
    monkeypatch.setattr("csem.gt._bootstrap.items._sums_by_replicate", None)
    x = continuous(50, 4)
    fit = csem_gt(backend.array(x), bootstrap="item", n_resamples=R, rng=5)
    for name in coefficients(len(x)):
        want = item_replicates(x, name).var(axis=1, ddof=1)
        backend.close(fit.arrays[f"sampling_var_boot_{name}"], want)


def test_person_bootstrap_is_the_literal_loop(backend):
    x = likert()
    fit = csem_gt(backend.array(x), bootstrap="person", n_resamples=R, rng=5, keep_replicates=True)
    group = np.unique(x.sum(1), return_inverse=True)[1]
    for name in fit.estimators:
        want = person_replicates(x, name)
        backend.close(fit.replicates[name], want)
        backend.close(fit.arrays[f"sampling_var_boot_{name}"], np.nanvar(want, 1, ddof=1)[group])


def test_person_bootstrap_has_no_absolute_variance_on_binary_data():
    fit = csem_gt(binary(), bootstrap="person", rng=1)
    assert (fit.arrays["sampling_var_boot_absolute"] == 0).all()


def test_exact_bootstrap_is_the_enumeration(backend):
    x = continuous(7, 4)
    fit = csem_gt(backend.array(x), bootstrap="exact")
    for name in fit.estimators:
        every = np.stack([literal(x, name, s) for s in itertools.product(range(4), repeat=4)])
        backend.close(fit.arrays[f"sampling_var_boot_{name}"], every.var(axis=0), atol=1e-15)


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
@pytest.mark.parametrize("simulate", [binary, likert])
def test_item_intervals_are_the_textbook_ones(backend, method, simulate):
    x, name = simulate(), "absolute" if simulate is binary else "relative_full"
    options = {"n_resamples": R, "rng": 5, "ci_method": method, "ci_level": 0.9, "method": "full"}
    fit = csem_gt(backend.array(x), bootstrap="item", **options)
    jackknife = np.stack([literal(x, name, np.delete(range(12), j)) for j in range(12)], axis=1)
    rows = zip(item_replicates(x, name), literal(x, name), jackknife, strict=True)
    want = [textbook_interval(method, *map(root, row)) for row in rows]
    backend.close(limits_of(fit, name), want)


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_person_intervals_are_the_textbook_ones(backend, method):
    x, name, everyone = likert(), "relative_full", np.arange(60)
    options = {"n_resamples": R, "rng": 5, "ci_method": method, "ci_level": 0.9}
    fit = csem_gt(backend.array(x), bootstrap="person", **options)
    jackknife = np.stack([group_means(x, np.delete(everyone, i), name) for i in everyone], axis=1)
    rows = zip(person_replicates(x, name), group_means(x, everyone, name), jackknife, strict=True)
    want = np.array([textbook_interval(method, *map(root, row)) for row in rows])
    backend.close(limits_of(fit, name), want[np.unique(x.sum(1), return_inverse=True)[1]])


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_item_intervals_agree_with_scipy(method):
    x = continuous(3, 12)
    fit = csem_gt(x, bootstrap="item", rng=5, ci_method=method, keep_replicates=True)
    for p, row in enumerate(x):
        drawn = type("Drawn", (), {"bootstrap_distribution": root(fit.replicates["absolute"][p])})
        want = stats.bootstrap(
            (row,),
            lambda values, axis: np.sqrt(values.var(axis=axis, ddof=1) / 12),
            n_resamples=0,
            bootstrap_result=drawn,
            method=method,
        ).confidence_interval
        np.testing.assert_allclose(limits_of(fit, "absolute")[p], want, rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"bootstrap": "exact"},
        {"bootstrap": "item"},
        {"bootstrap": "item", "ci_method": "bca"},
        {"bootstrap": "person", "ci_method": "percentile"},
    ],
    ids=str,
)
@pytest.mark.parametrize("batch", [1, 7])
def test_batch_changes_no_result(options, batch):
    x = likert(61, 11)
    got, want = (csem_gt(x, n_resamples=R, rng=3, batch=b, **options) for b in (batch, None))
    np.testing.assert_allclose(
        got.estimates.astype(float), want.estimates.astype(float), atol=1e-12
    )


def test_many_replicate_blocks_add_up():
    options = {"bootstrap": "item", "n_resamples": 5000, "rng": 1}
    fit, kept = (csem_gt(likert(), keep_replicates=keep, **options) for keep in (False, True))
    want = kept.replicates["relative_full"].var(axis=1, ddof=1)
    np.testing.assert_allclose(fit.arrays["sampling_var_boot_relative_full"], want, rtol=1e-10)


@pytest.mark.parametrize("bootstrap", ["item", "person"])
def test_replicates_that_cannot_fit_are_refused(bootstrap):
    with pytest.raises(csem.DataError, match=r"keep_replicates.*GiB"):
        csem_gt(continuous(50_000), bootstrap=bootstrap, n_resamples=10**7, keep_replicates=True)


@pytest.mark.parametrize("bootstrap", ["item", "person"])
def test_progress_goes_to_standard_error_on_request(bootstrap, capsys):
    csem_gt(likert(), bootstrap=bootstrap)
    assert capsys.readouterr().err == ""
    csem_gt(likert(), bootstrap=bootstrap, progress=True)
    assert f"{bootstrap.title()} bootstrap" in capsys.readouterr().err
