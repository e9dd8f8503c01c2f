"""Each kind of remedy, followed as it is printed, gives the right result."""

import ast
import inspect
import io
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from situations import CLEAN, HOLES, SITUATIONS, arguments_after, flags_after, heard, long
from support import ROOT

import csem
from csem._calls.remedies import Reader, Remedy
from csem.cli._app import COMMANDS, app

WORDS = dict(enumerate(["Never", "Rarely", "Sometimes", "Often", "Always"]))
_ODD = CLEAN.assign(**{"age, in years": np.arange(150) % 40 + 20, "Sum [all]": CLEAN.sum(axis=1)})
_RIGHT = (CLEAN > 1).astype(int)
_KEYED = pd.concat(
    [_RIGHT[:1].map(lambda _: "A").rename({"P000": "KEY"}), _RIGHT.map("BA".__getitem__)]
)
_DAYS = pd.concat([long(CLEAN).assign(day="day 1"), long(4 - CLEAN).assign(day="day 2")])
LONG = {"person": "person", "item": "item", "score": "score"}

READING = {
    "labels": (CLEAN.map(WORDS.get).to_csv(), {}, "labels", CLEAN + 1),
    "labels and missing": (
        HOLES.map(WORDS.get).fillna("Don't know, or refused").to_csv(),
        {},
        "labels",
        HOLES + 1,
    ),
    "a word for missing": (HOLES.to_csv(na_rep="ill, absent"), {}, "missing", HOLES),
    "a second code": (
        HOLES.assign(q1=HOLES.q1.fillna(-1)).to_csv(na_rep="x"),
        {"missing": -1},
        "missing",
        HOLES,
    ),
    "a text column": (CLEAN.assign(**{"home town": "Ayr"}).to_csv(), {}, "exclude", CLEAN),
    "an id of numbers": (CLEAN.assign(**{"a no": range(150)}).to_csv(index=False), {}, "id", CLEAN),
    "two ids": (CLEAN.assign(mail=CLEAN.index + "@x").to_csv(), {}, "id", CLEAN),
    "a key": (_KEYED.to_csv(), {}, "key_row", _RIGHT),
    "strings": (_RIGHT.astype(str).sum(axis=1).rename("all of it").to_csv(), {}, "split", _RIGHT),
    "a long table": (
        long(CLEAN.set_axis(np.arange(150)).rename_axis("person").set_axis(range(6), axis=1))
        .set_axis(["a b", "c", "d"], axis=1)
        .to_csv(index=False),
        {},
        "person",
        CLEAN,
    ),
    "a further facet": (_DAYS.to_csv(index=False), LONG, "where", CLEAN),
    "no label": (CLEAN.rename({"P149": ""}).to_csv(), {"id": "person"}, "where", CLEAN[:-1]),
    "a scale": ((CLEAN.assign(q1=4 - CLEAN.q1)).to_csv(), {"reverse": "q1"}, "scale", CLEAN),
}
"""Text, options so far, the option that the message offers, and the table that was meant."""


@pytest.mark.parametrize("name", READING)
def test_reading_in_python(name):
    text, given, option, meant = READING[name]
    said = " ".join(heard(csem.read_responses, io.StringIO(text), **given)[1])
    got = csem.read_responses(io.StringIO(text), **given | arguments_after(said, option))
    np.testing.assert_array_equal(got, meant)


@pytest.mark.parametrize("name", READING)
def test_reading_on_the_command_line(cli, tmp_path, name):
    text, given, option, meant = READING[name]
    (tmp_path / "t.csv").write_text(text)
    words = ["gt", "t.csv", "--json", *(w for k, v in given.items() for w in (f"--{k}", v))]
    flag = {"where": "--if"}.get(option, "--" + option.replace("_", "-"))
    said = cli(*words)[2]
    said = said[re.search(rf"[^.]* {flag} (?!--)", said).start() :]
    got = json.loads(cli(*words, *flags_after(said, flag))[1])
    assert got["absolute_sem"] == pytest.approx(csem.csem_gt(meant).absolute_sem)


def test_names_with_commas_and_brackets(cli):
    _ODD.to_csv("t.csv")
    remedy = flags_after(cli("gt", "t.csv")[2], "--exclude")
    assert json.loads(cli("gt", "t.csv", *remedy, "--json")[1])["n_items"] == 6


def test_a_switch(cli):
    CLEAN.rename({"P149": "Total"}).to_csv("t.csv")
    assert "use --all-rows." in cli("gt", "t.csv")[2]
    assert json.loads(cli("gt", "t.csv", "--all-rows", "--json")[1])["n_persons"] == 150


def test_a_pasted_filter_adds_to_the_one_given(cli):
    CLEAN.to_csv("t.csv")
    out = cli("gt", "t.csv", "--if", "q1 > 0", "--if", "q2 > 1 | q3 > 1", "--json")[1]
    assert json.loads(out)["n_persons"] == len(CLEAN.query("q1 > 0 and (q2 > 1 or q3 > 1)"))


