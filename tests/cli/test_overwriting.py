"""--replace loses nothing of an input or of the user's, and never leaves half of a run."""

import gzip
import os
import re
import shutil
import stat
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from support import likert, needs_posix

import csem

TABLE = pd.DataFrame(likert(40, 5).astype(int)).add_prefix("q")
CSV = TABLE.to_csv(index=False)


def contents(folder="."):
    return {str(p): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def workbook(path, more=None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Autumn")
        for i, row in enumerate([list(TABLE), *TABLE.to_numpy().tolist()]):
            sheet.write_row(i, 0, row)
        if more:
            more(book, sheet)


def stata_with_a_coded_gap(path):
    TABLE.assign(q0=[77, *TABLE.q0[1:]]).astype("int8").iloc[::-1].to_stata(path, write_index=False)
    data = path.read_bytes()
    path.write_bytes(data[:-5] + bytes([102]) + data[-4:])  # .a


def with_metadata(path):
    pq.write_table(pa.Table.from_pandas(TABLE).replace_schema_metadata({"wave": "2"}), path)


LOSSES = {
    "title.csv": (lambda p: p.write_text("Autumn exam\n" + CSV), "line 1, 2 hold"),
    "note.csv": (lambda p: p.write_text(CSV + "Source: the exam office\n"), "line 1, 42 hold"),
    "packed.csv": (lambda p: p.write_bytes(gzip.compress(CSV.encode())), "its format"),
    "sheets.xlsx": (lambda p: workbook(p, lambda b, _: b.add_worksheet("Spring")), "'Spring'"),
    "formula.xlsx": (
        lambda p: workbook(p, lambda _, s: s.write_formula(1, 0, "=1+1", None, 2)),
        "formulas",
    ),
    "comment.xlsx": (lambda p: workbook(p, lambda _, s: s.write_comment(1, 0, "ill")), "comments"),
    "word.xlsx": (lambda p: workbook(p, lambda _, s: s.write(1, 0, "NA")), "column 'q0'"),
    "note.xlsx": (lambda p: workbook(p, lambda _, s: s.write(44, 0, "See the log")), "row 1, 45"),
    "label.dta": (lambda p: TABLE.to_stata(p, write_index=False, data_label="Exam"), "its label"),
    "gap.dta": (stata_with_a_coded_gap, "missing codes '.a'"),
    "index.parquet": (lambda p: TABLE.set_axis(np.arange(40) ** 2).to_parquet(p), "row index"),
    "metadata.parquet": (with_metadata, "metadata 'wave'"),
}


@pytest.mark.parametrize("name", LOSSES)
def test_saving_over_an_input_is_refused_if_anything_would_be_lost(name, cli):
    make, lost = LOSSES[name]
    make(Path(name))
    before = contents()
    code, _, said = cli("gt", name, "--save", f"./{name}", "--replace")
    assert (code, contents()) == (1, before)
    assert lost in said.splitlines()[-1]
    assert cli("gt", name, "--save", "other.csv")[0] == 0


@needs_posix
def test_skipped_lines_are_not_lost_through_a_link(cli):
    Path("t.csv").write_text(CSV)
    os.link("t.csv", "hard.csv")
    os.symlink("t.csv", "soft.csv")
    for name in ("t.csv", "hard.csv", "soft.csv"):
        assert cli("gt", "t.csv", "--skip-lines", "5,6", "--save", name, "--replace")[0] == 1
        assert Path(name).read_text() == CSV


def test_a_text_file_saved_in_place_keeps_every_cell_as_written(cli):
    more = pd.DataFrame({"fee": ["1.50", "NA", "n/a", "-"] * 10, "room": ["007", "12"] * 20})
    lines = TABLE.join(more).to_csv(index=False).splitlines()
    Path("t.csv").write_text("\n".join(lines))
    assert (
        cli("gt", "t.csv", "--items", "q*", "--in", "1/30", "--save", "t.csv", "--replace")[0] == 0
    )
    saved = Path("t.csv").read_text().splitlines()
    assert all(new.startswith(f"{old},") for old, new in zip(lines, saved, strict=True))


def test_decimal_commas_saved_in_place_keep_their_values_and_words(cli):
    TABLE.assign(fee=["1,5", "NA"] * 20).to_csv("t.csv", sep=";", index=False)
    assert cli("gt", "t.csv", "--items", "q*", "--save", "t.csv", "--replace")[0] == 0
    assert list(pd.read_csv("t.csv", keep_default_na=False).fee[:2]) == ["1.5", "NA"]


@pytest.mark.parametrize("name", ["t.xlsx", "t.dta", "t.parquet"])
def test_a_plain_table_is_saved_in_place(name, cli):
    workbook(name) if name == "t.xlsx" else csem.write_table(TABLE, name)
    for _ in range(2):
        assert cli("gt", name, "--items", "q*", "--save", name, "--replace")[0] == 0
    saved = csem.read_table(name)
    np.testing.assert_array_equal(saved[TABLE.columns], TABLE)
    assert "csem_observed_score" in saved
    if name == "t.xlsx":
        assert list(pd.read_excel(name, sheet_name=None, engine="calamine")) == ["Autumn"]


@pytest.mark.parametrize(
    "command",
    [
        "reliability o/items.csv --out o",
        "reliability link.csv --out o",
        "gt t.csv --conversion o/bands.csv --out o",
        "gt t.csv --conversion o/bands.csv --save o/bands.csv",
        "gt o/estimates --out o",
        "gt o/estimates/*.parquet --out o",
    ],
)
@needs_posix
def test_no_output_replaces_an_input(command, cli):
    Path("o/estimates").mkdir(parents=True)
    TABLE.to_parquet("o/estimates/part.0.parquet")
    for name in ("t.csv", "o/items.csv"):
        Path(name).write_text(CSV)
    os.symlink("o/items.csv", "link.csv")
    pd.DataFrame({"x": range(26), "ss": range(26)}).to_csv("o/bands.csv", index=False)
    before = contents()
    code, _, said = cli(*command.split(), "--no-plots", "--replace")
    assert (code, contents()) == (1, before)
    assert "would write over o/" in said


@pytest.fixture
def earlier(cli):
    """A folder with a run that has more files than the next, and the command of the next."""
    Path("a.csv").write_text(CSV)
    TABLE.iloc[:25].to_csv("b.csv", index=False)
    more = ["--na-action", "available", "--bootstrap", "item", "--keep-replicates"]
    assert cli("gt", "a.csv", "--out", "o", "--no-plots", "--n-resamples", 9, *more)[0] == 0
    return ["gt", "b.csv", "--no-smooth", "--no-plots", "--out"]


def test_a_run_replaces_the_whole_of_the_earlier_one_and_nothing_else(cli):
    Path("parts").mkdir()
    TABLE.to_parquet("parts/0.parquet")
    Path("t.csv").write_text(CSV)
    assert cli("gt", "parts", "--out", "o")[0] == 0
    own = {"o/notes.txt": b"mine", "o/bands/notes.txt": b"mine", "o/anova.csv": b"edited"}
    for name, text in own.items():
        Path(name).write_bytes(text)
    command = ["reliability", "t.csv", "--no-plots", "--n-resamples", 9, "--out"]
    assert cli(*command, "o", "--replace")[0] == cli(*command, "fresh")[0] == 0
    assert set(contents("o")) == set(own) | {f"o/{name}" for name in os.listdir("fresh")}
    assert not Path("o/estimates").exists()


def test_the_tables_of_an_older_release_are_known_by_its_dictionary(cli, earlier):
    report = Path("o/report.html")
    report.write_text(re.sub("<!-- Files.*", "", report.read_text()))
    shutil.copy("a.csv", "o/smooth_fits.csv")
    with open("o/dictionary.csv", "a") as dictionary:
        dictionary.writelines(f"../a.csv,{name},\n" for name in TABLE)
    assert cli(*earlier, "o", "--replace")[0] == 0
    assert not Path("o/item_effects.csv").exists()
    assert Path("o/smooth_fits.csv").read_text() == Path("a.csv").read_text() == CSV


def test_a_table_of_the_earlier_run_stays_if_it_is_the_input(cli, earlier):
    command = ["reliability", "o/estimates.csv", "--items", "csem_*", "--n-resamples", 9]
    before = Path("o/estimates.csv").read_bytes()
    assert cli(*command, "--no-plots", "--out", "o", "--replace")[0] == 0
    assert Path("o/estimates.csv").read_bytes() == before
    assert not Path("o/anova.csv").exists()


@pytest.mark.parametrize("moves", [0, 5, 12, 19, 26])
def test_an_interrupted_run_leaves_the_earlier_one_whole(moves, cli, earlier, monkeypatch):
    """The first 8 moves are of tables into the scratch folder, and the others make the swap."""
    before, rename, calls = contents("o"), Path.replace, iter(range(1000))

    def interrupted(source, target):
        rename(source, target)
        if next(calls) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    assert cli(*earlier, "o", "--replace")[0] == 130
    assert contents("o") == before
    assert not list(Path("o").glob(".*"))


def test_a_replaced_folder_of_parts_has_no_old_part_and_keeps_other_files(cli):
    Path("parts").mkdir()
    for i in range(3):
        TABLE.to_parquet(f"parts/{i}.parquet")
    assert cli("gt", "parts", "--out", "o", "--no-plots")[0] == 0
    Path("o/estimates/_notes").write_text("mine")
    assert cli("gt", "parts/0*.parquet", "--out", "o", "--no-plots", "--replace")[0] == 0
    assert sorted(os.listdir("o/estimates")) == ["_notes", "part.0.parquet"]


@needs_posix
def test_permissions_and_links_stay(cli, earlier):
    Path("elsewhere").mkdir()
    os.rename("o/estimates.csv", "elsewhere/kept.csv")
    os.symlink("../elsewhere/kept.csv", "o/estimates.csv")
    os.symlink("a.csv", "link.csv")
    private = ["a.csv", "o/anova.csv", "elsewhere/kept.csv"]
    for name in private:
        os.chmod(name, 0o600)
    assert cli(*earlier, "o", "--save", "link.csv", "--replace")[0] == 0
    assert {stat.S_IMODE(os.stat(name).st_mode) for name in private} == {0o600}
    assert all(map(os.path.islink, ["o/estimates.csv", "link.csv"]))
    assert len(pd.read_csv("elsewhere/kept.csv")) == len(pd.read_csv("a.csv")) == 25
    assert os.listdir("elsewhere") == ["kept.csv"]


@needs_posix
def test_nothing_but_a_plain_file_is_replaced(cli, earlier):
    os.mkfifo("pipe")
    os.symlink("pipe", "link.csv")
    assert "no plain file" in cli("gt", "a.csv", "--save", "link.csv", "--replace")[2]
    assert Path("pipe").is_fifo()


def test_a_failed_workbook_exits_with_3(cli, monkeypatch):
    books = []

    def full(book):
        books.append(book)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xlsxwriter.Workbook, "_store_workbook", full)
    Path("t.csv").write_text(CSV)
    Path("old.xlsx").write_text("old")
    code, _, said = cli("gt", "t.csv", "--save", "old.xlsx", "--replace")
    assert (code, Path("old.xlsx").read_text()) == (3, "old")
    assert "No space left" in said
    rows = books[0].worksheets()[0]
    assert rows.row_data_fh.closed
    assert not Path(rows.row_data_filename).exists()


@pytest.mark.parametrize("theirs", ["report.html", "summary.csv"])
def test_a_run_that_wrote_there_meanwhile_is_not_overwritten(cli, monkeypatch, theirs):
    Path("t.csv").write_text(CSV)
    write_table = csem.write_table

    def overtaken(*arguments):
        Path("o", theirs).write_text("theirs")
        write_table(*arguments)

    monkeypatch.setattr(csem, "write_table", overtaken)
    code, _, said = cli("gt", "t.csv", "--out", "o", "--no-plots")
    assert (code, "Another run" in said) == (1, True)
    assert contents("o") == {str(Path("o", theirs)): b"theirs"}


@pytest.mark.parametrize("name", ["t.csv", "t.dta"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            "subscores --subscales a=q0-q2;b=q3-q4 --composite the_gap_between_them=a-b",
            "subscores --subscales a=q0-q1;b=q2-q4",
        ),
        ("gt --bootstrap exact --conversion s.csv", "gt --method full --ci-level 0.8"),
    ],
)
def test_saving_again_leaves_no_column_of_the_earlier_run(cli, name, first, second):
    csem.write_table(TABLE.assign(csem_note=1, csem_my_total=2), name)
    pd.DataFrame({"x": range(26), "ss": range(26)}).to_csv("s.csv", index=False)
    options = [name, "--items", "q0-q4", "--replace", "--save"]
    assert cli(*second.split(), *options, f"fresh_{name}")[0] == 0
    for command in (first, second):
        assert cli(*command.split(), *options, name)[0] == 0
    saved, fresh = (csem.read_table(file) for file in (name, f"fresh_{name}"))
    pd.testing.assert_frame_equal(saved, fresh)


