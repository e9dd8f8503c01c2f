"""Files as they leave gradebooks, survey tools and scanners."""

import io
import json
import shlex
import unicodedata
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import DATA

import csem
from csem import CsemWarning, DataError, datasets

FILES = DATA / "files"
CASES = json.loads((FILES / "cases.json").read_text())
LIKERT = (
    datasets.simulate_likert(40, 5, rng=1)
    .set_axis([f"S{i:02}" for i in range(40)])
    .rename_axis("pupil")
)
BINARY = datasets.simulate_binary(40, 8, rng=1).set_axis(LIKERT.index)


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case["args"][1:3]))
def test_case(cli, case):
    command, file, *options = case["args"]
    options = [FILES / word if word.endswith(".csv") else word for word in options]
    code, out, err = cli(command, FILES / file, *options, "--json")
    assert code in ((0, 1) if case.get("may_stop") or "gives" not in case else (0,))
    assert [words for words in case.get("says", ()) if words.lower() not in err.lower()] == []
    assert [words for words in case.get("never", ()) if words.lower() in err.lower()] == []
    for name, want in case.get("gives", {}).items() if code == 0 else ():
        assert json.loads(out)[name] == pytest.approx(want, abs=5e-4)


def read(text, **options):
    return csem.read_responses(io.StringIO(text), **options)


def said(function, *args, **options):
    with warnings.catch_warnings(record=True, action="always", category=csem.CsemWarning) as caught:
        function(*args, **options)
    return " ".join(str(warning.message) for warning in caught)


def same(got, want):
    np.testing.assert_array_equal(got, want)


SUMMARIES = {
    "an unknown label": lambda t: {"Yhteensä": t.sum()},
    "rounded means": lambda t: {"Keskiarvo": t.mean().round(2)},
    "no label": lambda t: {"": t.sum()},
    "several": lambda t: {"Sum": t.sum(), "Mean": t.mean(), "SD": t.std(), "Max": t.max()},
    "percent": lambda t: {"pct": (100 * t.mean() / t.max()).round()},
}


@pytest.mark.parametrize("top", [False, True])
@pytest.mark.parametrize("table", [LIKERT, BINARY], ids=["likert", "binary"])
@pytest.mark.parametrize("kind", SUMMARIES)
def test_summary_rows_are_left_out_and_named(kind, table, top):
    rows = pd.DataFrame(SUMMARIES[kind](table)).T
    text = pd.concat([rows, table] if top else [table, rows]).rename_axis("pupil").to_csv()
    with pytest.warns(CsemWarning, match=f"left out line {2 if top else 42}.*all_rows=True"):
        same(read(text), table)


def test_a_total_needs_no_id_column_and_survives_a_filter_and_saving(cli):
    pd.concat([LIKERT, LIKERT.sum().to_frame().T]).to_csv("t.csv", index=False)
    assert cli("gt", "t.csv", "--if", "item01 > 1", "--save", "s.csv")[0] == 0
    saved = pd.read_csv("s.csv")
    assert (len(saved), saved.csem_observed_score.count()) == (41, (LIKERT.item01 > 1).sum())
    assert "Row 0 is the sum" in said(csem.csem_gt, pd.concat([LIKERT, LIKERT.sum().to_frame().T]))


def test_persons_called_max_or_key_can_stay():
    same(read(LIKERT.rename(index={"S39": "Max", "S00": "Min"}).to_csv()), LIKERT)
    same(read(LIKERT.rename(index={"S00": "Key", "S39": "Total"}).to_csv(), all_rows=True), LIKERT)


def test_two_header_rows_under_a_spanning_title():
    upper, lower = "Respondent ID,How often do you...,,,,\n", ",sleep,eat,walk,talk,read\n"
    got = read(upper + lower + LIKERT.to_csv(header=False))
    assert (list(got), list(got.index)) == (lower[1:-1].split(","), list(LIKERT.index))


def test_header_rows_above_text_answers():
    names = dict(enumerate(["None", "Mild", "Moderate", "Severe", "Very severe"], 1))
    questions = ",".join(f"How bad is symptom {j}?" for j in range(5))
    first, body = LIKERT.map(names.get).to_csv(index=False).split("\n", 1)
    with pytest.raises(DataError, match="labels=") as refused:
        read(text := f"{first}\n{questions}\n{body}")
    labels = json.loads(str(refused.value).partition("labels=")[2].rstrip("."))
    same(read(text, labels=labels), LIKERT)


