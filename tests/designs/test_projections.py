"""Figures for another test than the one that was given say so."""

import numpy as np
import pandas as pd
import pytest
from support import as_strata, binary, likert, mixed, rubric

import csem

pytestmark = pytest.mark.filterwarnings("ignore:The variance of")


def texts(fit, tmp_path):
    """The opening, the methods, the summary, the plot's labels and the report."""
    csem.write_report(fit, tmp_path / "report.html", figures={}, replace=True)
    labels = " ".join(text.get_text() for text in np.ravel(fit.plot())[0].texts)
    told = fit._describe()
    shown = told.opening, told.methods, str(fit), str(fit.summary()), labels
    return [" ".join(text.split()) for text in (*shown, (tmp_path / "report.html").read_text())]


def with_a_hole(x):
    return np.where(np.arange(x.size).reshape(x.shape) == 5, np.nan, x)


@pytest.mark.parametrize(
    ("fit", "sizes", "words"),
    [
        (
            lambda **o: csem.g_study(rubric(), "p x t x r", **o),
            {"sizes_d": {"r": 37}},
            "37 levels of r",
        ),
        (
            lambda **o: csem.g_study(as_strata(mixed()), "p x (i:h)", fixed="h", **o),
            {"sizes_d": {"i": {"choice": 37, "essay": 5}}},
            "37 in choice and 5 in essay",
        ),
        (lambda **o: csem.csem_gt(likert(), **o), {"n_items_d": 37}, "37 items"),
        (
            lambda **o: csem.csem_gt(with_a_hole(likert()), na_action="available", **o),
            {"n_items_d": 7},
            "7 items",
        ),
    ],
)
def test_every_text_calls_a_projection_one(fit, sizes, words, tmp_path):
    for text in texts(fit(**sizes), tmp_path):
        assert "project" in text.lower()
        assert words in text
    assert not any("project" in text.lower() for text in texts(fit(), tmp_path))


def test_the_opening_of_a_projection_gives_the_coefficients_of_the_data():
    own = csem.g_study(likert(), "p x i")
    for fit in (
        csem.g_study(likert(), "p x i", sizes_d={"i": 37}),
        csem.csem_gt(likert(), n_items_d=37),
    ):
        assert f"generalizability is {own.erho2:.2f} and" in fit._describe().opening
        assert f"would be {fit.erho2:.2f}" in fit._describe().opening


def passages(lengths):
    p, i = np.indices((100, sum(lengths))).reshape(2, -1)
    h = np.repeat(np.arange(len(lengths)), lengths)[i]
    return pd.DataFrame({"p": p, "i": i, "h": h, "score": binary(100, sum(lengths)).ravel()})


def test_a_d_study_of_unequal_testlets_says_what_test_it_describes():
    data = passages([1] * 20 + [5, 5])
    fit, words = csem.g_study(data, "p x (i:h)"), "count as 12.9 levels of h with 2.33 of i each"
    for plan in (
        lambda: fit.d_study({"h": 22}),
        lambda: csem.g_study(data, "p x (i:h)", sizes_d={"i": 2}),
        fit.smallest_sizes,
        fit.plot_d_study,
    ):
        with pytest.warns(csem.CsemWarning, match=words):
            plan()
    assert words in " ".join(str(fit).split())
    with pytest.warns(csem.CsemWarning):
        assert fit.d_study({"h": 30**2 / 70}).erho2[0] == pytest.approx(fit.erho2)


def test_equal_testlets_with_holes_draw_no_such_warning(recwarn):
    csem.g_study(passages([4] * 6).sample(frac=0.8, random_state=1), "p x (i:h)").d_study({"h": 9})
    assert not [w for w in recwarn if "unequal" in str(w.message)]
