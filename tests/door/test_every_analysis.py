"""Every situation, crossed with every command and every function."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from situations import CLEAN, HOLES, SITUATIONS, arguments_after, flags_after, heard, long

import csem
from csem.cli._app import COMMANDS as ALL_COMMANDS

_DRAWS, _HALVES = "--n-resamples 20 --seed 1", [["q1", "q2", "q3"], ["q4", "q5", "q6"]]
_ITEMS = csem.fit_irt(CLEAN).items
_BY_IRT = ["calibrate", "calibrate, long", "score", "fit_irt", "score_irt"]
COMMANDS = {
    "gt": "gt wide.csv",
    "gt, long": "gt long.csv --person person --item item --score score",
    "gt, out of core": "gt parts",
    "reliability": f"reliability wide.csv {_DRAWS}",
    "reliability, folder": f"reliability parts {_DRAWS}",
    "compare": "compare wide.csv",
    "classify": f"classify wide.csv --cuts 12 {_DRAWS}",
    "rasch": "rasch wide.csv",
    "calibrate": "calibrate wide.csv",
    "calibrate, long": "calibrate long.csv --person person --item item --score score",
    "score": "score wide.csv --parameters items.csv",
    "martin-lof": f"martin-lof wide.csv --partition 'q1-q3;q4-q6' {_DRAWS}",
    "subscores": "subscores wide.csv --subscales 'q1-q3;q4-q6'",
    "groups": "groups grouped.csv --by site",
    "change": "change wide.csv later.csv --stable all",
    "retest": "retest wide.csv later.csv",
    "g-study": "g-study long.csv --design 'person x item' --seed 1",
    "g-study, wide": "g-study wide.csv --design 'person x item' --pattern '{item}' --seed 1",
    "g-study, score columns": "g-study wide.csv --design 'person x item' --score q1-q6 --seed 1",
    "fair-average": "fair-average long.csv --person person --facets item --score score",
}
FUNCTIONS = {
    "csem_gt": lambda t, **o: csem.csem_gt(t, **o).to_dict(),
    "alpha": lambda t, **o: {"alpha": csem.alpha(t, **o).alpha},
    "feldt": lambda t, **o: {"feldt": csem.feldt(t, **o)},
    "reliability": lambda t, **o: csem.reliability(t, n_resamples=20, rng=1, **o).to_dict(),
    "compare_csem": lambda t, **o: dict(csem.compare_csem(t, **o).table.mean()),
    "csem_thorndike": lambda t, **o: dict(csem.csem_thorndike(t, **o).table.mean()),
    "csem_feldt_qualls": lambda t, **o: dict(csem.csem_feldt_qualls(t, **o).table.mean()),
    "csem_mollenkopf_feldt": lambda t, **o: dict(csem.csem_mollenkopf_feldt(t, **o).table.mean()),
    "csem_anova": lambda t, **o: dict(csem.csem_anova(t, **o).table.mean()),
    "true_score_band": lambda t, **o: dict(csem.true_score_band(t, **o).table.mean()),
    "classification": lambda t, **o: csem.classification(t, 12, n_resamples=0, **o).to_dict(),
    "fit_rasch": lambda t, **o: csem.fit_rasch(t, **o).to_dict(),
    "fit_irt": lambda t, **o: csem.fit_irt(t, **o).to_dict(),
    "score_irt": lambda t, **o: csem.score_irt(t, _ITEMS, **o).to_dict(),
    "martin_lof": lambda t, **o: csem.martin_lof(t, _HALVES, n_resamples=9, rng=1, **o).to_dict(),
    "omega": lambda t, **o: {"omega": csem.omega(t, **o)},
    "subscores": lambda t, **o: csem.subscores(t, _HALVES, **o).to_dict(),
    "compare_groups": lambda t, **o: csem.compare_groups(t, sites(t), **o).to_dict(),
    "g_study": lambda t, **o: csem.g_study(t, "person x item", **o).to_dict(),
    "fit_mfrm": lambda t, **o: csem.fit_mfrm(t, "person", ["item"], "score", **o).to_dict(),
}
LONG = {"g_study", "fit_mfrm"}
NO_MEANING = {
    "unequal scales": {
        "each item has its own thresholds": [
            *_BY_IRT,
            "rasch",
            "martin-lof",
            "fit_rasch",
            "martin_lof",
        ],
    },
    "total column": {
        "only the columns named are used": [
            "martin-lof",
            "martin_lof",
            "subscores",
            "g-study, score columns",
        ],
    },
    "total row": {
        "a long table has no such row": [
            "gt, long",
            "calibrate, long",
            "g-study",
            "fair-average",
            *LONG,
        ],
    },
}
"""Situation → why it has no meaning → for these. csem irt and empirical read no responses."""
OF_THE_GAPS = {"n_dropped", "n_missing", "na_action"}


def pairs(analyses):
    return [
        (analysis, name)
        for analysis in analyses
        for name in SITUATIONS
        if not any(analysis in those for those in NO_MEANING.get(name, {}).values())
    ]


def sites(table):
    """By label, so that a person keeps their site when others are dropped."""
    if isinstance(table, pd.DataFrame):
        return [str(label)[-1] in "13579" for label in table.index]
    return np.arange(len(CLEAN)) % 2 == 1


def save(table):
    table.assign(site=sites(table)).to_csv("grouped.csv")
    swapped = [f"P{i}" for i in range(100, 140)]  # These answer as another did before.
    later = table.rename(index=dict(zip(swapped, swapped[::-1], strict=True)))
    later.to_csv("later.csv")
    table.to_csv("wide.csv")
    _ITEMS.to_csv("items.csv")
    long(table).to_csv("long.csv", index=False)
    Path("parts").mkdir(exist_ok=True)
    for i, rows in enumerate([table[:5], table[5:100], table[100:]]):
        rows.reset_index().to_parquet(f"parts/{i}.parquet")


def assert_same(got, want):
    assert got.keys() == want.keys()
    for key, value in want.items():
        close = pytest.approx(value, rel=1e-6, nan_ok=True) if isinstance(value, float) else value
        assert key in OF_THE_GAPS or got[key] == close, key


def test_every_command_that_reads_scores_is_here():
    here = {line.split()[0] for line in COMMANDS.values()}
    assert here == set(ALL_COMMANDS) - {"irt", "empirical", "selfcheck"}


@pytest.mark.parametrize(("command", "name"), pairs(COMMANDS))
@pytest.mark.slow
def test_commands(cli, command, name):
    situation, words = SITUATIONS[name], [*shlex.split(COMMANDS[command]), "--json"]
    save(situation.table)
    said = cli(*words)[2]
    assert situation.words in said
    assert not re.search(r"\w=[\"\[`]", said)
    if situation.option:
        flag = "--" + situation.option.replace("_", "-")
        remedy = [flag, situation.given] if situation.given else flags_after(said, flag)
        got = json.loads(cli(*words, *remedy)[1])
        save(situation.meant)
        assert_same(got, json.loads(cli(*words)[1]))


@pytest.mark.slow
@pytest.mark.parametrize(("function", "name"), pairs(FUNCTIONS))
def test_functions(function, name):
    situation, call = SITUATIONS[name], FUNCTIONS[function]
    shaped = long if function in LONG else pd.DataFrame.copy
    data = shaped(situation.table)
    messages = heard(call, data)[1]
    said = " ".join(messages)
    uses_what_is_there = function in _BY_IRT and situation.option == "na_action"
    assert (said == "") if uses_what_is_there else (situation.words in said)
    assert "--" not in said
    assert len(set(messages)) == len(messages)
    if option := situation.option:
        remedy = {option: situation.given} if situation.given else arguments_after(said, option)
        assert_same(call(data, **remedy), call(shaped(situation.meant)))
    pd.testing.assert_frame_equal(data, shaped(situation.table))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_clean_table_draws_a_note_at_most_and_fail_stops(cli, command):
    save(CLEAN)
    code, _, said = cli(*shlex.split(COMMANDS[command]), "--na-action", "fail", "--json")
    assert code == 0
    assert [
        line for line in said.splitlines() if line.startswith("warn") and "JML" not in line
    ] == []
    save(HOLES)
    code, _, said = cli(*shlex.split(COMMANDS[command]), "--na-action", "fail")
    assert (code, "is missing in" in said) == (1, True)


@pytest.mark.parametrize("command", ["gt, long", "calibrate, long", "g-study", "fair-average"])
def test_a_stray_label_is_named_and_can_be_left_out(cli, command):
    words, table = [*shlex.split(COMMANDS[command]), "--json"], long(CLEAN)
    table.to_csv("long.csv", index=False)
    want = json.loads(cli(*words)[1])
    pd.concat([table, table[:1].assign(item="<i>q1</i>")]).to_csv("long.csv", index=False)
    said = cli(*words)[2]
    assert "slip for 'q1'" in said
    assert_same(json.loads(cli(*words, *flags_after(said, "--if"))[1]), want)


@pytest.mark.parametrize("command", [c for c in COMMANDS if "wide.csv" in COMMANDS[c]][:6])
def test_several_score_columns_are_items_or_a_second_facet(cli, command):
    save(CLEAN)
    words = [*shlex.split(COMMANDS[command]), "--json"]
    scores = [word for name in CLEAN for word in ("--score", name)]
    assert cli(*words, "--person", "person", *scores)[1] == cli(*words)[1]
    pd.concat([CLEAN.assign(rater="a"), CLEAN[::-1].assign(rater="b")]).to_csv("wide.csv")
    code, _, said = cli(*words, "--person", "person", "--item", "rater", *scores)
    assert code == 1
    _, other, *rest = shlex.split(said[said.index("csem g-study") :])
    assert json.loads(cli(other, "wide.csv", *rest, "--json")[1])["n_observations"] == 1800


CONTAINERS = {
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "xarray": xr.Dataset.from_dataframe,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_other_libraries_tables(function, container):
    call, table = FUNCTIONS[function], long(CLEAN) if function in LONG else CLEAN
    if function in LONG or container == "xarray":
        assert_same(call(CONTAINERS[container](table)), call(table))
    else:
        assert_same(call(CONTAINERS[container](table.reset_index()), id="person"), call(table))


def test_an_xarray_has_its_facets_by_name_and_keeps_their_labels():
    array = xr.DataArray(CLEAN.rename_axis(columns="item"))
    fit = csem.g_study(array.T, "person x item")
    assert list(fit.estimates.index) == list(CLEAN.index)
    assert fit.erho2 == pytest.approx(csem.csem_gt(array).erho2)
    assert csem.g_study(CLEAN, "p x i").erho2 == pytest.approx(fit.erho2)


def test_other_libraries_item_tables_and_conversions(tmp_path):
    items = pd.DataFrame({"a": [1.0, 1.4], "b": [0.0, 0.5]})
    conversion = pd.DataFrame({"x": [0, 1, 2], "ss": [10.0, 20, 40]})
    for make in CONTAINERS.values():
        got = csem.rel_test(make(items), make(conversion))
        assert got.to_dict() == csem.rel_test(items, conversion).to_dict()
    csem.write_table(pl.from_pandas(items), tmp_path / "t.csv")
    assert csem.read_table(tmp_path / "t.csv").b.tolist() == [0, 0.5]


def test_choices_on_every_backend(backend):
    spoilt = HOLES.assign(q2=4 - HOLES.q2).fillna(9).assign(n=np.arange(150.0) + 500)
    options = {"id": 6, "missing": 9, "reverse": [1], "scale": (0, 4), "na_action": "available"}
    fit = csem.csem_gt(backend.array(spoilt), **options)
    backend.close(fit.erho2, csem.csem_gt(HOLES, na_action="available").erho2)
    assert fit.estimates.index[0] == 500
    assert backend.holds(fit.arrays["observed_score"])


@pytest.mark.parametrize("name", ["kr20", "kr21", "csem_lord_keats"])
def test_functions_of_right_and_wrong(name):
    table, function = (CLEAN > 1).astype(float), getattr(csem, name)
    got = function(table.assign(q1=1 - table.q1, age=30), reverse="q1", exclude="age")
    assert repr(got) == repr(function(table))