def test_item_numbers_are_a_header_even_within_the_scale():
    with pytest.warns(CsemWarning, match="item numbers.*header=False"):
        same(read("1,2,3,4,5\n" + LIKERT.to_csv(index=False, header=False)), LIKERT)


def test_subscale_sums_and_background_come_first_with_a_remedy_that_works(cli):
    items, rng = datasets.simulate_likert(200, 8, rng=1), np.random.default_rng(1)
    extra = {"A": items.iloc[:, :4].sum(axis=1), "B_mean": items.iloc[:, 4:].mean(axis=1).round(1)}
    extra |= {"gender": rng.integers(1, 3, 200), "filter_$": 1, "V9": rng.integers(100, 900, 200)}
    pd.DataFrame({"id": range(200)} | extra).join(items).to_csv("t.csv", index=False)
    first = cli("gt", "t.csv")[2].splitlines()[0]
    remedy = shlex.split(first.partition("out with ")[2])
    assert remedy == ["--exclude", ",".join(extra)]
    assert json.loads(cli("gt", "t.csv", *remedy, "--json")[1])["n_items"] == 8


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([7, 9, 9], "missing=[7, 9]"),
        ([44], "44 in row 'S00', column 'item01'"),
        ([-9, 98], "missing=[-9, 98]"),
    ],
)
def test_codes_and_slips_are_named(cells, words):
    data = LIKERT.copy()
    data.iloc[: len(cells), 0] = cells
    assert words in said(csem.csem_gt, data)


def test_zero_is_named_only_if_it_is_no_low_answer():
    data = datasets.simulate_likert(200, 8, rng=1)
    assert "missing=[0]" in said(csem.csem_gt, datasets.simulate_holes(data, 0.03, rng=1).fillna(0))
    assert said(csem.csem_gt, data - 1) == ""


def test_zeros_of_persons_who_favour_the_ends_are_answers():
    rng = np.random.default_rng(1)
    latent = rng.normal(0, 0.7, (3000, 1)) + rng.normal(np.linspace(0, 0.6, 12), 0.8, (3000, 12))
    boldness = rng.choice([1, 3], (3000, 1))
    assert said(csem.csem_gt, np.clip(np.rint(2 + boldness * latent), 0, 4)) == ""


def test_stata_value_labels_name_a_code(tmp_path):
    table = LIKERT.replace({5: 6})
    table.to_stata(tmp_path / "t.dta", value_labels={"item02": {1: "Never", 6: "Refused"}})
    assert "missing=[6]" in said(csem.read_responses, tmp_path / "t.dta")


@pytest.mark.parametrize("form", ["{}.00 / 5", "{} = Often", "{}. yes, a lot", "{} (much)"])
def test_leading_numbers(form):
    same(read(LIKERT.map(form.format).to_csv()), LIKERT)


def test_keys_and_strings():
    key, wrong = np.array(list("ABDCABDC")), np.array(list("BCAABCAA"))
    letters = pd.DataFrame(np.where(BINARY, key, wrong), BINARY.index)
    same(read(letters.add_prefix("q").to_csv(), key="abdcabdc"), BINARY)
    strings = pd.concat([pd.Series({"KEY": "".join(key)}), letters.sum(axis=1)])
    same(read(strings.rename("answers").to_csv(), split="answers", key_row="KEY"), BINARY)
    with pytest.raises(DataError, match="3 answers for 8 items"):
        read(letters.add_prefix("q").to_csv(), key="ABD")
    with pytest.raises(DataError, match="No answer matches"):
        read(letters.add_prefix("q").to_csv(), key="12341234")


