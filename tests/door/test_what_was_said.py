"""What the user said is heeded, whatever a detector thinks, and remedies name the true cause."""

import click
import numpy as np
import pandas as pd
import pytest
from situations import CLEAN, flags_after, heard, long
from support import EXAMPLE_COMMANDS, ROOT

import csem
from csem.cli._app import app

TRIAL = pd.read_csv(ROOT / "examples" / "trial.csv")
RIGHT = (CLEAN > 2).astype(int)
ERHO2 = pytest.approx(csem.csem_gt(CLEAN).erho2)


def two_values(option):
    if option.secondary_opts:
        return [option.opts[0], option.secondary_opts[0]]
    values = list(getattr(option.type, "choices", "12"))[:2]
    return [word for value in values for word in (option.opts[0], *[value] * option.nargs)]


@pytest.mark.parametrize("command", EXAMPLE_COMMANDS)
def test_no_option_keeps_only_the_last_of_two_values(cli, command):
    for option in app.get_command(None, command).params:
        single = isinstance(option, click.Option) and not option.multiple
        if single and (option.secondary_opts or not option.is_flag):
            words = two_values(option)
            if len(set(words)) > 2 - bool(option.secondary_opts):
                code, _, said = cli(command, "t.csv", *words)
                assert (code, "only once" in said) == (2, True), option.name


def test_options_that_add_up_repeat_or_clash(cli, run):
    CLEAN.to_csv("t.csv")
    assert run("gt t.csv --seed 1 --seed 1 --d-study 4 --d-study 8 --out o --no-plots")[0]
    assert pd.read_csv("o/d_study.csv").n_items.tolist() == [4, 8]
    assert "not both" in run("gt t.csv --id person --no-id")[1]
    line = "g-study t.csv --pattern 'q{item}' --design 'person x item'"
    assert "one number for each name" in run(f"{line} --sizes-d item=4 --sizes-d item=8")[1]
    assert "put the pattern in quotes" in cli("gt", "t.csv", "t.csv")[2]


def test_an_item_in_the_condition_for_stable_stays_an_item(run):
    TRIAL.to_csv("t.csv", index=False)
    stable = (TRIAL.control == 1) & (TRIAL.pre_9 <= 2)
    tables = TRIAL.filter(like="pre_"), TRIAL.filter(like="post_")
    want = csem.reliable_change(*tables, stable=stable)
    got, said = run(
        "change t.csv --first 'pre_*' --second 'post_*' --stable 'control == 1 & pre_9 <= 2'"
    )
    assert (got["n_items"], got["sem_agreement"]) == (10, pytest.approx(want.sem_agreement))
    assert "'pre_9' is an item, and also tells" in said


def test_a_group_column_within_a_pattern_is_left_out_aloud(run):
    CLEAN.assign(q7=np.arange(150) % 2).to_csv("t.csv")
    for more, n_items in (("", 6), ("--items q7", 7)):
        said = run(f"groups t.csv --by q7 --items 'q*' {more} --out o --no-plots --replace")[1]
        assert pd.read_csv("o/by_total.csv").total.max() == 4 * n_items
        assert ("'q7' fits the choice of items" in said) == (n_items == 6)


@pytest.mark.parametrize("tick", [1, "x"])
def test_ticks_and_blanks(run, tick):
    ticked = RIGHT[RIGHT.any(axis=1)]
    ticked.map({1: tick, 0: ""}.get).to_csv("t.csv")
    line = "gt t.csv --na-action zero"
    labels = flags_after(run(line)[1], "--labels") if tick == "x" else []
    got, said = run(line, *labels)
    assert got["erho2"] == pytest.approx(csem.csem_gt(ticked).erho2)
    assert "warning" not in run(line, *labels, *flags_after(said, "--scale"))[1]


def test_none_is_a_group_and_a_missing_code_is_none(run):
    CLEAN.assign(pain=["None", "Mild", "Severe"] * 50).to_csv("t.csv")
    assert run("groups t.csv --by pain --reference None")[0]["n_persons"] == 150
    assert run("groups t.csv --by pain --missing None")[0]["n_persons"] == 100
    coded = CLEAN.assign(site=[1, 2, 99] * 50)
    coded.to_csv("t.csv")
    got, said = run("groups t.csv --by site --missing 99")
    assert (got["n_persons"], "99 was read as missing" in said) == (100, True)
    assert csem.compare_groups(coded, "site", missing=99).n_persons == 100
    assert "holds 99" in run("gt t.csv --conditioning site --missing 99")[1]


def test_an_equals_sign_in_a_header(run):
    CLEAN.rename(columns={"q6": "q6 (0=no)"}).assign(**{"Sex (1=m)": 1}).to_csv("t.csv")
    got = run("subscores t.csv --subscales 'a=q1-q3; b=q4-q6 (0=no)'")[0]
    assert got["b_erho2"] == pytest.approx(csem.csem_gt(CLEAN.loc[:, "q4":]).erho2)
    assert run("subscores t.csv --subscales 'q1-q3; q4-q6 (0=no)'")[0]["n_persons"] == 150