@pytest.mark.parametrize("command", ["gt", "reliability", "compare"])
def test_another_analysis(cli, command):
    table = SITUATIONS["unequal scales"].table
    table[["q1", "q5", "q2", "q3", "q6", "q4"]].to_csv("t.csv")
    said = cli(command, "t.csv", "--json")[2]
    _, other, *flags = shlex.split(re.search("csem .*", said)[0])
    code, out, said = cli(other, "t.csv", *flags, "--json")
    assert (code, "different scales" in said) == (0, False)
    got = json.loads(out)
    want = csem.stratified_alpha(table, [4, 2])
    assert got.get("erho2", got.get("stratified_alpha")) == pytest.approx(want)


@pytest.mark.parametrize("command", [["rasch"], ["martin-lof", "--partition", "q1-q3;q4-q6"]])
@pytest.mark.parametrize("start", [1, -2])
def test_the_lowest_category(cli, command, start):
    words = [command[0], "t.csv", *command[1:], "--json"]
    words += ["--n-resamples", 9, "--seed", 1] * (len(command) > 1)
    CLEAN.to_csv("t.csv")
    want = cli(*words)[1]
    (CLEAN + start).to_csv("t.csv")
    assert cli(*words, *flags_after(cli(*words)[2], "--lowest"))[1] == want


def test_designs(cli):
    twice = pd.concat([long(CLEAN), long(CLEAN[::-1].set_axis(CLEAN.index))])
    twice.to_csv("t.csv", index=False)
    words = ["g-study", "t.csv", "--design", "person x item", "--json"]
    instead = flags_after(cli(*words)[2], "--design")
    got = json.loads(cli("g-study", "t.csv", *instead, "--json")[1])
    numbered = twice.assign(repeat=np.repeat([1, 2], len(twice) // 2))
    assert got["erho2"] == pytest.approx(csem.g_study(numbered, "repeat:(person x item)").erho2)
    wide = twice.assign(other=twice.score[::-1].to_numpy())[:900]
    said = heard(csem.g_study, wide, "person x item", score=["score", "other"])[1][-1]
    fit = csem.g_study(wide, score=["score", "other"], **arguments_after(said, "design"))
    assert fit.n_observations == 1800


def test_a_model_for_unequal_ranges(cli):
    long(SITUATIONS["unequal scales"].table).to_csv("t.csv", index=False)
    words = [
        "fair-average",
        "t.csv",
        "--person",
        "person",
        "--facets",
        "item",
        "--score",
        "score",
        "--json",
    ]
    code, out, said = cli(*words, *flags_after(cli(*words)[2], "--model"))
    assert (code, json.loads(out)["model"], "different scales" in said) == (0, "PCM", False)


def test_zero_below_the_lowest_response():
    marks = HOLES * 2 + 3
    fit, said = heard(csem.csem_gt, marks, na_action="zero")
    assert fit.erho2 == pytest.approx(csem.csem_gt(marks.fillna(0)).erho2)
    assert "lowest response is 3" in said[0]
    assert "rating scale" in heard(csem.csem_gt, HOLES + 1, na_action="zero")[1][0]
    fit, said = heard(csem.csem_gt, HOLES - 1, na_action="zero")
    assert fit is None
    fit = csem.csem_gt(HOLES - 1, na_action="zero", **arguments_after(said[0], "scale"))
    assert fit.n_persons == 150


def test_a_second_file_gets_none_of_the_first_ones_flags(cli, tmp_path):
    CLEAN.to_csv("t.csv")
    (tmp_path / "ss.csv").write_text("x;ss\n0;1,5\n1;2.5\n")
    code, _, said = cli("gt", "t.csv", "--conversion", "ss.csv")
    assert (code, "--decimal" in said, "plain CSV" in said) == (1, False, True)


def test_what_a_reader_cannot_reach_is_not_offered():
    remedy = Remedy("Use {}.", na_action="zero")
    assert remedy.spelt_for(Reader(True, {"--na-action"})) == "Use --na-action zero\n"
    assert remedy.spelt_for(Reader(False, {"na_action"})) == 'Use na_action="zero".'
    assert remedy.spelt_for(Reader(True, {"--missing"})) == ""
    assert (
        "where" not in heard(csem.g_study, long(CLEAN).replace("P001", ""), "person x item")[1][0]
    )


def test_every_remedy_in_the_source_is_somebodys_option_and_no_flag_is_spelt_by_hand():
    commands = [app.get_command(None, name) for name in COMMANDS]
    flags = {word for c in commands for p in c.params for word in p.opts + p.secondary_opts}
    functions = filter(inspect.isfunction, (getattr(csem, name) for name in csem.__all__))
    arguments = {name for f in functions for name in inspect.signature(f).parameters}
    offered = set()
    for path in (ROOT / "src").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = isinstance(call, ast.Call) and getattr(call.func, "id", "")
            if name == "Remedy":
                offered |= {keyword.arg for keyword in call.keywords if keyword.arg}
            elif name == "Elsewhere":
                assert set(re.findall(r"--[a-z-]+", ast.unparse(call))) <= flags
            elif (
                name in ("DataError", "Doubt", "doubt")
                and "cli" not in path.relative_to(ROOT).parts
            ):
                plain = [a for a in call.args if isinstance(a, ast.Constant | ast.JoinedStr)]
                assert not re.search(r"--[a-z]", " ".join(map(ast.unparse, plain))), path
    assert len(offered) > 30
    assert {n for n in offered - arguments if not Reader(True, flags).has(n, ...)} == set()
