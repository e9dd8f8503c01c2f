import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import binary, continuous, likert

import csem


@pytest.fixture
def fit():
    return csem.csem_gt(likert(200), cutpoint=3.5, bootstrap="exact")


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_default_layout_shows_the_fit(fit):
    before = dict(mpl.rcParams)
    absolute, relative = fit.plot()
    want = fit.estimates[["observed_score", "csem_absolute"]]
    np.testing.assert_allclose(absolute.collections[0].get_offsets(), want)
    want = fit.estimates[["observed_score", "shrunk_csem_absolute"]]
    np.testing.assert_allclose(absolute.collections[1].get_offsets(), want)
    assert len(absolute.collections) == 2  # and no shading
    drawn = lines(relative)
    curve = np.interp(fit.estimates.observed_score, *drawn["curve"].get_data())
    np.testing.assert_allclose(curve, fit.estimates.curve_csem_relative)
    np.testing.assert_allclose(
        drawn["Brennan's quadratic"].get_ydata(), fit.by_score.smoothed_csem_relative_full
    )
    assert drawn["overall SEM"].get_ydata()[0] == fit.relative_sem
    assert drawn["cutpoint"].get_xdata()[0] == 3.5
    assert absolute.get_ylim() == relative.get_ylim()
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("source", "interval"),
    [("model", "calibrated"), *(("person", i) for i in ("calibrated", "analytical", "bootstrap"))],
)
def test_bands_are_those_of_the_fit(fit, source, interval):
    ax = fit.plot(error_type="absolute", band=source, interval=interval, ci_level=0.8)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == fit.band("absolute", source, interval=interval, ci_level=0.8).hi.max()


def test_compare_uses_the_palette(fit):
    ax = fit.plot(compare=True)
    assert not ax.collections
    assert lines(ax)["large_a"].get_color() == csem.csem_palette()["relative_large_a"]
    assert len(fit.plot(compare=True, points=True).collections) == 3


def test_a_figure_names_an_estimator_in_words(fit):
    shown = [text.get_text() for text in fit.plot(compare=True).get_legend().get_texts()]
    assert shown[:3] == ["full", "large sample", "uncorrelated"]
    ax = fit.plot(error_type="relative", method="large_a")
    assert ax.get_title() == "Relative CSEM (large sample)"


def test_overrides_on_given_axes_stay_text(fit):
    figure, ax = plt.subplots()
    assert fit.plot(ax=ax, title=r"$\oops{$", color="k", xlim=(0, 9), ylim=(0, 2)) is ax
    figure.canvas.draw()
    assert (ax.get_title(), ax.get_xlim(), ax.get_ylim()) == (r"$\oops{$", (0, 9), (0, 2))
    assert lines(ax)["curve"].get_color() == "k"
    with pytest.raises(csem.DataError, match="2 panels"):
        fit.plot(ax=ax, error_type=["absolute", "relative"])


def test_cuts_are_totals_in_either_unit_and_a_stray_cutpoint_is_not_drawn():
    fit = csem.csem_gt(likert(200), cutpoint=36)
    for units, per_total in (("total", 1), ("mean", 1 / 12)):
        ax = fit.plot(error_type="absolute", cuts=[30, 42], units=units)
        marks = [line.get_xdata()[0] for name, line in lines(ax).items() if "cut" in name]
        assert marks == pytest.approx([30 * per_total, 42 * per_total])
        assert ax.get_xlim()[1] < 65 * per_total
    with pytest.raises(csem.DataError, match="from 12 to 60"):
        fit.plot(cuts=3)


def test_d_study(fit):
    line = lines(fit.plot_d_study([6, 12]))["Φ (absolute)"]
    assert line.get_ydata()[1] == pytest.approx(fit.phi)


@pytest.mark.parametrize(
    "data", [binary(50_000), continuous(50_000), np.ones((5, 3))], ids=range(3)
)
def test_large_and_degenerate_data_draw_few_points(data):
    for ax in csem.csem_gt(data).plot(band="person"):
        assert 0 < len(ax.collections[1].get_offsets()) < 20_000
    ax.figure.canvas.draw()
