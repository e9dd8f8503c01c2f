"""What every result promises: text, HTML, pickling, and a plot that takes an Axes."""

import html
import json
import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from support import RESULTS, likert

import csem


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_pickles_and_plots(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result) == str(pickle.loads(pickle.dumps(result)))
    assert copy._repr_html_().count("<table>") >= 1
    if hasattr(result, "plot"):
        figure, ax = plt.subplots()
        assert copy.plot(ax=ax) is ax
        assert ax.has_data()
        figure.canvas.draw()


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_as_its_report_does_and_keeps_its_details(name, tmp_path):
    result = RESULTS[name]()
    csem.write_report(result, path := Path(tmp_path, "report.html"), figures={})
    page, text, shown = path.read_text("utf-8"), " ".join(str(result).split()), result._repr_html_()
    title, answer = re.search(r'<h1>(.*)</h1>\n<p class="answer">(.*)</p>', page).groups()
    main, table = re.search(r"<h3>(.*?)</h3>\n(<table>.*?</table>)", page, re.S).groups()
    assert answer or name == "normal_quadra"
    caution = "".join(re.findall(r'<p class="caution">(.*)</p>', page))
    opening = [title, "=" * len(html.unescape(title)), answer, caution, main]
    assert text.replace("- ", "-").startswith(html.unescape(" ".join(filter(None, opening))))
    assert shown.index(answer) < shown.index(table)
    details = re.findall(r"<h3>(.*?)</h3>", page.partition('id="details"')[2])[:-1]
    assert all(html.unescape(heading) in str(result.summary()) for heading in details)


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_plain_scalars_and_calls_its_table_of_persons_estimates(name):
    result = RESULTS[name]()
    assert json.loads(json.dumps(result.to_dict())).keys() == result.to_dict().keys()
    tables = (getattr(result, member) for member in dir(result) if not member.startswith("_"))
    by_person = [t for t in tables if isinstance(t, pd.DataFrame) and "person" in t.index.names]
    assert all(table is result.estimates for table in by_person)
    assert by_person or getattr(result, "estimates", None) is None


def test_the_persons_of_a_many_facet_fit_are_its_estimates():
    fair = RESULTS["fair_average_table"]()
    persons = fair.by_facet["Person"].set_index("level")
    assert fair.estimates.fair_m.to_dict() == persons.fair_m.to_dict()
    assert fair.fit.estimates.measure.to_dict() == pytest.approx(persons.measure.to_dict())
    assert fair.to_dict()["Rater_separation"] == fair.separation.separation["Rater"]
    assert csem.fair_average_table(fair.fit, facets=["Rater"]).estimates is None


def test_a_fit_prints_every_total_with_its_band_and_leaves_the_anova_to_the_summary():
    fit = csem.csem_gt(likert())
    (row,) = (line for line in str(fit).splitlines() if line.split()[:1] == ["36"])
    want = csem.score_table(fit).loc[36]
    assert {f"{value:.2f}" for value in want.filter(like="curve")} < set(row.split())
    assert row.endswith(f"[{want.band_low:.2f}, {want.band_up:.2f}]")
    assert "evenly spaced" not in str(fit)
    assert "Analysis of variance" in str(fit.summary())
    assert "Analysis of variance" not in str(fit)
