"""The shrunk CSEM and its curve: against a loop over persons, and their identities."""

import numpy as np
import pandas as pd
import pytest
from support import binary, continuous, likert

import csem
from csem._backend import to_host

NAMES = [f"{kind}_csem_{t}" for t in ("absolute", "relative") for kind in ("shrunk", "curve")]


def over(top, bottom, otherwise=0.0):
    return top / bottom if bottom else otherwise


def rows_of(x):
    """By person: u, the standardized residuals, and t; from a regression with dummies."""
    p, i = np.nonzero(~np.isnan(x))
    design = np.c_[np.eye(len(x))[p], np.eye(x.shape[1])[i]]
    solver = np.linalg.pinv(design, rcond=1e-10)
    b, hat = (solver @ x[p, i])[len(x) :], np.einsum("ij,ji->i", design, solver)
    for person in range(len(x)):
        own, effects = x[person, i[p == person]], b[i[p == person]]
        leverage = (hat[p == person].sum() - 1) / (len(own) - 1)
        u, d = own - own.mean(), effects - effects.mean()
        yield (
            u,
            (u - d) * over(1, np.sqrt(max(1 - leverage, 0)) * (leverage < 1 - 1e-9)),
            d.var(ddof=1),
        )


def by_hand(x):
    u, e, t = zip(*rows_of(x), strict=True)
    low, high, m, t = np.nanmin(x), np.nanmax(x), np.nanmean(x, axis=1), np.array(t)
    n = np.array([len(row) for row in u])
    s2, r2 = (np.array([row @ row for row in rows]) / (n - 1) for rows in (u, e))
    extreme = (np.nanmax(x, axis=1) == low) | (np.nanmin(x, axis=1) == high)
    g = np.where(extreme, 0, (m - low) * (high - m) + s2 / n)
    phi, residual = s2.sum() / g.sum(), np.average(r2, weights=n - 1)
    true = max(m.var(ddof=1) - residual * np.mean(1 / n), 0.1 * m.var())
    rho = true / (true + 1.5 * residual / n)
    mu = m.mean() + rho * (m - m.mean())
    room = (mu - low) * (high - mu) / (1 + rho * phi / n)
    knots, found = m.mean() + m.std() * np.arange(-2, 3), {}
    for name, rows, y, a, c in (("absolute", u, s2, 1, 0), ("relative", e, r2, phi, t)):
        h, expected, theta = a * g + c, a * room + c, []
        overall = (n - 1) @ y / ((n - 1) @ h)
        for peak in np.eye(5):
            tent = np.interp(m, knots, peak)
            near, count = over(tent * (n - 1) @ y, tent * (n - 1) @ h, overall), tent @ (h > 0)
            theta.append((count * near + 5 * overall) / (count + 5))
        f, scatter, noise = np.interp(m, knots, theta), 0, 0
        size = f * (h + expected) / 2
        for p in np.flatnonzero((n >= 3) & (size > 0)):
            scatter += (y[p] - f[p] * h[p]) ** 2 / size[p]
            terms = rows[p] ** 2 - a * f[p] * (low + high - 2 * m[p]) * rows[p]
            noise += terms.var() * n[p] / ((n[p] - 1) * (n[p] - 2)) / size[p]
        real = np.clip(1 - noise / scatter if scatter > 1e-9 * size.sum() else 0, 0.05, 0.95)
        w = (n - 1) / (n - 1 + np.mean(n - 1) * (1 - real) / real)
        kappa = ((1 - w) * f * expected + w * y) / (f * ((1 - w) * expected + w * h))
        curve = np.interp(mu, knots, theta) * expected
        curve *= (n - 1) @ y / ((n - 1) @ (kappa * curve)) / n
        found |= {f"shrunk_csem_{name}": np.sqrt(kappa * curve), f"curve_csem_{name}": curve**0.5}
    return found


def erratic(n=80, j=14, seed=1):
    """Symptoms from 0 to 3, with persons at the floor and persons who differ in consistency."""
    rng = np.random.default_rng(seed)
    noise = np.exp(0.5 * rng.normal(size=(n, 1))) * rng.normal(size=(n, j))
    return (
        np.digitize(1.3 * rng.normal(size=(n, 1)) + rng.normal(0, 0.4, j) + noise, [0.4, 1.4, 2.2])
        * 1.0
    )