def test_a_drive_that_numbers_no_file(cli, monkeypatch):
    Path("t.csv").write_text(CSV)
    real = os.stat

    def without_number(*arguments, **options):
        found = real(*arguments, **options)
        return os.stat_result((found.st_mode, 0, *found[2:]))

    monkeypatch.setattr(os, "stat", without_number)
    for _ in range(2):
        assert cli("gt", "t.csv", "--out", "o", "--no-plots", "--replace")[0] == 0
    assert cli("reliability", "o/summary.csv", "--out", "o", "--replace")[0] == 1


def test_on_windows_no_private_folder_passes_its_rights_on(tmp_path, monkeypatch):
    modes, mkdir = [], Path.mkdir

    def recorded(folder, mode=0o777, **options):
        modes.append(mode)
        mkdir(folder, mode, **options)

    csem.write_table(TABLE, tmp_path / "t.csv")
    monkeypatch.setattr(Path, "mkdir", recorded)
    for platform, mode in (("linux", 0o700), ("win32", 0o777)):
        monkeypatch.setattr(sys, "platform", platform)
        csem.write_table(TABLE, tmp_path / "t.csv", replace=True)
        assert modes.pop() == mode


def test_an_option_that_looks_like_a_folder_is_no_input(cli):
    Path("t.csv").write_text(CSV)
    for _ in range(2):
        assert cli("gt", "t.csv", "--decimal", ".", "--out", "o", "--no-plots", "--replace")[0] == 0
