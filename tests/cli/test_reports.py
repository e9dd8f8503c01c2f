"""What every command tells a reader."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import EXAMPLE_COMMANDS, binary, continuous, likert

import csem

CHROMIUM = shutil.which("chromium")


@pytest.mark.parametrize("command", EXAMPLE_COMMANDS)
def test_one_screen_a_dictionary_and_methods(command, cli):
    code, text, _ = cli(command, *EXAMPLE_COMMANDS[command], "--out", "o", "--no-plots")
    assert code == 0
    assert 10 < len(text.splitlines()) <= 45
    meanings = pd.read_csv("o/dictionary.csv").set_index(["file", "column"]).meaning
    assert list(meanings.index[meanings.isna()]) == []
    for path in set(Path("o").glob("*.csv")) - {Path("o/dictionary.csv")}:
        assert list(meanings[path.name].index) == list(pd.read_csv(path))
    page = Path("o/report.html").read_text("utf-8")
    assert page.index('class="answer"') < page.index("<table") < page.index("<h2>Methods")
    assert f"csem {command}" in page
    help_text = cli(command, "--help")[1]
    assert help_text.index("Analysis:") < help_text.index("Output:") < help_text.index("Example")


def test_the_main_table_is_in_total_score_units(cli):
    np.save("x.npy", likert())
    cli("gt", "x.npy", "--out", "o", "--no-plots", "--save", "saved.csv")
    table, fit = pd.read_csv("o/summary.csv"), csem.csem_gt(likert())
    pd.testing.assert_frame_equal(table.set_index("total"), csem.score_table(fit).round(2))
    table = table[table["count"] > 0]
    np.testing.assert_allclose(table.total, np.unique(likert().sum(axis=1)))
    np.testing.assert_allclose(
        table.csem_absolute, 12 * fit.by_score.smoothed_csem_absolute, atol=0.005
    )
    band = csem.true_score_band(fit).table
    np.testing.assert_allclose(pd.read_csv("saved.csv").csem_band_total_up, band.total_up)
    csem.write_report(fit, "fit.html")
    assert "Precision by total score" in Path("fit.html").read_text("utf-8")


def main_table(cli, x, *options):
    np.save("x.npy", x)
    code, text, _ = cli("gt", "x.npy", *options, "--out", "o", "--no-plots", "--replace")
    assert code == 0
    return pd.read_csv("o/summary.csv", index_col=0), " ".join(text.split())


@pytest.mark.parametrize(("n_items", "peak"), [(10, "5"), (11, "5 to 6"), (40, "19 to 21")])
def test_the_peak_of_a_symmetric_test_is_in_the_middle_and_names_its_ties(cli, n_items, peak):
    x = binary(500, n_items)
    assert f"at a total of {peak}." in main_table(cli, np.r_[x, 1 - x])[1]


@pytest.mark.parametrize("smooth", ["--smooth", "--no-smooth"])
def test_with_holes_the_main_table_has_whole_totals_and_everyone(cli, smooth):
    x = csem.datasets.simulate_holes(likert(600), 0.2, rng=1).to_numpy()
    table, text = main_table(cli, x, "--na-action", "available", smooth)
    totals = np.floor(12 * np.nanmean(x, axis=1) + 0.5 + 1e-9)
    assert (
        table["count"][table["count"] > 0].to_dict() == pd.Series(totals).value_counts().to_dict()
    )
    fit = csem.csem_gt(x, na_action="available")
    assert f"{fit.n_items_d:.1f} of 12 items answered" in text
    if smooth == "--smooth":
        b = fit.smooth_fits.loc["absolute", ["b2", "b1", "b0"]]
        want = 12 * np.polyval(b, 36 / 12) ** 0.5
    else:
        want = 12 * fit.estimates.error_var_absolute[totals == 36].mean() ** 0.5
    assert table.csem_absolute[36] == pytest.approx(want, abs=0.005)


def test_the_band_of_the_main_table_is_for_the_planned_length(cli):
    table, text = main_table(cli, binary(200), "--n-items-d", 24)
    wilson = binomtest(12, 24).proportion_ci(method="wilson")
    np.testing.assert_allclose(
        table.loc[6, "band_low":"band_up"], 12 * np.array(wilson), atol=0.005
    )
    assert f"that is {12 * csem.csem_gt(binary(200), n_items_d=24).absolute_sem:.3g} points" in text


def test_small_continuous_totals_are_grouped_and_keep_their_digits(cli):
    x = continuous(900) / 1000
    table, _ = main_table(cli, x)
    assert 10 < len(table) <= 42
    assert table["count"].sum() == 900
    assert table.csem_absolute.median() == pytest.approx(12 * csem.csem_gt(x).absolute_sem, rel=0.1)


def test_a_conditioning_variable_gets_the_main_table(cli):
    table, _ = main_table(cli, likert(300), "--conditioning", "column1")
    want = csem.csem_gt(likert(300)[:, 1:], conditioning=likert(300)[:, 0]).by_score
    np.testing.assert_allclose(table.csem_absolute, 11 * want.smoothed_csem_absolute, atol=0.005)


def test_alpha_of_booklets_is_said_to_be_for_the_whole_test(cli):
    np.save("x.npy", csem.datasets.simulate_booklets(likert(300)).to_numpy())
    text = cli("reliability", "x.npy", "--na-action", "available", "--n-resamples", 20)[1]
    assert "for all 12 items. Persons answered 8 on average" in " ".join(text.split())


def test_a_fixed_facet_is_no_source_of_error_and_the_d_study_spans_the_test(cli):
    np.save("x.npy", likert(200) + 10 * (np.arange(12) < 4))
    strata = "essay=column1-column4; choice=column5-column12"
    text = cli("g-study", "x.npy", "--strata", strata, "--out", "o", "--no-plots")[1]
    assert "source of error is person x item:stratum" in " ".join(text.split())
    assert set(pd.read_csv("o/strata.csv").stratum) == {"essay", "choice"}
    assert list(pd.read_csv("o/d_study.csv").n_item) == list(range(2, 25))


def test_the_error_at_each_cut_is_said(cli):
    np.save("x.npy", binary(500, 24))
    text = " ".join(cli("classify", "x.npy", "--cuts", "8,16")[1].split())
    low, high = csem.classification(binary(500, 24), cuts=[8, 16]).table.csem[1:]
    assert f"error is {low:.3g} at the cut of 8 and {high:.3g} at the cut of 16." in text


def test_totals_refuse_the_options_of_responses(cli):
    pd.DataFrame({"score": range(20)}).to_csv("t.csv", index=False)
    code, _, said = cli("classify", "t.csv", "--totals", "score", "--cuts", 9, "--reverse", "score")
    assert code == 2
    assert "--reverse is for a table of responses" in said


def test_the_item_table_is_what_leaving_each_item_out_gives():
    x = likert()
    items, rest = csem.reliability(x, n_resamples=2).items, np.delete(x, 3, axis=1)
    want = x[:, 3].mean(), np.corrcoef(x[:, 3], rest.sum(axis=1))[0, 1], csem.alpha(rest).alpha
    assert tuple(items.loc[3]) == pytest.approx(want)


@pytest.mark.filterwarnings("ignore:.*JML")
def test_every_rater_is_shown_with_the_separation():
    data = csem.datasets.simulate_ratings(400, 52, 4, raters_per_person=4, rng=1)
    result = csem.fair_average_table(csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score"))
    raters = result.by_facet["Rater"]
    assert all(level in repr(result) for level in raters.level)
    noise = (raters.model_se**2).mean() / raters.measure.var(ddof=0)
    assert result.separation.reliability["Rater"] == pytest.approx(1 - noise)


def test_the_report_on_raters_counts_rows_and_names_disorder(cli):
    data = csem.datasets.simulate_ratings(150, 22, 3, raters_per_person=3, sd=2.5, rng=1)
    data.loc[(data.Score == 3) & (data.index % 5 > 0), "Score"] = 4
    data.assign(Score=data.Score.mask(data.index < 2)).to_csv("r.csv", index=False)
    options = [*EXAMPLE_COMMANDS["fair-average"][1:7], "--xtreme", 0, "--out", "o"]
    assert cli("fair-average", "r.csv", *options)[0] == 0
    assert np.isinf(pd.read_csv("o/fair_averages.csv").measure).any()
    page = re.sub("<.*?>", " ", Path("o/report.html").read_text("utf-8"))
    assert re.search(r"Rows used +1,348", page)
    assert "at no ability is a score of 3 the most likely" in page


def test_the_error_of_an_average_rating_is_that_of_repeated_ratings(cli):
    data = csem.datasets.simulate_ratings(300, 6, 4, raters_per_person=6, sd=0, rng=1)
    data.to_csv("r.csv", index=False)
    text = cli("fair-average", "r.csv", *EXAMPLE_COMMANDS["fair-average"][1:7])[1]
    said = float(re.search(r"standard error is ([\d.]+) points", " ".join(text.split()))[1])
    assert said == pytest.approx(data.groupby("Person").Score.mean().std(), rel=0.1)


def test_flagged_cells_go_by_their_exact_chance_and_one_person_never_leads():
    x = csem.datasets.simulate_partial_credit(600, (4, 4), correlation=0.8, rng=1).to_numpy().copy()
    x[0] = [3, 3, 3, 3, 0, 0, 0, 0]
    result = csem.martin_lof_residuals(x, [1] * 4 + [2] * 4)
    table, shown = result.table, result.summary().sections[1].body
    assert table.observed[table.residual.idxmax()] == 1
    n = table.groupby("total")["observed"].transform("sum")
    tails = [
        binomtest(k, m, min(e / m, 1), "greater" if k > e else "less").pvalue
        for k, m, e in zip(table.observed, n, table.expected, strict=True)
    ]
    several = table.assign(tail=tails).query("flagged and not (observed == 1 and residual > 0)")
    assert list(shown.index[: len(several)]) == list(several.sort_values("tail").index)


def test_subscales_are_named_as_typed_or_by_their_items(cli):
    np.save("x.npy", binary(300, 6))
    partition = "mood=column1-column3; column4-column6"
    text = cli("martin-lof", "x.npy", "--partition", partition, "--n-resamples", 20)[1]
    assert "subscales mood and column4-column6" in text
    assert csem.martin_lof_residuals(binary(300, 6), [1, 2] * 3).names == ["0+2+4", "1+3+5"]


def test_keying_is_judged_within_a_named_subscale():
    x = np.c_[binary(300)[:, :4], 1 - binary(300)[:, 4:]]
    partition = {"calm": range(4), "tense": range(4, 12)}
    assert "tense" in repr(csem.martin_lof_residuals(x, partition))
    x[:, 5] = 1 - x[:, 5]
    with pytest.warns(csem.CsemWarning, match=r"^Item 5 \(r = [^,]*rest of its subscale"):
        csem.martin_lof_residuals(x, partition)


@pytest.mark.parametrize("command", ["gt", "reliability"])
def test_an_opening_writes_large_totals_out(command, cli):
    (csem.datasets.simulate_likert(200, 10, rng=1) * 10_000).to_csv("ms.csv", index=False)
    opening = " ".join(cli(command, "ms.csv")[1].split("\n\n")[0].split())
    assert re.search(r"standard error of \d\d,\d{3} points", opening)
    assert "e+0" not in opening


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_every_report_in_a_browser(cli):
    from playwright.sync_api import sync_playwright

    hostile = "<img src=x onerror=alert(1)>"
    ratings = csem.datasets.simulate_ratings(40, 3, 2, rng=1).replace("R01", hostile)
    ratings.to_csv("r.csv", index=False)
    runs = EXAMPLE_COMMANDS | {"fair-average": ["r.csv", *EXAMPLE_COMMANDS["fair-average"][1:]]}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(
            viewport={"width": 375, "height": 700}
        )
        seen = []
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda what: seen.append(what))
        page.on("request", lambda request: seen.append(request.url))
        for command, arguments in runs.items():
            assert cli(command, *arguments, "--out", command)[0] == 0
            seen.clear()
            page.goto(url := Path(command, "report.html").resolve().as_uri())
            assert seen == [url]
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert hostile in page.inner_text("body")
