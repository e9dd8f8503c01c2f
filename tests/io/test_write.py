import openpyxl
import pandas as pd
import pytest

import csem

TABLE = pd.DataFrame(
    {"label": ["=1+1", "{=A1}", "@x", "Zoë"], "n": [1, -2, 3, 4], "x": [0.1, None, 1 / 3, -2.5]}
)


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx", "dta", "parquet"])
def test_round_trip(tmp_path, ending):
    path = tmp_path / f"t.{ending}"
    csem.write_table(TABLE, path)
    back = csem.read_table(path).reset_index(drop=True)
    pd.testing.assert_frame_equal(back, TABLE, check_dtype=False, check_column_type=False)
    with pytest.raises(csem.DataError, match="replace=True"):
        csem.write_table(TABLE, path)


def test_formulas_stay_text(tmp_path):
    csem.write_table(TABLE, tmp_path / "t.xlsx")
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]} == {
        "s"
    }
    with pytest.warns(csem.CsemWarning, match="apostrophe"):
        csem.write_table(TABLE, tmp_path / "t.csv")
    assert "\n'=1+1,1," in (tmp_path / "t.csv").read_text(encoding="utf-8")


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(self, stream, **options):
        stream.write("half")
        raise KeyboardInterrupt

    path = tmp_path / "t.csv"
    path.write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupted)
    with pytest.raises(KeyboardInterrupt):
        csem.write_table(TABLE, path, replace=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_infinite_measures_survive_a_spreadsheet(tmp_path):
    table = pd.DataFrame(
        {"level": list("abcd"), "measure": [float("inf"), 1.5, None, -float("inf")]}
    )
    csem.write_table(table, tmp_path / "t.xlsx")
    assert csem.read_table(tmp_path / "t.xlsx").measure.reset_index(drop=True).equals(table.measure)
