"""Every form of a file gives the clean file's table, or an error that names the place."""

import gzip
import io
import uuid
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt

import csem
from csem import CsemWarning, DataError, read_responses

CLEAN = csem.datasets.simulate_continuous(20, 4, mean=50, rng=1).round(2)
CLEAN.iloc[2, 1] = np.nan
CLEAN.index = pd.Index([f"Zoë Müller {i}" for i in range(20)], name="name")
TEXT = CLEAN.to_csv()
LIKERT = csem.datasets.simulate_likert(20, 4, rng=1)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_responses(path, **options)

    return read


def assert_clean(got):
    np.testing.assert_array_equal(got, CLEAN)
    assert (list(got.index), list(got.columns)) == (list(CLEAN.index), list(CLEAN.columns))


FORMS = {
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(TEXT.encode()),
    "tabs": CLEAN.to_csv(sep="\t"),
    "pipes": CLEAN.to_csv(sep="|"),
    "spaces": CLEAN.to_csv(sep=" ", na_rep="NA"),
    "decimal commas": CLEAN.to_csv(sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "sep line": "sep=;\n" + CLEAN.to_csv(sep=";"),
    "titles": "Study 1,,,,\nExported, 2026\n\n" + TEXT,
    "footnote": TEXT + "\nSource: our survey\n",
    "empty rows": TEXT.replace("\nZoë Müller 5", "\n\n,,,,\nZoë Müller 5") + ",,,,\n",
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "stray spaces": TEXT.replace(",", " ,\u00a0"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "unnamed first column": TEXT.removeprefix("name"),
    "R row names": TEXT.removeprefix("name,"),
    **{f"missing {word}": CLEAN.to_csv(na_rep=word) for word in ("NA", "N/A", ".", "NaN", ".a")},
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(read, form):
    assert_clean(read(FORMS[form]))


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([table.columns, *table.to_numpy()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, None if pd.isna(cell) else cell)
    book.save(path)


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "ods": lambda table, path: table.to_excel(path, index=False),
    "xls": write_xls,
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old.dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "sav": lambda table, path: pyreadstat.write_sav(table, path),
    "parquet": lambda table, path: table.set_index("name").to_parquet(path),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_binary_formats_and_their_damage(tmp_path, ending):
    path = tmp_path / f"data.{ending}"
    WRITERS[ending](CLEAN.reset_index(), path)
    assert_clean(read_responses(path))
    with pytest.raises(DataError, match="damaged"):
        read_responses(io.BytesIO(path.read_bytes()[:200]))


def test_npy_and_standard_input(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", CLEAN.to_numpy())
    np.testing.assert_array_equal(read_responses(tmp_path / "x.npy"), CLEAN)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    assert_clean(read_responses("-"))


def test_spss_codes_and_user_missing_values(tmp_path):
    table = pd.DataFrame({"a": [1, 2, 99, 1.0], "b": [-8, 2, 1, 1.0]})
    pyreadstat.write_sav(
        table,
        tmp_path / "x.sav",
        missing_ranges={"a": [99], "b": [{"lo": -9, "hi": -1}]},
        variable_value_labels={"a": {1: "no", 2: "yes"}},
    )
    want = table.replace([99, -8], np.nan)
    np.testing.assert_array_equal(read_responses(tmp_path / "x.sav"), want)
    np.testing.assert_array_equal(csem.read_table(tmp_path / "x.sav"), want)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["cover"]}).to_excel(book, sheet_name="cover", index=False)
        CLEAN.to_excel(book, sheet_name="wave 1")
        LIKERT.to_excel(book, sheet_name="wave 2", index=False)
    with pytest.warns(CsemWarning, match="read sheet 'wave 1'"):
        assert_clean(read_responses(path))
    for sheet in ("wave 2", 3):
        np.testing.assert_array_equal(read_responses(path, sheet=sheet), LIKERT)
    with pytest.raises(DataError, match="'cover', 'wave 1'"):
        read_responses(path, sheet="wave 3")


@pytest.mark.parametrize(
    "text",
    [
        LIKERT.to_csv(index=False, header=False),
        LIKERT.to_csv(header=False),
        LIKERT.to_csv(),
        LIKERT.set_axis(range(4), axis=1).to_csv(index=False),
        LIKERT.set_axis(range(1, 5), axis=1).rename_axis("id").to_csv(),
        LIKERT.set_axis(range(101, 105), axis=1).to_csv(index=False),
        LIKERT.assign(StudentID=range(500, 520)).to_csv(index=False),
    ],
    ids=["no header", "no header, ids", "index", "0..3", "id,1..4", "101..104", "id last"],
)
def test_headers_and_ids_are_not_taken_for_data(read, text):
    np.testing.assert_array_equal(read(text), LIKERT)


def test_true_and_false(read):
    got = read((LIKERT > 3).to_csv(index=False).upper())
    np.testing.assert_array_equal(got, LIKERT > 3)


def test_an_id_keeps_its_zeros_and_warns_only_if_its_name_does_not_tell(read):
    with warnings.catch_warnings(action="error"):
        assert list(read("id,a,b\n007,1,2\n07,2,2\n").index) == ["007", "07"]
    with pytest.warns(CsemWarning, match="'tag' labels the persons"):
        assert list(read("tag,a,b\nx,1,2\ny,2,2\n").index) == ["x", "y"]


def test_cyrillic_code_page(read):
    names = ["Иванов Сергей", "Петрова Анна", "Смирнов Олег", "Кузнецова Мария"]
    data = LIKERT[:4].set_axis(names).to_csv().encode("cp1251")
    with pytest.warns(
        csem.CsemWarning, match="read as cp1252. If labels look wrong, set `encoding"
    ):
        np.testing.assert_array_equal(read(data), LIKERT[:4])
    assert list(read(data, encoding="cp1251").index) == names


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("word", ["é", "Größe", "Søren Åse", "não", "€5 “x”", "don’t"])
@pytest.mark.parametrize("n_accented", [1, 300])
def test_accents_survive_however_many_or_few(encoding, word, n_accented, read):
    names = [f"{word}{i}" if i >= 300 - n_accented else f"p{i}" for i in range(300)]
    table = pd.DataFrame(np.arange(900).reshape(300, 3) % 4, names, ["a", "b", "c"])
    assert list(read(table.to_csv().encode(encoding)).index) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n2,two\n3,1\n", r"line 4, column 'b': 'two'.*missing="),
        ('id,a,b\n"x\ny",1,2\nz,inf,1\n', "line 4, column 'a'"),
        ("a,b\n1,2\n1,2,3\n2,2\n", "line 3 has 3 fields"),
        ('a,b,c\n1,"2,3\n1,2,3\n3,2,1\n', "line 2 has an unclosed quotation"),
        ("id,a,b\n1,1,2\n1,2,2\n", r"line 3.*occurs twice.*id="),
        ("id,name,a,b\n1,x,1,2\n2,y,2,2\n", "each of 'id', 'name'.*id="),
        ("sex,a,b\nf,1,2\nf,2,2\n", "'sex'.*exclude="),
        (LIKERT.assign(k=range(20)).to_csv(index=False), "'k'.*id=\"k\""),
        ("a\tb\n1,234\t999\n2,500\t800\n", "line 2, column 'a'.*decimal="),
        ("a;b\n1,5;2\n2.5;1\n", "decimal="),
        ("a\n1\n2\n", "At least 2 items"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        ("\x00\x01\x02" + "junk" * 20, "not a table"),
    ],
    ids=lambda value: value[:12],
)
def test_errors_name_the_place_or_the_option(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


WIDE = (
    "id,age,site,q1,q2,q10\n1,17,north,1,2,99\n2,30,south,2,5,3\n3,,north,4,4,1\n4,41,north,5,1,2\n"
)


@pytest.mark.parametrize("items", ["q*", "q1-q10", "q1,q2,q10", ["Q1", "q2-q10"], "q1 q2 q10"])
def test_item_patterns(read, items):
    got = read(WIDE, items=items)
    assert (list(got.columns), list(got.index)) == (["q1", "q2", "q10"], [1, 2, 3, 4])


def test_missing_and_reverse(read):
    got = read(WIDE, exclude="age,site", missing=99, reverse="q1")
    np.testing.assert_array_equal(got[["q1", "q10"]].T, [[5, 4, 2, 1], [np.nan, 3, 1, 2]])
    with pytest.raises(DataError, match="'q10' has values outside"):
        read(WIDE, items="q*", reverse="q10", scale=(1, 5))
    with pytest.raises(DataError, match="Did you mean 'q10'"):
        read(WIDE, items="q1,q100")


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("age >= 18", [2, 4]),
        ("age > 18 & site == 'north' | q1 == 1", [1, 4]),
        ('!missing(age) & site ~= "south"', [1, 4]),
        ("age == .", [3]),
        ("age < . and inlist(q1, 2, 4)", [2]),
        ("inrange(_n, 2, 3)", [2, 3]),
        ("(`q1` + q2) / 2 > 3.2", [2, 3]),
    ],
)
def test_row_filter(read, where, kept):
    assert list(read(WIDE, items="q*", where=where).index) == kept


@pytest.mark.parametrize(
    "where", ["age >", "site == 1", "print(1)", "age.real", "age > 99", "[1][0]"]
)
def test_a_bad_row_filter(read, where):
    with pytest.raises(DataError, match="where: "):
        read(WIDE, items="q*", where=where)


def test_long_tables(read):
    long = CLEAN.reset_index().melt("name", var_name="q", value_name="x").dropna()
    options = {"person": "name", "item": "q", "score": "x"}
    assert_clean(read(long.to_csv(index=False), **options))
    with pytest.raises(DataError, match="line 2 and line 81 both score person 'Zoë Müller 0'"):
        read(pd.concat([long, long[:1]]).to_csv(index=False), **options)


def test_size_limits(tmp_path, read):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(DataError, match="512 MiB"):
        read_responses(tmp_path / "big.csv")
    with pytest.raises(DataError, match="200,000"):
        read(",".join(["1"] * 250_000))
    with zipfile.ZipFile(tmp_path / "far.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(DataError, match="100,000,000"):
        read_responses(tmp_path / "far.xlsx")


def test_numbers_and_spaces_in_labels_do_not_make_space_the_delimiter(read):
    text = "id,item,score\n" + "".join(
        f"p{p},add {j} and 7 to 12,{p * j % 3}\n" for p in range(4) for j in range(3)
    )
    assert read(text, person="id", item="item", score="score").shape == (4, 3)


@pytest.mark.parametrize("path", ["export/t.parquet/part-0.parquet", "export"])
def test_parquet_columns_of_uuids_lists_and_records_are_text(cli, tmp_path, path):
    scores = csem.datasets.simulate_likert(30, 4, rng=1).reset_index(drop=True)
    ids = [uuid.UUID(int=i) for i in range(30)]
    table = pa.Table.from_pandas(scores.assign(month=pd.Period("2026-01")))
    table = table.append_column("id", pa.array([each.bytes for each in ids], pa.uuid()))
    table = table.append_column("tags", [[["a", "b"], None] * 15])
    table = table.append_column("meta", [[{"a": 1}] * 30])
    (tmp_path / "export" / "t.parquet").mkdir(parents=True)
    pq.write_table(table, tmp_path / "export" / "t.parquet" / "part-0.parquet")
    got = csem.read_responses(tmp_path / path, exclude="tags,meta,month")
    np.testing.assert_array_equal(got, scores)
    assert got.index.tolist() == list(map(str, ids))
    assert cli("gt", path, "--items", "item*", "--out", "o", "--no-plots")[0] == 0
    code, _, said = cli("gt", path, "--exclude", "month,meta")
    assert (code, "--exclude tags" in said) == (1, True)