@pytest.mark.parametrize(
    ("words", "code"),
    [
        (["subscores", "--subscales", ""], 2),
        (["subscores", "--subscales", "²"], 1),
        (["reliability", "--strata", " ; "], 2),
        (["gt", "--in", "²/9"], 2),
        (["gt", "--if", "-" * 20_000 + "q1"], 1),
    ],
)
def test_odd_option_text_gives_a_message(cli, words, code):
    CLEAN.to_csv("t.csv")
    assert cli(*words, "t.csv")[0] == code


@pytest.mark.parametrize(
    ("sign", "kept"), [("<", "ac"), ("<=", "abc"), ("==", "b"), (">=", "b"), ("!=", "ac")]
)
def test_a_comparison_with_the_missing_value_is_statas(tmp_path, sign, kept):
    (tmp_path / "t.csv").write_text("id,x,y\na,1,2\nb,2,\nc,3,0\n")
    assert "".join(csem.read_table(tmp_path / "t.csv", where=f"y {sign} .").id) == kept


def test_rudner_does_not_read_a_scale_score_as_theta(run):
    items = csem.datasets.simulate_items(20, rng=1)
    items.to_csv("i.csv")
    line = "irt i.csv --scaling 1 --method rudner --conversion s.csv --cuts"
    pd.DataFrame({"x": range(21), "ss": range(100, 205, 5)}).to_csv("s.csv", index=False)
    got, said = run(f"{line} 150")
    assert (got, "looks like a scale score" in said) == (None, True)
    assert "scale score" not in run(f"{line} 0.5")[1]
    pd.DataFrame({"x": range(21), "ss": range(21)}).to_csv("s.csv", index=False)
    assert "looks like a scale score" in run(f"{line} 1")[1]
    assert "scale score" not in run(f"{line} 1 --raw-cuts")[1]
    assert "as a value of θ" in heard(csem.classification_irt, items, 12, method="rudner")[1][0]


@pytest.mark.parametrize("na_action", ["listwise", "available", "zero"])
def test_empty_columns_among_the_chosen_items(run, na_action):
    CLEAN.assign(q7=None, q8=None).to_csv("t.csv")
    line = f"gt t.csv --items 'q*' --na-action {na_action}"
    said = run(line)[1]
    assert "--na-action" not in said
    assert run(line, *flags_after(said, "--exclude"))[0]["erho2"] == ERHO2
    first = CLEAN.assign(q7=np.nan)
    said = heard(csem.reliable_change, first, CLEAN.assign(q7=1), na_action=na_action)[1]
    assert 'exclude=["q7"]' in said[-1]


@pytest.mark.parametrize("name", ["Points - {}", "{} [Score]", "{}_pts"])
@pytest.mark.parametrize("answers", [["slate", "chalk", "flint"], [1, 2, 3]])
def test_answers_beside_their_points(run, name, answers):
    columns, rng = {}, np.random.default_rng(0)
    for item, points in CLEAN.items():
        columns |= {item: rng.choice(answers, 150), name.format(item): points}
    pd.DataFrame(columns).assign(**{"Total points": CLEAN.sum(axis=1)}).to_csv("t.csv")
    assert run("gt t.csv", *flags_after(run("gt t.csv")[1], "--items"))[0]["erho2"] == ERHO2


@pytest.mark.parametrize("design", ["person x rater", "rater x person"])
@pytest.mark.parametrize("has_ids", [True, False])
def test_a_column_for_each_rater(run, design, has_ids):
    CLEAN.rename_axis("essay").to_csv("t.csv", index=has_ids)
    line = f"g-study t.csv --design '{design}'"
    assert "one for each rater, with --score" in run(line)[1]
    assert run(f"{line} --score q1-q6")[0]["erho2"] == ERHO2
    with pytest.raises(csem.DataError, match="no column 'person'"):
        csem.g_study(CLEAN.reset_index(drop=True), design, score=list(CLEAN))


def test_fair_averages_from_a_column_for_each_rater(run):
    CLEAN.to_csv("t.csv")
    got = run("fair-average t.csv --person person --facets judge --score q1-q6 --show judge")[0]
    assert got["loglik"] == pytest.approx(
        csem.fit_mfrm(long(CLEAN), "person", ["item"], "score").loglik
    )
    pd.concat([CLEAN, CLEAN]).assign(judge=[1] * 150 + [2] * 150).to_csv("t.csv")
    said = run("fair-average t.csv --person person --facets jugde --score q1-q6")[1]
    assert "Did you mean 'judge'" in said


def test_totals_alone_are_refused_for_that_reason(run):
    CLEAN.sum(axis=1).rename("distress").to_csv("t.csv")
    said = run("gt t.csv --items distress")[1]
    assert ("totals are not enough" in said, "--delimiter" in said) == (True, False)
