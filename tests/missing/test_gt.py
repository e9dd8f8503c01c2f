import itertools

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from support import binary, continuous, likert

import csem
from csem import CsemWarning, DataError, datasets
from csem._backend import to_host
from csem._data import loading


def holed(x, share=0.3, seed=2):
    return datasets.simulate_holes(x, share, rng=seed).to_numpy(copy=True)


def fit(x, **options):
    return csem.csem_gt(x, na_action="available", **options)


def test_item_effects_and_leverage_are_those_of_least_squares(backend):
    x = holed(continuous(40, 6), 0.2)
    person, item = np.nonzero(x == x)
    design = np.c_[np.eye(40)[person], np.eye(6)[item]]
    solution = np.linalg.lstsq(design, x[person, item])[0]
    residuals, effects = x[person, item] - design @ solution, solution[40:]
    got, n = fit(backend.array(x)), np.bincount(person)
    backend.close(got.item_effects.effect.to_numpy(), effects - effects.mean())
    backend.close(got.arrays["adjusted_score"], solution[:40] + effects.mean())
    backend.close(got.sigma2_pi, residuals @ residuals / (len(person) - 45))
    hat = np.bincount(person, np.diag(design @ np.linalg.pinv(design)))
    backend.close(got._persons.rows.items[0].own.leverage, (hat - 1) / (n - 1))
    assert all(backend.holds(column) for column in got.arrays.values())


def test_the_identities_of_a_table_with_holes(backend):
    x = holed(likert())
    got, moved = (fit(backend.array(y)) for y in (x, x + 3 * (np.arange(12) == 4)))
    n, table = got.estimates.n_answered.to_numpy(), got.estimates
    backend.close(to_host(got._persons.rows.items[0].own.leverage) @ (n - 1), 11)
    residuals = x - table.adjusted_score.to_numpy()[:, None] - got.item_effects.effect.to_numpy()
    backend.close(np.nansum(residuals, axis=0) + 1, np.ones(12))
    mean = np.average(n * table.error_var_relative_uncorrelated, weights=n - 1)
    backend.close(mean, got.sigma2_pi)
    backend.close(moved.sigma2_p, got.sigma2_p)
    backend.close(moved.arrays["error_var_relative_large_a"], table.error_var_relative_large_a)
    backend.close(table.error_var_absolute, np.nanvar(x, axis=1, ddof=1) / n)


@pytest.mark.parametrize(
    "options", [{"bootstrap": "exact"}, {"bootstrap": "item", "ci_method": "bca"}]
)
def test_the_formulas_for_holes_give_the_complete_tables_results(backend, monkeypatch, options):
    x, options = continuous(), options | {"rng": 1, "n_resamples": 50, "cutpoint": 0.3}
    want, load = csem.csem_gt(x, **options), loading.load_responses

    def as_if_holed(data, **how):
        found, j = load(data, **how), x.shape[1]
        vars(found)["missing_answers"] = loading.AnswerCounts(
            np.full(j, 60.0), 60 * (np.arange(j + 1) == j)
        )
        return found

    monkeypatch.setattr("csem.gt._analysis.load_responses", as_if_holed)
    got = fit(backend.array(x), **options)
    assert got._persons.pooled.missing_answers
    for name in want.estimates.columns.drop(["group_size", "extreme"]):
        if not (backend.single and "ci_" in name and "boot" in name):  # a tie may fall either way
            backend.close(got.estimates[name], want.estimates[name])
    backend.close(got.anova.to_numpy(), want.anova.to_numpy())
    backend.close(got.phi_lambda, want.phi_lambda)


def test_the_exact_bootstrap_is_the_enumeration_of_a_persons_own_items():
    x = holed(continuous(30, 7), 0.1)
    x[0] = [1.0, np.nan, 0.2, np.nan, -1.0, np.nan, 2.5]
    got, own = fit(x, bootstrap="exact"), [0, 2, 4, 6]
    residuals = (x[0] - got.item_effects.effect.to_numpy())[own]
    effects = got.item_effects.effect.to_numpy()[own]
    draws = np.array(list(itertools.product(range(4), repeat=4)))
    replicates = (residuals[draws].var(axis=1, ddof=1) - effects[draws].var(axis=1, ddof=1)) / 4
    assert got.estimates.sampling_var_boot_relative_large_a[0] == pytest.approx(replicates.var())


def test_the_item_bootstrap_is_the_literal_one(backend):
    x, rng = holed(likert(30, 6), 0.2), np.random.default_rng(5)
    got = fit(
        backend.array(x), bootstrap="item", n_resamples=40, rng=5, keep_replicates=True, batch=4
    )
    indices, uniforms = rng.integers(0, 6, (40, 6)), rng.random((40, 6))
    want = []
    for row in x:
        own = row[row == row]
        drawn = indices if len(own) == 6 else (len(own) * uniforms[:, : len(own)]).astype(int)
        want.append(own[drawn].var(axis=1, ddof=1) / len(own))
    backend.close(got.replicates["absolute"], want)
    backend.close(got.arrays["sampling_var_boot_absolute"], np.var(want, axis=1, ddof=1))


def test_bca_is_defined_for_two_responses():
    x = holed(continuous(), 0.1)
    x[0, 2:] = np.nan
    table = fit(x, bootstrap="item", ci_method="bca", rng=1).estimates
    assert table.ci_low_boot_absolute[0] <= table.ci_up_boot_absolute[0]


