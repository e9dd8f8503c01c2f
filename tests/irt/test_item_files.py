"""Parameter files in each program's layout, made here from parameters that are known."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from situations import flags_after, heard

import csem

A, B, C = 1.3, -0.4, 0.2
G, STEPS = 0.9, np.array([-1.0, 0.2, 1.5])
P, PARTS = 1.6, np.array([0.5, -0.3, 0.9])
OWN = pd.DataFrame(
    [
        {"model": "3PL", "a": A, "b": B, "c": C},
        {"model": "graded", "a": G} | dict(zip(["b1", "b2", "b3"], STEPS, strict=True)),
        {"model": "gpcm", "a": P} | dict(zip(["b1", "b2", "b3"], PARTS, strict=True)),
    ]
)
INTERCEPTS = np.r_[0, -P * np.cumsum(PARTS)]
_k = np.arange(1, 4)
GAMMA = np.linalg.solve(np.c_[_k, np.sin(np.pi * np.outer(_k, [1, 2]) / 3)], INTERCEPTS[1:])


def lines(rows, between):
    return "".join(between.join(map(str, row)) + "\n" for row in rows)


FLEXMIRT = [
    [1, "v 1", 1, 1, 1, 2, np.log(C / (1 - C)), -A * B, A],
    [1, "v2", 1, 1, 2, 4, *(-G * STEPS), G],
    [1, "v3", 1, 1, 3, 4, 0, 1, 0, 0, P, 0, *GAMMA],
    [0, "Group1", 1, 1, 0, 0.0, 1.0],
]
MIRT = [
    ["a1", "d", "g", "u", "d1", "d2", "d3", "ak0", "ak1", "ak2", "ak3", "d0"],
    ["x", A, -A * B, C, 1, *["NA"] * 8],
    ["y", G, "NA", "NA", "NA", *(-G * STEPS), *["NA"] * 5],
    ["z", P, "NA", "NA", "NA", *INTERCEPTS[1:], 0, 1, 2, 3, 0],
]
_ROWS = [[A, B, C, ""], [G, *STEPS], [P, *PARTS]]


def by_position(names, models):
    return lines([names, *([*m, *row] for m, row in zip(models, _ROWS, strict=True))], ",")


TEST_DESIGN = ["ID", "MODEL", "PAR1", "PAR2", "PAR3", "PAR4"]
IRTQ = ["id", "cats", "model", "par.1", "par.2", "par.3", "par.4"]
MIXED = {
    "flexMIRT": lines(FLEXMIRT, "\t"),
    "flexMIRT from Windows": lines(FLEXMIRT, "\t").replace("\n", "\t\r\n"),
    "flexMIRT as CSV": lines(FLEXMIRT, ",").replace("\n", ",,\n").replace("v 1", '"v, 1"'),
    "flexMIRT with decimal commas": lines(FLEXMIRT, ";").replace(".", ","),
    "mirt printed": lines(MIRT, "  "),
    "mirt as CSV": '"",' + lines(MIRT, ","),
    "TestDesign": by_position(TEST_DESIGN, [["x", "3PL"], ["y", "GR"], ["z", "GPC"]]),
    "TestDesign by number": by_position(TEST_DESIGN, [["x", 3], ["y", 6], ["z", 5]]),
    "irtQ": by_position(IRTQ, [["x", 2, "3PLM"], ["y", 4, "GRM"], ["z", 4, "GPCM"]]),
}
WINSTEPS = """\
; ITEM  A test of structure  Mar 02 2026 10:00
;ENTRY MEASURE ST COUNT SCORE MODLSE IN.MSQ WEIGHT RMSR G M R NAME
     1    -.41  1 100.0  60.0    .22   1.00   1.00  .45 1 R . Add two numbers
;    2    5.10  0 100.0    .0   1.83   1.00   1.00  .00 1 R . Too hard
;    4 9999.00 -3    .0    .0    .00   1.00   1.00  .00 1 R . Deleted
     7     .41  2 100.0  40.0    .22   1.00   1.00  .45 1 R . Anchored
