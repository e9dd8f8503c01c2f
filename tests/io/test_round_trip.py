"""Every format holds every value, or refuses by naming the cell and writes nothing."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import csem

ENDINGS = ["csv", "tsv", "xlsx", "dta", "parquet"]
START = pd.Timestamp("2024-03-01")
TEXTS = ["a,b", 'q"q', "l1\nl2", "c\rr", "t\tt", "Zoë 王", "007", "<r>x</r>", "x" * 3000, "_x000A_"]
COLUMNS = {
    "small": lambda r, n: r.integers(-128, 128, n).astype(np.int8),
    "int32": lambda r, n: (2**31 - 1 - r.integers(0, 50, n)).astype(np.int32),
    "id16": lambda r, n: 2**53 + r.integers(-9, 9, n),
    "id18": lambda r, n: r.choice([-1, 1]) * (123456789012345678 + r.integers(0, 9, n)),
    "unsigned": lambda r, n: np.uint64(2**64 - 1) - r.integers(0, 9, n).astype(np.uint64),
    "gapped_id": lambda r, n: pd.array([None, *(10**17 + r.integers(0, 9, n - 1))], "Int64"),
    "huge": lambda r, n: [10**30 + int(i) for i in r.integers(0, 9, n)],
    "real": lambda r, n: r.normal(size=n) * 10.0 ** r.integers(-300, 300, n),
    "single": lambda r, n: (r.random(n) * 3e38).astype(np.float32),
    "edge": lambda r, n: r.choice([np.inf, -np.inf, np.nan, 1e308, 0.1], n),
    "truth": lambda r, n: pd.array([None, *(r.random(n - 1) < 0.5)], "boolean"),
    "text": lambda r, n: [TEXTS[i] for i in r.integers(0, len(TEXTS), n)],
    "essay": lambda r, n: ["y" * int(k) for k in r.choice([5, 32_767, 32_768], n)],
    "mixed": lambda r, n: [[1, "a", 2.5, None][i] for i in r.integers(0, 4, n)],
    "decimal": lambda r, n: [Decimal(int(i)) / 7 for i in r.integers(1, 7, n)],
    "category": lambda r, n: pd.Categorical(r.choice(["lo", "hi"], n)),
    "day": lambda r, n: [dt.date(1850 + int(i), 1, 2) for i in r.integers(0, 200, n)],
    "time": lambda r, n: START + pd.to_timedelta(r.integers(0, 10**6, n), "s"),
    "fine_time": lambda r, n: START + pd.to_timedelta(r.integers(0, 10**9, n), "us"),
    "zoned": lambda r, n: COLUMNS["time"](r, n).tz_localize("Europe/Oslo"),
    "span": lambda r, n: pd.to_timedelta(r.integers(0, 10**6, n), "s"),
}
MAY_REFUSE = {("xlsx", "essay"), ("dta", "edge")}


def read_back(path):
    """By other readers than ours, and with no guessing of types."""
    if path.suffix == ".xlsx":
        header, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        return pd.DataFrame(rows, columns=header, dtype=object)
    if path.suffix in (".csv", ".tsv"):
        separator = "," if path.suffix == ".csv" else "\t"
        return pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False)
    return pd.read_stata(path) if path.suffix == ".dta" else pd.read_parquet(path)


def same(got, want):
    if pd.isna(want):
        return pd.isna(got) or got == ""
    if isinstance(want, dt.date | dt.timedelta):
        kind = pd.Timestamp if isinstance(want, dt.date) else pd.Timedelta
        return kind(got) == kind(want)
    if isinstance(got, str) and isinstance(want, bool | np.bool_):
        return got.lower() == str(want).lower()
    if isinstance(got, str) and isinstance(want, float | np.floating):
        return type(want)(got) == want
    if isinstance(got, str):
        return got == str(want)
    return (got.item() if isinstance(got, np.generic) else got) == (
        want.item() if isinstance(want, np.generic) else want
    )


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_value_comes_back(tmp_path, ending):
    rng, seen = np.random.default_rng(1), set()
    for trial in range(40):
        n, path = int(rng.integers(2, 7)), tmp_path / f"{trial}.{ending}"
        names = rng.choice(list(COLUMNS), 4, replace=False).tolist()
        table = pd.DataFrame({name: COLUMNS[name](rng, n) for name in names} | {"last": range(n)})
        try:
            csem.write_table(table, path)
        except csem.DataError as error:
            named = [name for name in names if f"column '{name}'" in str(error)]
            assert (ending, *named) in MAY_REFUSE
            assert not path.exists()
            continue
        back = read_back(path)
        assert back.shape == table.shape
        for name in table:
            for got, want in zip(back[name].array, table[name].array, strict=True):
                assert same(got, want), (name, got, want)
        seen |= set(names)
    assert len(seen) >= len(COLUMNS) - 1


@pytest.mark.parametrize(
    ("ending", "values"), [("xlsx", ["a", "x" * 40_000]), ("dta", [1, np.inf])], ids=["xlsx", "dta"]
)
def test_a_refusal_names_the_cell(tmp_path, ending, values):
    with pytest.raises(csem.DataError, match=r"row 2, column 'v'.*\.csv"):
        csem.write_table(pd.DataFrame({"v": values}), tmp_path / f"t.{ending}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ENDINGS)
def test_long_ids_stay_apart_in_our_own_reader(tmp_path, ending):
    ids = [123456789012345678 + i for i in range(3)]
    table = pd.DataFrame({"id": ids, "q1": [1, 0, 1], "q2": [0, 1, 1]})
    csem.write_table(table, tmp_path / f"t.{ending}")
    assert list(csem.read_responses(tmp_path / f"t.{ending}", id="id").index) == ids


def test_a_code_too_large_for_a_stata_label_keeps_its_value(tmp_path):
    table = pd.DataFrame({"q": [1, 9_999_999_999]})
    table.attrs["value_labels"] = {"q": {1: "one", 9_999_999_999: "refused"}}
    with pytest.warns(csem.CsemWarning, match="code 9999999999 of column 'q'"):
        csem.write_table(table, tmp_path / "t.dta")
    assert list(pd.read_stata(tmp_path / "t.dta").q) == ["one", 9_999_999_999]