@pytest.mark.parametrize("bootstrap", ["item", "exact"])
def test_dask_gives_numpys_answer_with_complete_and_empty_chunks(bootstrap):
    x = holed(likert(90, 8))
    x[:20], x[20:23, 1:] = likert(20, 8), np.nan
    options = {"bootstrap": bootstrap, "rng": 1, "n_resamples": 50}
    got, want = fit(da.from_array(x, ((20, 3, 0, 67), 8)), **options), fit(x, **options)
    pd.testing.assert_frame_equal(got.estimates.compute(), want.estimates)
    pd.testing.assert_frame_equal(got.by_score, want.by_score)
    tables = [[section.text() for section in each.summary().sections] for each in (got, want)]
    assert tables[0] == [text for text in tables[1] if not text.startswith("The bootstrap")]


def test_float32_holds_for_scores_around_500():
    x = holed(500 + continuous(3000, 10))
    got, want = fit(x.astype(np.float32)), fit(x)
    assert got.arrays["csem_absolute"].dtype == np.float32
    np.testing.assert_allclose(got.anova, want.anova, rtol=1e-3)


def test_without_holes_left_the_numbers_are_todays():
    x = likert()
    x[3, 1:] = np.nan
    with pytest.warns(CsemWarning, match="Dropped 1 of 60 rows with fewer than 2 responses: 3"):
        got = fit(x, bootstrap="person", rng=1)
    want = csem.csem_gt(x, bootstrap="person", rng=1).estimates
    assert got.estimates[want.columns].equals(want)
    assert (got.n_dropped, got.n_missing, got.n_items_d) == (1, 0, 12)


def test_zero_fills_omits_and_drops_blank_rows(backend):
    x = holed(binary(), 0.1)
    x[5] = np.nan
    got = csem.csem_gt(backend.array(x), na_action="zero")
    backend.close(got.phi, csem.csem_gt(np.nan_to_num(np.delete(x, 5, 0))).phi)
    assert (got.n_dropped, got.n_missing) == (1, np.isnan(x).sum() - 12)
    assert "scored 0" in str(got.summary())


def test_the_summary_describes_the_holes():
    booklets = datasets.simulate_booklets(likert(), 4)
    booklets.iloc[0, 0] = np.nan
    details = str(fit(booklets).summary())
    assert "50.1% of responses; 5 to 6 items answered; 5 patterns" in details


def test_listwise_says_what_available_would_keep():
    x = likert()
    x[:10, 0], x[10, 1:] = np.nan, np.nan
    with pytest.warns(CsemWarning, match="dropped 11 of 60.*available.* would keep 59 persons"):
        csem.csem_gt(x)
    with pytest.raises(DataError, match='na_action="available"'):
        csem.csem_gt(datasets.simulate_booklets(x))


@pytest.mark.parametrize(
    ("analysis", "why"),
    [
        (csem.csem_thorndike, "equally long"),
        (csem.csem_anova, "form no group"),
        (csem.csem_lord_keats, "one test length"),
        (csem.compare_csem, "same persons"),
        (csem.feldt, "reliability"),
        (lambda x: csem.martin_lof_residuals(x, [1, 2] * 6), "split again"),
    ],
)
def test_an_analysis_that_stays_listwise_says_why(analysis, why):
    with pytest.warns(CsemWarning, match=f"Listwise.*{why}"):
        analysis(holed(binary(), 0.02))


NAN = np.nan


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (
            datasets.simulate_booklets(likert(), 2, blocks_per_booklet=1),
            {},
            r"2 sets.*\[0, 1.*\[6, 7",
        ),
        (np.c_[likert(), np.full(60, NAN)], {}, "Column 12 has no responses"),
        ([[1, 2, NAN], [NAN, 1, 3]], {}, "no degrees of freedom"),
        (holed(likert()), {"bootstrap": "person"}, "needs complete rows"),
        (holed(likert()) - 3, {"na_action": "zero"}, "lowest response is -2"),
        ([[1, 2, 3], [NAN, 1, 3], [np.inf, NAN, NAN]], {}, "inf in row 2"),
    ],
)
def test_bad_input(x, options, words):
    with pytest.raises(DataError, match=words):
        csem.csem_gt(x, **{"na_action": "available"} | options)


def test_weak_links_and_unequal_item_sets_warn():
    x = continuous(100, 12)
    x[1:50, 6:], x[50:, :6] = NAN, NAN
    with pytest.warns(CsemWarning, match="weakly linked"):
        fit(x)
    booklets = datasets.simulate_booklets(continuous(300, 12) + np.repeat([-2, 0, 2], 4))
    with pytest.warns(CsemWarning, match="differ in difficulty.*adjusted_score"):
        fit(booklets)


@pytest.mark.filterwarnings("error")
def test_random_holes_draw_no_warning():
    assert fit(holed(likert(300), 0.2)).n_persons == 300


def test_a_person_who_alone_answers_their_items_has_no_relative_full():
    x = np.c_[continuous(30, 4), np.full((30, 2), NAN)]
    x[0] = [1, NAN, NAN, NAN, 2, 4]
    row = fit(x).estimates.iloc[0]
    assert row[["csem_relative_full", "ci_low_relative", "ci_up_relative"]].isna().all()
    assert row.csem_absolute > 0


def test_a_booklet_file_goes_to_a_report_in_one_command(cli):
    data = datasets.simulate_booklets(datasets.simulate_binary(90, 12, rng=1))
    data.iloc[4, 5:] = NAN
    data.assign(id=range(100, 190)).to_csv("booklets.csv", index=False)
    options = ["--na-action", "available", "--bootstrap", "item", "--save", "saved.csv"]
    code, out, _ = cli("gt", "booklets.csv", *options, "--out", "results", "--full")
    saved = pd.read_csv("saved.csv")
    assert (code, "3 patterns" in out) == (0, True)
    assert list(saved.csem_n_answered.fillna(0)[3:6]) == [8, 0, 8]
    assert len(pd.read_csv("results/item_effects.csv")) == 12