"""


def read(text, **options):
    return csem.read_items(io.StringIO(text), **options)


def scalars(items, **options):
    return pytest.approx(csem.rel_test(items, **{"scaling": 1} | options).to_dict())


@pytest.mark.parametrize("name", MIXED)
def test_a_mixed_test_in_each_layout(cli, tmp_path, name):
    assert csem.rel_test(read(MIXED[name]), scaling=1).to_dict() == scalars(OWN)
    (tmp_path / "items.txt").write_text(MIXED[name], newline="")
    _, out, said = cli("irt", "items.txt", "--json")
    got = {key: value for key, value in json.loads(out).items() if key != "format_version"}
    assert got == scalars(OWN, scaling=1.702 if name == "irtQ" else 1)
    assert ("scaling is 1" in said) == (name != "irtQ")
    assert ("scaling=1" in " ".join(heard(csem.rel_test, read(MIXED[name]))[1])) == (name != "irtQ")


def test_the_opening_names_the_default_scaling(cli):
    OWN.to_csv("t.csv", index=False)
    assert "constant of 1.702" in " ".join(cli("irt", "t.csv")[1].split("\n\n")[0].split())


def test_a_stated_population_is_used():
    want = scalars(OWN, mean=0.5, sd=2)
    for group in ([0, "G", 1, 1, 0, 0.5, 4], [0, "G", 1, 1, 1, 2, 6, 0.5, 4, "5.8e-070", 1]):
        assert csem.rel_test(read(lines([*FLEXMIRT[:3], group], "\t")), scaling=1).to_dict() == want
    printed = f"$items\n{MIXED['mirt printed']}\n$means\n F1\n0.5\n\n$cov\n   F1\nF1  4\n"
    assert csem.rel_test(read(printed), scaling=1).to_dict() == want


def test_mirts_other_forms():
    own = {"a": [1, 1], "b1": [-1.5, -0.5], "b2": [0.5, 1.5], "model": "gpcm"}
    assert csem.rel_test(
        read(",a1,b1,b2,c\nx,1,-1,1,.5\ny,1,-1,1,-.5\n"), scaling=1
    ).to_dict() == scalars(own)
    grsm = ",a1,b1,b2,c\nx,2,1,-1,.5\ny,1,1,-1,-.5\n"
    with pytest.raises(csem.DataError, match=r"rsm or its grsm.*model="):
        read(grsm)
    graded = own | {"a": [2, 1], "model": "graded"}
    assert csem.rel_test(read(grsm, model="graded"), scaling=1).to_dict() == scalars(graded)
    raw = read(",a1,d,g,u\nx,2,1,-999,999\ny,1,0,0,999\n")
    assert raw[["b", "c"]].to_numpy().tolist() == [[-0.5, 0], [0, 0.5]]


@pytest.mark.parametrize("form", ["fixed", "csv", "renamed"])
def test_winsteps(form):
    text = WINSTEPS
    if form == "csv":
        title, *rows = text.splitlines()
        text = (
            title
            + "\n"
            + lines([[f'"{c}"' for c in r.lstrip("; ").split(None, 12)] for r in rows], ",")
        )
    elif form == "renamed":
        text = text.partition("\n")[2].replace("MEASURE", "b")
    items, said = heard(read, text.replace('"ST"', '"STATUS"'))
    assert items.to_numpy().tolist() == [
        ["Add two numbers", -0.41],
        ["Too hard", 5.1],
        ["Anchored", 0.41],
    ]
    assert ("'Deleted'" in said[0], "'Too hard'" in said[1]) == (True, True)
    assert "mean item" in heard(csem.rel_test, items, scaling=1)[1][0]
    assert heard(csem.rel_test, items, scaling=1, mean=1, sd=1.2)[1] == []


def test_words_empty_guessing_and_steps_of_zero():
    want = scalars({"a": [A, G], "b": [B, 1.2], "c": [C, 0]})
    for text in (
        f"Item,Discrimination,Difficulty,Guessing\nx,{A},{B},{C}\ny,{G},1.2,\n",
        f"item,a,b,c,d1,d2\nx,{A},{B},{C},0,0\ny,{G},1.2,,0,0\n",
    ):
        assert csem.rel_test(read(text), scaling=1).to_dict() == want


PROMIS = "item_id,a,CB1,CB2,CB3,NCAT\nx,2,-1,0,1,4\ny,3,0,1,,3\nz,2.5,-.5,.5,1.5,4\n"


def test_items_that_count_from_one(cli, tmp_path):
    (tmp_path / "t.csv").write_text(PROMIS)
    pd.DataFrame({"x": range(3, 12), "ss": np.arange(9.0) ** 2}).to_csv("ss.csv", index=False)
    items = read(PROMIS)
    plain = csem.rel_test(items, np.arange(9.0) ** 2, scaling=1)
    found = csem.rel_test(items, pd.read_csv("ss.csv"), scaling=1)
    assert found.to_dict() == pytest.approx(plain.to_dict() | {"max_score": 11})
    np.testing.assert_allclose(found.raw.expected, plain.raw.expected + 3)
    assert list(found.by_score.index) == list(range(3, 12))
    want = csem.classification_irt(items, 4, scaling=1)
    shifted = csem.classification_irt(items, 7, scaling=1, lowest=1)
    np.testing.assert_allclose(
        shifted.by_score.reset_index(), want.by_score.reset_index().eval("score = score + 3")
    )
    remedy = flags_after(cli("irt", "t.csv", "--cuts", 7)[2], "--lowest")
    for flags in (["--cuts", 7, *remedy], ["--cuts", 16, "--conversion", "ss.csv"]):
        got = json.loads(cli("irt", "t.csv", *flags, "--json")[1])
        assert (got["cut_1"], got["accuracy"]) == (7, pytest.approx(want.accuracy))


def test_rudner_takes_cuts_on_theta(cli):
    OWN.to_csv("t.csv", index=False)
    out = cli(
        "irt",
        "t.csv",
        "--method",
        "rudner",
        "--cuts",
        "-0.5,1",
        "--json",
        "--out",
        "o",
        "--no-plots",
    )[1]
    want = csem.classification_irt(OWN, [-0.5, 1], method="rudner").accuracy
    assert json.loads(out)["accuracy"] == pytest.approx(want)


def flexmirt(*row):
    return lines([*FLEXMIRT[:3], row], "\t")


REFUSED = [
    (flexmirt(1, "w", 1, 2, 2, 2, 0.1, 1, 1), "line 4.*2 dimensions"),
    (flexmirt(1, "w", 1, 1, 1, 2, "NaN", 0.1, 1), "line 4.*'NaN' is not a finite number"),
    (flexmirt(1, "w", 2, 1, 2, 2, 0.1, 1), "second group"),
    (flexmirt(1, "w", 1, 1, 2, 3, 0.1, 1), "wrong length"),
    (flexmirt(1, "w", 1, 1, 7, 2, 0.1, 1), "unknown model"),
    (flexmirt(1, "w", 1, 1, 3, 3, 0, 1, 0.4, 1, 0, 0.1, 0.2), "nominal"),
    (
        "v1\t1\t2\t2\t1.2\t0.3\t-0.25\nv2\t1\t2\t2\t1\t0\t0\nGroup\t1\t0\t0.0\t1.0\n",
        "IRTPRO.*−intercept/a",
    ),
    ("A title\n\nTEST1  20  3  1  0  1\n  20\nGROUP 01\nBLOCK 4 0001 1.1 0.1\n", "PARSCALE.*steps"),
    ("1 -0.5 /* item 1 */\n2 0.5 /* item 2 */\n", "ConQuest.*each step"),
    ("; STRUCTURE-THRESHOLD MEASURE ANCHOR FILE\n 0 .00\n 1 -.86\n 2 .86\n", "SFILE.*MEASURE"),
    (WINSTEPS.replace("; ITEM", "; PERSON"), "person file"),
    (WINSTEPS.replace(" 60.0", "160.0"), "rating scale.*SFILE"),
    (WINSTEPS.replace("  .22", " 2.20"), "units to the logit"),
    (WINSTEPS.replace("1.00  .45", "2.00  .45"), "WEIGHT"),
    (",a1,a2,d\nx,1,.5,0\ny,1,.2,1\n", "one dimension"),
    (",a,b,g,u\nx,1,0,0,.9\ny,1,1,0,1\n", "upper asymptote"),
    (MIXED["mirt as CSV"].replace("0,1,2,3,0", "0,1.7,2,3,0"), "'z' is a nominal"),
    (MIXED["TestDesign"].replace("3PL", "2PL"), "'x' has a row of the wrong length"),
    (MIXED["irtQ"].replace("GRM", "NRM"), "'y' has an unknown model"),
    (PROMIS.replace(",,3", ",,4"), "'y' has a row of the wrong length"),
    ("item,difficulty,discrimination\nx,.61,.35\ny,.8,.2\n", "classical item analysis"),
    ("item,a,d\nx,1,.5\ny,1,.2\n", "lone column d"),
    ("item,group,b\nx,1,.5\nx,2,.2\n", "several groups"),
]


@pytest.mark.parametrize(("text", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_what_cannot_be_read_is_refused_by_name(text, words):
    with pytest.raises(csem.DataError, match=words):
        read(text)


def test_the_limit_on_the_top_score():
    items = {"model": "gpcm"} | {f"b{k}": np.full(300, k / 40) for k in range(1, 41)}
    for call in (csem.rel_test, lambda items: csem.classification_irt(items, 5)):
        with pytest.raises(csem.DataError, match=r"12,000.*10,000"):
            call(items)
