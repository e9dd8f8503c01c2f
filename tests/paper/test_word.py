"""Reports as Word files."""

import io
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from support import EXAMPLE_COMMANDS, RESULTS, likert

import csem
from csem.io._paper.word import _length

OFFICE = shutil.which("soffice") and shutil.which("pdftotext")


def texts(path):
    return [paragraph.text for paragraph in docx.Document(path).paragraphs]


def test_a_report_has_the_pages_cells_its_main_plot_and_its_references(tmp_path):
    fit = csem.csem_gt(likert())
    for ending in ("DOCX", "html"):
        csem.write_report(fit, tmp_path / f"r.{ending}", warnings=["Mind <this> & that."])
    assert not plt.get_fignums()
    word, page = docx.Document(tmp_path / "r.DOCX"), (tmp_path / "r.html").read_text("utf-8")
    assert len(word.inline_shapes) == page.count("<img") == 1
    for table, html in zip(
        word.tables, re.findall("<tbody>(.*?)</tbody>", page, re.S), strict=True
    ):
        want = list(map(unescape, re.findall("<td.*?>(.*?)</td>", html)))
        got = [cell.text.replace("−", "-") for row in table.rows for cell in row.cells]
        assert got[-len(want) :] == want
    said = texts(tmp_path / "r.DOCX")
    assert said[1] == unescape(re.search('"answer">(.*)</p>', page)[1])
    assert {"Mind <this> & that.", "Table 1. Precision by total score"} < set(said)
    assert (
        "Brennan, R. L. (2001). Generalizability theory. Springer. "
        "https://doi.org/10.1007/978-1-4757-3456-0"
    ) in said


def test_given_figures_take_the_place_of_the_main_plot(tmp_path):
    fit = csem.csem_gt(likert())
    figures = {"One <b>": fit.plot_d_study(), "Two\x00": fit.plot()[0].figure}
    csem.write_report(fit, tmp_path / "r.docx", figures=figures)
    assert [t for t in texts(tmp_path / "r.docx") if t.startswith("Figure")] == [
        "Figure 1. One <b>",
        r"Figure 2. Two\x00",
    ]
    csem.write_report(fit, tmp_path / "r.docx", figures={}, replace=True)
    assert not docx.Document(tmp_path / "r.docx").inline_shapes
    for wrong in ([fit.plot_d_study()], {"A table": fit.anova}):
        with pytest.raises(csem.DataError, match="caption"):
            csem.write_report(fit, tmp_path / "other.docx", figures=wrong)


def pictures(path):
    parts = docx.Document(path).part.package.image_parts
    return [Image.open(io.BytesIO(part.blob)) for part in parts]


def test_a_figure_is_fit_for_print_and_its_owner_keeps_the_title(tmp_path):
    result = csem.csem_lord(20)
    ax, bare = result.plot(), result.plot()
    bare.set_title("")
    csem.write_report(result, tmp_path / "titled.docx", figures={"Lord's CSEM": ax})
    csem.write_report(result, tmp_path / "bare.docx", figures={"Lord's CSEM": bare})
    (titled,), (untitled,) = pictures(tmp_path / "titled.docx"), pictures(tmp_path / "bare.docx")
    assert titled.tobytes() == untitled.tobytes()
    assert titled.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert ax.get_title().startswith("CSEM")
    settings = docx.Document(tmp_path / "bare.docx").settings.element
    assert settings.xpath(".//*[@w:name='compatibilityMode']/@w:val") == ["15"]


@pytest.mark.parametrize(("n_items", "n_panels"), [(20, 1), (25, 2), (60, 4)])
def test_a_long_narrow_table_is_set_in_columns_and_loses_no_row(n_items, n_panels, tmp_path):
    result = csem.csem_lord(n_items)
    csem.write_report(result, tmp_path / "r.docx", figures={})
    header, *rows = (
        [cell.text for cell in row.cells]
        for row in docx.Document(tmp_path / "r.docx").tables[0].rows
    )
    assert header == ["Total", "CSEM"] * n_panels
    panels = np.hsplit(np.array(rows), n_panels)
    unfolded = [tuple(row) for row in np.vstack(panels).tolist() if any(row)]
    assert unfolded == list(result.summary().sections[0].grid().rows)


@pytest.mark.parametrize("ending", ["pdf", "doc", "odt", "rtf", "tex", "md", "PDF"])
def test_the_ending_of_another_format_is_refused(ending, tmp_path):
    with pytest.raises(csem.DataError, match=r"End its name in \.docx or \.html"):
        csem.write_report(csem.csem_lord(5), tmp_path / f"report.{ending}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["report", "report.htm", "report.txt", "form.2026"])
def test_any_other_name_gets_a_web_page(name, tmp_path):
    csem.write_report(csem.csem_lord(5), tmp_path / name, figures={})
    assert (tmp_path / name).read_text("utf-8").startswith("<!doctype html>")


def test_a_command_writes_it_beside_the_page_and_never_leaves_a_stale_one(cli):
    np.save("x.npy", likert())
    run = "reliability", "x.npy", "--n-resamples", 20
    assert cli(*run, "--format", "docx")[0] == 2
    code, _, said = cli(*run, "--out", "o", "--format", "docx")
    assert code == 0
    assert f"Wrote {Path('o/report.html')}, {Path('o/report.docx')} and" in said
    assert any(text.startswith("csem reliability x.npy") for text in texts("o/report.docx"))
    assert cli(*run, "--out", "o", "--replace", "--no-plots")[0] == 0
    assert not Path("o/report.docx").exists()


def test_without_the_library_a_command_stops_before_it_reads(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    code, _, said = cli("gt", "absent.csv", "--out", "o", "--format", "docx")
    assert code == 3
    assert 'pip install ".[files]"' in said


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_a_word_report_with_its_plot(name, tmp_path):
    csem.write_report(result := RESULTS[name](), tmp_path / "r.docx", name_persons=True)
    word = docx.Document(tmp_path / "r.docx")
    assert len(word.inline_shapes) == hasattr(result, "plot")
    assert len(word.tables) == len(result.summary().sections) + 1


@pytest.mark.slow
@pytest.mark.skipif(not OFFICE, reason="LibreOffice is not installed")
def test_a_word_processor_opens_every_commands_report(cli):
    for command, arguments in EXAMPLE_COMMANDS.items():
        assert cli(command, *arguments, "--out", command, "--format", "docx", "--no-plots")[0] == 0
        shutil.copy(f"{command}/report.docx", f"{command}.docx")
    profile = f"-env:UserInstallation={Path('profile').resolve().as_uri()}"
    files = [f"{command}.docx" for command in EXAMPLE_COMMANDS]
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", *files], check=True)
    for command in EXAMPLE_COMMANDS:
        text = subprocess.check_output(["pdftotext", f"{command}.pdf", "-"], encoding="utf-8")
        n_tables = Path(command, "report.html").read_text("utf-8").count("<table>")
        assert re.findall(r"Table (\d+)\. ", text) == [str(n + 1) for n in range(n_tables)]


def test_no_letter_is_wider_in_times_than_its_column_allows():
    metrics = Path(plt.matplotlib.get_data_path(), "fonts/pdfcorefonts/Times-Roman.afm")
    found = re.findall(r"^C (\d+) ; WX (\d+)", metrics.read_text(), re.M)
    widths = {chr(int(code)): int(width) / 10 for code, width in found if int(code) < 127}
    assert len(widths) == 95
    assert [letter for letter, width in widths.items() if width > _length(letter)] == []
