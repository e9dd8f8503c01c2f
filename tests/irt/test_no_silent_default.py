"""Item tables in which a row, a column or the metric could be taken for something else."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from situations import flags_after, heard

import csem

ITEMS = csem.datasets.simulate_items(10, model="3PL", rng=1)[["a", "b", "c"]].round(3)
ITEMS.index = pd.Index([f"Item {j}" for j in range(1, 11)], name="item")
TAUS = np.array([-1.2, 0.1, 1.1])
STEPS = {f"b{k}": ITEMS.b + tau for k, tau in enumerate(TAUS, 1)}


def reliability(items):
    return pytest.approx(float(csem.rel_test(items, scaling=1).raw.reliability))


def read(text, **options):
    return csem.read_items(io.StringIO(text), **options)


@pytest.mark.parametrize("columns", [["a", "b", "c"], ["b"]])
@pytest.mark.parametrize(
    "labels",
    [
        {"mean": "Mean"},
        {"mean": "M", "std": "S.D.", "min": "Min", "max": "Max"},
        {"mean": "", "std": ""},
    ],
)
def test_summary_rows_are_no_items(labels, columns):
    items = ITEMS[columns]
    table = pd.concat([items, items.agg(list(labels)).round(2).rename(labels)])
    got, said = heard(read, table.to_csv())
    assert (len(got), "left out line 12" in said[0]) == (10, True)
    assert len(read(table.to_csv(), all_rows=True)) == len(table)
    assert "summary of the other rows" in heard(csem.rel_test, table)[1][0]


def test_an_item_that_is_named_like_a_summary():
    assert heard(read, ITEMS.set_axis(list("EFGHIJKLMN")).to_csv())[1] == []
    with pytest.raises(csem.DataError, match=r"\('mean'\) is named like a summary.*all_rows"):
        read(ITEMS.rename({"Item 4": "mean"}).to_csv())


@pytest.mark.parametrize(
    "names",
    [
        ["Slope", "Difficulty", "Pseudo-guessing"],
        ["a-parameter", "b-parameter", "c-parameter"],
        ["Slope (a)", "b", "Lower asymptote"],
    ],
)
def test_other_names_of_the_parameters(names):
    table = ITEMS.set_axis(names, axis=1)
    assert reliability(ITEMS).expected == reliability(read(table.to_csv()))
    with pytest.raises(csem.DataError, match=re.escape(f"line 2, column {names[0]!r}")):
        read(table.assign(**{names[0]: ["#DIV/0!", *ITEMS.a[1:]]}).to_csv())


def test_a_difficulty_outranks_a_location():
    table = ITEMS.rename(columns={"b": "Difficulty"}).assign(Location=ITEMS.b + 1)
    assert reliability(ITEMS).expected == reliability(table)


def test_no_default_beside_an_unknown_column(run):
    for letter in "ac":
        with pytest.raises(csem.DataError, match=f"no column {letter}, and column 'zeta' is"):
            csem.rel_test(ITEMS.rename(columns={letter: "zeta"}))
    with pytest.raises(csem.DataError, match="no column a, and column 'zeta'"):
        csem.rel_test(STEPS | {"zeta": ITEMS.a, "model": "gpcm"})
    rasch = ITEMS[["b"]].assign(Discrimination=ITEMS.c + 0.2, se_b=0.11, infit=0.98, position=7)
    rasch.to_csv("t.csv")
    line = "irt t.csv --scaling 1"
    got = run(line, *flags_after(run(line)[1], "--exclude"))[0]
    assert got["raw_reliability"] == reliability(ITEMS[["b"]])


def as_r_prints(table, width=6):
    blocks = (table.iloc[:, j : j + width] for j in range(0, table.shape[1], width))
    return "".join(block.rename_axis(None).to_string() + "\n" for block in blocks)


LTM = ITEMS[["c", "b", "a"]].set_axis(["Gussng", "Dffclt", "Dscrmn"], axis=1)
GRADED = pd.DataFrame({"a": ITEMS.a} | STEPS)
TAM = pd.DataFrame({"alpha": ITEMS.a, "beta": ITEMS.b})
IN_LOGITS = {
    "ltm": (LTM.to_csv(), ITEMS),
    "ltm printed": (as_r_prints(LTM), ITEMS),
    "ltm with its call": (
        f"\nCall:\ntpm(data = x)\n\nCoefficients:\n{as_r_prints(LTM)}\nLog.Lik: -2466.6\n",
        ITEMS,
    ),
    "ltm graded": (
        GRADED.set_axis(["Dscrmn", "Extrmt1", "Extrmt2", "Extrmt3"], axis=1).to_csv(),
        GRADED.assign(model="graded"),
    ),
    "mirt with IRTpars, wrapped": (
        f"$items\n{as_r_prints(GRADED, 3)}\n$means\nF1\n 0\n\n$cov\n   F1\nF1  1\n",
        GRADED.assign(model="graded"),
    ),
    "TAM": (TAM.to_csv(), ITEMS[["a", "b"]]),
    "TAM with steps": (
        TAM.assign(**{f"tau.Cat{k}": tau for k, tau in enumerate(TAUS, 1)}).to_csv(),
        GRADED.assign(model="gpcm"),
    ),
}


@pytest.mark.parametrize("name", IN_LOGITS)
def test_layouts_in_logits(run, tmp_path, name):
    text, meant = IN_LOGITS[name]
    (tmp_path / "t.txt").write_text(text)
    got, said = run("irt t.txt --model graded")
    assert (got["raw_reliability"], "warning" in said) == (reliability(meant), False)


def test_an_assumed_scaling_is_a_warning(run):
    ITEMS.to_csv("t.csv")
    assert "warning: The file does not tell its metric" in run("irt t.csv")[1]
    assert run("irt t.csv --scaling 1.702")[1] == ""


def ifile(thresholds, mean):
    rng, k = np.random.default_rng(1), np.arange(len(thresholds) + 1)
    b, theta = np.linspace(-0.8, 0.8, 9), rng.normal(mean, 1.5, (1000, 1, 1))
    p = np.exp(k * (theta - b[:, None]) - np.r_[0, np.cumsum(thresholds)])
    p /= p.sum(axis=2, keepdims=True)
    x = (rng.random((1000, 9, 1)) > p.cumsum(axis=2)).sum(axis=2)
    information, squares = (p @ k**2 - (p @ k) ** 2).sum(axis=0), ((x - p @ k) ** 2).sum(axis=0)
    columns = {"ENTRY": range(1, 10), "MEASURE": b, "COUNT": 1000, "SCORE": x.sum(axis=0)}
    columns |= {"MODLSE": information**-0.5, "IN.MSQ": squares / information}
    assert x.mean(axis=0).max() < 1
    table = pd.DataFrame(columns).assign(RMSR=(squares / 1000) ** 0.5, G=1, M="R", R=".")
    return table.round(2).to_csv(index=False)


@pytest.mark.parametrize("mean", [-2.2, -3])
def test_a_skewed_rating_scale_of_winsteps_is_no_test_of_right_and_wrong(mean):
    assert len(read(ifile([0], mean))) == 9
    with pytest.raises(csem.DataError, match="rating scale"):
        read(ifile([-1.5, 0.4, 1.1], mean))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("====\nmaths\nSUMMARY OF THE ESTIMATION\n====\n 1 f1 0.85 0.12\n", "ConQuest"),
        ("flexMIRT(R) Engine Version 3\n\nItem a c b\n1 1.2 0.1 -0.1\n", "-prm.txt"),
    ],
)
def test_printed_reports_are_refused_as_such(text, words):
    with pytest.raises(csem.DataError, match=words):
        read(text)


@pytest.mark.parametrize("model", ["2PL", "graded", "gpcm"])
def test_a_negative_slope_mirrors_the_item(backend, model):
    columns = {"b": ITEMS.b} if model == "2PL" else STEPS
    own = {name: np.asarray(column) for name, column in (columns | {"a": ITEMS.a}).items()}
    theta = np.linspace(-2, 2, 5)

    def information(sign):
        items = {name: backend.array(sign * values) for name, values in own.items()}
        return heard(csem.info, backend.array(sign * theta), items | {"model": model})

    (got, (said,)), (want, _) = information(-1), information(1)
    backend.close(got, want)
    assert "is negative" in said


def test_slopes_just_below_zero_add_noise_alone():
    items = ITEMS.assign(a=np.r_[-0.015, -0.063, ITEMS.a[2:]])
    got, (said,) = heard(csem.rel_test, items, scaling=1)
    assert "'Item 1' (-0.015), 'Item 2' (-0.063)" in said
    grid = csem.normal_quadra(101, 5)
    a, b, c = items.to_numpy().T
    p = c + (1 - c) / (1 + np.exp(-a * (grid.nodes[:, None] - b)))
    true = np.cov(p.sum(axis=1), aweights=grid.weights, ddof=0)
    assert got.raw.reliability == pytest.approx(true / (true + grid.weights @ (p - p * p).sum(1)))
    assert 0.5 < csem.classification_irt(items, 6, scaling=1).accuracy < 1
    with pytest.raises(csem.DataError, match="falls below a cut"):
        csem.classification_irt(ITEMS.assign(a=-ITEMS.a), 6)
