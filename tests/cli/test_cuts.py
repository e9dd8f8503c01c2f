"""`csem gt --cuts`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import likert

import csem

X = np.clip(likert(300, 9) - 2, 0, 3)


@pytest.fixture
def gt(cli):
    np.save("x.npy", X)
    pd.DataFrame({"x": range(28), "ss": 100 + 4 * np.arange(28)}).to_csv("scale.csv", index=False)

    def run(*options):
        code, text, said = cli("gt", "x.npy", *options)
        return code, " ".join(text.split()), said

    return run


def test_the_opening_has_the_csem_and_dependability_at_each_cut(gt):
    _, text, said = gt("--cuts", "10,15", "--out", "o", "--no-plots")
    curve = csem.score_table(csem.csem_gt(X)).curve_csem_absolute
    scalars, table = json.loads(Path("o/scalars.json").read_text()), pd.read_csv("o/cuts.csv")
    for i, cut in enumerate((10, 15)):
        phi = csem.csem_gt(X, cutpoint=cut / 9).phi_lambda
        assert f"cut of {cut}, the CSEM is {curve[cut]:.3g} points" in text
        assert f"points and dependability Φ(λ) is {phi:.2f}" in text
        assert list(table.loc[i, ["total", "curve_csem_absolute", "phi_lambda"]]) == pytest.approx(
            [cut, curve[cut], phi]
        )
        assert scalars[f"cut_{i + 1}_phi_lambda"] == pytest.approx(phi)
    assert "warning" not in said
    assert pd.read_csv("o/dictionary.csv").meaning.notna().all()


def test_with_a_conversion_cuts_are_scale_scores_unless_they_are_said_to_be_raw(gt):
    error = csem.score_table(csem.csem_gt(X)).curve_csem_absolute[10]
    want = f"cut of 10, the CSEM is {error:.3g} points ({4 * error:.3g} on the reported scale)"
    assert want in gt("--conversion", "scale.csv", "--cuts", 138, "--out", "o", "--no-plots")[1]
    assert pd.read_csv("o/dictionary.csv").meaning.notna().all()
    code, _, said = gt("--conversion", "scale.csv", "--cuts", 10)
    assert (code, "--raw-cuts" in said) == (1, True)
    assert want in gt("--conversion", "scale.csv", "--cuts", 10, "--raw-cuts")[1]


@pytest.mark.parametrize("cuts", ["28", "0", "15,10", "nan"])
def test_an_impossible_cut_is_refused_before_anything_is_saved(gt, cuts):
    code, _, said = gt("--cuts", cuts, "--save", "saved.csv")
    assert (code, "cuts" in said, Path("saved.csv").exists()) == (1, True, False)


def test_a_total_given_as_the_cutpoint_is_kept_out_and_sent_to_cuts(gt):
    _, text, said = gt("--cutpoint", 10, "--full")
    assert "use --cuts 10 instead" in said
    assert "cutpoint" not in text
    assert "Φ(λ)" not in text
    assert "At the cutpoint, a mean item score of 1.5" in gt("--cutpoint", 1.5)[1]


def test_save_has_the_shrunk_csem_and_the_report_says_whose_it_is(gt):
    gt("--save", "saved.csv", "--out", "o", "--no-plots")
    want = csem.csem_gt(X).estimates.filter(regex="^(shrunk|curve)_")
    np.testing.assert_allclose(pd.read_csv("saved.csv")[want.add_prefix("csem_").columns], want)
    page, totals = Path("o/report.html").read_text("utf-8"), X.sum(axis=1)
    assert f"mean {totals.mean():.2f} and SD {totals.std(ddof=1):.2f}." in page
    methods = page.partition("<h2>Methods")[2]
    assert "Brennan (1998), as does the quadratic" in methods
    assert "own empirical-Bayes estimates" in methods
    assert "Smyth, G. K. (2004)" in methods
