"""What every command tells a reader."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE_COMMANDS, binary, likert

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
    np.testing.assert_allclose(table.total, np.unique(likert().sum(axis=1)))
    np.testing.assert_allclose(
        table.csem_absolute, 12 * fit.by_score.smoothed_csem_absolute, atol=0.005
    )
    band = csem.true_score_band(fit).table
    np.testing.assert_allclose(pd.read_csv("saved.csv").csem_band_total_up, band.total_up)
    csem.write_report(fit, "fit.html")
    assert "Precision by total score" in Path("fit.html").read_text("utf-8")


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


def test_keying_is_judged_within_a_named_subscale():
    x = np.c_[binary(300)[:, :4], 1 - binary(300)[:, 4:]]
    partition = {"calm": range(4), "tense": range(4, 12)}
    assert "tense" in repr(csem.martin_lof_residuals(x, partition))
    x[:, 5] = 1 - x[:, 5]
    with pytest.warns(csem.CsemWarning, match=r"^Item 5 \(r = [^,]*rest of its subscale"):
        csem.martin_lof_residuals(x, partition)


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
