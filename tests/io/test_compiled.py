"""A large file goes through Arrow, and must give what the careful reader gives."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import csem
from csem.io import _compiled, _write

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
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return reader(io.BytesIO(data)), [str(warning.message) for warning in caught]
        except csem.DataError as error:
            return pd.DataFrame(), str(error)


@pytest.mark.parametrize("reader", [csem.read_responses, csem.read_table])
@pytest.mark.slow
def test_both_paths_give_the_same_table_and_messages(reader, monkeypatch):
    rng, read, taken = np.random.default_rng(1), _compiled.split_quickly, []
    monkeypatch.setattr(_compiled, "split_quickly", lambda *a: taken.append(read(*a)) or taken[-1])
    for _ in range(120):
        data, results = random_file(rng), []
        for least in (2**30, 0):
            monkeypatch.setattr(_compiled, "LEAST_BYTES", least)
            results.append(outcome(reader, data))
        assert results[0][1] == results[1][1]
        pd.testing.assert_frame_equal(results[0][0], results[1][0], check_exact=True)
    assert sum(source is not None for source in taken) > 80


def test_both_writers_give_the_same_table(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"x": rng.normal(size=6) * 10.0 ** rng.integers(-200, 200, 6), "n": range(6)}
    )
    table = table.assign(
        t=["=1", "a,b", 'q"', None, "Zoë", "l\nm"], b=table.x > 0, y=[np.nan, np.inf] * 3
    )
    csem.write_table(table, tmp_path / "careful.csv")
    monkeypatch.setattr(_write, "_LEAST_COMPILED_CELLS", 0)
    monkeypatch.setattr(_write, "_CELLS_PER_WRITE", 20)
    csem.write_table(table, tmp_path / "compiled.csv")
    careful, compiled = (csem.read_table(path) for path in tmp_path.iterdir())
    assert careful.equals(compiled)
    assert list(compiled.x) == list(table.x)
