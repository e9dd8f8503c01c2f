"""A large file goes through Arrow, and must give what the careful reader gives."""

import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import csem
from csem.io._read import large_text
from csem.io._write import table

ODD = [
    "",
    "NA",
    ".",
    " 2",
    "007",
    "+1",
    "2.50",
    "1e2",
    "300",
    "two",
    "none",
    '"1"',
    "2 - Low",
    "TRUE",
    "nan",
]


def random_file(rng):
    n = int(rng.integers(340, 500))
    j = int(rng.integers(2, 6))
    sep = str(rng.choice([",", ";", "\t"]))
    cells = rng.integers(0, 5, (n, j)).astype(object)
    if rng.random() < 0.3:
        cells[:, 0] = [f"{v:.2f}".replace(".", "," if sep == ";" else ".") for v in rng.random(n)]
    for _ in range(rng.integers(0, 3)):
        cells[rng.integers(n), rng.integers(j)] = rng.choice(ODD)
    label = rng.choice(["{}", "{:04}", "P{}", '"Lee, {}"', "Zoë {}", ""])
    rows = [[label.format(i)] * bool(label) + list(map(str, row)) for i, row in enumerate(cells)]
    lines = [sep.join(row) for row in [["id"] * bool(label) + [f"q{i}" for i in range(j)], *rows]]
    middle = int(rng.integers(302, n - 31))
    changes = {
        0: lambda: lines.insert(0, "Export of 2024"),
        1: lambda: lines.append("Source: the school office"),
        2: lambda: lines.append(sep.join(["Total", *["9"] * (len(rows[0]) - 1)])),
        3: lambda: lines.insert(middle, rng.choice(["", sep * (len(rows[0]) - 1), "1"])),
        4: lambda: lines.insert(middle, lines[middle] + sep + "1"),
        5: lambda: lines.insert(middle, '"a\nb"' + sep + sep.join(rows[0][1:])),
    }
    changes.get(int(rng.integers(14)), list)()
    return str(rng.choice(["\n", "\r\n"])).join(lines).encode()


def outcome(reader, data):
    with warnings.catch_warnings(record=True, action="always", category=csem.CsemWarning) as caught:
        try:
            return reader(io.BytesIO(data)), [str(warning.message) for warning in caught]
        except csem.DataError as error:
            return pd.DataFrame(), str(error)


@pytest.mark.parametrize("reader", [csem.read_responses, csem.read_table])
@pytest.mark.slow
def test_both_paths_give_the_same_table_and_messages(reader, monkeypatch):
    rng, read, taken = np.random.default_rng(1), large_text.split_quickly, []
    monkeypatch.setattr(large_text, "split_quickly", lambda *a: taken.append(read(*a)) or taken[-1])
    for _ in range(120):
        data, results = random_file(rng), []
        for least in (2**30, 0):
            monkeypatch.setattr(large_text, "LEAST_BYTES", least)
            results.append(outcome(reader, data))
        assert results[0][1] == results[1][1]
        pd.testing.assert_frame_equal(results[0][0], results[1][0], check_exact=True)
    assert sum(source is not None for source in taken) > 80


@pytest.mark.parametrize("ending", ["csv", "tsv"])
@pytest.mark.parametrize(
    "text",
    [
        ["=1", "a,b", 'q"', None, "Zoë", "l\nm"],
        ["a\tb", "c\rd", "", " e", "007", "f"],
        ["007", "x", None, "NA", "a b", "-"],
    ],
)
def test_both_writers_give_the_same_values_and_types(text, ending, tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    columns = {
        "x": rng.normal(size=6) * 10.0 ** rng.integers(-200, 200, 6),
        "whole": [1.0, -0.0, 2e9, 3e15, -4.0, 1e22],
        "small whole": np.arange(6.0),
        "single": np.float32([0.25, 2, 3, 4, 5, 6]),
        "n": [2**62, *range(5)],
        "nullable": pd.array([1, None, 3, 4, 5, 6]),
        "nullable floats": pd.array([1.5, None, 3, 4, 5, 6]),
        "text, or so": text,
        "category": pd.Categorical(list("abab") + [None] * 2),
        "truth": [True, False] * 3,
        "nullable truth": pd.array([True, False, None] * 2),
        "odd": [np.nan, np.inf, -np.inf] * 2,
        "empty": np.nan,
        "sparse": pd.arrays.SparseArray([0, 0, 1] * 2),
        "big-endian": np.arange(6, dtype=">i4"),
        "zeros": [0.0, -0.0, 0.5] * 2,
        "in chunks": pd.arrays.ArrowExtensionArray(pa.chunked_array([[1.0, None, 2.5]] * 2)),
        "long": np.arange(6, dtype=np.longdouble),
        "span": pd.to_timedelta([1, None, 36] * 2, unit="h"),
        "moment": pd.date_range("2024-01-01 12:30", periods=6, tz="Europe/Oslo"),
        "day": pd.to_datetime(["2024-01-02", None] * 3),
    }
    paths = [tmp_path / f"{name}.{ending}" for name in ("pandas", "arrow")]
    csem.write_table(pd.DataFrame(columns), paths[0])
    monkeypatch.setattr(table, "_LEAST_ROWS_FOR_ARROW", 0)
    monkeypatch.setattr(table, "_CELLS_PER_BLOCK", 20)
    monkeypatch.setattr(table, "_BLOCKS_IN_MEMORY", 4)
    csem.write_table(pd.DataFrame(columns), paths[1])
    separator = "," if ending == "csv" else "\t"
    for read in (partial(pd.read_csv, sep=separator), csem.read_table):
        pd.testing.assert_frame_equal(*map(read, paths), check_exact=True)
    assert list(csem.read_table(paths[1]).x) == list(columns["x"])