def test_strings_keep_leading_zeros_and_blanks(tmp_path):
    strings = BINARY.astype(str).sum(axis=1).rename("r")
    same(read(strings.to_csv(), split="r"), BINARY)
    strings.astype(int).to_excel(tmp_path / "t.xlsx")
    same(csem.read_responses(tmp_path / "t.xlsx", split="r"), BINARY)
    strings["S03"], want = " 01 0110", BINARY.astype(float)
    want.loc["S03"] = [np.nan, 0, 1, np.nan, 0, 1, 1, 0]
    same(read("id  r\n" + "".join(f"{i} {r}\n" for i, r in strings.items()), split="r"), want)
    with pytest.raises(DataError, match=r"line 5.*no sure place"):
        read(strings.to_csv(), split="r")


def test_containers(tmp_path):
    pyreadstat.write_por(LIKERT.reset_index(), tmp_path / "t.por")
    same(csem.read_responses(tmp_path / "t.por"), LIKERT)
    for names, words in ((["a.csv", "b.csv"], "Unpack"), (["xdata.json", "data.bin"], "Export")):
        with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
            for name in names:
                archive.writestr(name, LIKERT.to_csv())
        with pytest.raises(DataError, match=words):
            csem.read_responses(tmp_path / "t.zip")


def test_other_layouts_draw_a_hint():
    long = pd.DataFrame(
        np.c_[*np.indices((40, 5)).reshape(2, -1), LIKERT.stack()], columns=list("abc")
    )
    assert 'person="a", item="b", score="c"' in said(read, long.to_csv(index=False))
    assert "persons in columns" in said(read, LIKERT.T.to_csv())


def test_ratings_in_python():
    data = datasets.simulate_ratings(30, 3, 3, rng=1)
    wide = data.pivot(index=["Person", "Rater"], columns="Criterion", values="Score").reset_index()
    spellings = ["José", unicodedata.normalize("NFD", "José"), " JOSÉ "]
    wide["Rater"] = [spellings[i % 3] if r == "R01" else r for i, r in enumerate(wide.Rater)]
    with pytest.warns(CsemWarning, match="merged"):
        got = csem.fit_mfrm(wide, "Person", ["Rater"], ["C01", "C02", "C03"])
    assert got.loglik == pytest.approx(
        csem.fit_mfrm(data, "Person", ["Rater", "Criterion"], "Score").loglik
    )
    sections = data.replace({"Criterion": {"C01": "1.1", "C02": "1.10", "C03": "1.2"}})
    assert csem.read_table(io.StringIO(sections.to_csv(index=False))).Criterion.nunique() == 3


def test_mirts_slopes_and_intercepts():
    items = datasets.simulate_items(8, model="3PL", rng=1)
    theirs = pd.DataFrame({"a1": items.a, "d": -items.a * items.b, "g": items.c, "u": 1})
    assert csem.rel_info(theirs, scaling=1) == pytest.approx(csem.rel_info(items, scaling=1))
    assert "scaling=1" in said(csem.rel_info, theirs)
    assert csem.rel_test(theirs, scaling=1).to_dict()["n_items"] == 8


def clean_table(rng):
    n, j = int(rng.choice([20, 30, 60, 150, 500])), int(rng.integers(4, 30))
    latent = 1.1 * rng.normal(size=(n, 1)) + rng.normal(0, 0.4, j) + rng.normal(size=(n, j))
    low, high = [
        (0, 1),
        (0, 2),
        (0, 3),
        (0, 4),
        (1, 4),
        (1, 5),
        (1, 7),
        (0, 10),
        (0, 100),
        (-3, 3),
    ][rng.integers(10)]
    x = (low + high) / 2 + (high - low) / 5 * (latent + rng.uniform(-0.8, 0.8))
    x = np.round(x, 2) if rng.random() < 0.1 else np.clip(np.rint(x), low, high).astype(int)
    x = x[np.argsort(rng.choice([-1, 1]) * x.sum(axis=1))] if rng.random() < 0.4 else x
    return pd.DataFrame(x).add_prefix("q")


@pytest.mark.slow
def test_clean_tables_lose_nothing_and_seldom_warn():
    rng, warned = np.random.default_rng(1), []
    for _ in range(300):
        table = clean_table(rng)
        with warnings.catch_warnings(
            record=True, action="always", category=csem.CsemWarning
        ) as caught:
            got = read(table.to_csv(index=False))
            csem.csem_gt(got)
        same(got, table)
        warned += [str(warning.message)[:90] for warning in caught[:1]]
    assert len(warned) <= 15, warned
