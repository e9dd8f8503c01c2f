"""`csem calibrate`, `csem score` and `csem empirical`, from a file to the chapter."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import csem

EXAM = pd.read_csv(ROOT / "examples" / "exam.csv")[:500]
ITEMS = list(EXAM.columns[3:])
SCALE = "--transform 25 460 --score-range 400 520"
CHAPTER = "--by sex --by grade --cuts 450,475 --levels Basic,Proficient,Advanced"
OPTIONS = {"cuts": [450, 475], "levels": ["Basic", "Proficient", "Advanced"]}


@pytest.fixture
def csem_(cli):
    """With a person who has no answers, before the others."""
    table = EXAM.astype(dict.fromkeys(ITEMS, "Int8"))
    table.loc[3, ITEMS] = None
    table.to_csv("exam.csv", index=False)

    def run(line):
        code, out, said = cli(*shlex.split(line))
        assert code == 0, said
        return " ".join(out.split())

    return run


def table(path):
    return pd.read_csv(path, index_col=0)


def test_one_command_goes_from_responses_to_the_chapter(csem_):
    line = f"calibrate exam.csv --model '3pl=mc1-mc4' --estimator wle {SCALE} {CHAPTER}"
    text = csem_(f"{line} --out o --no-plots --save saved.csv --full")
    data = EXAM.drop(3).set_index("id")
    fit = csem.fit_irt(data[ITEMS], {"mc1-mc4": "3pl"})
    scale = {"transform": (25, 460), "score_range": (400, 520)}
    scores = csem.score_irt(data[ITEMS], fit, estimator="WLE", **scale)
    want = csem.empirical_reliability(scores, groups=data[["sex", "grade"]], **OPTIONS)
    pd.testing.assert_frame_equal(table("o/items.csv"), fit.items, check_index_type=False)
    for name in ("by_group", "by_level", "by_cut", "by_decile"):
        got = table(f"o/{name}.csv").select_dtypes("number")
        np.testing.assert_allclose(got, getattr(want, name))
    by_total = csem.sum_score_table(fit, estimator="TCC", **scale)
    np.testing.assert_allclose(table("o/by_total.csv"), by_total)
    saved = table("saved.csv")
    assert saved.filter(like="csem_").iloc[3].isna().all()
    for got in (table("o/estimates.csv"), saved.drop("S0004").filter(like="csem_")):
        np.testing.assert_allclose(got.iloc[:, :7], scores.estimates)
        assert got.iloc[:, -2].tolist() == want.estimates.level.tolist()
    scalars = json.loads(Path("o/scalars.json").read_text())
    assert [
        scalars[n] for n in ("loglik", "reliability", "sex_f_sem", "n_dropped")
    ] == pytest.approx([fit.loglik, want.reliability, want.by_group["sem"]["sex", "f"], 1])
    assert pd.read_csv("o/dictionary.csv").meaning.notna().all()
    assert f"marginal reliability of {want.reliability:.2f}" in text
    assert "From total to θ and scale score" in text


def test_score_and_irt_read_the_calibration_and_empirical_reads_the_scores(csem_, run):
    csem_(f"calibrate exam.csv --model rasch {SCALE} {CHAPTER} --out cal --no-plots")
    csem_(f"score exam.csv --parameters cal/items.csv {SCALE} {CHAPTER} --out new --save s.csv")
    csem_(f"irt cal/items.csv {SCALE} --out irt --no-plots")
    columns = "--score csem_scale_score --se csem_scale_se --estimator EAP"
    csem_(f"empirical s.csv {columns} {CHAPTER} --out emp --no-plots --save t.csv --generate e")
    want = table("cal/estimates.csv").drop(columns="calibration_se")
    pd.testing.assert_frame_equal(table("new/estimates.csv"), want)
    for folder in ("new", "irt"):
        pd.testing.assert_frame_equal(table(f"{folder}/by_total.csv"), table("cal/by_total.csv"))
    for name in ("by_group", "by_level", "by_cut", "by_decile"):
        pd.testing.assert_frame_equal(table(f"emp/{name}.csv"), table(f"cal/{name}.csv"))
    saved = table("t.csv")
    assert saved.e_level.equals(saved.csem_level)
    for folder in ("new", "irt", "emp"):
        assert pd.read_csv(f"{folder}/dictionary.csv").meaning.notna().all()
    assert "warning" not in run("irt cal/items.csv")[1]


def test_a_long_file_gives_the_wide_ones_result_and_is_never_widened(csem_, monkeypatch):
    wide = pd.read_csv("exam.csv").drop(3)
    wide[ITEMS] = wide[ITEMS].mask((np.arange(499)[:, None] + np.arange(27)) % 27 >= 7)
    wide.to_csv("wide.csv", index=False)
    long = wide.melt(["id", "sex", "grade"], var_name="q").dropna().sample(frac=1, random_state=1)
    long.to_csv("long.csv", index=False)
    more = "--model rasch --by sex,grade --cuts 0 --reverse essay1 --scale 0 3 --exclude mc2"
    want = json.loads(csem_(f"calibrate wide.csv {more} --json --save w.csv"))
    monkeypatch.setattr("csem.io._cells.source.MOST_CELLS", 20_000)
    monkeypatch.setattr("csem.io._select.selection.widened", None)
    line = f"calibrate long.csv --person id --item q --score value {more} --json --save l.csv"
    assert json.loads(csem_(line)) == pytest.approx(want, abs=1e-5)
    saved = table("l.csv").query("q != 'mc2'")
    np.testing.assert_allclose(saved.csem_theta, table("w.csv").csem_theta[saved.index], atol=1e-5)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta", "parquet"])
def test_infinite_scores_and_levels_are_saved_in_every_format(csem_, ending):
    pd.DataFrame({"b": [-1, 0, 1.0]}).to_csv("items.csv", index=False)
    pd.DataFrame([[1, 1, 1], [1, 0, 0], [1, 1, 0]], columns=list("xyz")).to_csv(
        "three.csv", index=False
    )
    options = "--scaling 1 --estimator ml --cuts 0 --levels low,high"
    csem_(f"score three.csv --parameters items.csv {options} --save s.{ending}")
    saved = csem.read_table(f"s.{ending}")
    assert saved.csem_level[1:].astype(str).tolist() == ["low", "high"]
    assert not np.isfinite(pd.to_numeric(saved.csem_theta, errors="coerce").iloc[0])


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("score exam.csv --parameters plain.csv --items mc*", 1, "use --scaling 1\n"),
        ("score exam.csv --parameters plain.csv --scaling 1 --items mc*", 1, "--exclude"),
        ("calibrate exam.csv --items mc* --cuts 450", 1, "For scale scores, use --transform"),
        ("calibrate exam.csv --items mc* --levels a,b", 2, "--levels goes with --cuts"),
        ("calibrate exam.csv --items mc* --model 2pl --model 3pl", 2, "one model, or the items"),
        ("empirical exam.csv --score grade --se grade", 2, "the same column"),
        ("empirical exam.csv --score grade --se sex", 1, "is not a finite number"),
        ("empirical exam.csv --score grade --se mc1", 1, "It must be above 0"),
    ],
)
def test_a_mistake_is_named(csem_, cli, line, code, words):
    pd.DataFrame({"item": ITEMS[:3], "b": [-1, 0, 1.5]}).to_csv("plain.csv", index=False)
    got, _, said = cli(*shlex.split(line))
    assert (got, words in said) == (code, True), said


def test_empirical_takes_missing_codes_and_a_filter(csem_, run):
    scored = pd.read_csv(ROOT / "examples" / "scored.csv")
    scored.assign(ss=scored.ss.mask(scored.index < 5, 999)).to_csv("s.csv", index=False)
    assert "use --missing 999" in run("empirical s.csv --score ss --se ss_se")[1]
    got, said = run("empirical s.csv --score ss --se ss_se --missing 999 --if 'grade == 4'")
    kept = scored[5:].query("grade == 4")
    assert got["reliability"] == pytest.approx(
        csem.empirical_reliability(kept.ss, kept.ss_se).reliability
    )
    assert "leaves out" in said