def with_holes(x, seed=2):
    x, holes = x.copy(), np.random.default_rng(seed).random(x.shape) < 0.35
    holes[:, :2] = False
    x[holes] = np.nan
    return x


def lone_item():
    """One person alone answers the last item and one other, so they have no residual."""
    x = np.c_[erratic(40, 6), np.full(40, np.nan)]
    x[0] = [1, *[np.nan] * 5, 3]
    return x


TABLES = {
    "symptoms": erratic,
    "holes": lambda: with_holes(erratic()),
    "0/1 with holes": lambda: with_holes(binary(80, 8)),
    "continuous": lambda: continuous(80, 8),
    "two items": lambda: likert(80, 2),
    "full leverage": lone_item,
}


@pytest.mark.parametrize("table", TABLES)
def test_it_equals_a_loop_over_persons(table, backend):
    x = TABLES[table]()
    fit = csem.csem_gt(backend.array(x), na_action="available")
    for name, want in by_hand(x).items():
        assert backend.holds(fit.arrays[name])
        backend.close(fit.arrays[name], want, rtol=1e-7)


@pytest.mark.parametrize("data", [erratic, binary, continuous])
def test_shrunk_variances_average_to_the_overall_one(data, backend):
    fit = csem.csem_gt(backend.array(data(80, 8)), n_items_d=20)
    for t in ("absolute", "relative"):
        mean = np.mean(to_host(fit.arrays[f"shrunk_csem_{t}"]) ** 2)
        backend.close(mean, getattr(fit, f"{t}_error_var"))


@pytest.mark.parametrize("table", [binary(80, 8), with_holes(binary(80, 8))])
def test_on_two_values_the_score_tells_all_of_the_absolute_error(table, backend):
    arrays = csem.csem_gt(backend.array(table), na_action="available").arrays
    backend.close(arrays["shrunk_csem_absolute"], arrays["curve_csem_absolute"])


@pytest.mark.parametrize(("slope", "shift"), [(25, 1000), (-0.1, 0.7), (1e-6, 0)])
@pytest.mark.parametrize("table", ["symptoms", "holes"])
def test_a_linear_change_of_scale_changes_both_in_proportion(table, slope, shift, backend):
    x = TABLES[table]()
    before, after = (
        csem.csem_gt(backend.array(v), na_action="available").arrays for v in (x, shift + slope * x)
    )
    for name in NAMES:
        backend.close(after[name] / abs(slope), before[name], rtol=1e-7)


def test_only_the_length_and_the_error_type_change_them():
    x = erratic()
    want = csem.csem_gt(x).estimates[NAMES]
    others = {"conditioning": np.arange(80) % 7, "smooth_degree": None, "exclude_extremes": True}
    fit = csem.csem_gt(x, method="uncorrelated", truncate_vc=True, batch=7, **others)
    pd.testing.assert_frame_equal(fit.estimates[NAMES], want)
    longer = csem.csem_gt(x, error_type="relative", n_items_d=56).estimates.filter(NAMES)
    pd.testing.assert_frame_equal(longer, want[NAMES[2:]] / 2)


def test_they_exist_for_everybody_in_any_small_table():
    rng = np.random.default_rng(5)
    tables = [np.ones((4, 3)), np.arange(4.0)[:, None] + np.zeros(3), np.eye(3), np.eye(2)]
    tables += [rng.integers(0, rng.integers(2, 5), rng.integers(2, 7, 2)) for _ in range(150)]
    for x in tables:
        fit = csem.csem_gt(x)
        assert (fit.estimates[NAMES] >= 0).all(axis=None)
        assert (fit.estimates.shrunk_csem_absolute**2).mean() == pytest.approx(
            fit.absolute_error_var
        )


def test_a_perfect_score_has_an_error_and_an_erratic_person_a_larger_one():
    persons = csem.csem_gt(erratic(400)).estimates
    assert persons.shrunk_csem_absolute[persons.extreme].min() > 0.05
    alike = persons[persons.observed_score == 1].sort_values("csem_absolute")
    assert alike.curve_csem_absolute.nunique() == 1
    assert (np.diff(alike.shrunk_csem_absolute) > -1e-12).all()
    assert 0 < np.ptp(alike.shrunk_csem_absolute) < np.ptp(alike.csem_absolute)
